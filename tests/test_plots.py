import io
import sys

import numpy as np
import pytest

from metaofw import Controller, plants, plot_run, simulate

Figure = pytest.importorskip("matplotlib.figure").Figure

A, B = np.array([[0.9, 0.2], [0, 0.8]]), np.array([[0.0], [1.0]])


def panels(figure):
    return {axes.get_title("left").split()[0]: axes for axes in figure.axes}


def curves(axes):
    return np.column_stack([line.get_ydata() for line in axes.lines])


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_every_panel_shows_the_run(rng):
    controller, w = Controller(A, B, memory=3), 1 + rng.standard_normal((200, 2))
    run = simulate(controller, w, trace=True)
    names = ["_hidden", r"$\nonsense$"]  # matplotlib would drop one and fail on the other
    figure = plot_run(run, controller, sample_time=0.5, state_names=names, input_names="force")
    shown = panels(figure)
    np.testing.assert_array_equal(curves(shown["States"]), run.states)
    np.testing.assert_array_equal(curves(shown["Inputs"]), run.inputs)
    np.testing.assert_array_equal(curves(shown["Recovered"]), w)
    np.testing.assert_array_equal(curves(shown["Cost"])[:, 0], run.costs)
    np.testing.assert_array_equal(curves(shown["Guard's"])[:, 0], run.alphas)
    np.testing.assert_array_equal(shown["Current"].images[0].get_array(), np.hstack(controller.M))
    assert len(shown["Experts'"].collections) == len(controller.weights)
    assert shown["States"].lines[0].get_xdata()[-1] == 100
    assert (labels(shown["States"]), labels(shown["Inputs"])) == (names, ["force"])
    assert figure.canvas.manager is None  # pyplot does not know it
    figure.savefig(io.BytesIO(), dpi=30)


def test_plain_feedback_has_nothing_learned_to_show():
    controller, mine = Controller(A, B, learner=None), Figure()
    assert plot_run(simulate(controller, np.zeros((1, 2))), controller, figure=mine) is mine
    assert list(panels(mine)) == ["States", "Inputs", "Recovered", "Cost"]


def test_the_recovered_disturbance_includes_model_error(rng):
    controller, true_A = Controller(A, B), A * rng.uniform(0.9, 1, (50, 1, 1))
    w = rng.standard_normal((50, 2))
    run = simulate(controller, w, true_A=true_A, true_B=1.1 * B, input_limits=(-0.3, 0.3))
    residual = run.states[1:] - run.states[:-1] @ A.T - run.inputs @ B.T
    np.testing.assert_allclose(curves(panels(plot_run(run))["Recovered"]), residual, atol=1e-12)


def test_a_long_run_is_thinned_and_keeps_its_peak():
    w = np.zeros((200_001, 1))
    w[123_457] = 7
    axes = panels(plot_run(simulate(Controller(0.5, 1, learner=None), w)))["Recovered"]
    assert len(curves(axes)) < 4000
    band = axes.collections[0].get_paths()[0].vertices
    when, peak = band[band[:, 1].argmax()]
    assert peak == 7
    assert when == pytest.approx(123_457, abs=250)


def test_a_wide_run_names_its_largest_signals():
    plant, w = plants.mass_spring_chain(20), np.ones((10, 40))
    w[:, 17] = -5
    run = simulate(Controller(plant.A, plant.B, learner=None), w)
    shown = labels(panels(plot_run(run))["Recovered"])
    assert (len(shown), shown[-1]) == (7, "34 more")
    assert "w[17]" in shown


def test_mistakes_are_named(monkeypatch):
    run, used = simulate(Controller(A, B), np.ones((5, 2))), Figure()
    used.subplots()
    with pytest.raises(TypeError, match="result of simulate"):
        plot_run(run.states)
    for arguments, message in [
        ({"controller": Controller(0.5, 1)}, "the run has 2 states"),
        ({"state_names": ["a"]}, "state_names must have 2 names"),
        ({"sample_time": 0}, "sample_time must be positive"),
        ({"figure": used}, "must be empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot_run(run, **arguments)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        plot_run(run)


def test_a_run_with_outputs_shows_them_and_the_controllers_own_limits():
    controller = Controller(A, B, R=0.01, C=[1, 0], delay=1, input_limits=(-0.1, 50))
    d = np.sin(np.arange(300) / 5)[:, None]
    run = simulate(controller, None, output_disturbances=d)
    shown = panels(plot_run(run, controller))
    assert list(shown)[:4] == ["Outputs", "States", "Inputs", "Disturbance"]
    np.testing.assert_array_equal(curves(shown["Outputs"]), run.outputs)
    np.testing.assert_array_equal(curves(shown["Disturbance"]), d)
    assert [line.get_ydata()[0] for line in shown["Inputs"].lines[1:]] == [-0.1]
    with pytest.raises(ValueError, match="1 outputs and 1 inputs, but the controller has 2"):
        plot_run(run, Controller(A, B))


def test_a_delay_is_not_taken_for_a_disturbance(rng):
    controller, w = Controller(A, B, delay=2), rng.standard_normal((50, 2))
    shown = panels(plot_run(simulate(controller, w, true_B=1.1 * B), controller))
    np.testing.assert_array_equal(curves(shown["Disturbance"]), w)
