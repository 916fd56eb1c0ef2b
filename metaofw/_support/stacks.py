"""Matrices that may vary in time, as stacks whose first axis has length T or 1."""

from typing import Any

import numpy as np

from . import checks
from .checks import Array, Shape


def stack(name: str, value: Any, shape: Shape) -> Array:
    """One array of this shape, or one for each step, with time as the first axis."""
    array = checks.real_array(name, value)
    if checks.fits(array.shape, shape) or (array.size and checks.fits(array.shape[1:], shape)):
        return array.reshape(-1, *shape)
    raise ValueError(
        f"{name} must have shape {shape}, or be a stack of those, got shape {array.shape}"
    )


def loop(A: Any, B: Any, K: Any) -> tuple[Array, Array, Array]:
    """A plant and its gain as stacks of matching sizes."""
    A, B = checks.real_array("A", A), checks.real_array("B", B)
    first = (X[0] if X.ndim == 3 and len(X) else X for X in (A, B))
    dx, du = checks.plant(*first)[1].shape
    A, B, K = stack("A", A, (dx, dx)), stack("B", B, (dx, du)), stack("K", K, (du, dx))
    length(A=A, B=B, K=K)
    return A, B, K


def length(**stacks: Array) -> int:
    """The number of steps that the stacks cover, which is 1 if none of them varies."""
    varying = {name: len(X) for name, X in stacks.items() if len(X) > 1}
    if len(set(varying.values())) > 1:
        found = ", ".join(f"{steps} for {name}" for name, steps in varying.items())
        raise ValueError(f"stacks must cover the same number of steps, got {found}")
    return max(varying.values(), default=1)


def spread(values: Array, steps: int) -> Array:
    """A read-only view with one entry for each step."""
    return np.broadcast_to(values, (steps, *values.shape[1:]))


def apply(matrices: Array, vectors: Array) -> Array:
    """Each step's matrix, or multiple of the identity, times that step's vector."""
    if not isinstance(matrices, np.ndarray):  # one sparse matrix
        return np.asarray(matrices @ vectors.T).T
    if matrices.ndim == 1:
        return matrices[:, None] * vectors
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0].T)
    return np.asarray(np.matvec(matrices, vectors))
