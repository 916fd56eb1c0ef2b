"""A controller with a named learner helps where there is structure, and never hurts."""

import copy

import literal
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from support import MASS, NAMES, A, B, cost_ratio, drive, explicit, lqr_gain, sine, tone

from metaofw import Controller, plants, simulate

CHAIN = plants.mass_spring_chain(3)


def waves(steps, dx, rng, noise=0.1):
    phases = np.arange(steps)[:, None] / rng.uniform(6, 30, dx) + rng.uniform(0, 6, dx)
    return np.sin(phases) + noise * rng.standard_normal((steps, dx))


def slow_plant(rng, dx=4, du=2):
    rotation = np.linalg.qr(rng.standard_normal((dx, dx)))[0]
    return np.eye(dx) + 0.1 * rotation, 0.1 * rng.standard_normal((dx, du))


@pytest.mark.parametrize("name", NAMES)
def test_every_name_learns_a_sine(name):
    assert cost_ratio(A, B, sine(2000), {"learner": name}) < 0.7


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["white", "heavy", "sparse"])
def test_no_structure_costs_no_more_than_the_allowance(name, kind, rng):
    for _ in range(3):
        A, B = slow_plant(rng)
        w = rng.standard_t(2, (2000, 4)) if kind == "heavy" else rng.standard_normal((2000, 4))
        w *= rng.random((2000, 1)) < (0.02 if kind == "sparse" else 1)
        assert cost_ratio(A, B, w, {"learner": name}) < 1.02


def test_an_adversary_that_punishes_what_was_learned_gains_little():
    controller, x, record = Controller(A, B), np.zeros(2), []
    for t in range(3000):
        u = controller.step(x)
        bait = t % 500 < 300
        record.append(np.ones(2) if bait else np.sign(u + controller.K @ x) * np.ones(2))
        x = A @ x + B @ u + record[-1]
    assert cost_ratio(A, B, np.array(record)) < 1.03


@pytest.mark.parametrize("general", [False, True])
def test_the_input_is_what_m_alpha_and_the_disturbances_say(general, rng):
    A, B = slow_plant(rng)
    controller, x, w = (
        Controller(A, B, R=np.diag([1, 9]), memory=4),
        np.zeros(4),
        waves(200, 4, rng),
    )
    for t in range(200):
        u = controller.act(x)
        if t >= 4:
            assert_allclose(controller.disturbance, w[t - 1], atol=1e-12)
            action = np.einsum("bij,bj->i", controller.M, w[t - 4 : t][::-1])
            assert_allclose(u, controller.alpha * action - controller.K @ x, atol=1e-9)
        controller.learn(Q=2 if general else None)
        x = A @ x + B @ u + w[t]
    assert np.abs(action).max() > 0.1


@pytest.mark.parametrize("dx", [4, 36])
def test_skipped_rounds_and_copies_leave_no_stale_action(dx, rng):
    """The action is worked out a round ahead, from the policy and disturbances of that time."""
    A, B = slow_plant(rng, dx, dx // 2)
    controller, x, w = Controller(0.85 * A, B, memory=10), np.zeros(dx), waves(80, dx, rng)
    played = []
    for t in range(80):
        u = controller.act(x)
        if t >= 10:
            action = np.einsum("bij,bj->i", controller.M, w[t - 10 : t][::-1])
            assert_allclose(u, controller.alpha * action - controller.K @ x, atol=1e-9)
            played.append(controller.alpha * np.abs(action).max())
        twin = copy.deepcopy(controller)
        if t % 5 < 3:
            controller.learn(), twin.learn()
        assert_array_equal(twin.M, controller.M)
        x = 0.85 * A @ x + B @ u + w[t]
    assert np.count_nonzero(np.array(played) > 0.01) >= 10


@pytest.mark.parametrize("varying", [False, True])
def test_the_guard_knows_the_plain_run(varying, rng):
    A, B = slow_plant(rng)
    w, t = waves(500, 4, rng), np.arange(500)
    setting = (
        {"A": A * (1 + 0.02 * np.sin(t / 9))[:, None, None], "Q": 2 + np.cos(t)} if varying else {}
    )
    controller = Controller(A, B)
    ours, plain = (
        simulate(c, w, **setting).total_cost for c in (controller, Controller(A, B, learner=None))
    )
    state = controller._core.state()
    assert state["guard.plain"].item() == pytest.approx(plain, rel=1e-9)
    assert state["guard.excess"].item() == pytest.approx(ours - plain, rel=1e-9)
    assert ours < 0.8 * plain


def test_the_preview_gives_the_clairvoyant_action(rng):
    A, B, K = literal.random_plant(3, 2, rng)
    design, w, T = Controller(A, B, rollout=60)._design, rng.standard_normal((30, 3)), 90
    w = np.vstack([w, np.zeros((T - 30, 3))])

    def outputs(actions):
        x, rows = np.zeros(3), []
        for a, w_t in zip(actions.reshape(T, 2), w, strict=True):
            rows += [x, a - K @ x]
            x = A @ x + B @ rows[-1] + w_t
        return np.concatenate(rows)

    free = outputs(np.zeros(2 * T))
    effect = np.column_stack([outputs(unit) - free for unit in np.eye(2 * T)])
    best = np.linalg.lstsq(effect, -free, rcond=None)[0]
    assert_allclose(
        design.features.units @ np.einsum("jux,jx->u", design.least_squares.preview, w[:60]),
        best[:2],
    )


@pytest.mark.parametrize("name", ["auto", "scream"])
@pytest.mark.parametrize("setting", [{}, {"Q": 2}])
def test_units_do_not_matter(name, setting, rng):
    A, B = slow_plant(rng)
    w, made, inputs = waves(1500, 4, rng), {"learner": name}, np.diag([1e-4, 1e3])
    ratio = pytest.approx(cost_ratio(A, B, w, made, **setting), rel=0.02)
    assert cost_ratio(A, B, 1e-6 * w, made, **setting) == ratio
    assert cost_ratio(A, B, 1e6 * w, made, **setting) == ratio
    assert cost_ratio(A, B @ inputs, w, {**made, "R": inputs**2}, **setting) == ratio
    T = np.array([1e-2, 1, 30, 5])
    Q = np.diag(T**-2)
    setting = {"Q": 2 * Q} if setting else {}
    assert (
        cost_ratio(A * np.outer(T, 1 / T), T[:, None] * B, w * T, {**made, "Q": Q}, **setting)
        == ratio
    )


@pytest.mark.parametrize("past", ["white", "fast sine"])
def test_it_adapts_after_a_million_steps_as_it_did_at_first(past, rng):
    w = rng.standard_normal((10**6, 2)) if past == "white" else sine(10**6, scale=2)
    old, plain = Controller(A, B), Controller(A, B, learner=None)
    simulate(old, w)
    simulate(plain, w[-100:])
    new = sine(2000, scale=15)
    aged = simulate(old, new).total_cost / simulate(plain, new).total_cost
    assert aged < cost_ratio(A, B, new) + 0.08


@pytest.mark.parametrize("learner", ["auto", "explicit"])
def test_with_no_disturbance_it_is_lqr(learner, rng):
    A, B = slow_plant(rng)
    controller = Controller(A, B, learner=explicit(4, 2) if learner == "explicit" else learner)
    x, K = 1e3 * rng.standard_normal(4), lqr_gain(A, B)
    for t in range(20_000):  # long enough for the state to become subnormal
        u = controller.step(x)
        if t < 200:
            assert_allclose(u, -K @ x, rtol=1e-9, atol=1e-12)
        x = (A - B @ controller.K) @ x if t % 2 else A @ x + B @ u
    assert np.abs(x).max() < 1e-300
    assert not controller.M.any()


def test_lost_input_is_no_disturbance(rng):
    controller, x, applied = Controller(CHAIN.A, CHAIN.B), 50 * np.ones(6), None
    for _ in range(300):
        applied = controller.step(x, applied=applied).clip(-0.1, 0.1)
        assert not controller.disturbance.any()
        x = CHAIN.A @ x + CHAIN.B @ applied
    assert not controller.M.any()


def test_nothing_winds_up_in_saturation(rng):
    A, B, limits = np.array([[0.95]]), np.array([[0.1]]), (-1, 1)
    hard, mild = 0.3 + 0.01 * rng.standard_normal(5000), 0.05 * sine(1500, 1)
    ours, plain = Controller(A, B), Controller(A, B, learner=None)
    during, after = (
        simulate(ours, w, input_limits=limits).costs
        / simulate(plain, w, input_limits=limits).costs.mean()
        for w in (hard, mild)
    )
    assert during.mean() < 1.02
    assert after.mean() < 1.02
    assert after[500:].mean() < cost_ratio(A, B, mild, input_limits=limits)


def test_model_error_of_a_tenth_leaves_the_loop_bounded(rng):
    ratios = []
    while len(ratios) < 40:
        A, B = slow_plant(rng)
        true_A, true_B = (X * (1 + 0.1 * rng.standard_normal(X.shape)) for X in (A, B))
        if np.abs(np.linalg.eigvals(true_A - true_B @ lqr_gain(A, B))).max() < 1:
            w = waves(3000, 4, rng) + len(ratios) % 2
            ratios.append(cost_ratio(A, B, w, true_A=true_A, true_B=true_B))
    assert np.median(ratios) < 0.8
    assert max(ratios) < 2


@pytest.mark.parametrize("growth", [lambda t: t, lambda t: np.where(t > 3000, 1e4, 1)])
def test_a_disturbance_that_really_grows_is_still_rejected(growth):
    w = sine(8000) * growth(np.arange(8000))[:, None]
    assert cost_ratio(A, B, w) < cost_ratio(A, B, sine(8000)) + 0.15


def test_a_slow_rise_costs_a_brief_pause_for_each_doubling_of_its_power(rng):
    """Only a pause tells it from a slow runaway."""
    w = np.geomspace(1, 6, 8000) + 0.1 * rng.standard_normal(8000)
    silent = simulate(Controller(0.95, 1, R=0.1), w).alphas[500:] < 0.5
    assert np.count_nonzero(np.diff(silent.astype(int)) > 0) <= np.log2(6**2)
    assert silent.mean() < 0.05


def test_a_slow_state_that_no_input_reaches_does_not_distract(rng):
    A, B = scipy.linalg.block_diag(MASS.A, 0.9999), np.vstack([MASS.B, 0])
    w = np.column_stack([tone(6000, MASS), 0.1 * rng.standard_normal(6000)])
    run = simulate(Controller(A, B, R=0.1), w)
    alone = simulate(Controller(*MASS), w[:, :2]).total_cost
    assert run.total_cost - np.square(run.states[:-1, 2]).sum() < 1.1 * min(alone, 304)


def test_a_channel_without_weight_does_not_end_learning_in_a_long_run():
    """Its covariance fades, and would pass the smallest number after 240,000 steps."""
    A, B = scipy.linalg.block_diag(MASS.A, 0.5), np.vstack([MASS.B, 0])
    controller, w = Controller(A, B, R=0.1), np.pad(tone(250_000, MASS), [(0, 0), (0, 1)])
    plain = simulate(Controller(A, B, R=0.1, learner=None), w[-3000:]).costs[-2000:].sum()
    assert simulate(controller, w).costs[-2000:].sum() < 0.5 * plain


def test_the_states_units_do_not_move_the_quadrotors_cost(rng):
    plant = plants.quadrotor()
    w, T = plant.disturbances(3000), 1000 ** rng.uniform(-1, 1, len(plant.A))
    scaled = Controller(
        plant.A * np.outer(T, 1 / T), T[:, None] * plant.B, plant.Q / np.outer(T, T), plant.R
    )
    expected = simulate(Controller(plant.A, plant.B, plant.Q, plant.R), w).total_cost
    assert simulate(scaled, w * T).total_cost == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("memory", [64, 257, 400])
def test_any_memory_works_and_more_costs_little_more(memory):
    usual, ours = (
        simulate(Controller(*MASS, memory=H), tone(3000, MASS)).total_cost for H in (10, memory)
    )
    assert ours < 1.15 * usual


@pytest.mark.parametrize("K", [None, [[0, 2.7]]])
def test_speed_control_leaves_the_position_alone(K):
    ratio = cost_ratio(MASS.A, MASS.B, tone(3000, MASS), {"Q": np.diag([0, 1]), "R": 0.1, "K": K})
    assert ratio < 0.6


def test_a_reference_is_tracked_without_offset():
    A, B = np.array([[0.9]]), np.array([[0.1]])
    reference = np.repeat([1.0, -2.0], 2000)[:, None]
    run = simulate(Controller(A, B, R=0.01), np.zeros(4000), x_ref=reference)
    best = reference / 1.01  # the steady state that minimises (x - r)^2 + 0.01 u^2, as u = x
    assert_allclose(run.states[[1999, 3999]], best[[1999, 3999]], rtol=0.01)


def test_plain_feedback_is_centred_as_the_guards_plain_run_is(rng):
    w, x_ref, u_ref = sine(300), rng.standard_normal((300, 2)), rng.standard_normal((300, 1))
    plain, ours = Controller(A, B, learner=None), Controller(A, B)
    run, _ = (simulate(c, w, x_ref=x_ref, u_ref=u_ref) for c in (plain, ours))
    assert_allclose(run.inputs, u_ref - (run.states[:-1] - x_ref) @ plain.K.T)
    assert ours._core.state()["guard.plain"].item() == pytest.approx(run.total_cost)


def test_a_detuned_gain_and_a_foreign_cost_are_improved(rng):
    A, B = slow_plant(rng)
    w = waves(2000, 4, rng)

    def huber(x, u):
        root = np.sqrt(1 + x**2)
        return 1e-3 * (root.sum() - 4 + 0.1 * u @ u), 1e-3 * x / root, 2e-4 * u

    assert cost_ratio(A, B, w, {"K": lqr_gain(A, B, R=50 * np.eye(2))}) < 0.7
    assert cost_ratio(A, B, w, cost=huber) < 0.9


def test_restating_the_plant_and_the_cost_changes_nothing():
    restated, x = Controller(A, B, R=2), np.zeros(2)
    expected, _ = drive(Controller(A, B, R=2), A, B, sine(100))
    for u, w in zip(expected, sine(100), strict=True):
        assert_array_equal(restated.act(x, A=A, B=B), u)
        restated.learn(Q=np.eye(2), R=2.0, x_ref=[0, 0])
        x = A @ x + B @ u + w


def test_a_step_without_learning_may_follow_a_revealed_reference():
    controller = Controller(0.9, 0.1)
    controller.act([1.0], x_ref=[1.0])
    controller.learn(x_ref=[1.0])
    controller.act([1.0])
    assert_allclose(controller.act([1.0]), controller.K[0] * 0, atol=1e-12)


@pytest.mark.parametrize("memory", [10, 64])
def test_it_learns_again_after_an_onset_of_thirty_decades(memory):
    """The covariance takes examples of very unequal weights, and must stay positive."""
    force = np.sin(np.arange(60_000) / 20)[:, None] * MASS.B.T
    controller = Controller(MASS.A, MASS.B, R=0.1, memory=memory)
    quiet = simulate(controller, 1e-30 * force).costs[-10_000:].mean()
    assert simulate(controller, force).costs[-10_000:].mean() < 1.2e60 * quiet
