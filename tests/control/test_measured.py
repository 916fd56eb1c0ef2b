"""Feedforward from measured disturbances."""

import pickle

import numpy as np
import pytest
import scipy.signal
from support import MASS, assert_same_state, power_left, tone

import metaofw
from metaofw import Controller, simulate

DUCT = {"A": 0.5, "B": 0.5, "Q": 1, "R": 1e-4, "C": 1, "delay": 3}


def noise(steps=4000, seed=0):
    """White noise, and its effect, which comes later than an input's."""
    v = np.random.default_rng(seed).normal(size=steps)
    return v, scipy.signal.lfilter([0] * 7 + [0.4, 0.2], [1, -0.6], v)


def quieted(v, d, controller=None, **true):
    controller = controller or Controller(**DUCT, measured=np.size(v[0]))
    return simulate(controller, None, output_disturbances=d, measured=v, **true)


@pytest.mark.parametrize("gain", [1, 0.7, 1.3])
def test_it_cancels_what_feedback_cannot_predict(gain):
    v, d = noise()
    alone = simulate(Controller(**DUCT), None, output_disturbances=d, true_B=0.5 * gain)
    run = quieted(v, d, true_B=0.5 * gain)
    assert power_left(run.outputs, d) < 0.01 < 0.9 < power_left(alone.outputs, d)
    assert abs(run.inputs).max() < 1.5 * abs(run.inputs[-2000:]).max()


def test_with_the_whole_state_it_learns_to_oppose_a_force():
    v = np.random.default_rng(0).normal(size=4000)
    made = {"A": MASS.A, "B": MASS.B, "Q": 1, "R": 1e-3, "measured": 1}
    costs = [
        simulate(Controller(**made, learner=learner), np.outer(v, MASS.E), measured=v).costs
        for learner in ("auto", None)
    ]
    assert costs[0][2000:].mean() < 1.05e-3 * np.square(v[2000:]).mean()  # that of u = -v
    assert costs[0][2000:].mean() < 0.2 * costs[1][2000:].mean()


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200, -8.0])
def test_its_unit_drops_out(unit):
    v, d = noise(1500)
    runs = quieted(v, d), quieted(unit * v, d)
    if unit > 0:
        np.testing.assert_allclose(runs[0].inputs, runs[1].inputs, atol=1e-9)
    assert runs[0].total_cost == pytest.approx(runs[1].total_cost, rel=0.02)


@pytest.mark.parametrize("useless", [np.zeros(4000), np.ones(4000), noise(seed=1)[0]])
def test_a_useless_one_costs_next_to_nothing(useless):
    w = tone(4000, MASS) + np.outer(0.3 * noise()[0], MASS.E)
    alone = simulate(Controller(*MASS), w).total_cost
    assert simulate(Controller(*MASS, measured=1), w, measured=useless).total_cost < 1.03 * alone
    v, d = noise()
    assert power_left(quieted(np.c_[1e6 * useless, v], d).outputs, d) < 0.01


def test_a_wild_reading_and_a_sensor_that_comes_on_late_are_survived():
    v, d = noise(8000)
    usual = abs(quieted(v, d).inputs).max()
    v[:2000], v[4000] = 0, 1e12
    run = quieted(v, d)
    assert power_left(run.outputs, d) < 0.01
    assert abs(run.inputs).max() < 2 * usual


def test_step_act_and_simulate_agree():
    v, d = noise(400)
    run = quieted(v, d)
    stepped, acted = Controller(**DUCT, measured=1), Controller(**DUCT, measured=1)
    for y, heard, u in zip(run.outputs, v, run.inputs, strict=True):
        assert stepped.step(y, measured=heard) == acted.act(y, measured=[heard]) == u
        acted.learn()


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (None, ValueError, "measured is missing"),
        ([np.nan], ValueError, "measured .*finite"),
        ([1, 2], ValueError, r"measured must have shape \(1,\)"),
        ([1e200], OverflowError, "measured is too large"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(bad, error, message):
    controller = Controller(**DUCT, measured=1)
    quieted(*noise(200), controller)
    before = pickle.loads(pickle.dumps(controller))
    for call in controller.step, controller.act:
        with pytest.raises(error, match=message):
            call([0.1], measured=bad)
    assert_same_state(controller, before)


def test_other_mistakes_are_named():
    v, d = noise(50)
    with pytest.raises(ValueError, match="made without measured="):
        Controller(**DUCT).step([0], measured=[1])
    with pytest.raises(ValueError, match="measured is missing"):
        simulate(Controller(**DUCT, measured=1), None, output_disturbances=d)
    with pytest.raises(ValueError, match="49 for measured"):
        quieted(v[1:], d)
    with pytest.raises(ValueError, match="measured must be at least 0"):
        Controller(*MASS, measured=-1)


def test_it_saves_resumes_and_is_diagnosed(tmp_path):
    v, d = noise(1200)
    controller = Controller(**DUCT | {"R": 100}, measured=1)
    quieted(v[:900], d[:900], controller)
    controller.save(tmp_path / "saved")
    twins = Controller.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller))
    for each in (controller, *twins):
        quieted(v[900:], d[900:], each)
        assert_same_state(each, controller)
    assert "input-weight" in controller.diagnose().causes
    policy = controller.M
    controller.reset(keep_policy=True)
    assert np.array_equal(controller.M, policy)


def test_models_and_io_systems_take_them():
    control = pytest.importorskip("control")
    plant = control.tf(0.5, [1, -0.5], 1)
    assert Controller.from_loop(plant, 0.1, measured=2).M.shape[2] == 3
    controller = Controller.from_system(plant, R=1e-3, memory=8, measured=1)
    system, signals = controller.to_iosystem(), np.array(noise(120))
    assert system.input_labels == ["y[0]", "measured[0]"]
    response = control.input_output_response(system, np.arange(120), signals, squeeze=False)
    expected = [controller.step(y, measured=v) for y, v in signals.T]
    assert np.array_equal(response.outputs.T, expected)


def test_the_cap_leaves_the_peaks_of_a_random_load_alone():
    v = scipy.signal.lfilter([1], [1, -1.6, 0.7], noise(12000)[0])
    d = np.r_[np.zeros(7), v[:-7]]
    assert (quieted(v, d).alphas[4000:] < 0.9).mean() < 1e-3


def test_a_sensor_that_comes_on_with_a_pop_is_still_used():
    v, d = noise(5000)
    v[:500], v[500] = 0, 1e9
    assert power_left(quieted(v, d).outputs, d) < 0.01


def test_its_run_is_plotted():
    pytest.importorskip("matplotlib")
    controller = Controller(**DUCT, measured=1)
    run = quieted(*noise(300), controller)
    assert len(metaofw.plot_run(run, controller).axes) > len(metaofw.plot_run(run).axes)
