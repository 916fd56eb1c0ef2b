"""What release f465dec offered and wrote still works. Its files in tests/data never change."""

import functools
import gc
import json
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import release_cases as cases
import release_sequels as sequels
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import Controller, policy_regret
from metaofw._control import migration

PINS = Path(cases.__file__).parent
INTERFACE = json.loads((PINS / "interface.json").read_text())
ROUNDING = {"rtol": 1e-7, "atol": 1e-7}
NAMED = {name: case for name, case in cases.CONTROLLERS.items() if name.startswith("named-")}
EXACT = {name: case for name, case in cases.CONTROLLERS.items() if name not in NAMED}


@functools.cache
def recorded(part):
    with np.load(PINS / f"{part}.npz") as arrays:
        return dict(arrays)


class Unpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if np.__version__.startswith("1."):  # NumPy 2 wrote the arrays
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def unpickle(part, name):
    with open(PINS / part / f"{name}.pickle", "rb") as file:
        return Unpickler(file).load()


# The interface


def test_public_names_gain_only_optional_keywords():
    now = cases.public_names()
    for name, before in INTERFACE["names"].items():
        assert name in now
        if before is None or now[name] is None:
            assert now[name] == before, name
            continue
        positional = [[p for p in ps if p[1] != "KEYWORD_ONLY"] for ps in (now[name], before)]
        assert positional[0] == positional[1], name
        assert [p for p in before if p not in now[name]] == [], name
        assert [p for p in now[name] if p not in before and p[2] is None] == [], name


def test_the_command_gains_only_optional_flags_and_choices():
    now, before = cases.flags(), INTERFACE["flags"]
    for flag, takes in before.items():
        choices = now[flag]["choices"]
        assert {**now[flag], "choices": takes["choices"]} == takes, flag
        assert set(choices) >= set(takes["choices"]), flag
        assert bool(choices) == bool(takes["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in before}
    for flag in now.keys() - before.keys():
        assert not (now[flag]["required"] and flag.rpartition(" ")[0] in commands), flag


def test_the_command_keeps_its_keys_and_columns(tmp_path):
    now = cases.command_output(tmp_path)
    for output, names in INTERFACE["output"].items():
        assert [name for name in now[output] if name in names] == names


# Controllers


def stored(chosen):
    """Runs a test on each file of these cases."""
    files = [
        f"{name}.{moment}.{form}"
        for name, case in chosen.items()
        for moment in ("learn", "act")
        for form in (("pickle", "metaofw") if case.savable else ("pickle",))
    ]
    return pytest.mark.parametrize("file", files)


def reopen(file):
    """The controller, and the release's x, w, u, M, K, alpha and weights for it."""
    name, moment, form = file.split(".")
    arrays = recorded("controllers")
    release = {part: arrays[f"{name}/{part}"] for part in "xwu"}
    release |= {part: arrays[f"{name}/{moment}/{part}"] for part in ("M", "K", "alpha", "weights")}
    if form == "pickle":
        return unpickle("controllers", f"{name}.{moment}"), release
    return Controller.load(PINS / "controllers" / file), release


def resume(file, controller, release):
    """The inputs with which it meets the disturbances that followed."""
    name, moment, _ = file.split(".")
    case, pending = cases.CONTROLLERS[name], release["u"][0] if moment == "act" else None
    return cases.drive(case, controller, release["x"], release["w"], case.steps, pending)[0]


@stored(cases.CONTROLLERS)
def test_a_controller_opens_with_its_policy_and_gain(file):
    controller, release = reopen(file)
    assert_allclose(controller.M, release["M"], rtol=0, atol=1e-12)
    assert_array_equal(controller.K, release["K"])


@pytest.mark.usefixtures("kernels")
@stored(EXACT)
def test_plain_feedback_and_the_papers_controller_resume_to_rounding(file):
    controller, release = reopen(file)
    assert controller.alpha == release["alpha"]
    assert_allclose(controller.weights, release["weights"], **ROUNDING)
    assert_allclose(resume(file, controller, release), release["u"], **ROUNDING)


def assert_no_kick(inputs, release):
    """The first input is the release's, and the later ones stay near its own and their peak."""
    peak = np.abs(release).max()
    assert_allclose(inputs[0], release[0], rtol=0, atol=0.02 * peak)
    assert np.sqrt(np.square(inputs - release).mean()) < 0.1 * peak
    assert np.abs(inputs).max() < 1.1 * peak


@stored(NAMED)
def test_a_named_learner_resumes_without_a_kick(file):
    controller, release = reopen(file)
    assert controller.alpha == release["alpha"]
    assert_no_kick(resume(file, controller, release), release["u"])


@pytest.mark.parametrize("name", NAMED)
def test_a_named_learner_keeps_its_cost_and_peaks_in_the_long_run(name):
    controller, release = reopen(f"{name}.learn.metaofw")
    found = sequels.sequel(NAMED[name], controller, release["x"], NAMED[name].steps)
    ratios = found / recorded("sequels")[f"{name}/long"]
    assert ratios[:, 0].mean() < 1.05
    most = [1.1, 1.15, 1.3]  # the cost, the state's peak and the input's, in the worst stretch
    assert (ratios.max(axis=0) < most).all(), ratios.max(axis=0)


@pytest.mark.parametrize("moment", ["new", "quiet"])
@pytest.mark.parametrize("name", sequels.IDLE)
def test_a_named_learner_that_saw_no_disturbance_learns_like_a_new_one(name, moment):
    case, old = NAMED[name], Controller.load(PINS / "sequels" / f"{name}.{moment}.metaofw")
    assert not old.M.any()
    new = Controller(*case.plant, **case.made(), rollout=len(old._design.tuning.preview))
    cases.drive(case, new, np.zeros(3), np.zeros((old._core.steps(), 3)))
    found, fresh = (sequels.sequel(case, c, np.zeros(3), 0) for c in (old, new))
    assert_allclose(found, fresh, rtol=1e-6)
    assert found[-1, 0] < 1.1 * recorded("sequels")[f"{name}/{moment}"][-1, 0]


def test_a_migrated_controller_saves_anew_and_leaves_nothing_behind(tmp_path):
    file = "named-varying.act.metaofw"
    controller, release = reopen(file)
    controller.save(tmp_path / "c")
    inputs = resume(file, Controller.load(tmp_path / "c"), release)
    assert_array_equal(inputs, resume(file, controller, release))
    key = id(controller._design)
    del controller
    gc.collect()
    assert key not in migration._FORMERS


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", cases.FIXED_CONTROLLERS)
def test_plain_feedback_and_the_papers_controller_keep_their_numbers(name):
    case = cases.CONTROLLERS[name]
    w = cases.disturbances(case.steps, len(case.plant[0]))
    inputs, _ = cases.drive(case, case.controller(), np.zeros(w.shape[1]), w)
    assert_allclose(inputs, recorded("controllers")[f"{name}/first"], **ROUNDING)


def test_an_io_system_of_the_papers_controller_resumes_to_rounding():
    outputs = cases.respond(*unpickle("results", "iosystem-paper-dense"))
    assert_allclose(outputs, recorded("results")["iosystem-paper-dense/outputs"], **ROUNDING)


def test_an_io_system_of_a_named_learner_resumes_without_a_kick():
    outputs = cases.respond(*unpickle("results", "iosystem-named-gain"))
    release = recorded("results")["iosystem-named-gain/outputs"]
    # The signals are noise that no plant made, so each guard soon withdraws at its own pace.
    assert_no_kick(outputs[:3], release[:3])
    assert np.abs(outputs).max() < 1.1 * np.abs(release).max()


def whole_system(name):
    pytest.importorskip("control")
    return unpickle("sequels", f"{name}.system")


@pytest.mark.parametrize("name", sequels.SYSTEMS)
def test_a_whole_system_resumes_from_a_state_of_the_releases_response(name):
    loop, release = (
        sequels.closed(whole_system(name), cases.CONTROLLERS[name].plant),
        recorded("sequels"),
    )
    rest = sequels.respond(loop, sequels.MIDDLE, release[f"{name}/middle"]).outputs
    expected = release[f"{name}/outputs"][:, sequels.MIDDLE :]
    if name in NAMED:
        assert_no_kick(rest.T, expected.T)
    else:
        assert_allclose(rest, expected, **ROUNDING)


@pytest.mark.parametrize("name", sequels.SYSTEMS)
def test_a_whole_system_runs_as_its_controller_does_and_resumes_elsewhere(name):
    system, plant = whole_system(name), cases.CONTROLLERS[name].plant
    twin = pickle.loads(pickle.dumps(system))
    controller = pickle.loads(pickle.dumps(system.updfcn.__self__._scratch))
    response = sequels.respond(sequels.closed(system, plant))
    w = response.inputs.T
    expected = cases.drive(cases.Case(dict, plant=plant), controller, 0 * w[0], w)[0].T
    assert_allclose(response.outputs, expected, **ROUNDING)
    middle = response.states[:, sequels.MIDDLE]
    rest = sequels.respond(sequels.closed(twin, plant), sequels.MIDDLE, middle).outputs
    if name in NAMED:
        assert_no_kick(rest.T, expected.T[sequels.MIDDLE :])
    else:
        assert_array_equal(rest, response.outputs[:, sequels.MIDDLE :])
        assert_allclose(expected, recorded("sequels")[f"{name}/outputs"], **ROUNDING)


# Learners and sets


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", cases.FIXED_LEARNERS)
def test_an_explicit_learner_keeps_its_numbers_and_resumes_to_rounding(name):
    release, new, old = (
        recorded("learners"),
        cases.FIXED_LEARNERS[name](),
        unpickle("learners", name),
    )
    assert_allclose(cases.teach(new, 0), release[f"{name}/first"], **ROUNDING)
    for learner in (new, old):
        assert_allclose(learner.weights, release[f"{name}/weights"], **ROUNDING)
        assert_allclose(cases.teach(learner, cases.ROUNDS), release[f"{name}/next"], **ROUNDING)


@pytest.mark.parametrize("name", cases.SELF_TUNED_LEARNERS)
def test_a_self_tuned_learner_resumes_from_the_same_decision(name):
    learner = unpickle("learners", name)
    assert type(learner) is type(cases.SELF_TUNED_LEARNERS[name]())
    decisions = cases.teach(learner, cases.ROUNDS)
    assert_allclose(decisions[0], recorded("learners")[f"{name}/next"][0], rtol=0, atol=1e-12)
    assert not np.array_equal(decisions[-1], decisions[0])
    assert all(map(learner.domain.contains, decisions))


@pytest.mark.parametrize("name", cases.SETS)
def test_a_set_opens(name):
    domain, release = unpickle("sets", name), recorded("sets")
    assert repr(domain) == repr(cases.SETS[name]())
    point = 3 * cases.scatter(*domain.shape)
    assert_allclose(domain.lmo(point), release[f"{name}/lmo"], **ROUNDING)
    assert_allclose(domain.project(point), release[f"{name}/project"], **ROUNDING)
    assert_allclose(domain.diameter, release[f"{name}/diameter"], **ROUNDING)


# Results

RUNS = ["run-named", "run-plain", "run-paper", "run-function"]
PLANTS = ["plant-quadrotor", "plant-chain", "plant-building"]
RESULTS = {
    **dict.fromkeys(RUNS, "Run"),
    **dict.fromkeys(PLANTS, "plants.Plant"),
    "regret": "PolicyRegret",
    "game": "Game",
    "record": "Record",
    "stability": "theory.StrongStability",
    "constants": "theory.PaperConstants",
}


@pytest.mark.parametrize(("name", "kind"), RESULTS.items())
def test_a_result_opens_with_its_values(name, kind):
    result, release = unpickle("results", name), recorded("results")
    assert type(result) is pkgutil.resolve_name(f"metaofw.{kind}")
    assert repr(result).startswith(type(result).__name__)
    for part in cases.members(type(result)):
        value = getattr(result, part)  # an attribute added since needs a value in old pickles too
        if (expected := release.get(f"{name}/{part}")) is None:
            continue
        if expected.dtype.kind == "U":
            assert_array_equal(value, expected, err_msg=part)
        else:
            assert_allclose(value, expected, rtol=1e-12, err_msg=part)


@pytest.mark.parametrize("against", ["gain", "best-fixed", "clairvoyant"])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_can_still_be_judged(name, against):
    regret = policy_regret(unpickle("results", name), cases.GAIN if against == "gain" else against)
    assert_allclose(regret.total, recorded("results")[f"{name}/regret/{against}"], rtol=1e-5)


@pytest.mark.parametrize("name", ["game", "game-unsearched"])
def test_a_game_can_still_be_judged(name):
    game, release = unpickle("results", name), recorded("results")
    assert_allclose(game.static_regret(), release["game/regret/static"], rtol=1e-5)
    assert_allclose(game.dynamic_regret(), release["game/regret/dynamic"], rtol=1e-5)


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_still_draws_its_signal(name):
    signal = unpickle("results", name).signal(10, seed=1)
    assert_allclose(signal, recorded("results")[f"{name}/signal/seed-1"], **ROUNDING)


def test_pickled_functions_and_classes_are_the_public_ones():
    found = unpickle("results", "callables")
    assert found == {name: pkgutil.resolve_name(name) for name in found}
    assert "metaofw.simulate" in found


def test_a_former_module_resolves_before_the_package_is_imported():
    code = r"import pickle; print(pickle.loads(b'cmetaofw._control.simulation\nRun\n.').__name__)"
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "Run", done.stderr
