"""Sets that see a point as a flat list of numbers, whatever its shape."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native import core
from .._support import checks
from .._support.checks import Array
from .base import Ball, NativeSet, length


class L2Ball(Ball):
    """The points whose Euclidean norm is at most `radius`.

    The oracle and the projection are both a scaling.

    Parameters
    ----------
    n : int or tuple of int
        The dimension, or the shape of a point, such as a controller's ``(H, du, dx)``.
    radius : float
        0 or more.
    """

    def _norm(self, x: Array) -> float:
        return length(x)

    def _native(self) -> core.Set:
        return core.l2_ball(self._shape, self._radius)


class L1Ball(Ball):
    """The points whose magnitudes sum to at most `radius`.

    The oracle picks the gradient's largest entry, so a vertex has one non-zero entry. The
    projection finds a threshold, without sorting.

    Parameters
    ----------
    n : int or tuple of int
        The dimension, or the shape of a point, such as a controller's ``(H, du, dx)``.
    radius : float
        0 or more.
    """

    def _norm(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def _native(self) -> core.Set:
        return core.l1_ball(self._shape, self._radius)


class Simplex(NativeSet):
    """The points whose entries are non-negative and sum to 1.

    The oracle picks the gradient's least entry. The projection finds a threshold, without sorting.

    Parameters
    ----------
    n : int or tuple of int
        The dimension, or the shape of a point, such as a controller's ``(H, du, dx)``.
    """

    def __init__(self, n: int | Sequence[int]) -> None:
        super().__init__(checks.dimensions("n", n))

    @property
    def diameter(self) -> float:
        """The largest Euclidean distance between two points."""
        return math.sqrt(2) if math.prod(self._shape) > 1 else 0.0

    def _contains(self, x: Array, tolerance: float) -> bool:
        return bool(x.min() >= -tolerance and abs(x.sum() - 1) <= tolerance)

    def _start(self) -> Array:
        return checks.frozen(np.full(self._shape, 1 / math.prod(self._shape)))

    def _native(self) -> core.Set:
        return core.simplex(self._shape)

    def _arguments(self) -> tuple[Any, ...]:
        return (self._dimension(),)


class Box(NativeSet):
    """The points with ``lower <= x <= upper`` in every entry.

    The oracle goes by the gradient's signs, and where it is zero gives the allowed value nearest to
    zero. The projection clips.

    Parameters
    ----------
    lower, upper : array_like
        Finite bounds, which are broadcast together to the shape of a point.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = checks.real_array("lower", lower), checks.real_array("upper", upper)
        try:
            shape = np.broadcast_shapes(low.shape, high.shape, (1,))
        except ValueError:
            raise ValueError(
                f"lower and upper must broadcast together, got shapes {low.shape} and {high.shape}"
            ) from None
        super().__init__(checks.dimensions("the bounds' shape", shape))
        self._lower, self._upper = (checks.frozen(np.broadcast_to(b, shape)) for b in (low, high))
        if (crossed := self._lower > self._upper).any():
            index = tuple(np.argwhere(crossed)[0].tolist())
            raise ValueError(
                f"lower must not exceed upper, got {self._lower[index]} > {self._upper[index]} "
                f"at index {list(index)}"
            )

    @property
    def lower(self) -> Array:
        """The least value of each entry."""
        return self._lower.copy()

    @property
    def upper(self) -> Array:
        """The greatest value of each entry."""
        return self._upper.copy()

    @property
    def diameter(self) -> float:
        """The largest Euclidean distance between two points."""
        return 2 * length(self._upper / 2 - self._lower / 2)

    def _contains(self, x: Array, tolerance: float) -> np.bool_:
        slack = tolerance * np.maximum(-self._lower, self._upper)
        return np.all((self._lower - slack <= x) & (x <= self._upper + slack))

    def _start(self) -> Array:
        return checks.frozen(np.clip(0.0, self._lower, self._upper))

    def _native(self) -> core.Set:
        return core.box(self._shape, self._lower.ravel(), self._upper.ravel())

    def _arguments(self) -> tuple[Any, ...]:
        return self._lower, self._upper
