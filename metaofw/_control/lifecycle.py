"""How a `Controller` comes by its C core: new, copied, or read from a file."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np

from .._learners import Learner
from .._native import core
from .._sets import NativeSet
from .._support.checks import Array
from .._support.constructor import constructor
from . import saved_file, snapshot
from .design import Design


class Lifecycle:
    # With no other attributes, `controller.R = 5` is an error rather than a change with no effect.
    __slots__ = ("__weakref__", "_core", "_design", "_learner")

    def _build(
        self,
        fixed: Design,
        learner: Learner | None,
        deferred: bool | None = None,
        memory: core.Arena | None = None,
    ) -> None:
        rank = None if deferred is False else fixed.rollout + 1
        ensemble = None if learner is None else learner._lend(self._release_learner, rank)
        self._core = core.Core(fixed, ensemble, deferred, _leverage(learner), memory)
        self._design, self._learner = fixed, learner

    def _new_core(self, deferred: bool | None = None) -> core.Core:
        """At the start of an episode, with the learner object as it stands."""
        ensemble = None if self._learner is None else self._learner._core
        return core.Core(self._design, ensemble, deferred, _leverage(self._learner))

    def _twin(self, state: dict[str, Array], memory: core.Arena | None = None) -> Self:
        """Another controller on this one's design, in that `Core.state`."""
        twin, old = object.__new__(type(self)), self._learner
        learner = old and old._made(old._domain, old._tuning, old._shape, old._start)
        twin._build(self._design, learner, "deferred.phase" in state, memory)
        twin._core.restore(state)
        return twin

    def _rewind(self, state: dict[str, Array]) -> None:
        """Return to an earlier `Core.state`, in a new core because the plant may have varied."""
        self._core = self._new_core("deferred.phase" in state)
        self._core.restore(state)

    def _release_learner(self) -> None:
        """Carry on with a copy of the learner, which another controller is about to drive."""
        if hasattr(self, "_core"):
            self.__setstate__(self.__getstate__())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole controller to a file, atomically, for `load` to resume bit for bit.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.

        Raises
        ------
        TypeError
            If a learner has a set of your own, since a file holds no code. Pickle it instead.
        OSError
            If the file cannot be written.
        """
        saved_file.save(path, self.__getstate__())

    @constructor
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote. No code in it is run.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        Controller
            As it was when it was saved.

        Raises
        ------
        OSError
            If the file cannot be read.
        ValueError
            If the file is truncated or altered, holds a `Bank`, or is from a newer version.
        """
        controller = cls.__new__(cls)
        saved_file.load(path, controller.__setstate__, "Controller")
        return controller

    def __getstate__(self) -> dict[str, Any]:
        return snapshot.take(self._design, self._learner, self._core.state())

    def __setstate__(self, saved: dict[str, Any]) -> None:
        fixed, learner, state = snapshot.restore(saved)
        self._build(fixed, learner, deferred="deferred.phase" in state)
        if saved["version"] < snapshot.VERSION:
            state = self._core.state() | state
        self._core.restore(state)


def _leverage(learner: Learner | None) -> float:
    """A bound on the factor by which a learner's own numbers scale a signal."""
    if learner is None or not isinstance(learner.domain, NativeSet):
        return 1.0
    start, tuning = learner._start, learner._tuning
    reach = 1 + learner.domain.diameter + (0 if start is None else float(np.abs(start).max()))
    return reach * max(1, *tuning.step_sizes, tuning.switching_weight)
