"""Transfer functions, outputs and existing loops, against python-control's own algebra."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import Controller

control = pytest.importorskip("control")

T = 0.1
s, z = control.tf("s"), control.tf([1, 0], 1, T)
MOTOR, LEAD = 4 / (s * (s + 2)), (s + 2) / (s + 3)
PID = 1 + 0.3 / s + 0.2 * s
SAMPLED_PID = 1 + 0.3 * T / 2 * (z + 1) / (z - 1) + 0.2 * (z - 1) / (T * z)


def held(system):
    return control.ss(system).sample(T)


def assert_models(controller, truth):
    """Driven as the discrete system `truth` is, the controller meets nothing unforeseen."""
    A, B, C, D = control.ssdata(truth)
    assert not D.any()
    x, last, largest = np.zeros(len(A)), None, 0
    for u in np.random.default_rng(0).standard_normal((40, B.shape[1])):
        controller.step(C @ x, applied=last)
        largest = max(largest, np.abs(C @ x).max())
        assert np.abs(controller.disturbance).max() <= 1e-8 * largest
        x, last = A @ x + B @ u, u
    assert largest > 0


@pytest.mark.parametrize(
    "system",
    [
        MOTOR,
        MOTOR.sample(T),
        control.zpk([], [0, -2], 4),
        scipy.signal.lti(4, [1, 2, 0]),
        scipy.signal.lti([], [0, -2], 4),
        scipy.signal.lti(4, [1, 2, 0]).to_ss(),
        scipy.signal.dlti(MOTOR.sample(T).num[0][0], MOTOR.sample(T).den[0][0], dt=T),
    ],
)
def test_every_form_of_a_model_gives_the_same_plant(system):
    assert_models(Controller.from_system(system, sample_time=T, outputs=True), held(MOTOR))


def test_a_long_zero_pole_model_keeps_its_poles():
    poles = 0.99 * np.exp(0.02j * np.arange(1, 7))
    model = scipy.signal.dlti([0.5, -0.3, 0.9], [*poles, *poles.conj(), 0.2], 1e-9)
    truth = control.ss(1e-9 * (z - 0.5) / (z - 0.2))
    for pole, num in zip(poles, [z + 0.3, z - 0.9, 1, 1, 1, 1], strict=True):
        truth *= control.ss(num / (z * z - 2 * pole.real * z + abs(pole) ** 2))
    assert_models(Controller.from_system(model, R=1e6), truth)


def test_a_fast_transfer_function_is_well_scaled():
    fast, slow = (
        np.prod([w**2 / (s**2 + 0.1 * w * s + w**2) for w in pace * np.array([1, 4, 9.0])])
        for pace in (1e4, 1)
    )
    assert_models(Controller.from_system(fast, sample_time=T / 1e4), held(slow))


@pytest.mark.parametrize("pole", [-1, 0, 0.5])
def test_a_pole_that_entries_share_is_one_mode(pole):
    truth = control.ss(np.diag([pole, -2]), [[1, 2], [1, -1]], [[1, 1], [3, 0.5]], 0)
    matrix = control.tf(
        [[[2, 2 - pole], [1, 4 + pole]], [[3.5, 6 - pole / 2], [5.5, 12 + pole / 2]]],
        [[np.poly([pole, -2])] * 2] * 2,
    )
    assert_models(Controller.from_system(matrix, sample_time=T), held(truth))
    one = Controller.from_system(matrix, sample_time=T, controls=1, outputs=[1, 0])
    assert_models(one, held(truth)[[1, 0], 1])


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("system", [LEAD, control.tf(2, 1, 0)])
def test_a_direct_term_is_read_through_the_delay(system, delay):
    made = Controller.from_system(system, sample_time=T, delay=delay, alternatives=[1.2 * system])
    assert_models(made, held(system) * control.ss(z**-delay))


def test_inputs_left_out_are_the_observers_disturbances():
    model = control.ss([[0, 1], [0, 0]], [[0, 0], [3, 1]], np.eye(2), 0, outputs=["at", "speed"])
    A, B, C, _ = control.ssdata(model.sample(T))
    options = {"sensor_noise": 0.1, "delay": 1, "input_limits": (-2, 2)}
    made = Controller.from_system(model, sample_time=T, controls=1, outputs="at", **options)
    direct = Controller(A, B[:, 1], C=C[0], E=B[:, 0], **options)
    for y in np.sin(np.arange(60) / 3):
        assert_allclose(made.step(y), direct.step(y), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "controller", "sampled", "delay"),
    [
        (MOTOR, PID, SAMPLED_PID, 0),
        (MOTOR, scipy.signal.lti([0.2, 1, 0.3], [1, 0]), SAMPLED_PID, 2),
        (MOTOR, scipy.signal.lti([0.2, 1, 0.3], [1, 0]).to_zpk(), SAMPLED_PID, 1),
        (MOTOR, SAMPLED_PID, SAMPLED_PID, 1),
        (MOTOR, LEAD, LEAD.sample(T, "tustin"), 1),
        (MOTOR, control.ss(LEAD), LEAD.sample(T, "tustin"), 0),
        (MOTOR, 0.5, 0.5, 0),
        (MOTOR, control.tf(0.5, 1), 0.5, 0),
        (MOTOR, control.ss([], [], [], 0.5), 0.5, 0),
        (LEAD, 1 / s, (1 / s).sample(T, "tustin"), 2),
    ],
)
def test_the_loop_is_that_of_feedback(plant, controller, sampled, delay):
    made = Controller.from_loop(plant, controller, sample_time=T, delay=delay)
    assert_models(made, control.feedback(held(plant) * control.ss(z**-delay), sampled))


def test_a_loop_of_two_channels_whose_controller_shares_an_integrator():
    plant = held(control.ss(np.diag([-1, -2]), [[1, 0.2], [0.3, 1]], np.eye(2), 0))
    matrix = control.tf([[[1, 1], [1]], [[2], [1, 2]]], [[[1, 0]] * 2] * 2)
    same = control.ss(0, [[1, 1]], [[1], [2]], np.eye(2)).sample(T, "tustin")
    assert_models(Controller.from_loop(plant, matrix), control.feedback(plant, same))


def errors(addition, plant, reference):
    """The user's own loop, with their own PID and one step of delay."""
    A, B, C, _ = control.ssdata(held(plant))
    x, total, last, late, found = np.zeros(len(A)), 0, 0, 0, []
    for t, r in enumerate(reference):
        error = r - (C @ x).item()
        total += T * (error + last) / 2
        u = error + 0.3 * total + 0.2 * (error - last) / T + addition.step(-error).item()
        x, last, late = A @ x + B[:, 0] * (late + np.sin(0.3 * t)), error, u
        found.append(error)
    return np.array(found)


@pytest.mark.parametrize("gain", [1, 1.3])
def test_the_addition_learns_a_load_and_a_periodic_reference(gain):
    reference = np.sin(np.arange(4000) / 10)
    options = {"R": 1e-3, "sample_time": T, "delay": 1, "alternatives": [1.4 * MOTOR, MOTOR * LEAD]}
    alone, helped = (
        errors(Controller.from_loop(MOTOR, PID, learner=name, **options), gain * MOTOR, reference)
        for name in (None, "auto")
    )
    assert np.square(helped[2000:]).mean() < 0.1 * np.square(alone[2000:]).mean()


def test_a_loops_addition_is_zero_without_a_learner_and_keeps_its_limits():
    plain = Controller.from_loop(MOTOR, SAMPLED_PID, learner=None)
    limited = Controller.from_loop(MOTOR, SAMPLED_PID, R=1e-3, input_limits=(-0.1, 0.1))
    y = np.sin(np.arange(300) / 3)
    assert_array_equal([plain.step(each) for each in y], 0)
    assert 0.01 < np.abs([limited.step(each) for each in y]).max() <= 0.1


@pytest.mark.parametrize(
    ("controller", "options", "error", "message"),
    [
        (100, {}, ValueError, "existing loop is not stable.*check the gains"),
        (0, {}, ValueError, "existing loop is not stable"),
        (-PID, {}, ValueError, "not stable.*negated"),
        (PID, {"delay": 12}, ValueError, "not stable.*less delay"),
        (PID, {"alternatives": [50 * MOTOR]}, ValueError, r"not stable.*alternatives\[0\]"),
        (PID, {"alternatives": MOTOR}, TypeError, "must be a list"),
        (PID, {"delay": 0.5}, ValueError, "whole number"),
        (PID, {"outputs": False}, ValueError, "outputs cannot be False"),
        (PID * s, {}, ValueError, "controller has more zeros than poles"),
        (z, {}, ValueError, "controller has more zeros than poles"),
        (LEAD.sample(0.2), {}, ValueError, "controller is already sampled"),
        ([[1, 2]], {}, ValueError, "has 2 inputs and 1 outputs"),
        (([1], [1, 0]), {}, TypeError, "linear model"),
    ],
)
def test_a_doubtful_loop_is_refused(controller, options, error, message):
    with pytest.raises(error, match=message):
        Controller.from_loop(MOTOR, controller, sample_time=T, **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"outputs": False}, TypeError, "names no states"),
        ({"outputs": "speed"}, ValueError, "no output named"),
        ({"outputs": [1]}, ValueError, "outputs must list"),
        ({"E": [1, 0], "sensor_noise": 1}, ValueError, "E acts on states"),
        ({"sensor_noise": 1}, ValueError, "make them inputs"),
        ({"alternatives": [LEAD]}, ValueError, r"alternatives\[0\] has a direct term"),
        ({"alternatives": [LEAD, (0.5, 1, 1)], "delay": 1}, TypeError, "must be a model"),
    ],
)
def test_what_a_transfer_function_cannot_take_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        Controller.from_system(MOTOR, sample_time=T, **options)
