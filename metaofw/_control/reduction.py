"""The LQR problem of a plant with many sensors, a long delay or many taps, from a smaller one."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._support.checks import Array, symmetric
from . import stability
from .riccati import Problem
from .structure import LARGE, System, delay_lines, undelayed

Solution = tuple[Array, Array]  # K and P

# Decades by which a mode grows during a delay, and with it the effect of rounding in K.
_SAFE, _HOPELESS = 3, 16
_NEWTON_STEPS = 60
_SETTLED = 1e-10  # a relative step this small leaves, after the next, only rounding


def solve(A: Array, B: Array, W: Array, plant: System | None = None) -> Solution | None:
    """As `Problem.solve`. The state is that of `plant`, or else the one of `known_state`."""
    if plant is not None and len(plant[0]) < len(A) > LARGE:
        return _observed(A, B, W, plant)
    return _predicted(A, B, W) or _factored(A, B, W) or Problem(A, B, W).solve()


def _observed(A: Array, B: Array, W: Array, plant: System) -> Solution | None:
    """After a step the measurement is C times the prediction, whose problem is the plant's own."""
    (a, b, c), dx = plant, len(A)
    n, ahead = len(a), A[len(c) :]
    lift = scipy.linalg.block_diag(np.vstack([c, np.eye(n)]), np.eye(b.shape[1]))
    weighed = np.flatnonzero(W.any(0))
    small = symmetric(lift[weighed].T @ W[np.ix_(weighed, weighed)] @ lift[weighed])
    if (found := solve(a, b, small)) is None:
        return Problem(A, B, W).solve()
    P = found[1]
    K = np.linalg.solve(W[dx:, dx:] + b.T @ P @ b, b.T @ P @ ahead + W[dx:, :dx])
    closed, cross = ahead - b @ K, W[:dx, dx:] @ K
    stage = W[:dx, :dx] - cross - cross.T + K.T @ W[dx:, dx:] @ K
    return np.ascontiguousarray(K), symmetric(stage + closed.T @ P @ closed)


def _predicted(A: Array, B: Array, W: Array) -> Solution | None:
    """Behind a queue of inputs, the gain acts on the state that is predicted for their arrival."""
    dx, du = B.shape
    (a, b, _), steps = undelayed((A, B, W[:, :dx]))
    if not steps or W[:dx, dx:].any():
        return None
    n, step = len(a), np.hstack([a, b])
    if (found := solve(a, b, scipy.linalg.block_diag(W[:n, :n], W[dx:, dx:]))) is None:
        return None
    K, P = np.zeros((du, dx)), np.zeros((dx, dx))
    K[:, -n:], P[-n:, -n:] = found
    with np.errstate(all="ignore"):
        for start in range(dx - n - du, -1, -du):  # each step of delay puts one more input in front
            old, new = slice(start + du, start + du + n), slice(start, start + du + n)
            K[:, new], P[start:, new] = K[:, old] @ step, P[start:, old] @ step
            P[new, start:] = step.T @ P[old, start:]
            P[start : start + n, start : start + n] += W[:n, :n]
    decades = steps * np.log10(max(stability.spectral_radius(a), 1))
    if np.isfinite(P).all() and (decades < _SAFE or not stability.grows(A - B @ K)):
        return K, symmetric(P)
    if decades > _HOPELESS:
        raise ValueError(
            f"the plant cannot be stabilised to working precision: during its delay of {steps} "
            f"steps, a mode grows by a factor of 1e{decades:.0f}; shorten the delay"
        )
    return None


def _factored(A: Array, B: Array, W: Array) -> Solution | None:
    """Where the states are the last values of one input, the gain is a spectral factor's tail."""
    n, du = B.shape
    if n <= LARGE or du > 1:
        return None
    source, lag, weight = delay_lines(A, B)
    head, order = source[0], np.argsort(lag)
    if (source != head).any() or A[head].any() or (lag[order] != np.arange(n)).any():
        return None
    with np.errstate(all="ignore"):
        # The cost of the input and its past, newest first.
        unit, order = weight * B[head], np.append(n, order)
        units = np.append(unit, 1)[order]
        stage = W[np.ix_(order, order)] * units * units[:, None]
        factor = _spectral_factor(np.array([stage.trace(k) for k in range(n + 1)]))
        if factor is None:
            return None
        P = (stage - np.outer(factor, factor))[1:, 1:]
        for row in range(n - 2, -1, -1):
            P[row, :-1] += P[row + 1, 1:]
        K, P = factor[None, lag + 1] / factor[0] / unit, P[np.ix_(lag, lag)] / unit / unit[:, None]
    return (np.ascontiguousarray(K), symmetric(P)) if np.isfinite(P).all() else None


def _spectral_factor(correlation: Array) -> Array | None:
    """The minimum-phase sequence with this autocorrelation, by Wilson's Newton iteration."""
    first = np.eye(1, len(correlation))[0]
    factor, settled = np.sqrt(correlation[0]) * first, False
    for _ in range(_NEWTON_STEPS if np.isfinite(correlation).all() else 0):
        upper = scipy.linalg.toeplitz(factor[0] * first, factor)
        try:
            step = np.linalg.solve(
                upper + scipy.linalg.hankel(factor), correlation - upper @ factor
            )
        except np.linalg.LinAlgError:
            break
        factor = factor + step
        if settled:
            return np.asarray(factor)
        settled = np.linalg.norm(step) < _SETTLED * factor[0]
    return None
