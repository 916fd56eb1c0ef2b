"""The default where loops are hard: long delays, offsets, tight limits and restless loads."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from support import MASS, cost_ratio, held, power_left, resonator, sensed_loop, tone

from metaofw import Controller, simulate

LAG = (0.5, 0.5, 1)


@pytest.mark.parametrize("delay", [10, 20, 50, 130, 200])
def test_a_tone_is_cancelled_through_a_long_delay(delay):
    controller = Controller(0.5, 0.5, 1, 1e-3, C=1, delay=delay, alternatives=())
    d = np.sin(0.3 * np.arange(8000))
    y, _ = sensed_loop(controller.step, LAG, d, delay)
    assert np.sqrt(power_left(y, d)) < 0.02


@pytest.mark.parametrize("learner", ["auto", None])
def test_a_mass_at_rest_on_a_distant_reference_is_left_there(learner):
    controller = Controller(MASS.A, MASS.B, 1, 0.1, C=[[1, 0]], learner=learner)
    assert_allclose([controller.step([100], x_ref=[100]) for _ in range(50)], 0, atol=1e-6)


@pytest.mark.parametrize("learner", ["auto", None])
def test_an_observer_starts_at_the_operating_point(learner):
    controller = Controller(0.95, 0.1, 1, 0.1, C=1, E=0.1, sensor_noise=0.1, learner=learner)
    assert_allclose([controller.step([293], x_ref=[293], u_ref=[5]) for _ in range(50)], 5)


@pytest.mark.parametrize("late", [2, 3])
def test_an_input_that_turns_late_in_mid_run_causes_no_burst(late):
    controller, x, inputs = Controller(*MASS), np.zeros(2), []
    for t, w in enumerate(tone(10_000, MASS)):
        inputs.append(controller.step(x))
        x = MASS.A @ x + MASS.B @ inputs[t - late * (t >= 4000)] + w
    assert np.abs(inputs).max() < 2


@pytest.mark.parametrize("seed", range(3))
def test_ample_limits_cost_a_resonant_plant_nothing_when_inputs_are_cheap(seed):
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.1, 1.4, 4)
    a, b, c = zip(
        *(resonator(f, 1 - f * rng.uniform(0.01, 0.04)) for f in frequencies), strict=True
    )
    A, B, C = plant = scipy.linalg.block_diag(*a), np.vstack(b), np.hstack(c)
    d = np.sin(frequencies[0] * np.arange(8000)) + 0.01 * rng.standard_normal(8000)
    limit = 3 / abs(C @ np.linalg.solve(np.exp(1j * frequencies[0]) * np.eye(8) - A, B)).item()
    free, limited = (
        power_left(
            sensed_loop(Controller(A, B, 1, 1e-5, C=C, input_limits=at).step, plant, d)[0], d
        )
        for at in (None, (-limit, limit))
    )
    assert free < 0.01
    assert limited < 2 * free


def test_limits_under_the_load_cost_little_more_than_clipping_outside():
    w, limits = tone(6000, MASS), (-0.9, 0.9)
    inside = simulate(Controller(*MASS, input_limits=limits), w)
    outside = simulate(Controller(*MASS), w, input_limits=limits)
    assert inside.total_cost < 1.25 * min(outside.total_cost, 1440)


def wind_costs(seed):
    """Drag goes with the square of the speed, so gusts pass the calm's records many times over."""
    rng, steps = np.random.default_rng(seed), 9000
    plant = held(np.array([[0, 1], [-0.05, -0.1]]), [0, 1], [0, 1], 0.1, [1, 1], 1.0)
    weather, gusts = (
        lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(steps))
        for pole in (0.995, 0.8)
    )
    drag = (3 + weather + 0.7 * gusts).clip(0) ** 2
    rising = np.interp(np.arange(steps), [500, 900], [0.03, 1])
    return [cost_ratio(plant.A, plant.B, np.outer(load, plant.E)) for load in (drag, rising * drag)]


def test_a_wind_that_starts_calm_is_rejected_like_one_that_does_not():
    """One gust may still pass for a fault, so the test is of many winds."""
    windy, calm = np.transpose([wind_costs(seed) for seed in range(40)])
    assert windy.mean() < 0.6
    assert calm.mean() < windy.mean() + 0.04
    assert np.quantile([windy, calm], 0.9) < 0.75


@pytest.mark.parametrize("memory", [None, 10, 32, 128])
def test_a_slow_random_load_two_steps_away_is_held_better_than_by_an_integrator(memory, rng):
    """The true gain is 0.7 of the model's."""
    load = lfilter([1], np.poly([0.98, 0.98]), rng.standard_normal(8000))
    d = load / load.std() + 0.02 * rng.standard_normal(8000)
    # Under u[t] = 0.999 u[t-1] + rate y[t], with y[t] = d[t] - 0.7 u[t-2].
    rival = min(
        power_left(lfilter([1, -0.999], [1, -0.999, 0.7 * rate], d), d, 4000)
        for rate in np.linspace(0.1, 1.3, 13)
    )
    controller = Controller(0, -1, 1, 1e-4, C=1, delay=1, memory=memory)
    y, _ = sensed_loop(controller.step, (0, -0.7, 1), d, delay=1)
    assert power_left(y, d, 4000) < rival


def test_pauses_that_leave_doubt_get_longer_so_a_lagging_runaway_cannot_ratchet_the_records():
    """To the alarm, such a runaway is a staircase: it rises in play, and only rings in a pause."""
    stairs = 4.0 ** np.minimum(np.arange(3000) // 250, 3)
    run = simulate(Controller(*MASS), np.outer(stairs, MASS.E))
    edges = np.diff(np.r_[0, run.alphas[200:] == 0, 0]).nonzero()[0]
    pauses = np.diff(edges)[::2]
    assert pauses[1] > 2 * pauses[0] > 0


def test_a_ringing_chain_whose_entries_are_a_tenth_off_never_runs_away():
    eye, rng, ratios = np.eye(6), np.random.default_rng(0), []
    springs = 2 * eye - np.eye(6, k=1) - np.eye(6, k=-1)
    rates = np.block([[0 * eye, eye], [-springs, -0.05 * eye]])
    chain = held(rates, np.eye(12)[6], np.eye(12)[6], 0.1, np.ones(12), 1)
    K = Controller(*chain, learner=None).K
    while len(ratios) < 20:
        A, B = (X * rng.normal(1, 0.1, X.shape) for X in chain[:2])
        if abs(np.linalg.eigvals(A - B @ K)).max() < 1:
            w = tone(4000, chain, rng.uniform(6, 30))
            ratios.append(cost_ratio(*chain[:2], w, true_A=A, true_B=B))
    assert np.median(ratios) < 1
    assert max(ratios) < 10


def test_the_guard_does_not_wait_for_savings_that_are_still_in_the_pipe():
    d = np.sin(0.1 * np.arange(400))
    y, _ = sensed_loop(Controller(0.5, 0.5, 1, 1e-3, C=1, delay=40).step, LAG, d, 40)
    assert np.square(y[200:260]).mean() < 0.1 * d.var()
