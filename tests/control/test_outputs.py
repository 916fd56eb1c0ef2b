"""Control from outputs and through a delay, against python-control and the augmented state."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import Controller

control = pytest.importorskip("control")

STABLE = np.array([[0.9, 0.2, 0], [-0.2, 0.9, 0.1], [0, 0, 0.5]])
UNSTABLE = np.array([[1.02, 0.2, 0], [-0.1, 1, 0.1], [0, 0, 0.5]])
B, C = np.array([[0.2], [0.3], [1]]), np.array([[1.0, 0, 0]])
E, NOISE, R = np.array([[1, 0], [0.5, 1], [0, 0]]), 0.3, 0.01


def drive(controller, A, w, *, B=B, C=C, d=0, delay=0, references=None):
    """The outputs and chosen inputs of x' = A x + B u + w, y = C x + d, from rest."""
    x, queue, ys, us = np.zeros(len(A)), [np.zeros(B.shape[1])] * delay, [], []
    for t, (load, offset) in enumerate(zip(w, d + np.zeros((len(w), len(C))), strict=True)):
        ys.append(C @ x + offset)
        us.append(controller.step(ys[-1], x_ref=None if references is None else references[t]))
        queue.append(us[-1])
        x = A @ x + B @ queue.pop(0) + load
    return np.array(ys), np.array(us)


def cost(ys, us, start=0):
    return np.square(ys[start:]).sum(1).mean() + R * np.square(us[start:]).sum(1).mean()


def white(steps, width, seed=0):
    return np.random.default_rng(seed).standard_normal((steps, width))


def tones(steps):
    t = np.arange(steps)[:, None]
    return np.sin(0.15 * t) * E[:, 0] + np.cos(0.4 * t) * E[:, 1] + 0.02 * white(steps, 2) @ E.T


def lqg(A, **options):
    return Controller(A, B, R=R, C=C, E=E, sensor_noise=NOISE, **options)


def queued(A, delay):
    """The plant with the inputs on their way as further states, oldest first."""
    late = scipy.linalg.block_diag(A, np.eye(delay, k=1))
    late[:3, 3:4] = B
    return late, np.eye(3 + delay)[:, -1:]


@pytest.mark.parametrize("A", [STABLE, UNSTABLE])
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("first", [1, 10])  # in deviations of the noise
def test_the_plain_loop_is_lqg(A, delay, first):
    w, d = white(200, 2) @ E.T, NOISE * white(200, 1, seed=1)
    d[0] = first * NOISE
    ys, us = drive(lqg(A, learner=None, delay=delay), A, w, d=d, delay=delay)
    a, b = queued(A, delay) if delay else (A, B)
    c = np.pad(C, ((0, 0), (0, delay)))
    K = control.dlqr(a, b, c.T @ c, R)[0]
    L, P, _ = control.dlqe(a, np.pad(E, ((0, delay), (0, 0))), c, np.eye(2), NOISE**2)
    update, estimate = P @ c.T / (c @ P @ c.T + NOISE**2), np.zeros(len(a))
    for _ in range(1000 * (first > 3)):  # as if it had always seen an output that is no mere noise
        estimate = a @ estimate + L @ (ys[0] - c @ estimate)
    for y, u in zip(ys, us, strict=True):
        estimate = estimate + update @ (y - c @ estimate)
        assert_allclose(u, -K @ estimate, rtol=1e-6, atol=1e-8)
        estimate = a @ estimate + b @ u


def test_a_stable_plant_with_only_sensors_is_left_alone():
    controller = Controller(STABLE, B, C=C, learner=None)
    ys, us = drive(controller, STABLE, tones(100))
    assert_allclose(us, 0, atol=1e-12)
    assert_allclose(controller.disturbance, ys[-1])


def test_an_unstable_plant_with_only_sensors_is_held():
    kick = np.eye(600, 1) * E[:, 0]
    ys, _ = drive(Controller(UNSTABLE, B, C=C), UNSTABLE, kick)
    assert np.abs(ys[-50:]).max() < 1e-6 * np.abs(ys).max()


@pytest.mark.parametrize("delay", [1, 4])
def test_a_delay_is_the_same_problem_on_the_augmented_state(delay):
    a, b = queued(UNSTABLE, delay)
    Q, w = np.diag([1.0] * 3 + [0] * delay), tones(3000)
    controller = Controller(UNSTABLE, B, R=R, delay=delay, alternatives=())
    assert_allclose(controller.K, control.dlqr(a, b, Q, R)[0], rtol=1e-7)
    xs, us = drive(controller, UNSTABLE, w, C=np.eye(3), delay=delay)
    whole = Controller(a, b, Q, R, alternatives=())
    zs, vs = drive(whole, a, np.pad(w, ((0, 0), (0, delay))), B=b, C=np.eye(len(a)))
    assert cost(xs, us, 1000) == pytest.approx(cost(zs[:, :3], vs, 1000), rel=0.05)


def test_a_given_gain_acts_on_the_state_in_which_its_input_arrives():
    K, w = control.dlqr(UNSTABLE, B, np.eye(3), 5)[0], np.eye(30, 1) * E[:, 0]
    controller = Controller(UNSTABLE, B, K=K, delay=3, learner=None)
    xs, us = drive(controller, UNSTABLE, w, C=np.eye(3), delay=3)
    assert_allclose(us[1:-3], -xs[4:] @ K.T, atol=1e-12)


def test_outputs_are_the_same_problem_on_the_observers_state():
    """The pair (estimate, innovation) is a known state, which the next innovation disturbs."""
    w, d = tones(4000), 0.02 * white(4000, 1, seed=1)
    ys, us = drive(lqg(UNSTABLE, alternatives=()), UNSTABLE, w, d=d)
    L = control.dlqe(UNSTABLE, E, C, np.eye(2), NOISE**2)[0]
    error, innovations = np.zeros(3), []
    for load, offset in zip(w, d, strict=True):
        innovations.append(C @ error + offset)
        error = UNSTABLE @ error + load - L @ innovations[-1]
    a, b = np.block([[UNSTABLE, L], [np.zeros((1, 4))]]), np.vstack([B, 0])
    c, kicks = np.c_[C, 1], np.pad(innovations[1:], ((0, 0), (3, 0)))
    zs, vs = drive(Controller(a, b, c.T @ c, R, alternatives=()), a, kicks, B=b, C=np.eye(4))
    assert cost(ys, us, 2000) == pytest.approx(cost(zs @ c.T, vs, 2000), rel=0.1)
    assert cost(ys, us, 2000) < 0.5 * cost(*drive(lqg(UNSTABLE, learner=None), UNSTABLE, w, d=d))


def test_white_disturbances_cost_what_they_cost_lqg():
    w, d = white(5000, 2) @ E.T, NOISE * white(5000, 1, seed=1)
    plain, learned = (
        cost(*drive(lqg(UNSTABLE, learner=name), UNSTABLE, w, d=d)) for name in (None, "auto")
    )
    assert learned < 1.02 * plain


def test_a_step_in_the_reference_is_answered_once():
    A, r = np.array([[1, 0.1, 0], [0, 0.9, 0.1], [0, 0, 0.5]]), np.repeat([0, 1.0], [50, 350])
    (plain, _), (learned, _) = (
        drive(lqg(A, learner=name, delay=1), A, np.zeros((400, 3)), delay=1, references=r)
        for name in (None, "auto")
    )
    assert_allclose([plain[-1], learned[-1]], 1, atol=1e-3)
    assert learned.max() < plain.max() + 0.05


@pytest.mark.parametrize("sensed", [{}, {"E": E, "sensor_noise": NOISE}])
def test_a_periodic_reference_is_learned(sensed):
    r, w = np.sin(0.2 * np.arange(4000))[:, None], np.zeros((4000, 3))
    controllers = (
        Controller(STABLE, B, R=R, C=C, delay=2, learner=name, **sensed) for name in (None, "auto")
    )
    runs = (drive(each, STABLE, w, delay=2, references=r) for each in controllers)
    plain, learned = (cost(ys - r, us, 2000) for ys, us in runs)
    assert learned < 0.1 * plain


def test_e_without_sensors_narrows_what_is_learned_from():
    w = np.sin(0.15 * np.arange(2000))[:, None] * E[:, 0]
    narrow, wide = (Controller(STABLE, B, R=R, E=given) for given in (E[:, 0], None))
    costs = [cost(*drive(each, STABLE, w, C=np.eye(3)), 1000) for each in (narrow, wide)]
    assert costs[0] < 1.05 * costs[1]
    assert np.linalg.matrix_rank(narrow.M.reshape(-1, 3), tol=1e-9) == 1


def test_an_alternative_with_a_mode_that_the_model_lacks_is_held():
    true = scipy.linalg.block_diag(STABLE, [[0.45, 0.87], [-0.87, 0.45]])
    b, c = np.vstack([B, [[0], [0.3]]]), np.c_[C, 1, 0]
    d = np.sin(0.15 * np.arange(6000))[:, None] + 0.05 * white(6000, 1)
    controller = Controller(STABLE, B, R=R, C=C, alternatives=[(true, b, c)])
    ys, us = drive(controller, true, np.zeros((6000, 5)), B=b, C=c, d=d)
    assert cost(ys, us, 3000) < 0.1 * np.square(d).mean()
    assert np.abs(ys).max() < 2 * np.abs(d).max()


def test_limits_hold_and_the_observer_knows_of_them():
    w, options = tones(2000), {"delay": 1, "input_limits": (-1, 1)}
    limited, free = lqg(STABLE, **options), lqg(STABLE, delay=1)
    ys, us = drive(limited, STABLE, w, delay=1)
    assert np.abs(us).max() == 1
    drive(free, STABLE, w, delay=1)
    assert_allclose(limited.disturbance, free.disturbance, atol=1e-9)
    plain = drive(lqg(STABLE, learner=None, **options), STABLE, w, delay=1)
    assert cost(ys, us) < 1.05 * cost(*plain)


@pytest.mark.parametrize("options", [{"C": C}, {"delay": 2}, {"C": C, "delay": 1}, {"E": E}])
def test_a_saved_or_pickled_controller_resumes_bit_for_bit(options, tmp_path):
    controller, seen = Controller(STABLE, B, R=R, **options), options.get("C", np.eye(3))
    run = {"A": STABLE, "w": tones(300), "C": seen, "delay": options.get("delay", 0)}
    first = drive(controller, **run)[1]
    controller.save(tmp_path / "saved")
    copies = Controller.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller))
    expected = drive(controller, **run)[1]
    for copy in copies:
        assert_array_equal(drive(copy, **run)[1], expected)
        copy.reset()
        assert_array_equal(drive(copy, **run)[1], first)


@pytest.mark.parametrize("alternatives", [(), None])
def test_more_memory_costs_little_more_over_six_decades_of_power(alternatives):
    d = scipy.signal.lfilter([1], np.poly([0.94, 0.94]), white(12_000, 1), axis=0) / 30
    assert ((1 + 0.94) / (1 - 0.94)) ** 4 > 1e6
    options = {"R": R, "C": C, "alternatives": alternatives}
    controllers = (Controller(STABLE, B, memory=H, **options) for H in (4, 16, 64))
    w = np.zeros((len(d), 3))
    short, *longer = (cost(*drive(each, STABLE, w, d=d), 4000) for each in controllers)
    assert max(longer) < 1.2 * short
    assert short < 0.1 * np.square(d).mean()


def test_what_a_controller_with_outputs_shows():
    controller = lqg(STABLE, delay=2, memory=5)
    assert repr(controller).startswith("Controller(states=3, inputs=1, outputs=1, delay=2, ")
    assert (controller.M.shape, controller.disturbance.shape) == ((5, 1, 1), (1,))
    with pytest.raises(AttributeError, match="with C has no gain K"):
        _ = controller.K


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"A": np.diag([0.5, 1.1, 0.2]), "C": C}, ValueError, "no sensor sees.*eigenvalue 1.1"),
        ({"A": np.diag([0.5, 1, 0.2]), "C": C, "E": E, "sensor_noise": 1}, ValueError, "no sensor"),
        ({"delay": -1}, ValueError, "delay must be at least 0"),
        ({"delay": 1.5}, ValueError, "delay must be a whole number"),
        ({"delay": "1"}, TypeError, "delay must be an integer"),
        ({"C": [1, 0]}, ValueError, r"C must have shape \(sensors, 3\)"),
        ({"C": C, "Q": np.eye(3)}, ValueError, r"Q must be a scalar or have shape \(1, 1\)"),
        ({"C": C, "E": E}, ValueError, "give both, or neither"),
        ({"C": C, "E": E, "sensor_noise": 0}, ValueError, "sensor_noise must be a positive"),
        ({"E": np.zeros(3)}, ValueError, "not be zero"),
        ({"C": C, "K": np.zeros((1, 3))}, ValueError, "from_loop"),
        ({"C": C, "alternatives": [(STABLE, B)]}, ValueError, r"triple \(A, B, C\)"),
        ({"C": C, "alternatives": [(UNSTABLE, B, C)]}, ValueError, "does not hold"),
    ],
)
def test_a_doubtful_design_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        Controller(**{"A": STABLE, "B": B} | options)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones(3), {}, r"y must have shape \(1,\)"),
        (np.nan, {}, "y must be finite"),
        (1, {"x_ref": np.ones(3)}, r"x_ref must have shape \(1,\)"),
        (1, {"applied": [1, 2]}, "applied must have shape"),
        (1, {"A": STABLE}, "A cannot change"),
    ],
)
def test_a_refused_step_changes_nothing(y, options, message):
    refused, untouched = lqg(STABLE, delay=1), lqg(STABLE, delay=1)
    for each in (refused, untouched):
        drive(each, STABLE, tones(100), delay=1)
    with pytest.raises(ValueError, match=message):
        refused.act(y, **options)
    assert_array_equal(*(drive(each, STABLE, tones(100), delay=1) for each in (refused, untouched)))
