"""Transfer functions and zero-pole models, realised in state space."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._support.balancing import balanced
from .._support.checks import Array
from .factors import Entry, from_polynomials, from_roots

_SLOW = 1 - 1e-4  # modes beyond this radius may be ones on the unit circle, scattered by rounding
_RANK = 1e-9


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def is_transfer(system: Any) -> bool:
    return not hasattr(system, "A") and (hasattr(system, "den") or hasattr(system, "gain"))


def entries(system: Any) -> list[list[Entry]]:
    """A row for each output, with an entry for each input."""
    discrete = bool(getattr(system, "dt", None))
    if not hasattr(system, "den"):
        zeros = np.atleast_2d(system.zeros)
        gains = np.broadcast_to(np.ravel(system.gain), len(zeros))
        return [
            [from_roots(z, system.poles, k, discrete)] for z, k in zip(zeros, gains, strict=True)
        ]
    if not hasattr(system, "ninputs"):
        return [[from_polynomials(num, system.den, discrete)] for num in np.atleast_2d(system.num)]
    rows = (zip(*row, strict=True) for row in zip(system.num, system.den, strict=True))
    return [[from_polynomials(num, den, discrete) for num, den in row] for row in rows]


def realise(table: list[list[Entry]]) -> tuple[StateSpace, Array] | None:
    """The table less its terms k s, as in an ideal PID, and those k; None if it has higher ones.

    Each entry gets states of its own, so a pole that several share is repeated.
    """
    (dy, du), parts, derivatives = (len(table), len(table[0])), [], []
    for (num, den), *others in (entry for row in table for entry in row):
        if len(num) > len(den) + 1:
            return None
        num = np.pad(num, (len(den) + 1 - len(num), 0))
        derivatives.append(num[0])
        parts.append(_series([(num[1:] - num[0] * np.append(den[1:], 0), den), *others]))
    A, B, C, D = (scipy.linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    spread, gather = np.tile(np.eye(du), (dy, 1)), np.repeat(np.eye(dy), du, axis=1)
    found = StateSpace(A, B @ spread, gather @ C, gather @ D @ spread)
    return found, np.reshape(derivatives, (dy, du))


def _series(entry: Entry) -> StateSpace:
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for num, den in entry:
        n = len(den) - 1
        num, b = np.pad(num, (n + 1 - len(num), 0)), np.eye(n, 1)
        A = np.block([[A, np.zeros((len(A), n))], [b @ C, np.eye(n, k=-1) - b * den[1:]]])
        B, D = np.vstack([B, b @ D]), num[0] * D
        C = np.hstack([num[0] * C, [num[1:] - num[0] * den[1:]]])
    whole = balanced(np.block([[A, B], [C, 0 * D]]))[0]  # coefficients may span many decades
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
