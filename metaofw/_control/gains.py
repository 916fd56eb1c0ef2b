"""The feedback gain: the LQR one, or a check of the user's, with its cost-to-go."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._support import checks
from .._support.checks import Array
from .riccati import Problem
from .stability import decays, grows, spectral_radius

__all__ = [
    "cost_matrix",
    "cost_to_go",
    "decays",
    "hidden_mode",
    "lqr",
    "require_stabilising",
    "spectral_radius",
]

_RANK = 1e-10  # relative size of a singular value or eigenvalue that counts as zero


def cost_matrix(Q: Array, R: Array, cross: Array | None, dx: int, du: int) -> Array:
    """The matrix of a step's cost, as a quadratic form in (x, u)."""
    N = np.zeros((dx, du)) if cross is None else cross
    return np.block([[checks.weight_matrix(Q, dx), N], [N.T, checks.weight_matrix(R, du)]])


def lqr(A: Array, B: Array, W: Array) -> tuple[Array, Array]:
    """The gain K that minimises the cost with matrix W, and its cost-to-go P.

    K leaves alone a mode on the unit circle that the cost never sees, and makes the rest decay.
    """
    R = W[len(A) :, len(A) :]
    unit = np.sqrt(np.diag(R).clip(0))  # the inputs' units drop out
    if unit.min() == 0 or np.linalg.eigvalsh(R / np.outer(unit, unit))[0] <= _RANK**1.5:
        raise ValueError(
            "R must be positive definite to compute the LQR gain, got a singular one; "
            "put a weight on every input, or give K"
        )
    if solution := Problem(A, B, W).solve():
        return solution
    raise ValueError(_why_no_gain(A, B))


def hidden_mode(A: Array, B: Array, modes: Array) -> str | None:
    """The first of these modes that B cannot move, by the Popov-Belevitch-Hautus test."""
    reach = B / np.linalg.norm(B, axis=0).clip(np.finfo(float).tiny)
    for mode in modes:
        values = scipy.linalg.svdvals(np.hstack([A - mode * np.eye(len(A)), reach]))
        if values[-1] <= _RANK * values[0]:
            return f"{mode.real:.6g}" if abs(mode.imag) < _RANK else f"{mode:.6g}"
    return None


def _why_no_gain(A: Array, B: Array) -> str:
    modes = np.linalg.eigvals(A)
    modes = modes[np.argsort(-np.abs(modes))]
    if mode := hidden_mode(A, B, modes[np.abs(modes) > 1 - 1e-7]):
        return (
            f"the plant cannot be stabilised: its mode with eigenvalue {mode} does not decay, "
            "and no input reaches it"
        )
    return (
        "the plant cannot be stabilised to working precision: the Riccati equation has no "
        f"usable solution (A has spectral radius {abs(modes[0]):.6g}); rescale the states, "
        "sample faster, or give K"
    )


def require_stabilising(A: Array, B: Array, K: Array, W: Array | None = None) -> None:
    """Refuse a gain unless every mode decays, or is on the unit circle and unseen by the cost W."""
    closed = A - B @ K
    if decays(closed):
        return
    if W is not None:
        cost_to_go(A, B, K, W)
    elif spectral_radius(closed) >= 1:
        raise ValueError(_why_unstable(A, B, K, None))


def cost_to_go(A: Array, B: Array, K: Array, W: Array) -> Array:
    """The P for which x'Px is the whole future cost of u = -Kx from x.

    A gain is refused if that is infinite, or if it lets a mode grow.
    """
    P = Problem(A, B, W).cost_to_go(K)
    if P is None:
        raise ValueError(_why_unstable(A, B, K, W))
    return P


def _why_unstable(A: Array, B: Array, K: Array, W: Array | None) -> str:
    closed = A - B @ K
    seen = W is not None and not grows(closed)
    flipped = decays(A + B @ K) if W is None else Problem(A, B, W).cost_to_go(-K) is not None
    return (
        f"K does not stabilise the plant: A - B K has spectral radius {spectral_radius(closed):.6g}"
        f"{', and the cost sees a mode that does not decay' * seen}. "
        f"The sign convention is u = -Kx{'; -K does, so negate it' * flipped}"
    )
