"""What every learner does, whatever its tuning."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from .._checks import Array, Shape
from .._native import core
from . import domains
from .tuning import Tuning


class Learner:
    """Plays `decision`, then takes the gradient of the round's loss at it in `update`."""

    _name: ClassVar[str]
    _projected: ClassVar[bool]

    def _build(self, domain: Any, tuning: Tuning, shape: Shape, start: Array | None) -> None:
        self._domain, self._tuning, self._shape, self._start = domain, tuning, shape, start
        self._core = core.Ensemble(domains.native(domain, shape), tuning, start)
        self._release: weakref.WeakMethod[Callable[[], None]] | None = None

    @classmethod
    def _made(cls, domain: Any, tuning: Tuning, shape: Shape, start: Array | None) -> Self:
        """A new learner from parts that have been checked."""
        learner = cls.__new__(cls)
        learner._build(domain, tuning, shape, start)
        return learner

    @property
    def domain(self) -> Any:
        """The set that the decisions lie in."""
        return self._domain

    @property
    def decision(self) -> Array:
        """The point to play in this round."""
        return self._core.decision()

    @property
    def weights(self) -> Array:
        """The experts' weights, which sum to 1."""
        return self._core.weights()

    def update(self, gradient: ArrayLike) -> None:
        """End the round with the gradient of its unary loss at `decision`.

        If the gradient is refused or the set's method raises, the learner is as it was.
        """
        if self._release is not None:
            self._require_free("update")
        self._core.update(gradient)

    def reset(self) -> None:
        """Forget every round, and return to the start."""
        self._require_free("reset")
        self._core.reset()

    def _require_free(self, action: str) -> None:
        if self._release is not None and self._release() is not None:
            raise RuntimeError(
                f"a controller is driving this learner; {action} the controller, "
                "or a copy.deepcopy of the learner"
            )
        self._release = None

    def _lend(self, release: Callable[[], None]) -> core.Ensemble:
        """Hand the ensemble to a new driver, whose `release` is called before the next one's."""
        previous = None if self._release is None else self._release()
        if previous is not None:
            previous()
        self._release = weakref.WeakMethod(release)
        return self._core

    def __getstate__(self) -> tuple[Any, ...]:
        return self._domain, vars(self._tuning), self._shape, self._start, self._core.state()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        domain, tuning, shape, start, arrays = state
        self._build(domain, Tuning(**tuning), shape, start)
        self._core.restore(arrays)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._domain!r}, "
            f"experts={len(self._tuning.step_sizes)}, rounds={self._core.rounds()})"
        )
