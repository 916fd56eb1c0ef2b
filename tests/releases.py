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
import numpy as np
import pytest
import release_cases
import release_sequels

from metaofw import Controller

ROUNDING = {"rtol": 1e-7, "atol": 1e-7}


class Unpickler(pickle.Unpickler):
    def find_class(self, module, name):
        if np.__version__.startswith("1."):  # NumPy 2 wrote the arrays
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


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
            for entry in archive:
                path = scratch / entry.name
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(archive.extractfile(entry).read())
        return scratch

    def recorded(self, part):
        return _arrays(self.folder / f"{part}.npz")

    def unpickle(self, part, name):
        with open(self.files / part / f"{name}.pickle", "rb") as file:
            return Unpickler(file).load()

    def controller(self, part, file):
        stem, _, form = file.rpartition(".")
        if form == "pickle":
            return self.unpickle(part, stem)
        return Controller.load(self.files / part / file)


@functools.cache
def _arrays(path):
    with np.load(path) as arrays:
        return dict(arrays)


F465DEC = Release("f465dec", release_cases, release_sequels)
A57F81B = Release("a57f81b", cases_a57f81b, cases_a57f81b)
RELEASES = F465DEC, A57F81B

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)


def each(argument, values):
    """Runs a test on each release, with each of `values(release)`."""
    pairs = [pytest.param(r, v, id=f"{r.commit}-{v}") for r in RELEASES for v in values(r)]
    return pytest.mark.parametrize(("release", argument), pairs)
