"""The modes of a loop that is closed through long delay lines, from its characteristic polynomial.

That is det(I - A / z), a small determinant once the lines are written as powers of 1 / z. Its
values on the unit circle take two FFTs, where the eigenvalues take the cube of the lines' length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.balancing import balanced
from .._support.checks import Array
from .structure import LARGE, delay_lines

_POINTS = 64  # on the circle at first, for each mode
_HALVINGS = 16  # of a step between them, after which a mode is too near the circle to place
_RESOLVED = 1e-10  # the least value, over the largest, that rounding leaves some digits of


@dataclass(frozen=True)
class Modes:
    decay: bool  # if not, one grows
    nearest: NDArray[np.complex128]  # if so, estimates of those that make a dip in its upper half


def modes(A: Array) -> Modes | None:
    """By the argument principle. None for another kind of matrix, or a mode too near the circle."""
    if len(A) <= 4 * LARGE or (polynomial := _characteristic(A)) is None:
        return None
    count = _POINTS << len(polynomial).bit_length() - 1
    angles, values = 2 * np.pi * np.fft.rfftfreq(count), np.fft.rfft(polynomial, count)
    for _ in range(_HALVINGS):
        if not np.abs(values).min() > _RESOLVED * np.abs(values).max():
            break
        ratios = values[1:] / values[:-1]
        # Twin modes in the middle of a step turn the phase full circle, and show only beside it.
        coarse = np.flatnonzero(np.convolve(np.abs(ratios - 1) > 0.5, np.ones(3), "same"))
        if not len(coarse):
            return Modes(bool(abs(np.angle(ratios).sum()) < 1), _dips(angles, values))
        between = (angles[coarse] + angles[coarse + 1]) / 2
        added = np.polynomial.polynomial.polyval(np.exp(-1j * between), polynomial)
        angles, values = (
            np.insert(angles, coarse + 1, between),
            np.insert(values, coarse + 1, added),
        )
    return None


def _dips(angles: Array, values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The zeros to which a step of Newton's leads from each local minimum, if they are near."""
    sizes = np.abs(values)
    at = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    with np.errstate(all="ignore"):
        zeros = angles[at] - values[at] / np.gradient(values, angles)[at]
    return np.asarray(np.exp(1j * zeros[(zeros.imag > 0) & (zeros.imag < 1)]))


def _characteristic(A: Array) -> Array | None:
    """Its coefficients, by rising powers of 1 / z."""
    source, lag, weight = delay_lines(A, A[:, :0])
    core, count = np.flatnonzero(lag == 0), 1 << len(A).bit_length()
    if len(core) > LARGE:
        return None
    scale = balanced(A[np.ix_(core, core)])[1]
    taps = np.zeros((count, len(core), len(core)))
    np.add.at(taps, (lag + 1, np.searchsorted(core, source)), (A[core] * weight).T)
    with np.errstate(all="ignore"):
        loops = np.fft.rfft(taps * scale[:, None] / scale, axis=0)
        return np.fft.irfft(np.linalg.det(np.eye(len(core)) - loops), count)[: len(A) + 1]
