"""What can be found out about a set from its oracle alone, or from its projection alone."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._support.checks import Array
from .base import length

Operation = Callable[[Array], Array]  # on flat arrays

MOST_CALLS = 2000
MOST_NUMBERS = 50_000_000  # in the vertices that are held at once


def least_norm_point(lmo: Operation, size: int) -> Array:
    """Wolfe's algorithm, which is exact on a polytope after finitely many oracle calls.

    The point is a mixture of a few vertices. With a row of ones above them, the nearest point of
    their affine hull is a least-squares problem, whose QR factors are updated as they change.
    """
    first = lmo(np.ones(size))
    scale = length(first)
    if scale == 0:
        return first
    x, weights = first / scale, np.ones(1)
    vertices = x[None]
    Q, R = np.linalg.qr(np.append(1, x)[:, None])
    for _ in range(min(MOST_CALLS, max(MOST_NUMBERS // size, 10))):
        vertex = lmo(x) / scale
        if x @ (x - vertex) <= 1e-15 * length(x) * length(vertex):
            break
        try:
            Q, R = scipy.linalg.qr_insert(Q, R, np.append(1, vertex), len(weights), "col")
        except np.linalg.LinAlgError:
            break
        if abs(R[-1, -1]) <= 1e-14:  # like that error: the vertex is in the affine hull already
            break
        vertices, weights = np.vstack([vertices, vertex]), np.append(weights, 0)
        while (target := _affine_weights(Q, R)).min() < 0:  # go as far as the hull allows
            falling = np.flatnonzero(target < 0)
            reach = weights[falling] / (weights[falling] - target[falling])
            leaving = falling[reach.argmin()]
            weights = np.delete(weights + reach.min() * (target - weights), leaving).clip(0)
            vertices = np.delete(vertices, leaving, axis=0)
            Q, R = scipy.linalg.qr_delete(Q, R, leaving, which="col")
            Q, R = Q[:, : len(weights)], R[: len(weights)]
        before, weights, x = length(x), target, target @ vertices
        if len(weights) > size or length(x) <= 1e-14 * np.abs(vertices).max():
            return np.zeros(size)
        if length(x) >= before:
            break
    else:
        warnings.warn(
            "the search for the set's point of least norm stopped early, so the learner starts "
            "from another point of the set; pass start= to choose one",
            RuntimeWarning,
            stacklevel=2,
        )
    return np.asarray(scale * x)


def _affine_weights(Q: Array, R: Array) -> Array:
    weights = scipy.linalg.solve_triangular(R, Q[0], check_finite=False)
    return np.asarray(weights / weights.sum())


def width(project: Operation, inside: Array) -> float:
    """An estimate of the diameter, from the projections of far points on opposite sides.

    A set that seems unbounded gets the size of the point `inside`, or 1 if that is smaller.
    """
    directions = np.random.default_rng(0).standard_normal((4, inside.size))
    unit = max(length(inside), 1.0)
    for reach in unit * 1e3 ** np.arange(1, 5):
        found = max(
            length(project(inside + reach * d) - project(inside - reach * d)) for d in directions
        )
        if found <= reach / 100:
            return found
    return unit
