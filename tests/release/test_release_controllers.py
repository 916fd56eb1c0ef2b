"""The controllers and python-control systems that each release stored still open and resume."""

import gc
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import disturbances, respond
from release_sequels import MIDDLE
from release_sequels import respond as response_of
from releases import (
    A57F81B,
    C4A4D89,
    F465DEC,
    ROUNDING,
    assert_no_kick,
    assert_resumes,
    each,
    each_release,
)

from metaofw import Controller
from metaofw._control.storage import migration


def stored(chosen):
    """Runs a test on each file of the cases that `chosen(release)` names."""
    return each(
        "file",
        lambda release: [
            f"{name}.{moment}.{form}"
            for name in chosen(release)
            for moment in ("learn", "act")
            for form in ("pickle", "metaofw")
            if form == "pickle" or release.cases.CONTROLLERS[name].savable
        ],
    )


def reopen(release, file):
    """The controller, and the release's x, w, u, M, K, alpha and weights for it."""
    name, moment, _ = file.split(".")
    arrays = release.recorded("controllers")
    then = {part: arrays[f"{name}/{part}"] for part in "xwu"}
    then |= {part: arrays[f"{name}/{moment}/{part}"] for part in ("M", "K", "alpha", "weights")}
    return release.controller("controllers", file), then


def resume(release, file, controller, then):
    """The inputs with which it meets the disturbances that followed."""
    name, moment, _ = file.split(".")
    case, pending = release.cases.CONTROLLERS[name], then["u"][0] if moment == "act" else None
    return release.cases.drive(case, controller, then["x"], then["w"], case.steps, pending)[0]


# Controllers


@stored(lambda release: release.cases.CONTROLLERS)
def test_a_controller_opens_with_its_policy_and_gain(release, file):
    controller, then = reopen(release, file)
    assert_allclose(controller.M, then["M"], rtol=0, atol=1e-12)
    assert_array_equal(getattr(controller, "K", []), then["K"])  # there is none with C


@pytest.mark.usefixtures("kernels")
@stored(lambda release: release.exact)
def test_plain_feedback_and_the_papers_controller_resume_to_rounding(release, file):
    controller, then = reopen(release, file)
    assert controller.alpha == then["alpha"]
    assert_allclose(controller.weights, then["weights"], **ROUNDING)
    assert_allclose(resume(release, file, controller, then), then["u"], **ROUNDING)


@stored(lambda release: release.named)
def test_a_named_learner_resumes_without_a_kick(release, file):
    controller, then = reopen(release, file)
    assert controller.alpha == then["alpha"]
    assert_no_kick(resume(release, file, controller, then), then["u"])


@each("name", lambda release: release.named)
def test_a_named_learner_keeps_its_cost_and_peaks_in_the_long_run(release, name):
    controller, then = reopen(release, f"{name}.learn.metaofw")
    case = release.cases.CONTROLLERS[name]
    found = release.sequels.sequel(case, controller, then["x"], case.steps)
    ratios = found / release.recorded("sequels")[f"{name}/long"]
    assert ratios[:, 0].mean() < 1.05
    most = [1.1, 1.15, 1.3]  # the cost, the state's peak and the input's, in the worst stretch
    assert (ratios.max(axis=0) < most).all(), ratios.max(axis=0)


@pytest.mark.parametrize(("moment", "steps"), [("new", 0), ("quiet", 50)])
@each("name", lambda release: release.sequels.IDLE)
def test_a_named_learner_that_saw_no_disturbance_learns_like_a_new_one(
    release, name, moment, steps
):
    case = release.cases.CONTROLLERS[name]
    old = release.controller("sequels", f"{name}.{moment}.metaofw")
    assert not old.M.any()
    rollout = len(
        old._design.least_squares.preview
    )  # from format 1, `old.rollout` may differ from this
    made = case.made() | {"memory": old.memory, "rollout": rollout}
    new = case._replace(made=made.copy).controller()
    release.cases.drive(case, new, np.zeros(3), np.zeros((steps, 3)))
    found, fresh = (release.sequels.sequel(case, c, np.zeros(3), 0) for c in (old, new))
    assert_allclose(found, fresh, rtol=1e-6)
    assert found[-1, 0] < 1.1 * release.recorded("sequels")[f"{name}/{moment}"][-1, 0]


@pytest.mark.parametrize("moment", ["new", "quiet"])
@each("name", lambda release: release.sequels.IDLE, since=A57F81B)
def test_an_idle_learners_pickle_learns_as_its_saved_file_does(release, name, moment):
    case, w = release.cases.CONTROLLERS[name], disturbances(100)
    pair = (release.controller("sequels", f"{name}.{moment}.{f}") for f in ("pickle", "metaofw"))
    assert_array_equal(*(release.cases.drive(case, c, np.zeros(3), w)[0] for c in pair))


@pytest.mark.parametrize("form", ["pickle", "metaofw"])
@each("name", lambda release: release.cases.SIMULATED, since=A57F81B)
def test_a_simulation_with_outputs_carries_on_from_the_true_state(release, name, form):
    controller = release.controller("controllers", f"{name}.learn.{form}")
    run = release.cases.simulate(controller, release.cases.CONTROLLERS[name].steps)
    then = release.recorded("controllers")
    assert_array_equal(run.states[0], then[f"{name}/run/states"][0])
    assert_resumes(name, run.inputs, then[f"{name}/run/inputs"])


@each("name", lambda _: ["named-limits", "plain-limits", "paper-limits"], since=A57F81B)
def test_a_controller_keeps_its_input_limits(release, name):
    controller, then = reopen(release, f"{name}.learn.metaofw")
    inputs = np.array([controller.step(size * then["x"]) for size in (100, -100)])
    assert_array_equal(inputs, inputs.clip(*release.cases.LIMITS))
    assert np.isin(inputs, release.cases.LIMITS).any()


@each("name", lambda release: release.named)
def test_a_migrated_controller_saves_anew(release, name, tmp_path):
    file = f"{name}.act.metaofw"
    controller, then = reopen(release, file)
    controller.save(tmp_path / "c")
    inputs = resume(release, file, Controller.load(tmp_path / "c"), then)
    assert_array_equal(inputs, resume(release, file, controller, then))


def test_a_migration_from_format_1_leaves_nothing_behind():
    controller = F465DEC.controller("controllers", "named-varying.act.metaofw")
    key = id(controller._design)
    del controller
    gc.collect()
    assert key not in migration._FORMERS


@pytest.mark.usefixtures("kernels")
@each("name", lambda release: release.cases.FIXED_CONTROLLERS)
def test_plain_feedback_and_the_papers_controller_keep_their_numbers(release, name):
    case = release.cases.CONTROLLERS[name]
    w = disturbances(case.steps, len(case.plant[0]))
    inputs, _ = release.cases.drive(case, case.controller(), np.zeros(w.shape[1]), w)
    assert_allclose(inputs, release.recorded("controllers")[f"{name}/first"], **ROUNDING)


@pytest.mark.parametrize("form", ["pickle", "metaofw"])
@each("name", lambda release: release.cases.CLASSES, since=C4A4D89)
def test_a_stored_controller_of_a_bare_class_keeps_its_set_and_steps_on_reset(release, name, form):
    case = release.cases.CONTROLLERS[name]
    controller = release.controller("controllers", f"{name}.learn.{form}")
    controller.reset()
    w = disturbances(case.steps, len(case.plant.A))
    inputs, _ = release.cases.drive(case, controller, np.zeros(w.shape[1]), w)
    assert_allclose(inputs, release.recorded("controllers")[f"{name}/first"], **ROUNDING)


# python-control systems


@each_release
def test_an_io_system_of_the_papers_controller_resumes_to_rounding(release):
    outputs = respond(*release.unpickle("results", "iosystem-paper-dense"))
    then = release.recorded("results")["iosystem-paper-dense/outputs"]
    assert_allclose(outputs, then, **ROUNDING)


@each_release
def test_an_io_system_of_a_named_learner_resumes_without_a_kick(release):
    outputs = respond(*release.unpickle("results", "iosystem-named-gain"))
    then = release.recorded("results")["iosystem-named-gain/outputs"]
    # The signals are noise that no plant made, so each guard soon goes its own way. This one was
    # stored while its share was rising from a half, which it does by 1/32 a step at most.
    assert_no_kick(outputs[:3], then[:3])
    rise = 1 + np.arange(len(outputs)) / 16
    assert (np.abs(outputs).max(1) < 1.1 * rise * np.abs(then).max()).all()


@each("name", lambda _: ["iosystem-named-measured"], since=C4A4D89)
def test_an_io_system_with_measured_disturbances_resumes_without_a_kick(release, name):
    outputs = respond(*release.unpickle("results", name))
    then = release.recorded("results")[f"{name}/outputs"]
    # The signals are noise that no plant made, so each guard soon goes its own way.
    assert_no_kick(outputs[:3], then[:3])


def whole_system(release, name):
    """The system, and the plant that it was made for."""
    pytest.importorskip("control")
    return release.unpickle("sequels", f"{name}.system"), release.cases.CONTROLLERS[name].plant


@each("name", lambda release: release.sequels.SYSTEMS)
def test_a_whole_system_resumes_from_a_state_of_the_releases_response(release, name):
    loop, then = release.sequels.closed(*whole_system(release, name)), release.recorded("sequels")
    rest = response_of(loop, MIDDLE, then[f"{name}/middle"]).outputs
    assert_resumes(name, rest.T, then[f"{name}/outputs"].T[MIDDLE:])


@each("name", lambda release: release.sequels.SYSTEMS)
def test_a_whole_system_runs_as_its_controller_does_and_resumes_elsewhere(release, name):
    (system, plant), cases = whole_system(release, name), release.cases
    twin = pickle.loads(pickle.dumps(system))
    controller = pickle.loads(pickle.dumps(system.updfcn.__self__._scratch))
    response = response_of(release.sequels.closed(system, plant))
    w = response.inputs.T
    expected = cases.drive(cases.Case(dict, plant=plant), controller, 0 * w[0], w)[0].T
    assert_allclose(response.outputs, expected, **ROUNDING)
    middle = response.states[:, MIDDLE]
    rest = response_of(release.sequels.closed(twin, plant), MIDDLE, middle).outputs
    if name in release.named:
        assert_no_kick(rest.T, expected.T[MIDDLE:])
    else:
        assert_array_equal(rest, response.outputs[:, MIDDLE:])
        assert_allclose(expected, release.recorded("sequels")[f"{name}/outputs"], **ROUNDING)
