"""Transfer functions and zero-pole models, realised in state space."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._support import checks
from .._support.checks import Array

_SLOW = 1 - 1e-4  # modes beyond this radius may be ones on the unit circle, scattered by rounding
_RANK = 1e-9

Ratio = tuple[Array, Array]  # a numerator and a denominator, highest power first
Entry = list[Ratio]  # their product


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def is_transfer(system: Any) -> bool:
    return not hasattr(system, "A") and (hasattr(system, "den") or hasattr(system, "gain"))


def entries(system: Any) -> list[list[Entry]]:
    """A row for each output, with an entry for each input."""
    if not hasattr(system, "den"):
        return [[_sections(system.zeros, system.poles, system.gain)]]
    if hasattr(system, "ninputs"):
        rows = zip(system.num, system.den, strict=True)
        return [[[_ratio(*pair)] for pair in zip(*row, strict=True)] for row in rows]
    return [[[_ratio(num, system.den)]] for num in np.atleast_2d(system.num)]


def _ratio(num: Any, den: Any) -> Ratio:
    num, den = (
        np.trim_zeros(checks.real_array("a transfer function's coefficients", p).ravel(), "f")
        for p in (num, den)
    )
    if not len(den):
        raise ValueError("a transfer function's denominator is zero")
    return (num / den[0], den / den[0]) if len(num) else (np.zeros(1), np.ones(1))


def _sections(zeros: Any, poles: Any, gain: Any) -> Entry:
    """Factors of second order, since one long polynomial would lose the poles to rounding."""
    from scipy.signal import zpk2sos  # slow to import, but the model's own class is from there

    if np.ndim(zeros) > 1:
        raise ValueError("a zero-pole model must have one output; convert it with to_ss()")
    if len(zeros) > len(poles) or len(poles) < 3:
        return [_ratio(gain * np.poly(zeros), np.poly(poles))]
    return [_ratio(row[:3], row[3:]) for row in zpk2sos(zeros, poles, gain, analog=True)]


def without_derivatives(table: list[list[Entry]]) -> tuple[list[list[Entry]], Array]:
    """The table less its terms k s, as in an ideal PID, and the matrix of those k."""
    rest, gains = [list(row) for row in table], np.zeros((len(table), len(table[0])))
    for i, j in np.ndindex(gains.shape):
        (num, den), *others = table[i][j]
        if not others and len(num) == len(den) + 1:
            gains[i, j] = num[0]
            rest[i][j] = [((num - num[0] * np.append(den, 0))[1:], den)]
    return rest, gains


def realise(name: str, table: list[list[Entry]]) -> StateSpace:
    """Each entry gets states of its own, so a pole that several share is repeated."""
    parts = [_series(name, entry) for row in table for entry in row]
    A, B, C, D = (scipy.linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    dy, du = len(table), len(table[0])
    spread, gather = np.tile(np.eye(du), (dy, 1)), np.repeat(np.eye(dy), du, axis=1)
    return StateSpace(A, B @ spread, gather @ C, gather @ D @ spread)


def _series(name: str, entry: Entry) -> StateSpace:
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for num, den in entry:
        n = len(den) - 1
        if len(num) > n + 1:
            raise ValueError(
                f"{name} has more zeros than poles, so it needs its input's future; add the lag "
                "or filter that limits its bandwidth"
            )
        num = np.pad(num, (n + 1 - len(num), 0))
        b = np.eye(n, 1)
        A = np.block([[A, np.zeros((len(A), n))], [b @ C, np.eye(n, k=-1) - b * den[1:]]])
        B, D = np.vstack([B, b @ D]), num[0] * D
        C = np.hstack([num[0] * C, [num[1:] - num[0] * den[1:]]])
    whole = np.block([[A, B], [C, 0 * D]])
    whole = scipy.linalg.lapack.dgebal(whole, scale=1)[0]  # coefficients may span many decades
    return StateSpace(whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], D)


def without_repeats(system: StateSpace) -> StateSpace:
    """A discrete system less its hidden modes that do not decay, which `realise` has repeated."""
    A, B, C, D = system
    A, B, C = _reached(A, B, C)
    A, C, B = (X.T for X in _reached(A.T, C.T, B.T))
    return StateSpace(A, B, C, D)


def _reached(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    if not len(A):
        return A, B, C
    T, Z, fast = scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) < _SLOW)
    slow, basis = T[fast:, fast:], np.zeros((len(A) - fast, 0))
    new = Z[:, fast:].T @ B / np.linalg.norm(B, axis=0).clip(np.finfo(float).tiny)
    while new.size and basis.shape[1] < len(slow):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        vectors, values, _ = np.linalg.svd(new, full_matrices=False)
        found = vectors[:, values > _RANK]
        basis, new = np.hstack([basis, found]), slow @ found
    if basis.shape[1] == len(slow):
        return A, B, C
    kept = np.hstack([Z[:, :fast], Z[:, fast:] @ basis])
    return kept.T @ A @ kept, kept.T @ B, C @ kept
