"""Copies, pickles, resets and saved files."""

import copy
import os
import pickle
from pathlib import Path

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, assert_same_state, explicit, sine

from metaofw import OGD, Box, Controller, MetaOFW, Scream, simulate
from metaofw._support import archive

DATA = Path(__file__).parent / "data"

LEARNERS = {
    "default": lambda: "meta-ofw",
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


@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
def test_reset_returns_to_the_beginning(learner, rng):
    A, B, K = literal.random_plant(9, 7, rng)
    controller, w = Controller(A, B, learner=learner()), rng.standard_normal((40, 9))
    first = simulate(controller, w)
    simulate(controller, w, A=0.5 * A, K=0.5 * K, x_ref=np.ones(9))
    controller.reset()
    assert_array_equal(simulate(controller, w).inputs, first.inputs)


@pytest.mark.parametrize("name", ["default", "deferred", "varying"])
def test_files_of_format_1_still_resume(name):
    """The files and the inputs that followed them were written once, and must never change."""
    with np.load(DATA / "format-1.npz") as expected:
        run = simulate(Controller.load(DATA / f"format-1-{name}.metaofw"), expected[f"{name}_w"])
        assert_allclose(run.inputs, expected[f"{name}_u"], atol=1e-7)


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
    archive.write(saved, 2, archive.read(saved, 1)[1])
    with pytest.raises(ValueError, match=r"format version 2.*newer release"):
        Controller.load(saved)
    saved.write_bytes(pickle.dumps(Controller(A, B)))
    with pytest.raises(ValueError, match=r"not a file that Controller\.save wrote"):
        Controller.load(saved)


def leaves(tree):
    for key, value in tree.items():
        yield tree, key
        if isinstance(value, dict):
            yield from leaves(value)


@pytest.mark.parametrize("learner", ["default", "deferred"])
def test_wrong_contents_under_a_right_checksum_never_reach_c(learner, rng, tmp_path):
    A, B, _ = literal.random_plant(9, 7, rng)
    controller, path = Controller(A, B, learner=LEARNERS[learner](), rollout=3), tmp_path / "c"
    simulate(controller, rng.standard_normal((9, 9)))
    controller.save(path)
    tree, refused = archive.read(path, 1)[1], 0
    for parent, key in list(leaves(tree)):
        right = parent[key]
        extremes = [right * 0 + far for far in (-1e300, 1e300) if isinstance(right, np.ndarray)]
        for wrong in (None, "text", -1, 10**12, np.ones(3), *extremes):
            parent[key] = wrong
            archive.write(path, 1, tree)
            try:
                simulate(Controller.load(path), np.ones((3, 9)))
            except (ValueError, OverflowError, MemoryError):
                refused += 1
        parent[key] = right
    assert refused > 200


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
