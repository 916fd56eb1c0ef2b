"""Each cause is named on a plant where it holds, and following the advice helps there."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
import scipy.signal

import metaofw
from metaofw import Controller, simulate

STEPS = 4000
TONE = np.sin(np.arange(STEPS) / 10)[:, None]
NOISE = np.random.default_rng(0).normal(size=(STEPS, 1))
PATTERN = np.resize(NOISE[:60], (STEPS, 1))
CHEAP = {"A": 0.5, "B": 1, "R": 0.01}


def trial(w, world=None, **design):
    """The diagnosis after a run, and that run's real saving over a plain one."""
    controller = Controller(**design)
    cost = simulate(controller, w, **world or {}).total_cost
    plain = simulate(Controller(**design, learner=None), w, **world or {}).total_cost
    return controller.diagnose(), 1 - cost / plain


def advised(pattern, diagnosis):
    return float(re.search(pattern + r"([-+e.\d]+)\.$", str(diagnosis), re.MULTILINE)[1])


@pytest.mark.parametrize(
    "more", [{}, {"K": 0.1}, {"delay": 3}, {"C": 2}, {"C": 1, "E": 1, "sensor_noise": 0.5}]
)
def test_the_saving_is_that_of_two_closed_loop_runs(more):
    found, real = trial(TONE + 0.2 * NOISE, {"x0": [3.0]}, A=0.9, B=0.5, R=0.1, **more)
    assert found.saving == pytest.approx(real, abs=1e-9)


def test_the_saving_is_under_the_costs_that_were_revealed():
    found, real = trial(TONE, {"Q": 1 + NOISE[:, 0] ** 2, "x_ref": [0.3]}, **CHEAP)
    assert found.saving == pytest.approx(real, abs=1e-9)


def test_no_cause_is_named_when_it_does_well():
    found, real = trial(TONE, **CHEAP)
    assert real > 0.8
    assert found.causes == ()
    assert str(found) == repr(found)
    assert str(found) == f"By its model, it has saved {real:.1%} of plain feedback's cost so far."


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("more", [{}, {"C": 1}, {"delay": 2}, {"K": 0}])
def test_dear_inputs(more, scale):
    found, before = trial(scale * TONE, A=0.9, B=0.01, **more)
    assert found.causes == ("input-weight",)
    factor = advised("multiply R by ", found)
    assert before < 0.02 < 0.3 < trial(TONE, A=0.9, B=0.01, R=factor, **more)[1]


def test_dear_inputs_with_channels_that_cancel_in_the_record():
    found, _ = trial(TONE * [1, -1], A=0.9 * np.eye(2), B=0.01 * np.eye(2))
    assert found.causes[0] == "input-weight"


@pytest.mark.parametrize("load", [[0, 1], [0.1, 1]])
def test_a_disturbance_out_of_reach_is_not_blamed_on_the_weight(load):
    A = 0.9 * np.eye(2)
    assert trial(TONE * load, A=A, B=[[1], [0]])[0].causes == ("unreachable",)
    assert trial(TONE * load, A=A, B=[[1], [0]], R=1e-4)[1] < 0.05
    assert trial(TONE * load, A=A, B=np.eye(2))[1] > 0.4


def test_a_load_that_feedback_rejects_is_not_blamed_on_the_weight():
    found, real = trial(np.ones((STEPS, 1)), A=1, B=1, R=100, K=0.8)
    assert found.causes == ("feedback",)
    assert real < 0.05


def test_a_short_memory():
    found, before = trial(PATTERN, **CHEAP, memory=10)
    assert found.causes[0] == "memory"
    longer = int(advised("memory=", found))
    assert before < 0.3 < 0.6 < trial(PATTERN, **CHEAP, memory=longer)[1]


@pytest.mark.parametrize("B", [1, 0.01])
def test_noise_is_blamed_on_neither_the_memory_nor_the_weight(B):
    assert trial(NOISE, A=0.5, B=B)[0].causes == ("unpredictable",)
    assert trial(NOISE, A=0.5, B=B, R=1e-6, memory=80)[1] < 0.02


def test_a_delay_makes_a_disturbance_unpredictable():
    w = scipy.signal.lfilter([1], [1, -0.8], NOISE, axis=0)
    found, before = trial(w, **CHEAP, delay=10)
    assert found.causes[0] == "unpredictable"
    assert before < 0.1 < 0.3 < trial(w, **CHEAP)[1]


def test_a_bound_that_binds():
    found, before = trial(TONE, **CHEAP, C=1, alternatives=[(0.5, 12, 1)])
    assert found.causes == ("robustness",)
    assert before < 0.3 < 0.8 < trial(TONE, **CHEAP, C=1, alternatives=[(0.5, 1.2, 1)])[1]


@pytest.mark.parametrize("more", [{}, {"C": 1}])
def test_tight_limits(more):
    found, before = trial(TONE, **CHEAP, **more, input_limits=(-0.1, 0.1))
    assert found.causes == ("input-limits",)
    assert before < 0.3 < 0.8 < trial(TONE, **CHEAP, **more, input_limits=(-2, 2))[1]


def test_a_wrong_model():
    found, before = trial(TONE, {"true_B": -1}, **CHEAP, C=1)
    assert (found.saving, found.causes[0]) == (None, "model")
    assert before < 0 < 0.8 < trial(TONE, **CHEAP | {"B": -1}, C=1)[1]


def test_a_pause_passes():
    controller = Controller(**CHEAP)
    simulate(controller, np.r_[TONE[:1000], 30 * TONE[1000:1020]])
    assert controller.diagnose().causes[0] == "pause"
    simulate(controller, 30 * TONE[1020:])
    assert controller.diagnose().causes == ()


def test_too_few_steps():
    assert trial(TONE[:8], **CHEAP)[0].causes == ("learning",)
    assert trial(TONE, {"x0": [1000.0]}, **CHEAP)[0].causes == ("learning",)


def test_no_disturbance():
    fresh = Controller(**CHEAP).diagnose()
    assert (fresh.saving, fresh.causes) == (None, ("no-disturbance",))
    assert trial(0 * TONE[:300], {"x0": [1.0]}, A=0.9, B=0.7)[0].causes == ("no-disturbance",)
    assert trial(np.r_[TONE, 0 * TONE[:500]], A=0.9, B=0.01)[0].causes == ("no-disturbance",)


def test_it_changes_nothing_at_any_step():
    asked, alone, x = Controller(A=0.9, B=0.05), Controller(A=0.9, B=0.05), np.zeros(1)
    for t, w in enumerate((TONE + NOISE)[:450]):
        u = asked.act(x)
        if t < 5 or t % 20 == 0:
            assert str(asked.diagnose())
        asked.learn()
        assert u == alone.step(x)
        x = 0.9 * x + 0.05 * u + w
    assert pickle.loads(pickle.dumps(asked)).diagnose() == alone.diagnose()


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Controller(**CHEAP).diagnose().saving = 1


def test_a_controller_without_a_guard_says_so():
    plain = Controller(**CHEAP, learner=None).diagnose()
    assert (plain.saving, plain.causes, "learner=None" in str(plain)) == (0, (), True)
    learner = metaofw.MetaOFW(metaofw.L2Ball((3, 1, 1), 1.0))
    paper = Controller(**CHEAP, learner=learner).diagnose()
    assert (paper.saving, paper.causes, "Without safeguards" in str(paper)) == (None, (), True)
