"""The set of a controller's policies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native import core
from .._support import checks
from .._support.checks import Array
from .base import NativeSet


class SpectralBall(NativeSet):
    """Matrices, or stacks of them, whose largest singular values are bounded.

    The oracle gives the polar factor ``-radius * U @ Vt`` for each block of the gradient. It drops
    singular values at or below 1e-8 of the block's largest, so a zero block gives zero. The
    projection clips all the singular values.

    Parameters
    ----------
    shape : (H, rows, columns) or (rows, columns)
        A controller's policy M has shape ``(H, du, dx)``.
    radii : float or array_like of shape (H,)
        The bound for each block, or one for all.
    """

    _encloses = False  # it only bounds the set of a controller's own learner, and is far larger

    def __init__(self, shape: Sequence[int], radii: ArrayLike) -> None:
        shape = checks.dimensions("shape", shape)
        if len(shape) not in (2, 3):
            raise ValueError(f"shape must be (H, rows, columns) or (rows, columns), got {shape}")
        super().__init__(shape)
        blocks = shape[0] if len(shape) == 3 else 1
        radii = checks.real_array("radii", radii)
        radii = np.full(blocks, radii) if radii.ndim == 0 else radii
        self._radii = checks.frozen(checks.shaped("radii", radii, (blocks,)))
        if self._radii.min() < 0:
            raise ValueError(f"radii must be 0 or more, got {self._radii.min()}")

    @property
    def radii(self) -> Array:
        """The bound on each block's spectral norm."""
        return self._radii.copy()

    @property
    def diameter(self) -> float:
        """The largest Euclidean (Frobenius) distance between two points."""
        return 2 * math.sqrt(min(self._shape[-2:])) * math.hypot(*self._radii)

    def _contains(self, x: Array, tolerance: float) -> np.bool_:
        norms = np.linalg.svd(x, compute_uv=False)[..., 0]
        return np.all(norms <= self._radii + tolerance * self._radii.max())

    def _native(self) -> core.Set:
        return core.spectral_ball(self._shape, self._radii)

    def _arguments(self) -> tuple[Any, ...]:
        return self._shape, self._radii
