"""How an action would come back in the residual, were the plant one of the alternatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.checks import Array
from .stability import grows

Complex = NDArray[np.complex128]
System = tuple[Array, Array, Array]  # A, B, C
Response = Callable[[Complex], Complex]  # a matrix for each z

# The built-in alternatives: an input gain with a delay in steps, or a factor on A - I.
INPUT_ERRORS = ((0.7, 0.0), (1.4, 0.0), (1.0, 0.5), (1.0, 1.0))
PACES = (0.9, 1.1)
_STEADY = 0.85  # the most loop gain that cancelling a steady load may have on one of those
_LOWEST = 0.004  # radians a step; the grid has zero as well
_OUTSIDE = 1 + 1e-7  # responses are taken just off the unit circle, where unseen modes may lie
_SHARP = 0.8  # a pole beyond this radius may peak between the grid's frequencies
_TABLE = 2**22  # numbers that the echoes may take, unless three policies take more


@dataclass(frozen=True)
class Loop:
    """The model under its gain. The first `dy` states are measured, and it moves the rest itself.

    `plant` is what the model stands for, from the input that is chosen to the measurement.
    """

    A: Array
    B: Array
    K: Array
    dy: int
    plant: System

    def around(self, plant: System) -> tuple[Array, Array, Array, Array]:
        """The system from the action to the next residual, when the true plant is this one."""
        a, b, c = plant
        dy, n = self.dy, len(a)
        seen = scipy.linalg.block_diag(c, np.eye(len(self.A) - dy))
        predicted = (self.A - self.B @ self.K) @ seen
        moved = np.pad(a, ((0, 0), (0, seen.shape[1] - n))) - b @ self.K @ seen
        closed, driven = np.vstack([moved, predicted[dy:]]), np.vstack([b, self.B[dy:]])
        return closed, driven, c @ moved - predicted[:dy], c @ b - self.B[:dy]


@dataclass(frozen=True)
class _Echo:
    closed: Array
    response: Response
    scale: Callable[[Complex], Array] = lambda z: np.ones(len(z))


def tabulate(
    loop: Loop, alternatives: Sequence[System] | None, memory: int, lens: Array | None,
    channels: Array, units: Array,
) -> dict[str, Array]:  # fmt: skip
    """The arrays of `mo_caution_tuning`, for the user's alternatives or the built-in ones."""
    du, width = len(units), len(channels)
    found = _built_in(loop) if alternatives is None else [_given(loop, p) for p in alternatives]
    grid = _grid(memory) if found else np.zeros(1)
    room = max(_TABLE, 3 * memory * du * width) // (2 * du * width * max(len(found), 1))
    ordered = np.sort(grid)
    kept = ordered[np.unique(np.linspace(0, len(grid) - 1, max(room, 3)).round().astype(int))]
    echoes = np.empty((len(kept), len(found), 2, du, width))
    scales = np.empty((len(grid), len(found)))
    for s, echo in enumerate(found):
        # Each frequency stands for those nearest to it, and takes the highest echo among them.
        poles = np.linalg.eigvals(echo.closed) if len(kept) == len(grid) else np.empty(0)
        tried = np.concatenate([kept, np.angle(poles[(abs(poles) > _SHARP) & (poles.imag > 0)])])
        T = echo.response(_OUTSIDE * np.exp(1j * tried)) @ units
        T = T if lens is None else lens @ T
        size = np.linalg.norm(channels[:, None] * T, axis=(1, 2))
        cells = _nearest(tried, kept) == np.arange(len(kept))[:, None]
        T = T[np.where(cells, size, -1).argmax(1)].transpose(0, 2, 1)
        echoes[:, s, 0], echoes[:, s, 1] = T.real, T.imag
        scales[:, s] = echo.scale(np.exp(1j * grid))
    angles = np.outer(grid, np.arange(memory))
    return {
        "phases": np.stack([np.cos(angles), -np.sin(angles)], 1),
        "echoes": echoes,
        "table": _nearest(grid, kept).astype(float),
        "scales": scales,
    }


def _grid(memory: int) -> Array:
    """Frequencies that resolve a policy's response, in an order that spreads every few widely."""
    even = np.linspace(0, np.pi, 3 * max(memory, 8) + 1)
    count = max(1, math.ceil(math.log2(even[1] / _LOWEST)))
    grid = np.sort(np.concatenate([even, even[1] * 0.5 ** np.arange(1, count + 1)]))
    hop = next(k for k in range(round(0.38 * len(grid)), len(grid)) if math.gcd(k, len(grid)) == 1)
    return grid[np.arange(len(grid)) * hop % len(grid)]


def _nearest(values: Array, ordered: Array) -> NDArray[np.intp]:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def _resolvent(A: Array, B: Array, C: Array) -> Response:
    """C (zI - A)^-1 B."""
    if len(A) <= 24:
        return lambda z: C @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None])
    balanced, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    triangle, basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(balanced))
    left, right, eye = C * scale @ basis, basis.conj().T @ (B / scale[:, None]), np.eye(len(A))
    solve = partial(scipy.linalg.solve_triangular, check_finite=False)
    return lambda z: np.array([left @ solve(point * eye - triangle, right) for point in z])


def _given(loop: Loop, plant: System) -> _Echo:
    closed, B, C, D = loop.around(plant)
    return _Echo(closed, lambda z: _resolvent(closed, B, C)(z) + D)


def _affordable(gain: float, steady: Complex) -> float:
    """The gain, or one nearer to 1 if caution against it would forbid cancelling a steady load.

    That takes a plain loop with little gain margin itself. `steady` holds the eigenvalues of its
    complementary sensitivity at frequency zero.
    """
    error = gain - 1
    while (abs(error * (1 - steady)) > _STEADY * abs(1 + error * steady)).any():
        error *= 0.95
    return 1 + error


def _built_in(loop: Loop) -> list[_Echo]:
    """Those that the plain loop holds. The input errors, factors 1 + d(z), share their work.

    Their input is u = (I - G) action - F r, and the residual is r = N d u.
    """
    A, B, K, dy = loop.A, loop.B, loop.K, loop.dy
    a, b, c = loop.plant
    n, du = b.shape
    feedback = _resolvent((A - B @ K).T, K.T, np.eye(len(A)))
    hidden = _resolvent(A[dy:, dy:], B[dy:], A[:dy, dy:])
    known: dict[complex, tuple[Complex, Complex, Complex]] = {}

    def parts(z: Complex) -> list[tuple[Complex, Complex, Complex]]:
        if len(new := np.array([point for point in z if point not in known])):
            gain, N = feedback(new).transpose(0, 2, 1), B[:dy] + hidden(new)
            found = zip(N, gain[..., :dy] @ N, np.eye(du) - gain @ B, strict=True)
            known.update(zip(new, found, strict=True))
        return [known[point] for point in z]

    def response(change: Callable[[Complex], Complex], z: Complex) -> Complex:
        return np.array([
            N @ np.linalg.solve(np.eye(du) + d * FN, rest)
            for d, (N, FN, rest) in zip(change(z), parts(z), strict=True)
        ])  # fmt: skip

    steady = np.linalg.eigvals(parts(np.array([_OUTSIDE + 0j]))[0][1])

    def echo(gain: float, delay: float) -> _Echo:
        gain = _affordable(gain, steady)

        def change(z: Complex) -> Complex:
            return gain * (1 - delay + delay / z) - 1

        plant = a, gain * b, c
        if delay:
            plant = (
                np.block([[a, delay * gain * b], [np.zeros((du, n + du))]]),
                np.vstack([(1 - delay) * gain * b, np.eye(du)]),
                np.pad(c, ((0, 0), (0, du))),
            )
        return _Echo(loop.around(plant)[0], partial(response, change), lambda z: abs(change(z)))

    found = [echo(*other) for other in INPUT_ERRORS]
    found += [_given(loop, (a + (pace - 1) * (a - np.eye(n)), b, c)) for pace in PACES]
    return [each for each in found if not grows(each.closed)]
