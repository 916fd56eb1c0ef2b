"""Copies, pickles, resets and saved files."""

import contextlib
import copy
import hashlib
import json
import os
import pickle
import re
import struct
import tracemalloc
from pathlib import Path

import literal
import numpy as np
import pytest
import scipy.sparse
from data import write_format_1_mass as mass
from numpy.testing import assert_allclose, assert_array_equal
from releases import A57F81B
from support import SEEDS, A, B, assert_same_state, explicit, sine

from metaofw import OGD, Box, Controller, MetaOFW, Scream, simulate
from metaofw._control.design import sparse
from metaofw._control.storage import snapshot
from metaofw._learners import Learner
from metaofw._support import archive

DATA = Path(__file__).parents[1] / "data"

LEARNERS = {
    "default": lambda: "auto",
    "scream": lambda: "scream",
    "none": lambda: None,
    "dense": lambda: explicit(9, 7, 7),
    "deferred": lambda: explicit(9, 7, 4),
    "projected": lambda: explicit(9, 7, 2, Scream),
    "box": lambda: OGD(Box(np.full((2, 7, 9), 0.01), np.ones((2, 7, 9)))),
}


def through_file(controller, folder):
    controller.save(folder / "controller.metaofw")
    return Controller.load(folder / "controller.metaofw")


COPIES = {
    "pickle": lambda controller, _: pickle.loads(pickle.dumps(controller)),
    "deepcopy": lambda controller, _: copy.deepcopy(controller),
    "copy": lambda controller, _: copy.copy(controller),
    "file": through_file,
}


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
@pytest.mark.parametrize("setting", ["standing", "costs", "varying"])
def test_a_copy_resumes_bit_for_bit(duplicate, learner, setting, rng, tmp_path):
    A, B, _ = literal.random_plant(9, 7, rng)
    w = 1 + rng.standard_normal((100, 9))
    options = {
        "standing": {},
        "costs": {"Q": 2, "x_ref": np.ones(9), "input_limits": (-1, 1)},
        "varying": {"A": A * rng.uniform(0.9, 1, (50, 1, 1))},
    }[setting]
    original, untouched = (Controller(A, B, np.diag(np.arange(9)), learner=learner()) for _ in "12")
    for controller in (original, untouched):
        controller.act(simulate(controller, w[:50], **options).states[-1])  # and not yet learn
    twin = duplicate(original, tmp_path)
    runs = []
    for controller in (twin, original, untouched):
        controller.learn(R=3)
        runs.append(simulate(controller, w[50:], **options).inputs)
    assert_array_equal(runs[0], runs[2])
    assert_array_equal(runs[1], runs[2])
    assert_same_state(twin, untouched)


LIMITS = {"input_limits": (-0.3, [0.2, np.inf])}
SETTINGS = {
    "limits": lambda A, B: LIMITS,
    "plain limits": lambda A, B: {**LIMITS, "learner": None},
    "object limits": lambda A, B: {**LIMITS, "learner": explicit(4, 2, 3)},
    "alternatives": lambda A, B: {"alternatives": [(A, 0.9 * B), (0.95 * A, B)]},
    "exact model": lambda A, B: {"alternatives": ()},
    "outputs": lambda A, B: {"C": np.eye(2, 4)},
    "one channel": lambda A, B: {"C": np.ones((1, 4))},
    "delay": lambda A, B: {"delay": 2},
    "plain delay": lambda A, B: {"delay": 1, "learner": None},
    "E": lambda A, B: {"E": B[:, :1]},
    "many features": lambda A, B: {"memory": 81},
    "all": lambda A, B: {"C": np.eye(3, 4), "E": B, "sensor_noise": 0.1, "delay": 1, **LIMITS},
    "class": lambda A, B: {"learner": MetaOFW},
    "class on octaves": lambda A, B: {"learner": Scream, "C": np.eye(5, 4)},
    "class, all": lambda A, B: SETTINGS["all"](A, B) | {"learner": MetaOFW},
    "class alternatives": lambda A, B: {"learner": MetaOFW, "alternatives": [(A, 0.9 * B)]},
    "bare class": lambda A, B: {"learner": MetaOFW, "safeguards": False, "C": np.eye(5, 4)},
    "guarded object": lambda A, B: {"learner": explicit(4, 2, 2), "safeguards": True},
    "object delay": lambda A, B: {"learner": explicit(4, 2, 3), "delay": 1},
}


def made(setting, **more):
    """A controller, and its plant with the delay: A, B and C."""
    A, B, _ = literal.random_plant(4, 2, np.random.default_rng(1))
    A = A * 0.8 / np.abs(np.linalg.eigvals(A)).max()
    controller = Controller(A, B, **SETTINGS[setting](A, B) | more)
    sensing = controller._design.sensing
    return controller, (A, B, np.eye(4)) if sensing is None else sensing.delayed()


def drive(controller, plant, x, times):
    """The inputs and the last state, with references in two steps of three."""
    (A, B, C), inputs = plant, []
    for t in times:
        references = {"x_ref": np.full(len(C), np.sin(t / 9)), "u_ref": [0.1, 0]} if t % 3 else {}
        inputs.append(controller.step(C @ x, **references))
        x = A @ x + B @ inputs[-1] + np.pad(1 + np.sin(t / 4 + np.arange(4)), (0, len(x) - 4))
    return inputs, x


@pytest.mark.parametrize("duplicate", ["pickle", "file"])
@pytest.mark.parametrize("pending", [False, True])
@pytest.mark.parametrize("setting", SETTINGS)
def test_every_setting_resumes_bit_for_bit(setting, pending, duplicate, tmp_path):
    original, plant = made(setting)
    x = drive(original, plant, np.zeros(len(plant[0])), range(110))[1]
    if pending:
        original.act(plant[2] @ x, x_ref=np.ones(len(plant[2])))
    twin, runs = COPIES[duplicate](original, tmp_path), []
    assert_array_equal(twin.M, original.M)
    assert original.M.any() == ("plain" not in setting)
    for controller in (twin, original):
        if pending:
            controller.learn(R=3)
        runs.append(drive(controller, plant, x, range(110, 150))[0])
    assert_array_equal(*runs)
    assert_same_state(twin, original)


@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
def test_reset_returns_to_the_beginning(learner, rng):
    A, B, K = literal.random_plant(9, 7, rng)
    controller, w = Controller(A, B, learner=learner()), rng.standard_normal((40, 9))
    first = simulate(controller, w)
    simulate(controller, w, A=0.5 * A, K=0.5 * K, x_ref=np.ones(9))
    controller.reset()
    assert_array_equal(simulate(controller, w).inputs, first.inputs)


def resumed(name):
    """The files and the inputs that followed them were written once, and must never change."""
    with np.load(DATA / "format-1.npz") as expected:
        run = simulate(Controller.load(DATA / f"format-1-{name}.metaofw"), expected[f"{name}_w"])
        return run.inputs, expected[f"{name}_u"]


def test_the_papers_controller_of_format_1_still_resumes():
    assert_allclose(*resumed("deferred"), atol=1e-7)


@pytest.mark.parametrize("name", ["default", "varying"])
def test_a_named_learner_of_format_1_resumes_near_its_inputs(name):
    inputs, expected = resumed(name)
    peak = np.abs(expected).max()
    assert_allclose(inputs[0], expected[0], rtol=0, atol=0.01 * peak)
    assert np.sqrt(np.square(inputs - expected).mean()) < 0.15 * peak
    assert np.abs(inputs).max() < 1.15 * peak


def test_a_policy_of_format_1_that_breaks_todays_bounds_keeps_its_cost():
    then = json.loads((DATA / "format-1-mass.json").read_text())
    controller = Controller.load(DATA / "format-1-mass.metaofw")
    assert mass.drive(controller, np.array(then["x"]), mass.AFTER)[1] < 1.1 * then["cost"]


@pytest.fixture
def saved(tmp_path):
    controller = Controller(A, B, memory=2, rollout=3)
    simulate(controller, sine(30))
    controller.save(tmp_path / "saved")
    return tmp_path / "saved"


def test_every_cut_and_every_changed_byte_is_noticed(saved):
    whole = saved.read_bytes()
    for at in [*range(40), *range(40, len(whole), 37), len(whole) - 1]:
        saved.write_bytes(whole[:at])
        with pytest.raises(ValueError, match=r"saved is (truncated|not a file)"):
            Controller.load(saved)
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        with pytest.raises(ValueError, match=r"damaged|not a file"):
            Controller.load(saved)
    saved.write_bytes(whole + b"\n")
    with pytest.raises(ValueError, match="checksum"):
        Controller.load(saved)


def test_a_newer_file_and_a_pickle_are_refused(saved):
    archive.write(saved, 5, archive.read(saved, 4)[1])
    with pytest.raises(ValueError, match=r"format version 5.*newer release"):
        Controller.load(saved)
    saved.write_bytes(pickle.dumps(Controller(A, B)))
    with pytest.raises(ValueError, match=r"not a file that Controller\.save wrote"):
        Controller.load(saved)


def leaves(tree):
    for key, value in tree.items():
        yield tree, key
        if isinstance(value, dict):
            yield from leaves(value)


def wrong_values(right):
    if not isinstance(right, np.ndarray):
        return None, "text", -1, 0, 10**12, np.ones(3)
    longer = np.empty((10**12, 0))
    return None, -1, np.ones(3), longer, *(np.full_like(right, v) for v in (-1e300, 0, 1e300))


def refuses_or_runs(path):
    """Whether the file was refused. Nothing may be allocated at a size that it merely claims."""
    try:
        controller = Controller.load(path)
    except (ValueError, MemoryError) as error:
        refusal = error
    else:
        refusal = None
    if refusal is not None:
        assert str(path) in str(refusal)
        assert isinstance(refusal, ValueError) or "but at most" in str(refusal)
        return True
    with contextlib.suppress(ValueError, OverflowError):
        if controller.memory < 10**6:
            assert controller.M.shape[2] == len(controller.disturbance)
        plant = controller._design.sensing or controller._design
        simulate(controller, np.ones((2, plant.A.shape[0])))
        for t in range(3):
            controller.step(np.full(len(controller.disturbance), t))
    return False


def assert_safe(path, scratch):
    """With any one entry of the file wrong, it is refused or it runs."""
    (version, tree), refused = archive.read(path, snapshot.VERSION), 0
    entries = list(leaves(tree))
    for parent, key in entries:
        right = parent[key]
        for wrong in wrong_values(right):
            parent[key] = wrong
            archive.write(scratch, version, tree)
            refused += refuses_or_runs(scratch)
        parent[key] = right
    assert refused > len(entries)


@pytest.fixture
def unsynced(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.usefixtures("unsynced")
@pytest.mark.parametrize(
    "setting",
    ["all", "E", "plain delay", "deferred", "class on octaves", "guarded object", "sparse"],
)
def test_wrong_contents_under_a_right_checksum_never_reach_c(setting, rng, tmp_path, monkeypatch):
    if setting == "sparse":
        monkeypatch.setattr(sparse, "LEAST_STATES", 20)
        matrices = 0.5 * scipy.sparse.eye(40, k=1), scipy.sparse.eye(40, 9), scipy.sparse.eye(40)
        controller = Controller(*matrices, learner=MetaOFW, rollout=2)
        simulate(controller, rng.standard_normal((9, 40)))
        assert controller._design.only_sparse
        assert "deferred.grams" in controller._core.state()
    elif setting == "deferred":
        controller = Controller(
            *literal.random_plant(9, 7, rng)[:2], learner=explicit(9, 7, 4), rollout=3
        )
        simulate(controller, rng.standard_normal((9, 9)))
    else:
        controller, plant = made(setting, memory=2, rollout=3)
        drive(controller, plant, np.zeros(len(plant[0])), range(9))
        simulate(controller, sine(3, 4))
    controller.save(tmp_path / "right")
    assert_safe(tmp_path / "right", tmp_path / "wrong")


@pytest.mark.usefixtures("unsynced")
@pytest.mark.parametrize("name", ["named-varying", "paper-varying", "plain"])
def test_wrong_contents_of_format_1_never_reach_c(name, tmp_path):
    assert_safe(
        DATA / "release-f465dec" / "controllers" / f"{name}.act.metaofw", tmp_path / "wrong"
    )


def format_2(name):
    return A57F81B.files / "controllers" / f"{name}.act.metaofw"


FORMAT_2 = ["named-loop", "named-directions", "named-alternatives", "named-limits"]


@pytest.mark.usefixtures("unsynced")
@pytest.mark.parametrize("name", FORMAT_2)
def test_wrong_contents_of_format_2_never_reach_c(name, tmp_path):
    assert_safe(format_2(name), tmp_path / "wrong")


@pytest.mark.parametrize(
    ("key", "wrong"), [("dead_time", 3), ("dead_time", -1), ("table", 0.5), ("table", 10**6)]
)
def test_a_position_outside_its_array_is_refused(key, wrong, saved):
    version, tree = archive.read(saved, snapshot.VERSION)
    tree["design"]["tuning"][key] = 0 * tree["design"]["tuning"][key] + wrong
    archive.write(saved, version, tree)
    with pytest.raises(ValueError, match=f"{key} must"):
        Controller.load(saved)


LENGTHS = "memory", "preview", "completion", "echoes", "strides", "effect", "phases", "scales"


@pytest.mark.parametrize(
    ("version", "key"),
    [(1, key) for key in ("memory", "rollout", "preview", "bands")]
    + [(version, key) for version in (2, 4) for key in LENGTHS]
    + [(4, key) for key in ("closing", "fading", "gauge")],
)
def test_a_wrong_length_is_refused_before_it_takes_memory(version, key, saved):
    files = {1: DATA / "format-1-default.metaofw", 2: format_2("named-meta-ofw"), 4: saved}
    tree = archive.read(files[version], version)[1]
    parent = next(parent for parent, name in leaves(tree["design"]) if name == key)
    parent[key] = 10**7 if isinstance(parent[key], int) else np.empty((10**7, 0))
    archive.write(saved, version, tree)
    assert_refused_in_little_memory(saved)


def assert_refused_in_little_memory(path):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="does not describe a controller"):
            Controller.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("part", "wrong"),
    [
        ("tuning", {"step_sizes": [0.1] * 10_000}),
        ("tuning", {"hedge_rate": -1.0}),
        ("domain", {"arguments": [[10**7, 1, 2], 1.0]}),
        ("domain", {"kind": "Box", "arguments": [np.zeros((3000, 1)), np.ones((1, 3000))]}),
    ],
)
def test_a_wrong_learner_is_refused_before_it_is_made(part, wrong, saved, monkeypatch):
    Controller(A, B, learner=explicit(2, 1)).save(saved)
    tree = archive.read(saved, snapshot.VERSION)[1]
    tree["learner"][part] |= wrong
    archive.write(saved, snapshot.VERSION, tree)
    monkeypatch.delattr(Learner, "_made")
    with pytest.raises(ValueError, match=r"experts must have|hedge_rate must|set must have shape"):
        Controller.load(saved)
    assert_refused_in_little_memory(saved)


TOKENS = b'0 1 -1 3 7 0.5 1e999 NaN 100000 1000000000000 null true "x" [] {} [1000000000,0]'.split()


def damaged(whole, rng):
    """The file with a few tokens, numbers or bytes changed, under a right checksum."""
    magic, version, length, _ = struct.unpack_from("<8sQQQ", whole)
    text, numbers = whole[32 : 32 + length], np.frombuffer(whole[32 + length : -32]).copy()
    for kind in rng.integers(7, size=rng.integers(1, 4)):
        spans = [found.span() for found in re.finditer(rb'(?<=[ [])[-\d"a-z][^,:\]}]*', text)]
        (start, stop), other = (spans[at] for at in rng.integers(len(spans), size=2))
        if kind < 3:
            token = TOKENS[rng.integers(len(TOKENS))] if kind else text[slice(*other)]
            text = text[:start] + token + text[stop:]
        elif kind < 5:
            wrong = rng.choice([0, -1, 2.5, 1e9, 1e300, -1e300, 1e-320, np.nan])
            numbers[rng.integers(len(numbers)) :][: rng.integers(1, 9)] = wrong
        elif kind == 5:
            numbers.view(np.uint8)[rng.integers(numbers.nbytes, size=9)] = rng.integers(256, size=9)
        elif rng.random() < 0.3:
            version, numbers = rng.integers(snapshot.VERSION + 1), numbers[: -rng.integers(1, 3)]
    body = (
        struct.pack("<8sQQQ", magic, version, len(text), numbers.nbytes) + text + numbers.tobytes()
    )
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    "source", ["all", "deferred", "box", "named-varying", "paper-varying", *FORMAT_2]
)
def test_random_damage_under_a_right_checksum_is_refused_or_harmless(source, rng, tmp_path):
    """METAOFW_TEST_SEEDS lengthens it."""
    path = tmp_path / "saved"
    if source == "all":
        made(source, memory=2, rollout=3)[0].save(path)
    elif source in LEARNERS:
        controller = Controller(*literal.random_plant(9, 7, rng)[:2], learner=LEARNERS[source]())
        simulate(controller, rng.standard_normal((9, 9)))
        controller.save(path)
    elif source in FORMAT_2:
        path.write_bytes(format_2(source).read_bytes())
    else:
        path.write_bytes((DATA / f"release-f465dec/controllers/{source}.act.metaofw").read_bytes())
    whole, outcomes = path.read_bytes(), set()
    for _ in range(20 * SEEDS):
        path.write_bytes(damaged(whole, rng))
        outcomes.add(refuses_or_runs(path))
    assert outcomes == {True, False}


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        Controller(A, B).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


class Cube:
    shape = (2, 1, 2)

    def lmo(self, gradient):
        return -np.sign(gradient)


def test_a_users_set_pickles_but_is_not_saved(tmp_path):
    controller = Controller(
        A, B, learner=MetaOFW(Cube(), step_sizes=[0.01], start=np.zeros(Cube.shape))
    )
    simulate(controller, sine(20))
    with pytest.raises(TypeError, match="pickle this controller instead"):
        controller.save(tmp_path / "c")
    twin = pickle.loads(pickle.dumps(controller))
    assert_array_equal(simulate(twin, sine(20)).inputs, simulate(controller, sine(20)).inputs)
