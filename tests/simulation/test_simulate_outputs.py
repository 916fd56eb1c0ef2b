import copy
import pickle

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import Controller, policy_regret, simulate

A = np.array([[0.8, 0.3, 0], [-0.3, 0.8, 0.1], [0, 0, 0.5]])
B = np.array([[0.1, 0], [0.5, 0.2], [0, 1.0]])
C = np.array([[1.0, 0, 0], [0, 0.5, 1]])
# The same plant with a fast mode that the model lacks.
LARGER = {
    "true_A": np.block([[A, np.full((3, 1), 0.02)], [np.zeros((1, 3)), 0.2]]),
    "true_B": np.vstack([B, [0.3, 0.1]]),
    "true_C": np.hstack([C, [[0.05], [0]]]),
}
SENSING = {
    "outputs": {"C": C},
    "lqg": {"C": C, "E": np.eye(3), "sensor_noise": 0.3, "delay": 2},
    "delay": {"delay": 3},
}


def tones(steps, width):
    return np.sin(np.outer(np.arange(steps), 0.2 + 0.1 * np.arange(width)) + 1)


@pytest.mark.parametrize("learner", ["auto", None])
@pytest.mark.parametrize(
    ("kind", "true"),
    [("outputs", {}), ("outputs", LARGER), ("lqg", LARGER), ("delay", {"true_B": 0.9 * B})],
)
def test_simulate_is_a_loop_of_step(learner, kind, true, rng):
    T, options = 200, SENSING[kind]
    plant = {"true_A": A, "true_B": B, "true_C": options.get("C", np.eye(3))} | true
    true_A, true_B, true_C = plant.values()
    dy, n = true_C.shape
    Q, R = np.diag(1.0 + np.arange(dy)), 0.1 * np.eye(2)
    w, x = 0.3 * tones(T, n), rng.standard_normal(n)
    x_ref, u_ref = 0.2 * tones(T, dy)[::-1], [0.1, 0]
    d, noise, records = np.zeros((T, dy)), np.zeros((T, dy)), {}
    if "C" in options:
        d, noise = tones(T, dy), 0.1 * rng.standard_normal((T, dy))
        records = {"output_disturbances": d, "sensor_noise": noise}
    controller = Controller(A, B, Q, R, learner=learner, input_limits=(-0.6, None), **options)
    run = simulate(
        copy.deepcopy(controller), w, x, x_ref=x_ref, u_ref=u_ref, input_limits=(None, 0.05),
        **true, **records,
    )  # fmt: skip

    queue, u = [u_ref] * options.get("delay", 0), None  # it starts at rest under u_ref
    for t in range(T):
        y = true_C @ x + d[t]
        u = controller.step(y + noise[t], applied=u, x_ref=x_ref[t], u_ref=u_ref).clip(None, 0.05)
        assert_allclose(run.inputs[t], u, atol=1e-7)
        assert_allclose((run.outputs if records else run.states)[t], y, atol=1e-7)
        e, v = y - x_ref[t], u - u_ref
        assert run.costs[t] == pytest.approx(e @ Q @ e + v @ R @ v, abs=1e-6)
        queue.append(u)
        x = true_A @ x + true_B @ queue.pop(0) + w[t]
    assert_allclose(run.states[-1], x, atol=1e-7)
    assert run.inputs.max() == 0.05
    assert (run.outputs is None) == (kind == "delay")
    assert_array_equal(run._scenario.input_limits, [[-0.6, -0.6], [0.05, 0.05]])


def test_a_cost_function_is_given_the_outputs_without_noise(rng):
    records = {"output_disturbances": tones(60, 2), "sensor_noise": rng.standard_normal((60, 2))}
    run = simulate(Controller(A, B, C=C), None, cost=literal.quadratic(2.0, 0.5), **records)
    assert_allclose(run.costs, 2 * (run.outputs**2).sum(1) + 0.5 * (run.inputs**2).sum(1))
    assert_allclose(run.outputs, run.states[:-1] @ C.T + tones(60, 2), atol=1e-12)
    assert run.inputs.any()


@pytest.mark.parametrize(("kind", "true"), [("outputs", {}), ("lqg", LARGER), ("delay", {})])
def test_a_second_call_carries_on_after_pickling_and_saving(kind, true, tmp_path):
    w, controller = tones(150, len(true.get("true_A", A))), Controller(A, B, **SENSING[kind])
    whole = simulate(copy.deepcopy(controller), w, **true)
    parts = [simulate(controller, part, **true) for part in (w[:40], w[:0], w[40:70])]
    controller = pickle.loads(pickle.dumps(controller))
    parts.append(simulate(controller, w[70:100], **true))
    controller.save(tmp_path / "saved")
    parts.append(simulate(Controller.load(tmp_path / "saved"), w[100:], **true))
    assert_array_equal(np.vstack([part.inputs for part in parts]), whole.inputs)
    assert_array_equal(parts[-1].states[-1], whole.states[-1])
    controller.reset()
    assert_array_equal(simulate(controller, w, **true).states, whole.states)


def test_after_steps_of_its_own_a_run_starts_from_the_estimate():
    controller = Controller(A, B, C=C)
    simulate(controller, np.zeros((5, 4)), **LARGER)
    with pytest.raises(ValueError, match="plant of 4 states, and this one has 3; give x0"):
        simulate(controller, np.zeros((5, 3)))
    x = np.zeros(3)
    for d in tones(40, 2):
        x = A @ x + B @ controller.step(C @ x + d)
    assert x.any()
    assert_allclose(simulate(controller, np.zeros((5, 3))).states[0], x, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("outputs", {"A": A}, "A cannot change"),
        ("delay", {"K": B.T}, "K cannot change"),
        ("delay", {"sensor_noise": np.ones((5, 3))}, "sensor_noise needs a controller with out"),
        ("delay", {"true_A": np.eye(4)}, r"true_A must have shape \(3, 3\)"),
        ("outputs", {"true_A": np.eye(4)}, "4 states and the model 3; give true_B and true_C"),
        ("outputs", LARGER, r"disturbances must have shape \(steps, 4\)"),
        ("outputs", {"true_C": np.eye(3)}, r"true_C must have shape \(2, 3\)"),
        ("outputs", {"x_ref": np.ones(3)}, r"x_ref must have shape \(2,\)"),
        ("outputs", {"x0": np.ones(5)}, r"x0 must have shape \(3,\)"),
        ("outputs", {"sensor_noise": 0.1}, "the noise itself"),
        ("outputs", {"output_disturbances": np.ones((4, 2))}, "4 for output_disturbances, 5 for"),
        ("outputs", {"disturbances": None}, "can be None only beside"),
    ],
)
def test_bad_runs_are_refused_before_the_first_step(kind, arguments, message):
    controller = Controller(A, B, **SENSING[kind])
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(controller, **{"disturbances": np.ones((5, 3)), **arguments})
    assert "steps=0" in repr(controller)


def test_a_state_that_no_sensor_sees_still_overflows():
    hidden = {"true_A": np.diag([0.5, 1e10]), "true_B": [1, 0], "true_C": [[1, 0]]}
    with pytest.raises(OverflowError, match="overflowed at step 12:"):
        simulate(Controller(0.5, 1, C=1), np.zeros((50, 2)), [0, 2e-10], **hidden)


@pytest.mark.parametrize("kind", ["outputs", "delay"])
def test_policy_regret_says_that_it_has_no_meaning(kind):
    run = simulate(Controller(A, B, **SENSING[kind]), tones(20, 3))
    with pytest.raises(ValueError, match="no meaning for a run with outputs or a delay"):
        policy_regret(run, "clairvoyant")
