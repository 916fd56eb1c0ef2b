"""The pinned releases: what each wrote into tests/data, and how its cases are driven."""

import atexit
import functools
import json
import pickle
import shutil
import tarfile
import tempfile
from pathlib import Path

import cases_a57f81b
import cases_c4a4d89
import numpy as np
import pytest
import release_cases
import release_sequels
from numpy.testing import assert_allclose

from metaofw import Bank, Controller

ROUNDING = {"rtol": 1e-7, "atol": 1e-7}


class Release:
    def __init__(self, commit, cases, sequels):
        self.commit, self.cases, self.sequels = commit, cases, sequels
        self.folder = Path(cases.__file__).parent
        self.interface = json.loads((self.folder / "interface.json").read_text())
        self.named = [name for name in cases.CONTROLLERS if name.startswith("named-")]
        self.exact = [name for name in cases.CONTROLLERS if name not in self.named]

    @functools.cached_property
    def files(self):
        """The folder of its pickles and saved files, which are unpacked if they are packed."""
        if not (packed := self.folder / "stored.tar.xz").exists():
            return self.folder
        scratch = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, scratch)
        with tarfile.open(packed) as archive:
            archive.extractall(scratch)
        return scratch

    def recorded(self, part):
        return _arrays(self.folder / f"{part}.npz")

    def unpickle(self, part, name):
        with open(self.files / part / f"{name}.pickle", "rb") as file:
            return pickle.load(file)

    def controller(self, part, file):
        return self._open(Controller, part, file)

    def bank(self, file):
        return self._open(Bank, "banks", file)

    def _open(self, kind, part, file):
        stem, _, form = file.rpartition(".")
        if form == "pickle":
            return self.unpickle(part, stem)
        return kind.load(self.files / part / file)


@functools.cache
def _arrays(path):
    with np.load(path) as arrays:
        return dict(arrays)


F465DEC = Release("f465dec", release_cases, release_sequels)
A57F81B = Release("a57f81b", cases_a57f81b, cases_a57f81b)
C4A4D89 = Release("c4a4d89", cases_c4a4d89, cases_c4a4d89)
RELEASES = F465DEC, A57F81B, C4A4D89

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)


def each(argument, values, since=F465DEC):
    """Runs a test on each release from `since` on, with each of `values(release)`."""
    releases = RELEASES[RELEASES.index(since) :]
    pairs = [pytest.param(r, v, id=f"{r.commit}-{v}") for r in releases for v in values(r)]
    return pytest.mark.parametrize(("release", argument), pairs)


def assert_no_kick(inputs, then):
    """The first input is the release's, and the later ones stay near its own and their peak."""
    peak = np.abs(then).max()
    assert_allclose(inputs[0], then[0], rtol=0, atol=0.02 * peak)
    assert np.sqrt(np.square(inputs - then).mean()) < 0.1 * peak
    assert np.abs(inputs).max() < 1.1 * peak


def assert_resumes(name, inputs, then):
    if name.startswith("named-"):
        assert_no_kick(inputs, then)
    else:
        assert_allclose(inputs, then, **ROUNDING)
