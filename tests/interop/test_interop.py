"""Models from python-control and SciPy, and the controller as an I/O system."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
from support import A, B, assert_same_state, explicit, lqr_gain, sine

import metaofw
from metaofw import Controller, simulate

control = pytest.importorskip("control")

# A mass that is pushed by a load and a motor, and the same held for 0.1 s, in closed form.
AC, BC = np.array([[0.0, 1], [0, 0]]), np.array([[0.0, 0], [3, 1]])
AD, BD = np.array([[1, 0.1], [0, 1]]), np.array([[0.015, 0.005], [0.3, 0.1]])
CD = np.array([[1.0, 0]]), np.zeros((1, 2))


def named():
    return control.ss(AC, BC, *CD, inputs=["load", "motor"])


@pytest.mark.parametrize(
    ("system", "period"),
    [
        (control.ss(AC, BC, *CD), 0.1),
        (scipy.signal.StateSpace(AC, BC, *CD), 0.1),
        (scipy.signal.lti(AC, BC, *CD), 0.1),
        (SimpleNamespace(A=AC, B=BC, dt=0), 0.1),
        (control.ss(AD, BD, *CD, 0.1), None),
        (control.ss(AD, BD, *CD, 0.1), 0.3 / 3),
        (control.ss(AD, BD, *CD, True), None),
        (control.ss(AD, BD, *CD, True), 0.1),
        (scipy.signal.dlti(AD, BD, *CD), None),
        (scipy.signal.StateSpace(AD, BD, *CD, dt=0.1), 0.1),
    ],
)
def test_every_time_base_gives_the_sampled_plant(system, period):
    controller = Controller.from_system(system, sample_time=period)
    np.testing.assert_allclose(controller.K, lqr_gain(AD, BD), rtol=1e-9)


@pytest.mark.parametrize(
    ("system", "period", "error", "message"),
    [
        (control.ss(AC, BC, *CD), None, ValueError, "continuous time; give"),
        (scipy.signal.StateSpace(AC, BC, *CD), None, ValueError, "continuous time; give"),
        (control.ss(AC, BC, *CD, None), None, ValueError, "dt=None"),
        (control.ss(AC, BC, *CD, None), 0.1, ValueError, "dt=None"),
        (control.ss(AD, BD, *CD, 0.1), 0.2, ValueError, "contradicts"),
        (control.ss(AD, BD, *CD, 1), 0.2, ValueError, "contradicts"),
        (control.ss(AC, BC, *CD), 0, ValueError, "sample_time must be positive"),
        (control.ss(AC, BC, *CD), np.nan, ValueError, "sample_time must be finite"),
        (control.ss(AC, BC, *CD), True, TypeError, "must be a period"),
        (control.tf(1, [1, 1]), None, ValueError, "continuous time; give"),
        (control.frd([1, 2], [1, 2]), 0.1, TypeError, "fit a transfer function"),
        (scipy.signal.lti([1, 0, 0], [1, 1]), 0.1, ValueError, "more zeros than poles"),
        (scipy.signal.ZerosPolesGain([-2], [-1], 1), 0.1, ValueError, "direct term D.*delay=1"),
        (control.nlsys(lambda t, x, u, p: u, inputs=1, states=1), 0.1, TypeError, "linearize"),
        (SimpleNamespace(A=AC, B=BC), 0.1, TypeError, "has no dt"),
        ((AD, BD), None, TypeError, r"use Controller\(A, B\)"),
    ],
)
def test_a_doubtful_model_is_refused(system, period, error, message):
    with pytest.raises(error, match=message):
        Controller.from_system(system, sample_time=period)


@pytest.mark.parametrize(
    ("controls", "columns"),
    [("motor", [1]), (1, [1]), (["motor", 0], [1, 0]), (np.array([0]), [0])],
)
def test_controls_leave_out_the_disturbances(controls, columns):
    controller = Controller.from_system(named(), sample_time=0.1, controls=controls)
    np.testing.assert_allclose(controller.K, lqr_gain(AD, BD[:, columns]), rtol=1e-9)


@pytest.mark.parametrize("controls", ["engine", [], [2], [-1], [1, "motor"], [False, True], 0.5])
def test_wrong_controls_are_refused(controls):
    with pytest.raises((TypeError, ValueError), match=r"controls|no input named"):
        Controller.from_system(named(), sample_time=0.1, controls=controls)


def test_options_reach_the_controller():
    options = {"cross": [[0.1], [0]], "K": lqr_gain(A, B), "learner": "ader", "memory": 3}
    system = control.ss(A, B, np.eye(2), 0, True)
    made = Controller.from_system(system, 2, 3, rollout=7, **options)
    direct = Controller(A, B, 2, 3, rollout=7, **options)
    np.testing.assert_array_equal(simulate(made, sine(50)).costs, simulate(direct, sine(50)).costs)


@pytest.mark.parametrize("system", [named(), scipy.signal.lti(1, [1, 1])])
@pytest.mark.parametrize("rest", [(), (BC,)])
def test_a_model_in_place_of_a_matrix_points_to_from_system(system, rest):
    with pytest.raises(TypeError, match=r"Controller\.from_system"):
        Controller(system, *rest)


def test_other_slips_with_the_matrices_are_named():
    with pytest.raises(TypeError, match=r"plant\.A, plant\.B"):
        Controller(metaofw.plants.building())
    with pytest.raises(TypeError, match="B is missing"):
        Controller(A)


def test_python_control_is_needed_for_the_io_system_alone(monkeypatch):
    code = "import sys, metaofw; sys.exit(bool({'control', 'scipy.signal'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-P", "-c", f"{home()}; {code}"], check=True)
    monkeypatch.setitem(sys.modules, "control", None)
    controller = Controller.from_system(SimpleNamespace(A=A, B=B, dt=True))
    with pytest.raises(ImportError, match="extra 'control'"):
        controller.to_iosystem()


def home():
    """Code that makes a child process import the package under test."""
    return f"import sys; sys.path.insert(0, {metaofw.__path__[0] + '/..'!r})"


def signals(letter, count):
    return [f"{letter}[{i}]" for i in range(count)]


def closed_loop(controller, A=A, B=B, limit=None):
    dx, du = B.shape
    x, u, v, w = signals("x", dx), signals("u", du), signals("v", du), signals("w", dx)
    pushed = u if limit is None else v
    plant = control.ss(
        A, np.hstack([B, np.eye(dx)]), np.eye(dx), 0, 0.5, inputs=pushed + w, outputs=x
    )
    parts = [plant, controller.to_iosystem(applied=None if limit is None else v)]
    if limit is not None:
        clip = lambda t, x, u, params: np.clip(u, -limit, limit)  # noqa: E731
        parts.append(control.nlsys(None, clip, inputs=u, outputs=v, dt=0.5))
    return control.interconnect(parts, inputs=w, outputs=x + pushed)


def respond(loop, w, start=0):
    return control.input_output_response(loop, 0.5 * np.arange(len(w)), w.T, start)


def assert_follows(response, run):
    expected = np.hstack([run.states[:-1], run.inputs])
    np.testing.assert_allclose(response.outputs.T, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("learner", ["auto", "scream", "ofw", None, "explicit"])
def test_the_closed_loop_equals_simulate_twice(learner, rng):
    controller = Controller(A, B, learner=explicit(2, 1) if learner == "explicit" else learner)
    untouched = copy.deepcopy(controller)
    loop, w = closed_loop(controller), sine(150) + 0.1 * rng.standard_normal((150, 2))
    first, second = (respond(loop, w, [[1, -2], 0]) for _ in range(2))
    np.testing.assert_array_equal(first.outputs, second.outputs)
    assert_same_state(controller, untouched)
    run = simulate(controller, w, [1, -2])
    assert_follows(first, run)
    assert learner is None or controller.alpha * np.abs(controller.M).max() > 1e-3


def test_saturation_is_reported_through_the_applied_signals():
    w = sine(150)
    run = simulate(Controller(A, B), w, input_limits=(-1.5, 1.5))
    assert (np.abs(run.inputs) == 1.5).sum() > 10
    assert_follows(respond(closed_loop(Controller(A, B), limit=1.5), w), run)


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({"delay": 2}, ["x[0]", "x[1]"]),
        ({"C": [[1, 0]]}, ["y[0]"]),
        ({"C": [[1, 0]], "delay": 1, "input_limits": (-2, 2)}, ["y[0]"]),
    ],
)
def test_a_system_with_outputs_or_a_delay_follows_step(options, labels):
    controller = Controller(A, B, **options)
    system = pickle.loads(pickle.dumps(controller.to_iosystem(applied="got")))
    assert (system.input_labels, system.output_labels) == ([*labels, "got"], ["u[0]"])
    (a, b, c), state = controller._design.sensing.delayed(), np.zeros(system.nstates)
    x, applied = np.zeros(len(a)), None
    for w in sine(80, len(a)) * (np.arange(len(a)) < 2):
        u = controller.step(c @ x, applied=applied)
        applied = u.clip(-1.5, 1.5)
        np.testing.assert_array_equal(system.output(0, state, [*c @ x, *applied]), u)
        state = system.dynamics(0, state, [*c @ x, *applied])
        x = a @ x + b @ applied + w
    assert controller.M.any()


def test_a_response_resumes_from_any_of_its_states():
    loop, w = closed_loop(Controller(A, B)), sine(100)
    whole = respond(loop, w)
    rest = respond(closed_loop(Controller(A, B)), w[60:], whole.states[:, 60])
    np.testing.assert_array_equal(rest.outputs, whole.outputs[:, 60:])


def varied():
    controller = Controller(A, B)
    simulate(controller, sine(60), A=A * np.linspace(1, 0.9, 60)[:, None, None])
    return controller


def large():
    return Controller(0.5 * np.eye(64), np.eye(64, 32), learner=explicit(64, 32))


@pytest.mark.parametrize(
    "make", [varied, large, lambda: Controller(A, B, K=0.9 * lqr_gain(A, B), learner="scream")]
)
def test_trial_inputs_leave_no_trace(make, rng):
    controller = make()
    system = controller.to_iosystem()
    state = np.zeros(system.nstates)
    for x in rng.standard_normal((30, system.ninputs)):
        system.dynamics(0, state, 100 * x[::-1])
        np.testing.assert_array_equal(system.output(0, state, x), controller.step(x))
        state = system.dynamics(0, state, x)


def test_copies_and_threads_give_the_same_response():
    system, w = Controller(A, B).to_iosystem(), sine(80)
    expected = respond(system, w).outputs
    copies = [system, system, system.copy(), pickle.loads(pickle.dumps(system))]
    with ThreadPoolExecutor(2) as pool:
        for response in pool.map(respond, copies, [w] * 4):
            np.testing.assert_array_equal(response.outputs, expected)


def test_a_plants_initial_state_is_not_taken_for_the_controllers():
    block = Controller(A, B).to_iosystem()
    with pytest.raises(ValueError, match="must be zero"):
        block.output(0, np.ones(block.nstates), [0, 0])
    with pytest.raises(ValueError, match=r"must be zero|size of system"):  # 0.10.0 hides the cause
        respond(closed_loop(Controller(A, B)), sine(5), 1)


def test_signals_are_named_and_checked():
    controller = Controller(A, B)
    system = controller.to_iosystem(inputs=["p", "v"], outputs="ask", applied="got", name="c")
    assert (system.input_labels, system.output_labels) == (["p", "v", "got"], ["ask"])
    assert system.name == "c"
    with pytest.raises(ValueError, match="must name 2 signals"):
        controller.to_iosystem(inputs="x")
    with pytest.raises(ValueError, match="name of its own"):
        controller.to_iosystem(applied="u[0]")
    with pytest.raises(TypeError, match="names of signals"):
        controller.to_iosystem(applied=True)


def test_a_system_can_carry_the_period():
    controller = Controller(A, B)
    assert controller.to_iosystem().dt is True
    block = controller.to_iosystem(dt=0.5)
    assert pickle.loads(pickle.dumps(block)).dt == block.dt == 0.5
    response = control.input_output_response(block, 0.5 * np.arange(20), sine(20).T)
    np.testing.assert_array_equal(
        np.ravel(response.outputs), [controller.step(x)[0] for x in sine(20)]
    )
    for dt in (0, -1, False, None):
        with pytest.raises(ValueError, match="dt must be"):
            controller.to_iosystem(dt=dt)


def test_periods_agree_to_single_precision():
    system = control.ss(AD, BD, *CD, 0.1)
    Controller.from_system(system, sample_time=np.float32(0.1))
    with pytest.raises(ValueError, match="contradicts"):
        Controller.from_system(system, sample_time=0.1000001)


@pytest.mark.filterwarnings("error")
def test_a_model_that_is_said_to_be_discrete_gets_no_warning():
    Controller.from_system(control.ss(AC, BC, *CD, True))
    Controller.from_loop(control.tf(1, [1, 0.5], True), 0.1)


def test_a_mode_that_dies_within_a_period_is_sampled():
    design = Controller.from_system(control.ss(-2000, 3, 1, 0), sample_time=1)._design
    np.testing.assert_allclose([design.A.item(), design.B.item()], [0, 3 / 2000], atol=1e-17)


@pytest.mark.filterwarnings("error")
def test_a_delay_line_is_not_taken_for_a_continuous_model():
    taps = 0.8 ** np.arange(32)
    assert Controller(np.eye(32, k=-1), np.eye(32, 1), C=taps).step([0.0]) == 0
