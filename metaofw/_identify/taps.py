"""A regularised impulse response, and its realisation in state space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._support.checks import Array
from .signals import FLOOR, filtered, products

_UNKNOWNS = 2048  # of one output: taps times inputs
_DECAY = 6.0  # the prior's variance falls by e to this power along the taps
_HANKEL_ROWS = 512


class Taps(NamedTuple):
    response: Array  # (outputs, inputs, lags), from lag 1
    evidence: float  # twice the log of its likelihood over that of no response


def estimate(u: Sequence[Array], y: Sequence[Array], whiteners: Array, reach: int) -> Taps:
    """The posterior mean under a decaying prior, whose length and size are the likeliest.

    Lengths double until they are past `reach` and have stopped paying.
    """
    count, du = sum(x.shape[1] for x in u), len(u[0])
    most = max(4, min(_UNKNOWNS // du, count // (2 * du), max(x.shape[1] for x in u) // 2))
    rows, evidence = [], 0.0
    for j, whitener in enumerate(whiteners):
        inputs = [filtered(whitener, x) for x in u]
        output = [filtered(whitener, x[[j]]) for x in y]
        auto, cross = products(inputs, inputs, most), products(output, inputs, most + 1)[0, :, 1:]
        energy = sum(np.vdot(x, x) for x in output) + count * FLOOR**2 * (whitener @ whitener)
        best, taps, length, ridge = 0.0, np.zeros((du, 1)), min(8, most), 1e-2
        while True:
            gain, found, ridge = _likeliest(auto, cross[:, :length], energy, count, ridge)
            if gain > best:
                best, taps = gain, found
            if length == most or (gain < best + 1e-9 and gain <= best - 1 and length >= reach):
                break
            if best < 10 and length >= max(reach, 128):
                break
            length = min(2 * length, most)
        rows.append(taps)
        evidence += best
    length = max(row.shape[1] for row in rows)
    return Taps(np.array([np.pad(h, ((0, 0), (0, length - h.shape[1]))) for h in rows]), evidence)


def _likeliest(
    auto: Array, cross: Array, energy: float, count: int, ridge: float
) -> tuple[float, Array, float]:
    """The evidence, taps and relative ridge at one length, searching from the ridge given."""
    du, length = cross.shape
    gram = np.block(
        [
            [scipy.linalg.toeplitz(auto[k, i, :length], auto[i, k, :length]) for k in range(du)]
            for i in range(du)
        ]
    )
    prior = np.tile(np.exp(-0.5 * _DECAY * np.arange(length) / length), du)
    gram *= prior * prior[:, None]
    pull, unit = prior * cross.ravel(), gram.diagonal().max() + 1e-300

    def solve(ridge: float) -> tuple[float, Array, float]:
        matrix = gram / (ridge * unit)
        matrix.flat[:: len(gram) + 1] += 1
        factor = scipy.linalg.cho_factor(matrix.T, True, overwrite_a=True, check_finite=False)
        taps = scipy.linalg.cho_solve(factor, pull, check_finite=False) / (ridge * unit)
        left = max(1 - taps @ pull / energy, 1e-12)
        gain = -count * np.log(left) - 2 * np.log(factor[0].diagonal()).sum()
        return gain, (prior * taps).reshape(du, length), ridge

    best = solve(ridge)
    for factor in (0.2, 5):
        while 1e-9 < best[2] * factor < 1e3 and (trial := solve(best[2] * factor))[0] > best[0]:
            best = trial
        if best[2] != ridge:
            break
    return best


def realise(response: Array, tolerance: float, most: int) -> tuple[Array, Array, Array]:
    """A, B and C by Ho and Kalman's method, which carries on a response that is cut short."""
    dy, du, length = response.shape
    rows = max(1, min(length // 2, _HANKEL_ROWS // dy))
    windows = np.lib.stride_tricks.sliding_window_view(response, length - rows, axis=2)
    hankel = windows.transpose(2, 0, 3, 1).reshape((rows + 1) * dy, -1)
    squares, left = np.linalg.eigh(hankel[:-dy] @ hankel[:-dy].T)
    order = min(most, np.count_nonzero(squares > tolerance**2 * squares[-1]))
    left, roots = left[:, ::-1][:, :order], squares[::-1][:order] ** 0.25
    reached = (left / roots).T @ hankel[:-dy]
    A = (left / roots).T @ hankel[dy:] @ (reached.T / roots**2)
    return A, reached[:, :du], left[:dy] * roots


def balanced(response: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """The balanced truncation of a response that ends with its taps, which is always stable."""
    if response.shape[0] < response.shape[1]:
        A, C, B = balanced(response.transpose(1, 0, 2), tolerance)
        return A.T, B.T, C.T
    _, du, length = response.shape
    C = response.transpose(0, 2, 1).reshape(-1, length * du)  # over a delay line of the inputs
    gramian = C.T @ C
    for k in range(len(gramian) - du - 1, -1, -1):
        gramian[k, :-du] += gramian[k + du, du:]
    squares, kept = np.linalg.eigh(gramian)
    kept = kept[:, squares > tolerance**2 * squares[-1]]
    return kept[du:].T @ kept[:-du], kept[:du].T, C @ kept
