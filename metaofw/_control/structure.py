"""What the pattern of a large matrix gives away: triangular blocks, delay lines and queues."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .._support.checks import Array

Indices = NDArray[np.intp]
System = tuple[Array, Array, Array]  # A, B, C

LARGE = 48  # with no more states than this, looking for structure costs more than it saves


def compact(matrix: Array) -> Any:
    """The matrix in the form, dense or sparse, whose products are quicker."""
    sparse = len(matrix) > 4 * LARGE and 16 * np.count_nonzero(matrix) < matrix.size
    return scipy.sparse.csr_array(matrix) if sparse else matrix


def diagonal_blocks(matrix: Array) -> tuple[Array, list[Array]]:
    """Those of its block triangular form, which hold its eigenvalues: the scalars, and the rest.

    They are the strongly connected components of the states.
    """
    if len(matrix) <= LARGE or matrix.all():
        return np.empty(0), [matrix]
    from scipy.sparse.csgraph import connected_components  # slow to import

    labels = connected_components(scipy.sparse.csr_matrix(matrix != 0), connection="strong")[1]
    counts = np.bincount(labels)
    groups = (labels == label for label in np.flatnonzero(counts > 1))
    return matrix.diagonal()[counts[labels] == 1], [matrix[np.ix_(g, g)] for g in groups]


def delay_lines(A: Array, B: Array) -> tuple[Indices, Indices, Array]:
    """For each state a source, a lag and a weight: ``x[i](t) = weight x[source](t - lag)``.

    A state that does more than repeat another is its own source, with no lag.
    """
    own, links = np.arange(len(A)), A != 0
    source = links.argmax(1)
    repeats = (links.sum(1) == 1) & (source != own) & ~B.any(1)
    source, lag = np.where(repeats, source, own), repeats.astype(np.intp)
    weight = np.where(repeats, A[own, source], 1)
    with np.errstate(all="ignore"):
        for _ in range(len(A).bit_length()):
            source, lag, weight = source[source], lag + lag[source], weight * weight[source]
    ring = repeats[source]  # nothing feeds it, so its states stay as they are
    if not np.isfinite(weight).all():
        ring[:] = True
    return np.where(ring, own, source), np.where(ring, 0, lag), np.where(ring, 1, weight)


def delayed(plant: System, steps: int) -> System:
    """The plant with the inputs that are on their way as further states, oldest first."""
    A, B, C = plant
    (n, du), queue = B.shape, steps * B.shape[1]
    if not queue:
        return plant
    late = np.eye(n + queue, k=du)
    late[:n] = np.pad(np.hstack([A, B]), ((0, 0), (0, queue - du)))
    return late, np.eye(n + queue, du, k=du - n - queue), np.pad(C, ((0, 0), (0, queue)))


def undelayed(plant: System) -> tuple[System, int]:
    """The inverse of `delayed` for a large plant: one without a queue, and the steps."""
    A, B, C = plant
    n, du = B.shape
    if n <= max(LARGE, du) or not np.array_equal(B, np.eye(n, du, k=du - n)):
        return plant, 0
    links, read = A != 0, C.any(0)
    # A queued input is a copy of the one behind it, and only the one in front copies it in turn.
    copies = (links.sum(1) == 1) & (np.append(A.diagonal(du), np.zeros(du)) == 1)
    copies[-du:] = ~links[-du:].any(1)
    private = np.append(links.sum(0)[du:] == 1, np.ones(du, bool))
    queued = copies & private & ~read
    steps = int(min(np.argmin(np.append(queued[::-1], False)), n - 1) // du)
    n -= steps * du
    return (A[:n, :n], A[:n, n : n + du] if steps else B, C[:, :n]), steps
