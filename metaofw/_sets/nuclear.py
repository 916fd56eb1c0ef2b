"""The convex hull of the matrices of rank one."""

from collections.abc import Sequence

import numpy as np

from .._native import core
from .._support import checks
from .._support.checks import Array
from .base import Ball


class NuclearBall(Ball):
    """The matrices whose singular values sum to at most `radius`.

    The oracle needs only the gradient's top singular pair. The projection needs them all.

    Parameters
    ----------
    shape : (rows, columns)
        The shape of a point.
    radius : float
        0 or more.

    Notes
    -----
    The oracle runs Lanczos bidiagonalisation to a relative residual of 1e-10, or takes a full SVD
    if that is slow. It exploits sparsity once 90 % of the gradient is zero. When both sides exceed
    128, a self-tuned learner stops it at a residual of r, the rate of averaging in `MetaOFW`.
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
