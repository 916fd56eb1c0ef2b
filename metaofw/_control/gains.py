"""The feedback gain: the LQR one, or a check of the user's, with its cost-to-go."""

from __future__ import annotations

import numpy as np

from .._support import checks
from .._support.checks import Array
from . import reduction
from .riccati import Problem
from .stability import decays, grows, spectral_radius
from .structure import System

__all__ = [
    "cost_matrix",
    "cost_to_go",
    "decays",
    "hidden_mode",
    "lqr",
    "require_stabilising",
    "sensed_cost_matrix",
    "spectral_radius",
]

_RANK = 1e-10  # relative size of a singular value or eigenvalue that counts as zero
_LISTED = 8  # states in a message, and modes that are tried once one has been found


def cost_matrix(Q: Array, R: Array, cross: Array | None, dx: int, du: int) -> Array:
    """The matrix of a step's cost, as a quadratic form in (x, u)."""
    N = np.zeros((dx, du)) if cross is None else cross
    return np.block([[checks.weight_matrix(Q, dx), N], [N.T, checks.weight_matrix(R, du)]])


def sensed_cost_matrix(Q: Array, R: Array, cross: Array | None, dy: int, dx: int, du: int) -> Array:
    """The same, for a state of which only the first dy entries are weighed."""
    W, weighed = np.zeros((dx + du, dx + du)), np.r_[:dy, dx : dx + du]
    W[np.ix_(weighed, weighed)] = cost_matrix(Q, R, cross, dy, du)
    return W


def lqr(A: Array, B: Array, W: Array, plant: System | None = None) -> tuple[Array, Array]:
    """The gain K that minimises the cost with matrix W, and its cost-to-go P.

    K leaves alone a mode on the unit circle that the cost never sees, and makes the rest decay.
    If A and B are those of `observer.known_state`, their `plant` saves most of the work.
    """
    R = W[len(A) :, len(A) :]
    unit = np.sqrt(np.diag(R).clip(0))  # the inputs' units drop out
    if unit.min() == 0 or np.linalg.eigvalsh(R / np.outer(unit, unit))[0] <= _RANK**1.5:
        raise ValueError(
            "R must be positive definite to compute the LQR gain, got a singular one; "
            "put a weight on every input, or give K"
        )
    if solution := reduction.solve(A, B, W, plant):
        return solution
    raise ValueError(_why_no_gain(A, B))


def hidden_mode(A: Array, B: Array) -> tuple[str, str] | None:
    """The fastest-growing mode that neither decays nor is moved by B, and the states in any such.

    The Popov-Belevitch-Hautus test finds the combinations of states that no input changes.
    """
    dx = len(A)
    scaled = Problem(A, B, np.diag(np.r_[np.zeros(dx), np.ones(B.shape[1])]))  # units drop out
    A, B = (scaled.A, scaled.B) if np.isfinite(scaled.A).all() else (A, B)
    reach = B / np.abs(B).max(axis=0).clip(np.finfo(float).tiny)
    modes = np.linalg.eigvals(A)
    modes = modes[(np.abs(modes) > 1 - 1e-7) & (modes.imag >= 0)]
    first, shares = None, np.zeros(dx)
    tried: list[complex] = []
    for mode in modes[np.argsort(-np.abs(modes))]:
        if any(abs(mode - other) < _RANK for other in tried):
            continue
        tried.append(mode)
        pencil = np.hstack([A - mode * np.eye(dx), reach])
        vectors, values, _ = np.linalg.svd(pencil, full_matrices=False)
        if (null := values <= _RANK * max(values[0], 1)).any():
            first = mode if first is None else first
            shares = np.maximum(shares, np.linalg.norm(vectors[:, null], axis=1))
            if len(tried) >= _LISTED:
                break
    if first is None:
        return None
    states = [f"x[{i}]" for i in np.flatnonzero(shares > 1e-6)]
    if len(states) > _LISTED:
        states[_LISTED:] = [f"and {len(states) - _LISTED} more"]
    return f"{first.real:.6g}" if abs(first.imag) < _RANK else f"{first:.6g}", ", ".join(states)


def _why_no_gain(A: Array, B: Array) -> str:
    if hidden := hidden_mode(A, B):
        return (
            f"the plant cannot be stabilised: its mode with eigenvalue {hidden[0]} does not decay, "
            f"and no input reaches it. What cannot be moved lies in {hidden[1]}, counting from 0; "
            "add an input, or leave that out of the model as a disturbance"
        )
    return (
        "the plant cannot be stabilised to working precision: the Riccati equation has no "
        f"usable solution (A has spectral radius {spectral_radius(A):.6g}); rescale the states, "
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
