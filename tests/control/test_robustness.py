"""A named learner on a plant that is not its model: no bursts, and a loop within its bound."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import cont2discrete
from support import (
    CART,
    MASS,
    NAMES,
    closed_loop,
    cost_of,
    delayed,
    lqr_gain,
    power_left,
    resonator,
    sensed_loop,
    tone,
)

from metaofw import Controller, MetaOFW, SpectralBall, simulate

RINGING = resonator(0.3, 0.9)[:2]


def against_lqr(plant, pushes, made=None, **truth):
    """The cost and the peak input over plain feedback's, and the inputs."""
    (x, u), (plain_x, plain_u) = (
        closed_loop(Controller(*plant, **{**(made or {}), **other}), plant, pushes, **truth)
        for other in ({}, {"learner": None})
    )
    ratio = cost_of(plant, x, u) / cost_of(plant, plain_x, plain_u)
    return ratio, np.abs(u).max() / np.abs(plain_u).max(), u


def steady(steps, plant=CART):
    return np.outer(np.minimum(np.arange(steps) / 25, 1), plant.E)


def loop(controller, plant, true_A, true_B):
    """The eigenvalues of alpha M T on a fine grid, from the true plant's own equations."""
    dx, n = len(plant.A), len(true_A)
    K = np.pad(controller.K, ((0, 0), (0, n - dx)))
    z = np.exp(1j * np.linspace(0, np.pi, 1500))[:, None, None]
    x = np.linalg.solve(z * np.eye(n) - true_A + true_B @ K, true_B[None])
    u = np.eye(len(K)) - K @ x
    residual = z * x[:, :dx] - plant.A @ x[:, :dx] - plant.B @ u
    M = sum(block * z ** -(lag + 1) for lag, block in enumerate(controller.M))
    return np.linalg.eigvals(controller.alpha * M @ residual)


@pytest.mark.parametrize("late", [1, 3])
def test_a_state_that_arrives_late_causes_no_bursts(late):
    ratio, peak, _ = against_lqr(MASS, tone(6000, MASS), late=late)
    assert peak < 2
    assert ratio < 1.05


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("gain", [0.75, 1.3])
def test_a_wrong_input_gain_causes_no_burst(name, gain):
    ratio, peak, _ = against_lqr(CART, steady(6000), {"learner": name}, B=gain * CART.B)
    assert peak < 2
    assert ratio < 0.5


@pytest.mark.parametrize("setting", ["own gain", "revealed cost", "varying"])
def test_robustness_comes_with_every_loss(setting):
    made = {"K": lqr_gain(CART.A, CART.B, CART.Q, 3 * np.eye(1))} if setting == "own gain" else {}
    run = {
        "revealed cost": {"Q": 2 * CART.Q},
        "varying": {"B": CART.B * (1 + 0.02 * np.sin(np.arange(3000) / 50))[:, None, None]},
    }.get(setting, {})
    ours, plain = (
        simulate(Controller(*CART, learner=name, **made), steady(3000), true_B=1.3 * CART.B, **run)
        for name in ("auto", None)
    )
    assert np.abs(ours.inputs).max() < 2 * np.abs(plain.inputs).max()
    assert ours.total_cost < 0.5 * plain.total_cost


@pytest.mark.parametrize("name", NAMES)
def test_under_a_steady_load_it_comes_in_gently_and_settles(name):
    _, peak, u = against_lqr(CART, steady(12000), {"learner": name})
    assert peak < 1.5
    assert np.ptp(u[3000:]) < 0.02 * abs(u[3000:].mean())


@pytest.mark.parametrize("plant", [MASS, CART], ids=["mass", "cart-pole"])
@pytest.mark.parametrize("scale", [20, 3, 1])
def test_the_loops_real_part_stays_under_one_on_the_built_in_alternatives(plant, scale, rng):
    others = [(plant.A, 0.7 * plant.B), (plant.A, 1.4 * plant.B)]
    others += [delayed(plant.A, plant.B, delay) for delay in (0.5, 1)]
    controller, bold = Controller(*plant), Controller(*plant, alternatives=())
    K = controller.K
    held = [
        (A, B)
        for A, B in others
        if np.abs(np.linalg.eigvals(A - B @ np.pad(K, ((0, 0), (0, len(A) - K.size))))).max() < 1
    ]
    w = tone(2000, plant, scale) + 0.01 * np.outer(rng.standard_normal(2000), plant.E)
    simulate(bold, w)
    for part in np.split(w, 8):
        simulate(controller, part)
        assert max(loop(controller, plant, *other).real.max() for other in held) < 1
    assert len(held) >= 3
    if plant is CART:  # the mass needs no help
        assert max(loop(bold, plant, *other).real.max() for other in held) > 1


def test_a_users_alternatives_are_held_with_several_inputs(rng):
    A = 0.9 * np.linalg.qr(rng.standard_normal((4, 4)))[0]
    plant = type(MASS)(A, rng.standard_normal((4, 2)), np.eye(4), 10 * np.eye(2))
    others = [(0.5 * A, 2 * plant.B), (A, 0.2 * plant.B @ [[1, 1], [-1, 1]])]
    w = np.sin(np.arange(3000)[:, None] / rng.uniform(0.5, 3, 4))
    controller, bold = (Controller(*plant, memory=4, alternatives=given) for given in (others, ()))
    for c in (controller, bold):
        simulate(c, w)
    gains = [max(abs(loop(c, plant, *other)).max() for other in others) for c in (controller, bold)]
    assert gains[0] < 1 < gains[1]


def test_robustness_costs_little_on_an_exact_model():
    ours, bold = (
        simulate(Controller(*MASS, alternatives=given), tone(6000, MASS)).total_cost
        for given in (None, ())
    )
    assert ours < 1.1 * bold


@pytest.mark.filterwarnings("ignore:A looks like a model in continuous time")
def test_the_alarm_stops_a_loop_that_no_alternative_foresaw(rng):
    """A resonance 10 % off in size and frequency, which LQR still holds, though barely."""

    def resonance(size, angle):
        return size * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    A, B, true_A = resonance(0.92, 2.3), np.array([[0], [0.1]]), resonance(1.012, 2.53)
    w = 1 + 0.3 * rng.standard_normal((100_000, 2))
    ours, plain = (
        simulate(Controller(A, B, learner=name), w, true_A=true_A).costs.reshape(10, -1).sum(1)
        for name in ("auto", None)
    )
    assert ours.max() < 3 * plain.mean()


def test_one_wild_reading_is_soon_forgotten():
    noise = np.zeros((3000, 2))
    noise[2000] = 1000
    runs = [
        closed_loop(Controller(*MASS, learner=name), MASS, tone(3000, MASS), noise=noise)
        for name in ("auto", None)
    ]
    ours, plain = (cost_of(MASS, x[2500:2750], u[2500:2750]) for x, u in runs)
    assert ours < 0.6 * plain


@pytest.mark.parametrize(
    ("alternatives", "error", "message"),
    [
        (3, TypeError, "must be a list, each a pair"),
        ((MASS.A, MASS.B), ValueError, r"alternatives\[0\] must be a pair"),
        ([(MASS.A, MASS.B), (np.eye(3), MASS.B)], ValueError, r"A of alternatives\[1\] must have"),
        ([(MASS.A, np.ones((2, 2)))], ValueError, r"B of alternatives\[0\] must have shape"),
        ([(MASS.A, np.nan * MASS.B)], ValueError, "must be finite"),
        ([(MASS.A, -MASS.B)], ValueError, r"does not hold alternatives\[0\].*spectral radius"),
    ],
)
def test_bad_alternatives_are_refused_by_name(alternatives, error, message):
    with pytest.raises(error, match=message):
        Controller(*MASS, alternatives=alternatives)


def test_alternatives_need_safeguards():
    learner = MetaOFW(SpectralBall((2, 1, 2), 1))
    with pytest.raises(ValueError, match="give safeguards=True"):
        Controller(*MASS, learner=learner, alternatives=[(MASS.A, MASS.B)])


# Fast tones

LAG, LATE_LAG = (0.5, 0.5, 1), (*delayed(np.array([[0.5]]), np.array([[0.5]]), 1), [[1, 0]])


def test_built_in_alternatives_fade_for_a_fast_tone_and_a_users_own_do_not():
    """A step's delay turns this tone by more than a right angle, so no policy cancels both."""
    d = np.sin(2.2 * np.arange(12_000))
    built_in, own = (
        power_left(
            sensed_loop(Controller(0.5, 0.5, 1, 1e-3, C=1, alternatives=given).step, LAG, d)[0], d
        )
        for given in (None, [LATE_LAG])
    )
    assert built_in < 0.01
    assert own > 0.1


@pytest.mark.parametrize("frequency", [0.6, 0.9, 1.2])
def test_a_fast_tone_is_cancelled_without_bursts_on_a_plant_that_is_a_step_late(frequency, rng):
    d = np.sin(frequency * np.arange(12_000)) + 0.01 * rng.standard_normal(12_000)
    y, u = sensed_loop(Controller(0.5, 0.5, 1, 1e-3, C=1).step, LATE_LAG, d)
    needed = abs(np.exp(1j * frequency) - 0.5) / 0.5
    assert np.square(y[4000:]).reshape(-1, 200).mean(1).max() < 0.1 * np.square(d).mean()
    assert np.abs(y).max() < 2
    assert np.abs(u).max() < 2 * needed


# Input limits


@pytest.mark.parametrize("period", np.geomspace(200, 6000, 15).round())
@pytest.mark.parametrize("phase", [0, 1, 2, 4])
def test_limits_never_topple_a_pendulum_that_lqr_holds(period, phase):
    """The actuator has a fifth more than LQR's peak."""
    cart = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    system = (np.array(cart), np.array([[0], [1.82], [0], [4.55]]), np.eye(4), 0)
    plant = (*cont2discrete(system, 0.02)[:2], np.diag([10, 0, 10, 0]), 0.1)
    w = np.outer(np.sin(2 * np.pi * np.arange(6000) / period + phase), plant[1])
    plain = simulate(Controller(*plant, learner=None), w)
    limit = 1.2 * np.abs(plain.inputs).max()
    ours = simulate(Controller(*plant, input_limits=(-limit, limit)), w)
    assert np.abs(ours.inputs).max() <= limit
    assert np.abs(ours.states[:, 2]).max() < max(2 * np.abs(plain.states[:, 2]).max(), 0.05)  # rad
    assert ours.total_cost < 0.6 * plain.total_cost


@pytest.mark.parametrize("learner", ["auto", None, MetaOFW(SpectralBall((2, 1, 2), 1))])
def test_a_controller_knows_its_own_clipping(learner):
    controller = Controller(*MASS, learner=copy.deepcopy(learner), input_limits=(-0.1, None))
    x, inputs = np.array([5.0, 0]), []
    for _ in range(200):
        inputs.append(controller.step(x))
        assert not controller.disturbance.any()
        x = MASS.A @ x + MASS.B @ inputs[-1]
    assert np.min(inputs) == -0.1
    assert np.max(inputs) > 0.1


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (RINGING, {}),
        (RINGING, {"C": [[1, 0]], "E": [0, 1], "sensor_noise": 0.1}),
        (MASS[:2], {}),
        (CART[:2], {"Q": CART.Q}),
    ],
    ids=["stable", "lqg", "drifting", "unstable"],
)
def test_limits_that_are_never_near_change_nothing(plant, options, rng):
    w = np.outer(np.sin(np.arange(1000) / 20) + 0.1 * rng.standard_normal(1000), plant[1])
    free, limited, plain = (
        simulate(Controller(*plant, R=0.1, **options, **other), w).inputs
        for other in ({}, {"input_limits": (-100, 100)}, {"learner": None})
    )
    assert_array_equal(limited, free)
    assert np.abs(free - plain).max() > 0.05


@pytest.mark.parametrize(
    ("limits", "message"),
    [((1, -1), "leave no input"), ((np.nan, 1), "got nan"), (1, "a pair"), (([0, 0], 1), "or 1")],
)
def test_bad_limits_are_refused_by_name(limits, message):
    with pytest.raises(ValueError, match=message):
        Controller(*MASS, input_limits=limits)


# References


@pytest.mark.parametrize("load", [steady(3000), tone(3000, CART, 13)], ids=["steady", "tone"])
def test_a_change_of_set_point_causes_no_kick(load):
    x_ref = np.outer(np.arange(3000) // 250 % 2, [0.15, 0, 0, 0])
    ours, plain = (
        simulate(Controller(*CART, learner=name), load, x_ref=x_ref) for name in ("auto", None)
    )
    assert np.abs(ours.inputs).max() < 1.5 * np.abs(plain.inputs).max()
    assert ours.total_cost < plain.total_cost


def test_a_set_point_alone_teaches_nothing():
    controller = Controller(*MASS)
    simulate(controller, np.zeros((600, 2)), x_ref=np.outer(np.arange(600) // 100, [1, 0]))
    assert not controller.M.any()


@pytest.mark.parametrize("learner", ["auto", None])
def test_a_reference_centres_the_very_first_step(learner):
    controller = Controller(0.95, 0.1, R=0.1, learner=learner)
    run = simulate(controller, np.full(300, 14.15), 293, x_ref=293, u_ref=5)
    assert_allclose(run.inputs, 5, rtol=1e-9)
    assert_allclose(run.states, 293, rtol=1e-9)


def test_a_periodic_reference_is_learned():
    x_ref = np.column_stack([np.sin(np.arange(3000) / 10), np.zeros(3000)])
    ours, plain = (
        simulate(
            Controller(*MASS[:2], np.diag([1, 0.01]), 1e-3, learner=name), 0 * x_ref, x_ref=x_ref
        )
        for name in ("auto", None)
    )
    assert ours.costs[1000:].sum() < 0.3 * plain.costs[1000:].sum()


def test_a_steps_reference_holds_for_that_step_alone(rng):
    x, x_ref, u_ref = rng.standard_normal(2), rng.standard_normal(2), rng.standard_normal(1)
    plain = Controller(*MASS, learner=None)
    centred, free = u_ref - plain.K @ (x - x_ref), -plain.K @ x
    for call in (plain.step, plain.act):
        assert_allclose(call(x, x_ref=x_ref, u_ref=u_ref), centred)
        assert_allclose(call(x), free)
    plain.learn(x_ref=x_ref, u_ref=7)
    assert_allclose(plain.step(x, u_ref=u_ref), centred)


def test_simulate_gives_references_as_step_does(rng):
    w, x_ref = tone(300, MASS), np.outer(np.sin(np.arange(300) / 9), [1, 0])
    run, controller = simulate(Controller(*MASS), w, x_ref=x_ref, u_ref=0.5), Controller(*MASS)
    for x, u, reference in zip(run.states, run.inputs, x_ref, strict=False):
        assert_array_equal(controller.step(x, x_ref=reference, u_ref=0.5), u)
