"""What the built-in sets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native import core
from .._support import checks
from .._support.checks import Array, Shape

_TOLERANCE = 1e-9


def length(x: Array) -> float:
    """The Euclidean norm of all the entries, free of overflow and underflow in the squares."""
    size = float(np.abs(x).max())
    return size * float(np.linalg.norm(x / size)) if size else 0.0


class NativeSet(ABC):
    """An immutable convex set whose operations run in C. Threads may share one."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._idle: list[core.Set] = []  # workspaces that no call is using

    @property
    def shape(self) -> Shape:
        """The shape of a point."""
        return self._shape

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The largest Euclidean distance between two points."""

    def lmo(self, gradient: ArrayLike) -> Array:
        """The linear minimisation oracle: a point that minimises ``<gradient, point>``.

        Parameters
        ----------
        gradient : array_like
            Finite numbers, of the set's `shape`.

        Returns
        -------
        ndarray
            For a zero gradient, the point of least norm.
        """
        return self._call(core.Set.lmo, gradient)

    def project(self, x: ArrayLike) -> Array:
        """The point nearest to `x` in the Euclidean norm.

        Parameters
        ----------
        x : array_like
            Finite numbers, of the set's `shape`.

        Returns
        -------
        ndarray
        """
        return self._call(core.Set.project, x)

    def contains(self, x: ArrayLike, tolerance: float = _TOLERANCE) -> bool:
        """Whether `x` is in the set.

        Parameters
        ----------
        x : array_like
            Of the set's `shape`.
        tolerance : float, optional
            The slack, as a share of the set's size. Unless it is below its default, it widens to
            cover the rounding in `x`'s type.

        Returns
        -------
        bool
        """
        tolerance = checks.scalar("tolerance", tolerance, zero=True)
        point = checks.shaped("x", x, self._shape)
        if tolerance >= _TOLERANCE:
            tolerance = max(tolerance, (4 + point.size**0.25) * checks.rounding(x))
        with np.errstate(over="ignore"):  # an infinite norm gives the right answer
            return bool(self._contains(point, tolerance))

    @abstractmethod
    def _contains(self, x: Array, tolerance: float) -> bool | np.bool_: ...

    @abstractmethod
    def _native(self) -> core.Set:
        """A new C object for this set."""

    @abstractmethod
    def _arguments(self) -> tuple[Any, ...]:
        """What the constructor needs to make this set again: shapes, numbers and arrays."""

    def _start(self) -> Array | None:
        """The point of least norm; None if that is zero."""
        return None

    def _dimension(self) -> int | Shape:
        """The shape as a user would write it."""
        return self._shape[0] if len(self._shape) == 1 else self._shape

    def _call(self, operation: Callable[[core.Set, Any], Array], value: ArrayLike) -> Array:
        try:
            native = self._idle.pop()
        except IndexError:
            native = self._native()
        try:
            return operation(native, value)
        finally:
            self._idle.append(native)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}  # a subclass's own attributes travel too

    def __repr__(self) -> str:
        shown = (
            np.array2string(value, precision=4, threshold=6, edgeitems=2, separator=", ")
            if isinstance(value, np.ndarray)
            else repr(value)
            for value in self._arguments()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Ball(NativeSet):
    """The points at which a norm is at most a radius."""

    def __init__(self, n: int | Sequence[int], radius: float) -> None:
        super().__init__(checks.dimensions("n", n))
        self._radius = checks.scalar("radius", radius, zero=True)

    @property
    def radius(self) -> float:
        """The bound on the norm."""
        return self._radius

    @property
    def diameter(self) -> float:
        """The largest Euclidean distance between two points."""
        return 2 * self._radius

    @abstractmethod
    def _norm(self, x: Array) -> float: ...

    def _contains(self, x: Array, tolerance: float) -> bool:
        return self._norm(x) <= self._radius * (1 + tolerance)

    def _arguments(self) -> tuple[Any, ...]:
        return self._dimension(), self._radius
