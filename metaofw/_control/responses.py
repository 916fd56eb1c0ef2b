"""The frequency response of a state-space system, by the quickest way that its structure allows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.balancing import balanced
from .._support.checks import Array
from .structure import LARGE, delay_lines

Complex = NDArray[np.complex128]
Response = Callable[[Array], Complex]  # a matrix for each frequency

_OUTSIDE = 1 + 1e-7  # responses are taken just off the unit circle, where unseen modes may lie
_BATCHED = 24  # up to this many states, all frequencies are solved in one call
_SCHUR = 30  # a Schur form costs about as much as solving at this many frequencies
_AGREED = 1e-8  # relative; the tables are in single precision


def point(frequencies: Array) -> Complex:
    return np.asarray(_OUTSIDE * np.exp(1j * frequencies))


def mixed(real: Array, X: NDArray[Any]) -> Complex:
    """The product, at half the work of a complex one."""
    return np.asarray((real @ np.ascontiguousarray(X).view(float)).view(complex))


def mixed_stack(real: Array, X: NDArray[Any]) -> Complex:
    """The product with each matrix of a stack, in one pass over the real one."""
    count, rows, columns = X.shape
    flat = mixed(real, X.transpose(1, 0, 2).reshape(rows, count * columns))
    return flat.reshape(len(real), count, columns).transpose(1, 0, 2)


def solve(z: Any, A: NDArray[Any], B: NDArray[Any]) -> NDArray[Any]:
    """(zI - A)^-1 B, without the copies that take a quarter of NumPy's time."""
    shifted = np.negative(A, dtype=np.result_type(z, A), order="F")
    shifted.flat[:: len(A) + 1] += z
    (gesv,) = scipy.linalg.get_lapack_funcs(["gesv"], (shifted, B))
    *_, X, singular = gesv(shifted, B, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("a pole lies exactly on a frequency of the robustness check")
    return np.asarray(X)


def resolvent(A: Array, B: Array, C: Array) -> Response:
    """C (zI - A)^-1 B."""
    if len(A) > LARGE and (response := _along_delay_lines(A, B, C)):
        return response
    if len(C) < B.shape[1]:
        transposed = _dense(A.T, C.T, B.T)
        return lambda frequencies: transposed(frequencies).transpose(0, 2, 1)
    return _dense(A, B, C)


def _dense(A: Array, B: Array, C: Array) -> Response:
    A, scale = balanced(A)
    B, C = B / scale[:, None], C * scale
    schur = functools.cache(lambda: scipy.linalg.rsf2csf(*scipy.linalg.schur(A)))

    def one_by_one(z: Complex) -> Complex:
        return mixed_stack(C, np.array([solve(np.real_if_close(p), A, B) for p in z], complex))

    def response(frequencies: Array) -> Complex:
        z = point(frequencies)
        if len(A) <= _BATCHED:
            return mixed_stack(C, np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None]))
        if len(z) < _SCHUR:
            return one_by_one(z)
        triangle, basis = schur()
        shifted, right, X = np.negative(triangle, order="F"), basis.conj().T @ B, []
        for p in z:
            np.fill_diagonal(shifted, p - triangle.diagonal())
            X.append(scipy.linalg.solve_triangular(shifted, right, check_finite=False))
        found = np.asarray(C @ basis @ np.array(X))
        # A nearly triangular A is balanced by huge scales, and rotations then lose small states.
        sizes = np.linalg.norm(found, axis=(1, 2))
        median = np.argsort(sizes)[[len(z) // 2]]
        error = np.linalg.norm(found[median] - one_by_one(z[median]))
        return found if error <= _AGREED * sizes[median[0]] else one_by_one(z)

    return response


def _along_delay_lines(A: Array, B: Array, C: Array) -> Response | None:
    """If most states only repeat others: they are powers of 1/z, and the rest is solved for."""
    source, lag, weight = delay_lines(A, B)
    core = np.flatnonzero(lag == 0)
    if 3 * len(core) > len(A):
        return None
    scale = balanced(A[np.ix_(core, core)])[1]
    rows, B = np.vstack([A[core] / scale[:, None], C]) * weight, B[core] / scale[:, None]
    lines = [np.flatnonzero(source == state) for state in core]

    def batch(frequencies: Array) -> Complex:
        powers = _OUTSIDE ** -lag[:, None] * np.exp(-1j * np.outer(lag, frequencies))
        folded = np.array([mixed(rows[:, line], powers[line]) for line in lines]).T * scale
        shifted = point(frequencies)[:, None, None] * np.eye(len(core)) - folded[:, : len(core)]
        return np.asarray(folded[:, len(core) :] @ np.linalg.solve(shifted, B[None]))

    def response(frequencies: Array) -> Complex:
        batches = 1 + len(frequencies) * (len(rows) * len(core) + len(A)) // 2**20
        return np.concatenate([batch(some) for some in np.array_split(frequencies, batches)])

    return response
