import _thread
import threading

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, drive, explicit, lqr_gain, sine

from metaofw import Controller, policy_regret, simulate

LEARNERS = ["auto", "scream", "explicit", None]


def make(A, B, learner, **options):
    dx, du = B.shape
    return Controller(
        A, B, learner=explicit(dx, du) if learner == "explicit" else learner, **options
    )


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("learner", LEARNERS)
def test_simulate_is_a_loop_of_step(learner, rng):
    A, B, _ = literal.random_plant(5, 2, rng)
    w, x0 = 1 + rng.standard_normal((150, 5)), rng.standard_normal(5)
    run = simulate(make(A, B, learner, Q=2, R=np.diag([1, 3])), w, x0)
    inputs, last = drive(make(A, B, learner, Q=2, R=np.diag([1, 3])), A, B, w, x0)
    assert_allclose(run.inputs, inputs, atol=1e-8)
    assert_allclose(run.states[[0, -1]], [x0, last], atol=1e-8)
    assert_allclose(run.costs, 2 * (run.states[:-1] ** 2).sum(1) + run.inputs**2 @ [1, 3])
    assert run.total_cost == pytest.approx(run.costs.sum())


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("own_gain", [False, True])
def test_the_whole_setting_is_a_loop_of_act_and_learn(learner, own_gain, rng):
    T, dx, du = 80, 3, 2
    A, B, K = literal.random_plant(dx, du, rng)

    def around(X, size):
        return X + size * rng.standard_normal((T, *X.shape))

    told = {"A": around(A, 0.03), "B": around(B, 0.03)} | (
        {"K": around(K, 0.01)} if own_gain else {}
    )
    costs = {
        "Q": rng.uniform(1, 2, T),
        "R": np.diag([1.0, 2]) * rng.uniform(1, 2, (T, 1, 1)),
        "cross": around(0 * B, 0.1),
        "x_ref": around(np.ones(dx), 0.1),
        "u_ref": around(np.zeros(du), 0.1),
    }
    true_A, true_B, w = around(A, 0.02), 1.1 * B, 1 + rng.standard_normal((T, dx))
    run = simulate(
        make(A, B, learner),
        w,
        **told,
        **costs,
        true_A=true_A,
        true_B=true_B,
        input_limits=(-0.7, [0.5, np.inf]),
        trace=True,
    )

    controller, x, applied = make(A, B, learner), np.zeros(dx), None
    for t in range(T):
        plant, cost = ({name: X[t] for name, X in part.items()} for part in (told, costs))
        u = controller.act(x, **plant, applied=applied, x_ref=cost["x_ref"], u_ref=cost["u_ref"])
        applied = u.clip(-0.7, [0.5, np.inf])
        assert_allclose(run.inputs[t], applied, atol=1e-8)
        assert run.costs[t] == pytest.approx(literal.quadratic(**cost)(x, applied)[0])
        if learner is not None:
            assert_allclose(run.weights[t], controller.weights, atol=1e-8)
        if run.alphas is not None:
            assert run.alphas[t] == pytest.approx(controller.alpha, abs=1e-6)
        controller.learn(Q=cost["Q"], R=cost["R"], cross=cost["cross"])
        x = true_A[t] @ x + true_B @ applied + w[t]
    assert (run.inputs[:, 0] == 0.5).any()


@pytest.mark.parametrize("learner", ["auto", "explicit"])
def test_cost_functions_equal_their_quadratic_form(learner, rng):
    q, w = rng.uniform(2, 3, 100), sine(100)
    expected = simulate(make(A, B, learner), w, Q=q, R=0.5)
    run = simulate(make(A, B, learner), w, cost=[literal.quadratic(value, 0.5) for value in q])
    assert_allclose(run.inputs, expected.inputs, atol=1e-8)
    assert_allclose(run.costs, expected.costs, atol=1e-8)


@pytest.mark.parametrize("learner", LEARNERS)
def test_inputs_do_not_see_the_future(learner, rng):
    w = rng.standard_normal((12, 2))
    other = np.vstack([w[:5], rng.standard_normal((7, 2))])
    first, second = (simulate(make(A, B, learner), record).inputs for record in (w, other))
    assert_array_equal(first[:6], second[:6])
    assert first[6] != second[6]


def test_a_second_call_carries_on():
    w, controller = sine(300), Controller(A, B)
    parts = [simulate(controller, part, true_A=0.99 * A) for part in (w[:120], w[:0], w[120:])]
    whole = simulate(Controller(A, B), w, true_A=0.99 * A)
    assert_array_equal(np.vstack([part.inputs for part in parts]), whole.inputs)
    assert_array_equal(simulate(controller, w, x0=[1, 2]).states[0], [1, 2])


def test_the_gain_follows_the_plant_unless_it_is_the_users(rng):
    Q, R, cross = np.diag([1.0, 3]), np.array([[2.0]]), np.array([[0.3], [0.1]])
    follows, kept = Controller(A, B, Q, R, cross=cross), Controller(A, B, K=lqr_gain(A, B))
    # The last plants are beyond the reach of the gain before them.
    for A_t, B_t in [(A * 1.02, B), (A * 1.05, B * 1.1), (A, -B), (3 * A, B)]:
        follows.act(rng.standard_normal(2), A=A_t, B=B_t)
        kept.act(rng.standard_normal(2), A=A_t, B=B_t)
        assert_allclose(follows.K, lqr_gain(A_t, B_t, Q, R, cross), rtol=1e-10)
        assert_array_equal(kept.K, lqr_gain(A, B))
    follows.act(np.ones(2), K=[[0.1, 0.2]])
    follows.act(np.ones(2), A=A)
    assert_array_equal(follows.K, [[0.1, 0.2]])


def test_simulate_recovers_a_lost_gain_or_names_the_step():
    Bs = np.array([B, B, -B, -B, B])
    run = simulate(Controller(A, B, learner=None), np.ones((5, 2)), B=Bs)
    expected = [-lqr_gain(A, B_t) @ x for B_t, x in zip(Bs, run.states, strict=False)]
    assert_allclose(run.inputs, expected, atol=1e-10)
    with pytest.raises(ValueError, match="at step 3, the plant cannot be stabilised"):
        simulate(Controller(A, B), np.ones((5, 2)), B=Bs * [[[1]], [[1]], [[1]], [[0]], [[1]]])


@pytest.mark.parametrize("learner", LEARNERS)
def test_overflow_names_the_step(learner):
    controller = Controller(
        0.5, 1, K=0, learner=explicit(1, 1) if learner == "explicit" else learner
    )
    with pytest.raises(OverflowError, match="overflowed at step 12:"):
        simulate(controller, np.zeros(50), x0=2e-10, true_A=1e10)
    controller.reset()
    assert np.isfinite(simulate(controller, np.ones(50)).total_cost)


def test_ctrl_c_stops_a_long_run_and_leaves_a_usable_controller():
    controller, w, seen = Controller(A, B, K=[[0.3, 0]], rollout=2000), sine(1_000_000), []

    def interrupt(done, total):
        if not seen:
            threading.Timer(0.1, _thread.interrupt_main).start()
        seen.append(done)

    with pytest.raises(KeyboardInterrupt):
        simulate(controller, w, progress=interrupt)
    assert 0 < seen[-1] < len(w)
    assert np.isfinite(simulate(controller, w[:10]).total_cost)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"disturbances": np.ones((2, 5))}, r"shape \(steps, 2\).*got \(2, 5\)"),
        ({"disturbances": [[0, 0], [0, np.nan]]}, r"disturbances must be finite.*\[1, 1\]"),
        ({"x0": [1, 2, 3]}, "x0 must have shape"),
        ({"A": np.array([A] * 3)}, "each of the 5 steps, got 3"),
        ({"Q": [np.eye(2)] * 4 + [-np.eye(2)]}, "semidefinite.*at step 4"),
        ({"input_limits": (1, -1)}, "leave no input"),
        ({"input_limits": 3}, "a pair"),
    ],
)
def test_bad_runs_are_refused_before_the_first_step(arguments, message):
    controller = Controller(A, B)
    with pytest.raises(ValueError, match=message):
        simulate(controller, **{"disturbances": np.ones((5, 2)), **arguments})
    assert "steps=0" in repr(controller)


def test_a_run_can_be_judged():
    w = sine(400)
    run, plain = (simulate(Controller(A, B, learner=kind), w) for kind in ("auto", None))
    against_lqr = policy_regret(run, lqr_gain(A, B)).total
    assert against_lqr == pytest.approx(run.total_cost - plain.total_cost)
    assert against_lqr < 0 < policy_regret(run, "best-fixed").total
    assert policy_regret(run, "best-fixed").total < policy_regret(run, "clairvoyant").total


def test_a_limit_of_none_is_no_limit():
    one, other = (
        simulate(Controller(A, B), -sine(200), input_limits=(0, upper)) for upper in (None, np.inf)
    )
    assert one.inputs.min() == 0 < one.inputs.max()
    assert_array_equal(one.inputs, other.inputs)


def test_diagonal_and_dense_weights_may_alternate(rng):
    A, B = 0.5 * np.eye(6), rng.standard_normal((6, 2))
    Q = np.eye(6) * rng.uniform(1, 2, (30, 1, 6))
    for step in range(0, 30, 2):
        i, j = rng.choice(6, 2, replace=False)
        Q[step, i, j] = Q[step, j, i] = 0.5
    run = simulate(Controller(A, B), rng.standard_normal((30, 6)), Q=Q)
    x = run.states[:-1]
    assert_allclose(run.costs, np.einsum("ti,tij,tj->t", x, Q, x) + np.square(run.inputs).sum(1))
