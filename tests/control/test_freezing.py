"""`Controller.frozen`, against the controller's own inputs while it does not learn."""

import numpy as np
import pytest
import scipy.signal
from support import MASS, resonator, tone

import metaofw
from metaofw import Controller, simulate

MODE = dict(zip("ABC", resonator(0.4, 0.9), strict=True)) | {"R": 1e-3}
STATE = MASS._asdict()
CASES = {
    "whole state": STATE,
    "known entries": STATE | {"E": MASS.E},
    "delay": STATE | {"delay": 2},
    "observer": STATE | {"Q": 1, "C": [[1, 0]], "E": MASS.E, "sensor_noise": 0.01},
    "left alone": MODE | {"delay": 1},
    "feedforward": MODE | {"measured": 1},
    "paper": STATE | {"learner": metaofw.MetaOFW},
    "plain": STATE | {"Q": 1, "C": [[1, 0]], "learner": None},
}


def held_still(controller):
    """Begin an episode with the policy kept, and with safeguards that stay wide open."""
    controller.reset(keep_policy=True)
    state = controller._core.state()
    wide = {"alpha": 1, "share": 1, "guard.slope": -1e30, "guard.excess": -1e30}
    wide |= {"features.envelope": 1e6}
    wide |= {f"supervisor.{name}": 1e30 for name in ("input", "residual", "cost")}
    if "features.levels" in state:
        state["features.levels"] *= 1e30  # so that their ratio stays
    controller._core.restore(state | {k: np.full((1, 1), 1.0 * v) for k, v in wide.items()})


@pytest.mark.parametrize("made", CASES.values(), ids=CASES)
def test_the_filter_gives_the_inputs_of_a_controller_that_does_not_learn(made):
    controller, A, B = Controller(**made), made["A"], made["B"]
    C, v = np.array(made.get("C", np.eye(2))), np.sin(np.arange(2000) / 7)
    measured = v[:, None][:, : made.get("measured", 0)]
    simulate(controller, np.outer(v, B), measured=measured if measured.size else None)
    held_still(controller)
    frozen = controller.frozen()
    assert controller.M.any() == (made.get("learner", "auto") is not None)
    x, signals, inputs = np.zeros(2), [], [np.zeros(1)] * made.get("delay", 0)
    for t, push in enumerate(np.random.default_rng(0).normal(size=200)):
        signals.append(np.r_[C @ x, measured[t]])
        inputs.append(controller.act(C @ x, measured=measured[t] if measured.size else None))
        x = A @ x + B @ (inputs[t] + push)
    np.testing.assert_allclose(scipy.signal.dlsim(frozen, signals)[1], inputs[-200:], atol=1e-8)


def test_python_control_closes_the_loop_and_sees_the_notch():
    control = pytest.importorskip("control")
    controller = Controller(**MODE)
    simulate(controller, None, output_disturbances=np.sin(0.3 * np.arange(3000)))
    f = controller.frozen(dt=0.5)
    loop = control.ss(MODE["A"], MODE["B"], MODE["C"], 0, 0.5) * control.ss(
        f.A, f.B, f.C, f.D, f.dt
    )
    sensitivity = control.feedback(1, loop, sign=1)
    assert abs(sensitivity.poles()).max() < 1
    assert abs(sensitivity(np.exp(0.3j))) < 0.02


def test_plain_state_feedback_is_its_gain():
    controller = Controller(*MASS, learner=None)
    frozen = controller.frozen()
    assert (frozen.A.shape, frozen.dt) == ((0, 0), True)
    assert np.array_equal(frozen.D, -controller.K)


def test_a_policy_that_is_held_back_gets_a_note():
    controller = Controller(*MASS)
    simulate(controller, tone(1000, MASS))
    controller.reset(keep_policy=True)
    with pytest.warns(UserWarning, match="0% of the learned action"):
        controller.frozen()
    with pytest.raises(ValueError, match="dt must be"):
        Controller(*MASS).frozen(dt=-1)


def test_limits_that_bind_get_a_note():
    controller = Controller(**MODE, input_limits=(-0.1, 0.1))
    simulate(controller, None, output_disturbances=np.sin(0.3 * np.arange(2000)))
    with pytest.warns(UserWarning, match="may wind up"):
        controller.frozen()
