"""The convex hull of the matrices of rank one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._native import core
from .._support import checks
from .._support.checks import Array
from .base import Ball


class NuclearBall(Ball):
    """The matrices whose singular values sum to at most `radius`.

    The oracle needs only the gradient's top singular pair, and is faster still when most of the
    gradient is zero. The projection needs the whole spectrum.

    Parameters
    ----------
    shape : (rows, columns)
    radius : float
    """

    def __init__(self, shape: Sequence[int], radius: float) -> None:
        shape = checks.dimensions("shape", shape)
        if len(shape) != 2:
            raise ValueError(f"shape must be (rows, columns), got {shape}")
        super().__init__(shape, radius)

    def _norm(self, x: Array) -> float:
        return float(np.linalg.svd(x, compute_uv=False).sum())

    def _native(self) -> core.Set:
        return core.nuclear_ball(self._shape, self._radius)
