"""The feedback gain: the LQR one, or a check of the user's, with its cost-to-go."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from .._support import checks
from .._support.checks import Array

_RANK = 1e-10  # relative size of a singular value or eigenvalue that counts as zero


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def cost_matrix(Q: Array, R: Array, cross: Array | None, dx: int, du: int) -> Array:
    """The matrix of a step's cost, as a quadratic form in (x, u)."""
    N = np.zeros((dx, du)) if cross is None else cross
    return np.block([[checks.weight_matrix(Q, dx), N], [N.T, checks.weight_matrix(R, du)]])


def lqr(A: Array, B: Array, W: Array) -> tuple[Array, Array]:
    """The gain K that minimises the cost with matrix W, and its cost-to-go P."""
    dx = len(A)
    Q, N, R = W[:dx, :dx], W[:dx, dx:], W[dx:, dx:]
    unit = np.sqrt(np.diag(R).clip(0))  # the inputs' units drop out
    if unit.min() == 0 or np.linalg.eigvalsh(R / np.outer(unit, unit))[0] <= _RANK**1.5:
        raise ValueError(
            "R must be positive definite to compute the LQR gain, got a singular one; "
            "put a weight on every input, or give K"
        )
    B, N, R = B / unit, N / unit, R / np.outer(unit, unit)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N if N.any() else None)
            K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
            if spectral_radius(A - B @ K) < 1 - _RANK**1.2:
                return np.ascontiguousarray(K / unit[:, None]), checks.symmetric(P)
    except (ValueError, np.linalg.LinAlgError):  # in NumPy 1.24, the second is not the first
        pass
    raise ValueError(_why_no_gain(A, B, Q))


def _hidden_mode(A: Array, B: Array, modes: Array) -> str | None:
    """The first of these modes that B cannot move, by the Popov-Belevitch-Hautus test."""
    reach = B / np.linalg.norm(B, axis=0).clip(np.finfo(float).tiny)
    for mode in modes:
        values = scipy.linalg.svdvals(np.hstack([A - mode * np.eye(len(A)), reach]))
        if values[-1] <= _RANK * values[0]:
            return f"{mode.real:.6g}" if abs(mode.imag) < _RANK else f"{mode:.6g}"
    return None


def _why_no_gain(A: Array, B: Array, Q: Array) -> str:
    modes = np.linalg.eigvals(A)
    modes = modes[np.argsort(-np.abs(modes))]
    if mode := _hidden_mode(A, B, modes[np.abs(modes) > 1 - 1e-7]):
        return (
            f"the plant cannot be stabilised: its mode with eigenvalue {mode} does not decay, "
            "and no input reaches it"
        )
    if mode := _hidden_mode(A.T, Q, modes[np.abs(np.abs(modes) - 1) < 1e-7]):
        return (
            f"LQR would not stabilise the plant: Q puts no weight on its mode with eigenvalue "
            f"{mode}, which does not decay; weight that mode, or give K"
        )
    return (
        "the plant cannot be stabilised to working precision: the Riccati equation has no "
        f"usable solution (A has spectral radius {abs(modes[0]):.6g}); rescale the states, "
        "sample faster, or give K"
    )


def require_stabilising(A: Array, B: Array, K: Array) -> None:
    closed = A - B @ K
    radius = spectral_radius(closed)
    if radius >= 1:
        flipped = "; -K does, so negate it" if spectral_radius(A + B @ K) < 1 else ""
        raise ValueError(
            f"K does not stabilise the plant: A - B K has spectral radius {radius:.6g}. "
            f"The sign convention is u = -Kx{flipped}"
        )


def cost_to_go(A: Array, B: Array, K: Array, W: Array) -> Array:
    """The P for which x'Px is the whole future cost of u = -Kx from x.

    The sum is doubled until it stops: unlike a Schur method, that keeps P semidefinite.
    """
    pairs = np.vstack([np.eye(len(A)), -K])
    P, power = pairs.T @ W @ pairs, A - B @ K
    for _ in range(64):
        if np.linalg.norm(power) < 1e-9:
            break
        P, power = P + power.T @ P @ power, power @ power
    return checks.symmetric(P)
