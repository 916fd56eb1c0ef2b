"""Things break on a rig, several times a run. The controller must not harm, and must come back."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from support import MASS, SEEDS, assert_same_state, explicit, power_left, resonator, sensed_loop

from metaofw import Controller, MetaOFW, simulate

LEARNERS = pytest.mark.parametrize("learner", ["auto", MetaOFW], ids=["default", "meta-ofw"])
EVENTS = ["silence", "muted", "reversed", "louder", "late", "clipped", "garbage", "stuck", "gaps"]
CALM = 4000  # steps before, between and after the events


def rig(rng, inputs):
    """A mode for each input, with inputs and sensors that each mix all the modes."""
    frequencies = rng.uniform(0.15, 0.5, inputs)
    a, b, c = zip(*(resonator(f, rng.uniform(0.8, 0.95)) for f in frequencies), strict=True)
    mixed = [np.linalg.qr(rng.standard_normal((inputs, inputs)))[0] for _ in range(2)]
    B, C = scipy.linalg.block_diag(*b) @ mixed[0], mixed[1] @ scipy.linalg.block_diag(*c)
    return scipy.linalg.block_diag(*a), B, C, frequencies.mean()


def run(controller, plant, loads, schedule, rng):
    """The squared readings and the inputs. The load acts on the inputs, whatever is broken."""
    A, B, C = plant
    x, seen, errors = np.zeros(len(A)), None, np.zeros(len(loads))
    inputs = np.zeros((len(loads), B.shape[1]))
    for t, (load, event) in enumerate(zip(loads, schedule, strict=True)):
        y = C @ x
        errors[t], seen = y @ y, seen if event == "stuck" else y
        if event == "garbage" and schedule[t - 100] != event:
            seen = y + 10 * rng.standard_normal(len(y))
        missing = event == "gaps" and rng.random() < 0.2
        u = controller.step(None if missing else seen, applied=inputs[t - 1])
        inputs[t] = u.clip(-0.3, 0.3) if event == "clipped" else u
        gain = {"muted": 0, "reversed": -1, "louder": 3}.get(event, 1)
        x = A @ x + B @ (gain * inputs[t - 3 * (event == "late")] + load * (event != "silence"))
    return errors, inputs


@LEARNERS
@pytest.mark.parametrize("whole_state", [False, True], ids=["sensors", "state"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_it_does_little_harm_and_comes_back_after_each_event(seed, whole_state, learner):
    rng = np.random.default_rng([seed, whole_state])
    A, B, C, frequency = rig(rng, inputs := 1 + seed % 3)
    schedule, spans = [None] * CALM, []
    for event in rng.choice(EVENTS, 3, replace=False):
        length = int(rng.integers(2000, 4000))
        spans.append((event, len(schedule) + length // 2, len(schedule) + length))
        schedule += [event] * length + [None] * CALM
    loads = np.sin(frequency * np.arange(len(schedule))[:, None] + rng.uniform(0, 6, inputs))
    loads += 0.01 * rng.standard_normal(loads.shape)
    # Under the gain 0 the baseline is stable whatever breaks, as it is with sensors alone.
    made = {"K": np.zeros(B.T.shape)} if whole_state else {"C": C}
    plant = A, B, np.eye(len(A)) if whole_state else C
    controller = Controller(A, B, 1, 1e-3, learner=learner, **made)
    errors, u = run(controller, plant, loads, schedule, rng)
    alone = simulate(Controller(A, B, learner=None, **made), loads[:CALM] @ B.T).costs[500:].mean()
    assert np.abs(u).max() < 10, "a load of 1 needs an input of 1"
    for event, middle, end in spans:
        assert errors[middle:end].mean() < 1.3 * alone, event
        assert errors[end + CALM - 1000 : end + CALM].mean() < 0.1 * alone, event


def converged(learner, A=0.5, B=0.5, **made):
    controller = Controller(A, B, 1, 1e-3, learner=learner, **made)
    loads = np.sin(0.3 * np.arange(3000)[:, None] + np.arange(np.shape(np.atleast_2d(B))[1]))
    simulate(controller, loads @ np.atleast_2d(B).T)
    return controller


def wide(dx=40, du=20):
    rng = np.random.default_rng(0)
    return 0.5 * np.linalg.qr(rng.standard_normal((dx, dx)))[0], rng.standard_normal((dx, du))


@pytest.mark.parametrize(
    ("make", "form"),
    [
        (lambda: converged("auto", C=1), False),
        (lambda: converged(MetaOFW, C=1), False),
        (lambda: converged(MetaOFW, *wide()), True),
        (lambda: converged(explicit(40, 20, memory=4), *wide(), safeguards=True), True),
    ],
    ids=["default", "dense", "dual", "deferred"],
)
def test_falling_back_restores_the_kept_policy_in_every_form(make, form, rng):
    controller = make()
    assert ("deferred.phase" in controller._core.state()) == form
    kept = controller._core.state()["supervisor.policy"]
    assert kept.any()
    for _ in range(256):
        controller.step(None)
    assert controller._core.state()["supervisor.state"] == 2
    dy, own = len(controller.disturbance), controller._learner
    policy = controller._core.decision() if own is None else own._core.decision()
    assert_allclose(policy.ravel(), kept.ravel(), atol=1e-6 * np.abs(kept).max())
    if form:  # It carries on as the same experts would in the dense form.
        dense = copy.deepcopy(controller)
        state = dense._core.state()
        dense._renew_core(deferred=False)
        fresh = dense._core.state()
        dense._core.restore(
            {n: fresh[n] if n in ("experts", "decision") else state[n] for n in fresh}
        )
        for y in 0.01 * rng.standard_normal((5, dy)):
            controller.step(y), dense.step(y)
        assert_allclose(controller.M, dense.M, atol=1e-3 * np.abs(dense.M).max())


@LEARNERS
def test_a_frozen_sensor_is_named_and_the_action_fades(learner):
    controller = converged(learner, C=1)
    inputs = [controller.step([0.01]).item() for _ in range(600)]
    assert controller.diagnose().causes[0] == "sensor"
    assert np.abs(inputs).max() < 3
    assert not any(inputs[-100:])


@LEARNERS
def test_feedforward_returns_after_exact_silence(learner, rng):
    v = rng.standard_normal((16_000, 1))
    v[4000:12_000] = 0
    controller = Controller(0.5, 0.5, 1, 1e-3, C=1, measured=1, memory=16, learner=learner)
    y = simulate(controller, None, output_disturbances=np.roll(v, 6), measured=v).outputs
    assert y[-1000:].std() < 1.2 * y[3000:4000].std() < 0.1


def test_feedforward_returns_after_wild_readings(rng):
    v = rng.standard_normal((9000, 1))
    bad = np.where((np.arange(9000) // 30 == 150)[:, None], -1e6, v)
    controller = Controller(0.5, 0.5, 1, 1e-3, C=1, measured=1, memory=16)
    y = simulate(controller, None, output_disturbances=np.roll(v, 6), measured=bad).outputs
    assert y[-1000:].std() < 0.05


@pytest.mark.parametrize("frequency", [0.2, 0.6])
def test_a_reported_slew_limit_leaves_no_oscillation(frequency):
    A, B, C = resonator(frequency, 0.995)
    controller, x, u = Controller(A, B, 1, 1e-4, C=C), np.zeros(2), np.zeros(1)
    for t in range(8000):
        asked = controller.step(C @ x + np.sin(1.01 * frequency * t) * (t < 4000), applied=u)
        u = u + (asked - u).clip(-frequency / 2, frequency / 2)
        x = A @ x + B @ u
    assert np.abs(x).max() < 1e-4


@LEARNERS
def test_a_gyroscopic_rotor_is_no_worse_with_its_wires_reversed(learner):
    rates = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-0.09, 0, -0.02, -0.2], [0, -0.09, 0.2, -0.02]])
    A, B, t = scipy.linalg.expm(rates), 0.05 * np.eye(4)[:, 2:], np.arange(12_000)
    d = np.c_[np.cos(0.3 * t), np.sin(0.3 * t)]
    controller = Controller(A, B, 1, 1e-4, C=np.eye(2, 4), learner=learner)
    true_B = B * np.where(t < 4000, 1, -1)[:, None, None]
    y = simulate(controller, None, output_disturbances=d, true_B=true_B).outputs
    assert power_left(y[:4000], d) < 0.01
    assert power_left(y, d, 6000) < 1.1


def test_an_input_that_is_two_steps_late_from_the_start_causes_no_burst():
    controller, x, inputs = Controller(*MASS), np.zeros(2), [0.0, 0.0]
    for t in range(3000):
        inputs.append(controller.step(x).item())
        x = MASS.A @ x + MASS.E * (inputs[t] + np.sin(t / 20))
    assert np.abs(inputs).max() < 2


# Missing samples


@pytest.mark.parametrize("made", [{}, {"delay": 2}, {"C": [[1, 0]]}])
def test_plain_feedback_takes_a_missing_sample_from_its_model(made):
    A, B, C = MASS.A, MASS.B, np.array(made.get("C", np.eye(2)))
    gaps, whole = (Controller(A, B, 1, 0.1, learner=None, **made) for _ in range(2))
    x, queue = np.array([1.0, 0]), [np.zeros(1)] * made.get("delay", 0)
    for t in range(60):
        queue.append(whole.step(C @ x))
        assert_allclose(gaps.step(C @ x if t % 5 == 0 else None), queue[-1], atol=1e-6)
        x = A @ x + B @ queue[t]


@LEARNERS
def test_a_tone_stays_cancelled_with_a_fifth_of_the_samples_missing(learner, rng):
    controller = Controller(0.5, 0.5, 1, 1e-3, C=1, learner=learner)
    d = np.sin(0.3 * np.arange(5000))
    y, _ = sensed_loop(
        lambda y: controller.step(None if rng.random() < 0.2 else y), (0.5, 0.5, 1), d
    )
    assert power_left(y, d) < 0.01


def test_a_missing_sample_needs_no_measured_disturbances_and_teaches_nothing():
    controller = Controller(0.5, 0.5, 1, 1e-3, C=1, measured=1)
    assert_array_equal(controller.step(None), [0])
    for t in range(300):
        controller.step(np.sin(t), measured=np.cos(t))
    before, twin = controller._core.decision(), pickle.loads(pickle.dumps(controller))
    assert_array_equal(controller.step(None), twin.act(None))
    twin.learn()
    assert_same_state(controller, twin)
    assert_array_equal(controller._core.decision(), before)
    with pytest.raises(ValueError, match="y must be finite"):
        controller.step(np.nan, measured=0)
