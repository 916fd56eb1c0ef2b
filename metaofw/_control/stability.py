"""Whether the modes of a matrix decay, stay on the unit circle, or grow."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array

_CIRCLE = 1e-12  # an eigenvalue this near the unit circle is on it
_SQUARINGS = 30
_CANCELLATION = 1e3  # of a square's terms, beyond which its rounding can move the eigenvalues
_SCATTER = 0.02  # the farthest that rounding is taken to move a repeated eigenvalue


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def decays(matrix: Array) -> bool:
    """Whether every eigenvalue is inside the unit circle by more than rounding, in any units."""
    verdict = _by_squaring(matrix)
    return spectral_radius(matrix) < 1 - _CIRCLE if verdict is None else verdict


def _by_squaring(matrix: Array) -> bool | None:
    """True if the modes decay, and False if one grows, at a tenth of the eigenvalues' cost.

    A power with a norm under 1 proves decay, and one with a trace above its size proves growth.
    There is no verdict on a mode within about 1e-9 of the circle, or where squaring cancels too
    many digits, as in a slow companion form.
    """
    if not np.isfinite(matrix).all():
        return False
    power, size = matrix, len(matrix)
    with np.errstate(all="ignore"):
        for _ in range(_SQUARINGS):
            if np.linalg.norm(power) < 0.5:
                return True
            terms = power * power.T  # of the square's trace; they have no units
            trace = abs(terms.sum())
            if not np.abs(terms).sum() < _CANCELLATION * (size + trace):
                break
            if trace > 2 * size:
                return False
            power = np.matmul(power, power, out=terms)
    return None


def growing(modes: NDArray[Any]) -> NDArray[Any]:
    """Those of a matrix's eigenvalues that rounding alone cannot have put outside the circle."""
    outside = modes[np.abs(modes) > 1 + _CIRCLE]
    return np.array([mode for mode in outside if not _scattered(mode, modes)])


def _scattered(mode: complex, modes: NDArray[Any]) -> bool:
    """Whether a mode and its nearest neighbours are one repeated eigenvalue that does not grow.

    Rounding scatters an m-fold eigenvalue by its m-th root, but barely changes the cluster's
    mean or its polynomial.
    """
    near = modes[np.abs(modes - mode) < _SCATTER]
    near = near[np.argsort(np.abs(near - mode))]
    means = near.cumsum() / np.arange(1, len(near) + 1)
    return any(
        np.abs(np.poly(near[: last + 1] - means[last])[1:]).max() < _CIRCLE
        for last in np.flatnonzero(np.abs(means) <= 1 + _CIRCLE)
    )


def grows(matrix: Array) -> bool:
    """Whether any mode grows exponentially."""
    return not _by_squaring(matrix) and len(growing(np.linalg.eigvals(matrix))) > 0
