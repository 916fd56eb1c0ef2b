"""What each release offered and wrote still works. Their files in tests/data never change.

Their controllers are in test_release_controllers.py, and their banks in test_release_banks.py.
"""

import pkgutil
import re
import subprocess
import sys

import numpy as np
import pytest
import release_cases as cases
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from releases import A57F81B, C4A4D89, F465DEC, ROUNDING, each, each_release

from metaofw import Controller, policy_regret

# The interface


@each_release
def test_public_names_gain_only_optional_keywords(release):
    now = cases.public_names()
    for name, before in release.interface["names"].items():
        assert name in now
        if before is None or now[name] is None:
            assert now[name] == before, name
            continue
        positional = [[p for p in ps if p[1] != "KEYWORD_ONLY"] for ps in (now[name], before)]
        assert positional[0] == positional[1], name
        renamed = [
            [*p[:2], "'auto'"] if p[2:] == ["'meta-ofw'"] else p for p in before
        ]  # same thing
        assert [p for p in renamed if p not in now[name]] == [], name
        assert [p for p in now[name] if p not in before and p[2] is None] == [], name


@each_release
def test_the_command_gains_only_optional_flags_and_choices(release):
    now, before = cases.flags(), release.interface["flags"]
    for flag, takes in before.items():
        choices = now[flag]["choices"]
        assert {**now[flag], "choices": takes["choices"]} == takes, flag
        assert set(choices) >= set(takes["choices"]), flag
        assert bool(choices) == bool(takes["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in before}
    for flag in now.keys() - before.keys():
        assert not (now[flag]["required"] and flag.rpartition(" ")[0] in commands), flag


@each_release
def test_the_command_keeps_its_keys_and_columns(release, tmp_path, monkeypatch):
    monkeypatch.setattr("metaofw._cli.bench.SECONDS", 0)
    now = release.cases.command_output(tmp_path)
    for output, names in release.interface["output"].items():
        assert [name for name in now[output] if name in names] == names


# Learners and sets


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("name", cases.FIXED_LEARNERS)
@each_release
def test_an_explicit_learner_keeps_its_numbers_and_resumes_to_rounding(release, name):
    then = release.recorded("learners")
    new, old = cases.FIXED_LEARNERS[name](), release.unpickle("learners", name)
    assert_allclose(cases.teach(new, 0), then[f"{name}/first"], **ROUNDING)
    for learner in (new, old):
        assert_allclose(learner.weights, then[f"{name}/weights"], **ROUNDING)
        assert_allclose(cases.teach(learner, cases.ROUNDS), then[f"{name}/next"], **ROUNDING)


@pytest.mark.parametrize("name", cases.SELF_TUNED_LEARNERS)
@each_release
def test_a_self_tuned_learner_resumes_from_the_same_decision(release, name):
    learner = release.unpickle("learners", name)
    assert type(learner) is type(cases.SELF_TUNED_LEARNERS[name]())
    decisions = cases.teach(learner, cases.ROUNDS)
    then = release.recorded("learners")[f"{name}/next"]
    assert_allclose(decisions[0], then[0], rtol=0, atol=1e-12)
    assert not np.array_equal(decisions[-1], decisions[0])
    assert all(map(learner.domain.contains, decisions))


@pytest.mark.parametrize("name", cases.SETS)
@each_release
def test_a_set_opens(release, name):
    domain, then = release.unpickle("sets", name), release.recorded("sets")
    assert repr(domain) == repr(cases.SETS[name]())
    point = 3 * cases.scatter(*domain.shape)
    assert_allclose(domain.lmo(point), then[f"{name}/lmo"], **ROUNDING)
    assert_allclose(domain.project(point), then[f"{name}/project"], **ROUNDING)
    assert_allclose(domain.diameter, then[f"{name}/diameter"], **ROUNDING)


# Results

RUNS = ["run-named", "run-plain", "run-paper", "run-function"]
PLANTS = ["plant-quadrotor", "plant-chain", "plant-building"]
COMMON = {
    **dict.fromkeys(RUNS, "Run"),
    **dict.fromkeys(PLANTS, "plants.Plant"),
    "regret": "PolicyRegret",
    "game": "Game",
    "record": "Record",
    "stability": "theory.StrongStability",
    "constants": "theory.PaperConstants",
}
SENSED = {"run-outputs": "Run", "run-delay": "Run", "plant-mirror": "plants.Plant"}
LATER_RUNS = dict.fromkeys(["run-measured", "run-class"], "Run")
RESULTS = {F465DEC: COMMON, A57F81B: COMMON | SENSED, C4A4D89: COMMON | SENSED | LATER_RUNS}


@each("name", RESULTS.get)
def test_a_result_opens_with_its_values(release, name):
    result, then = release.unpickle("results", name), release.recorded("results")
    assert type(result) is pkgutil.resolve_name(f"metaofw.{RESULTS[release][name]}")
    assert repr(result).startswith(type(result).__name__)
    for part in cases.members(type(result)):
        value = getattr(result, part)  # an attribute added since needs a value in old pickles too
        if (expected := then.get(f"{name}/{part}")) is None:
            continue
        if expected.dtype.kind == "U":
            assert_array_equal(value, expected, err_msg=part)
        else:
            assert_allclose(value, expected, rtol=1e-12, err_msg=part)


@pytest.mark.parametrize("against", ["gain", "best-fixed", "clairvoyant"])
@each("name", lambda release: [name for name in (*RUNS, *LATER_RUNS) if name in RESULTS[release]])
def test_a_run_can_still_be_judged(release, name, against):
    run, then = release.unpickle("results", name), release.recorded("results")
    regret = policy_regret(run, cases.GAIN if against == "gain" else against)
    assert_allclose(regret.total, then[f"{name}/regret/{against}"], rtol=1e-5)


@pytest.mark.parametrize("name", ["game", "game-unsearched"])
@each_release
def test_a_game_can_still_be_judged(release, name):
    game, then = release.unpickle("results", name), release.recorded("results")
    assert_allclose(game.static_regret(), then["game/regret/static"], rtol=1e-5)
    assert_allclose(game.dynamic_regret(), then["game/regret/dynamic"], rtol=1e-5)


@each("name", lambda release: [name for name in RESULTS[release] if name.startswith("plant-")])
def test_a_plant_still_draws_its_signal(release, name):
    signal = release.unpickle("results", name).signal(10, seed=1)
    assert_allclose(signal, release.recorded("results")[f"{name}/signal/seed-1"], **ROUNDING)


@each_release
def test_pickled_functions_and_classes_are_the_public_ones(release):
    found = release.unpickle("results", "callables")
    assert found == {name: pkgutil.resolve_name(name) for name in found}
    assert "metaofw.simulate" in found


def test_a_former_module_resolves_before_the_package_is_imported():
    code = r"import pickle; print(pickle.loads(b'cmetaofw._control.simulation\nRun\n.').__name__)"
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "Run", done.stderr


# Identified models


@each("name", lambda release: release.cases.MODELS, since=C4A4D89)
def test_an_identified_model_opens_with_its_values(release, name):
    model, then = release.unpickle("models", name), release.recorded("models")
    assert isinstance(model, scipy.signal.StateSpace)
    for part in release.cases.MODEL_PARTS:
        assert_array_equal(getattr(model, part), then[f"{name}/{part}"], err_msg=part, strict=True)
    assert f"fit={model.fit:.3f}" in repr(model)


@each("name", lambda release: release.cases.MODELS, since=C4A4D89)
def test_an_identified_model_still_gives_a_controller_of_its_outputs(release, name):
    A, B, C = (release.recorded("models")[f"{name}/{part}"] for part in "ABC")
    case, w = release.cases.on((A, B), C=C), cases.disturbances(200, len(A))
    pair = Controller.from_system(release.unpickle("models", name)), case.controller()
    found, expected = (release.cases.drive(case, c, np.zeros(len(A)), w)[0] for c in pair)
    assert expected.any()
    assert_allclose(found, expected, **ROUNDING)


@each("file", lambda release: release.cases.MODEL_FILES, since=C4A4D89)
def test_the_command_still_runs_a_model_that_it_identified(release, file, tmp_path):
    costs = release.cases.plain_costs(release.files / "models" / file, tmp_path)
    assert_allclose(costs, release.recorded("models")[f"{file}/costs"], **ROUNDING)


# Diagnoses


def diagnoses(release):
    return dict.fromkeys(key.partition("/")[0] for key in release.recorded("diagnoses"))


def figures(line):
    return re.findall(r"\d+(?:\.\d+)?", line)


@each("name", diagnoses, since=C4A4D89)
def test_a_diagnosis_opens_with_its_findings(release, name):
    diagnosis, then = release.unpickle("diagnoses", name), release.recorded("diagnoses")
    saving, causes, text = (then[f"{name}/{part}"] for part in ("saving", "causes", "repr"))
    assert type(diagnosis) is type(Controller(0.5, 1, learner=None).diagnose())
    assert diagnosis.saving == (None if np.isnan(saving) else saving)
    assert diagnosis.causes == tuple(causes)
    now, before = repr(diagnosis).splitlines(), text.item().splitlines()
    assert now[0] == before[0]
    # The advice may be reworded, but each line keeps its cause and its figures.
    for cause, line, former in zip(causes, now[1:], before[1:], strict=True):
        assert line.startswith(f"{cause}: ")
        assert figures(line) == figures(former)
