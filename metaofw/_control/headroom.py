"""What the recent disturbances leave to be saved: by prediction, and by a clairvoyant.

A self-tuned controller keeps a few rows of features, and a long record of each row's sum. The rows
give the disturbance's directions and the record its course, which they are all taken to share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.checks import Array
from . import gains
from .design import Design
from .recipe import SelfTuning

_RIDGE = 1e-3  # of the record's power; no learner fits finer detail
_FREQUENCIES = 24  # each stands for an equal share of the record's power
_CHEAPER = 10.0 ** -np.arange(13)  # factors on R; the last stands for free inputs


@dataclass(frozen=True)
class Floor:
    """The plain loop's cost a step, and the three parts of a clairvoyant's."""

    plain: float
    effort: float  # the inputs' own cost
    tolerated: float  # the error that free inputs would remove
    unreachable: float  # the error that they would not
    factor: float  # on R, which removes nine tenths of the tolerated error


def directions(tuning: SelfTuning, rows: Array, power: float) -> Array:
    """Columns, largest first, that spread as the residuals do, for features of this power."""
    _, sizes, axes = np.linalg.svd(rows / (np.linalg.norm(rows) or 1), full_matrices=False)
    sensing = np.eye(len(tuning.sizes)) if tuning.lens is None else tuning.lens
    scale = np.divide(1, tuning.sizes, out=np.zeros_like(tuning.sizes), where=tuning.sizes > 0)
    back = scale[:, None] * np.linalg.pinv(tuning.channels[:, None] * sensing * scale)
    return np.asarray(back @ axes.T * sizes * np.sqrt(power))


def misses(record: Array, taps: Array, memory: int) -> dict[int, float]:
    """By memory, from this one up, the share of a preview that an autoregression fails to predict.

    The record is oldest first, and the preview is the sum of ``taps[j] record[t + j]``. Each fit is
    judged on the newest third, which it has not seen. Memories too long to judge are left out.
    """
    record, taps = record / (record.std() + abs(record.mean()) or 1), taps / (abs(taps).max() or 1)
    usable = len(record) - len(taps) + 1
    held, found = usable // 3, {}
    longest = (usable - held) // 3
    if memory > longest:
        return {}
    targets = sliding_window_view(record, len(taps)) @ taps
    for order in sorted({min(memory << k, longest) for k in range(longest.bit_length() + 1)}):
        past, wanted = sliding_window_view(record[: usable - 1], order), targets[order:]
        old = past[:-held]
        fit = np.linalg.solve(
            old.T @ old + _RIDGE * len(old) * np.eye(order), old.T @ wanted[:-held]
        )
        miss = np.square(past[-held:] @ fit - wanted[-held:]).sum()
        whole = np.square(wanted[-held:]).sum()
        found[order] = float(miss / whole) if miss < whole else 1.0
    return found


def floor(design: Design, record: Array, spread: Array) -> Floor:
    """Under the standing cost, for residuals with the record's spectrum and this spread."""
    (du, dx), dy = design.K.shape, len(spread)
    W = gains.cost_matrix(design.Q, design.R, design.cross, dy, du)
    R, closed = W[dy:, dy:], design.A - design.B @ design.K
    # The error is the cost that would remain were the inputs free; a cross term belongs to it.
    shift = np.linalg.pinv(W[:dy, :dy], hermitian=True) @ W[:dy, dy:]
    error_root = _root(W[:dy, :dy]) @ np.hstack([np.eye(dy), shift])
    effort_root = _root(R - W[dy:, :dy] @ shift)
    entries = np.hstack([design.B, np.pad(spread, ((0, dx - dy), (0, 0)))])
    plain, effort, errors = 0.0, 0.0, np.zeros(len(_CHEAPER))
    for frequency, share in zip(*_spectrum(record), strict=True):
        # The responses to each action, and then to each direction of the residual.
        x = np.linalg.solve((1 + 1e-7) * np.exp(1j * frequency) * np.eye(dx) - closed, entries)
        u = np.eye(du, x.shape[1]) - design.K @ x
        both = np.vstack([error_root @ np.vstack([x[:dy], u]), effort_root @ u])
        plain += share * np.linalg.norm(both[:, du:]) ** 2
        # In this basis of actions, each costs 1, of which `useful` is error and the rest effort.
        lengths = np.linalg.norm(both[:, :du], axis=0)
        basis, sizes, _ = np.linalg.svd(both[:, :du] / (lengths + (lengths == 0)), False)
        basis = basis[:, sizes > 1e-10 * sizes[0]]
        useful, turn = np.linalg.eigh(basis[:dy].conj().T @ basis[:dy])
        basis, useful = basis @ turn, useful.clip(0, 1)[:, None]
        left = both[:, du:] - basis @ (basis.conj().T @ both[:, du:])
        effort += share * np.linalg.norm(left[dy:]) ** 2
        pull = basis[:dy].conj().T @ left[:dy]
        for k, factor in enumerate(_CHEAPER):
            action = (factor - 1) * pull / (useful + factor * (1 - useful))
            errors[k] += share * np.linalg.norm(left[:dy] + basis[:dy] @ action) ** 2
    tolerated = (errors - errors[-1]).clip(0)
    factor = _CHEAPER[np.argmax(tolerated <= 0.1 * tolerated[0])]
    return Floor(*map(float, (plain, effort, tolerated[0], errors[-1], factor)))


def _spectrum(record: Array) -> tuple[Array, Array]:
    """A few frequencies, and each one's share of the record's power."""
    tapered = record / (abs(record).max() or 1) * np.hanning(len(record) + 2)[1:-1]
    power = np.square(abs(np.fft.rfft(tapered, 8 * len(record)))).cumsum()
    marks = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES * power[-1]
    places, counts = np.unique(np.searchsorted(power, marks), return_counts=True)
    return np.pi * places / (len(power) - 1), counts / _FREQUENCIES


def _root(W: Array) -> Array:
    values, vectors = np.linalg.eigh(W)
    return np.asarray(np.sqrt(values.clip(0))[:, None] * vectors.T)
