"""Whether the modes of a matrix decay, stay on the unit circle, or grow."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from . import nyquist
from .structure import diagonal_blocks

_CIRCLE = 1e-12  # an eigenvalue this near the unit circle is on it
_SQUARINGS = 30
_CANCELLATION = 1e3  # of a square's terms, beyond which its rounding can move the eigenvalues
_SCATTER = 0.02  # the farthest that rounding is taken to move a repeated eigenvalue


class Spectra:
    """Eigenvalues and verdicts, block by block, for matrices that may have blocks in common."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, bytes], Any] = {}

    def _once(self, function: Callable[[Array], Any], block: Array) -> Any:
        key = function, hashlib.sha256(np.add(block, 0.0, order="C").data).digest()  # -0 becomes 0
        if key not in self._known:
            self._known[key] = function(block)
        return self._known[key]

    def resonant(self, matrix: Array) -> NDArray[Any]:
        """The eigenvalues, or for a long loop estimates of those that show in its response."""
        scalars, blocks = diagonal_blocks(matrix)
        modes = [
            found.nearest
            if (found := self._once(nyquist.modes, block))
            else self._once(np.linalg.eigvals, block)
            for block in blocks
        ]
        return np.concatenate([scalars, *modes])

    def grows(self, matrix: Array) -> bool:
        scalars, blocks = diagonal_blocks(matrix)
        judged = [self._once(nyquist.modes, block) for block in blocks]
        if any(found and not found.decay for found in judged):
            return True
        blocks = [block for block, found in zip(blocks, judged, strict=True) if not found]
        unproven = [block for block in blocks if not self._once(_by_squaring, block)]
        modes = np.concatenate([scalars, *(self._once(np.linalg.eigvals, b) for b in unproven)])
        return len(growing(modes)) > 0


def eigenvalues(matrix: Array) -> NDArray[Any]:
    scalars, blocks = diagonal_blocks(matrix)
    return np.concatenate([scalars, *map(np.linalg.eigvals, blocks)])


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(eigenvalues(matrix)).max())


def decays(matrix: Array) -> bool:
    """Whether every eigenvalue is inside the unit circle by more than rounding, in any units."""
    if not np.isfinite(matrix).all():
        return False
    scalars, blocks = diagonal_blocks(matrix)
    return bool((np.abs(scalars) < 1 - _CIRCLE).all()) and all(map(_block_decays, blocks))


def _block_decays(block: Array) -> bool:
    verdict = found.decay if (found := nyquist.modes(block)) else _by_squaring(block)
    return spectral_radius(block) < 1 - _CIRCLE if verdict is None else verdict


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
    return Spectra().grows(matrix)
