import pickle

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from metaofw import plants

ALL = [
    plants.quadrotor(),
    *(plants.mass_spring_chain(n) for n in (1, 4, 25)),
    plants.mass_spring_chain(5, damping=0, actuated=[0]),
    *(plants.building(n) for n in (1, 3, 12)),
]


def flight(x, u, wind):
    """Newton's and Euler's equations, with no small angles."""
    mass, inertia = 1.2, np.array([0.012, 0.012, 0.022])
    hub, drag = np.array([0, 0, 0.05]), np.array([0.5, 0.5, 0.3])
    velocity, (roll, pitch, _), rates = x[3:6], x[6:9], x[9:]
    to_world = Rotation.from_euler("xyz", x[6:9]).as_matrix()
    force = -drag * (to_world.T @ (velocity - wind) + np.cross(rates, hub))
    thrust = np.array([0, 0, mass * 9.81 + u[0]])
    acceleration = to_world @ (thrust + force) / mass - [0, 0, 9.81]
    turn = rates[1] * np.sin(roll) + rates[2] * np.cos(roll)
    euler_rates = [
        rates[0] + turn * np.tan(pitch),
        rates[1] * np.cos(roll) - rates[2] * np.sin(roll),
        turn / np.cos(pitch),
    ]
    spin = (u[1:] + np.cross(hub, force) - np.cross(rates, inertia * rates)) / inertia
    return np.concatenate([velocity, acceleration, euler_rates, spin])


def test_the_quadrotor_is_the_derivative_of_a_nonlinear_step():
    plant = plants.quadrotor(sample_time=0.05)

    def step(point):
        x, u, wind = np.split(point, [12, 16])
        solution = solve_ivp(lambda _, x: flight(x, u, wind), (0, 0.05), x, rtol=1e-10, atol=1e-15)
        return solution.y[:, -1]

    assert_allclose(step(np.zeros(19)), 0, atol=1e-14)
    jacobian = np.column_stack([(step(h) - step(-h)) / 2e-5 for h in 1e-5 * np.eye(19)])
    assert_allclose(np.hstack([plant.A, plant.B, plant.E]), jacobian, atol=1e-8)


def test_the_wind_has_a_mean_gusts_and_two_regimes():
    early, late = np.split(plants.quadrotor(sample_time=0.5).signal(100_000), 2)
    assert_allclose([early.mean(0), late.mean(0)], [[3, 1, 0], [-2, 4, 0.5]], atol=0.07)
    assert_allclose([early.std(0), late.std(0) / 1.5], [[0.7, 0.7, 0.35]] * 2, rtol=0.04)
    assert np.corrcoef(early[8:, 0], early[:-8, 0])[0, 1] == pytest.approx(1 / np.e, abs=0.03)


@pytest.mark.parametrize("n", [1, 2, 9])
def test_the_chain_has_its_closed_form_modes(n):
    plant = plants.mass_spring_chain(n, mass=2, stiffness=5, damping=0.3)
    natural = 2 * np.sqrt(5 / 2) * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))
    decay = 0.3 / 5 * natural**2 / 2
    poles = np.log(np.linalg.eigvals(plant.A)) / plant.sample_time
    poles = poles[np.argsort(poles.imag)][n:]
    assert_allclose(poles, -decay + 1j * np.sqrt(natural**2 - decay**2))


def test_a_steady_force_stretches_the_chain_by_hookes_law():
    plant = plants.mass_spring_chain(3, mass=2, stiffness=5, actuated=[1])
    rest = np.linalg.solve(np.eye(6) - plant.A, plant.B[:, 0])
    assert_allclose(rest, [0.1, 0.2, 0.1, 0, 0, 0], atol=1e-12)
    assert_allclose(plant.B[:, 0], plant.E[:, 1])


@pytest.mark.parametrize(("walls", "windows"), [([55], 3), ([40, 25, 25, 40], 8)])
def test_the_building_stores_the_heat_that_it_does_not_lose(walls, windows):
    n = len(walls)
    plant = plants.building(n, sample_time=1)
    rng = np.random.default_rng(0)
    x, heat, outside, sun = rng.normal(size=2 * n), rng.uniform(size=n), -10, 300
    after = plant.A @ x + plant.B @ heat + plant.E @ [outside, sun]
    stored = np.repeat([0.5e6, 8e6], n) @ (after - x)
    lost = np.r_[[40] * n, walls] @ ((x + after) / 2 - outside)
    assert stored == pytest.approx(1000 * heat.sum() + windows * sun - lost, rel=1e-6)


def test_an_unheated_building_settles_at_the_outside_temperature():
    plant = plants.building(5)
    assert_allclose(np.linalg.solve(np.eye(10) - plant.A, plant.E[:, 0]), 1)
    assert (plant.A > 0).all()  # heat only flows from warm to cold


def test_the_sun_shines_by_day():
    sun = plants.building(sample_time=3600).signal(240)[:, 1].reshape(10, 24)
    assert (sun[:, 7:18] > 0).all()
    assert not sun[:, :6].any()
    assert not sun[:, 19:].any()


def test_the_mirror_has_its_modes_and_its_static_deflection():
    plant = plants.steering_mirror(resonance=100, delay=3)
    poles = np.log(np.linalg.eigvals(plant.A)) / plant.sample_time
    poles = poles[np.argsort(np.abs(poles))]
    assert_allclose(np.abs(poles) / (2 * np.pi), [100, 100, 900, 900, 1000])
    assert_allclose(-poles.real / np.abs(poles), [0.05, 0.05, 0.02, 0.02, 1])
    rest = plant.C @ np.linalg.solve(np.eye(5) - plant.A, np.hstack([plant.B, plant.E]))
    assert_allclose(rest, [[1.01, 1.01]])
    assert (plant.delay, plant.Q.shape) == (3, (1, 1))


def test_the_mirrors_pump_speeds_up():
    halves = plants.steering_mirror().signal(10_000).reshape(2, -1)  # a second each
    assert list(10 + np.abs(np.fft.rfft(halves))[:, 10:].argmax(1)) == [47, 54]


@pytest.mark.parametrize("plant", ALL, ids=repr)
def test_lqr_with_the_default_weights_stabilises(plant):
    A, B = plant.A, plant.B
    P = scipy.linalg.solve_discrete_are(A, B, plant.Q, plant.R)
    K = np.linalg.solve(plant.R + B.T @ P @ B, B.T @ P @ A)
    assert np.abs(np.linalg.eigvals(A - B @ K)).max() < 0.9999


@pytest.mark.parametrize("plant", [*ALL, plants.steering_mirror()], ids=repr)
def test_disturbances_are_seeded_named_and_survive_pickling(plant):
    signal = plant.signal(50, seed=3)
    assert signal.shape == (50, len(plant.disturbance_names))
    assert plant.B.shape == (len(plant.state_names), len(plant.input_names))
    assert_array_equal(pickle.loads(pickle.dumps(plant)).disturbances(50, 3), signal @ plant.E.T)
    assert not np.array_equal(signal, plant.signal(50))
    assert plant.disturbances(1).shape == (1, len(plant.A))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plants.steering_mirror(delay=-1), "delay must be at least 0"),
        (lambda: plants.building(0), "zones must be at least 1"),
        (lambda: plants.quadrotor(sample_time=0), "sample_time must be positive"),
        (lambda: plants.quadrotor().signal(0), "steps must be at least 1"),
        (lambda: plants.mass_spring_chain(3, actuated=[3]), "from 0 to 2"),
        (lambda: plants.mass_spring_chain(3, mass=-1), "mass must be positive"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
