"""How an action would come back in the residual, were the plant one of the alternatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.checks import Array
from .stability import grows

Complex = NDArray[np.complex128]
System = tuple[Array, Array, Array]  # A, B, C
Response = Callable[[Complex], Complex]  # a matrix for each z

# The built-in alternatives: input gains, input delays in steps, and factors on A - I.
GAINS, DELAYS, PACES = (0.7, 1.4), (0.5, 1.0), (0.9, 1.1)
REMOTE_DELAY = 3  # one more, against which caution fades while there is no sign of it
_SLOW = np.array([0, 0.02, 0.05, 0.1, 0.15])  # radians a step, of loads that must stay cancellable
_STEADY = 0.85  # the most loop gain that cancelling those may have on a built-in gain
_RUINOUS = 3.0  # a built-in one is left out if cancelling those would have this loop gain on it
# A true plant lies between the built-in ones, and a margin costs little on fast disturbances.
_MARGIN = (0.15, 0.3), (1, 1.15)  # frequencies, and the factor on the echoes there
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
        hidden = len(self.A) - dy
        seen = np.vstack([np.pad(c, ((0, 0), (0, hidden))), np.eye(hidden, n + hidden, k=n)])
        predicted = (self.A - self.B @ self.K) @ seen
        moved = np.pad(a, ((0, 0), (0, seen.shape[1] - n))) - b @ self.K @ seen
        closed, driven = np.vstack([moved, predicted[dy:]]), np.vstack([b, self.B[dy:]])
        return closed, driven, c @ moved - predicted[:dy], c @ b - self.B[:dy]


def delayed(plant: System, steps: int) -> System:
    """The plant with the inputs that are on their way as further states, oldest first."""
    A, B, C = plant
    (n, du), queue = B.shape, steps * B.shape[1]
    if not queue:
        return plant
    late = np.eye(n + queue, k=du)
    late[:n] = np.pad(np.hstack([A, B]), ((0, 0), (0, queue - du)))
    return late, np.eye(n + queue, du, k=du - n - queue), np.pad(C, ((0, 0), (0, queue)))


@dataclass(frozen=True)
class _Echo:
    closed: Array
    response: Response
    scale: Callable[[Complex], Array] = lambda z: np.ones(len(z))
    remote: bool = False


def tabulate(
    loop: Loop, alternatives: Sequence[System] | None, memory: int, lens: Array | None,
    preview: Array, channels: Array, units: Array,
) -> dict[str, Any]:  # fmt: skip
    """The arrays of `mo_caution_tuning`, for the user's alternatives or the built-in ones.

    `preview` is the ideal action's, from the features.
    """
    du, width = len(units), len(channels)
    found = _built_in(loop) if alternatives is None else [_given(loop, p) for p in alternatives]

    def sized(echo: _Echo, frequencies: Array) -> tuple[Complex, Array]:
        T = echo.response(_OUTSIDE * np.exp(1j * frequencies)) @ units
        T = T if lens is None else lens @ T
        return T.transpose(0, 2, 1), np.linalg.norm(channels[:, None] * T, axis=(1, 2))

    grid = _grid(memory) if found else np.zeros(1)
    room = max(_TABLE, 3 * memory * du * width) // (2 * du * width * max(len(found), 1))
    whole = room >= 1.5 * len(grid)
    peaks = [_resonances(echo.closed) if whole else np.empty(0) for echo in found]
    if any(map(len, peaks)):  # a policy could put a notch beside one, so the highest join the grid
        heights = [
            sized(e, at)[1] * e.scale(np.exp(1j * at))
            for e, at in zip(found, peaks, strict=True)
            if len(at)
        ]
        highest = np.concatenate(peaks)[np.argsort(-np.concatenate(heights))[: len(grid) // 3]]
        grid = np.unique(np.concatenate([grid, highest.round(3).clip(0, np.pi)]))
    kept = (
        grid
        if whole
        else grid[np.unique(np.linspace(0, len(grid) - 1, max(room, 3)).round().astype(int))]
    )
    grid = _shuffled(grid)
    echoes = np.empty((len(kept), len(found), 2, du, width))
    scales = np.empty((len(grid), len(found)))
    for s, echo in enumerate(found):
        # Each frequency stands for those nearest to it, and takes the highest echo among them.
        tried = np.concatenate([kept, peaks[s]])
        T, size = sized(echo, tried)
        T = T[np.where(_nearest(tried, kept) == np.arange(len(kept))[:, None], size, -1).argmax(1)]
        echoes[:, s, 0], echoes[:, s, 1] = T.real, T.imag
        scales[:, s] = echo.scale(np.exp(1j * grid))
    table = _nearest(grid, kept)
    if alternatives is None:
        slow = np.flatnonzero(grid <= _SLOW[-1])
        ideal = np.exp(1j * np.outer(grid[slow], np.arange(len(preview)))) @ preview.swapaxes(0, 1)
        loops = np.zeros(len(found))
        for f, M in zip(slow, ideal.swapaxes(0, 1), strict=True):
            T = echoes[table[f], :, 0] + 1j * echoes[table[f], :, 1]
            loops = np.maximum(loops, scales[f] * np.linalg.norm(T @ M.T, axis=(1, 2)))
        bearable = loops <= _RUINOUS * np.sqrt(du)
        echoes, scales = (
            echoes[:, bearable],
            scales[:, bearable] * np.interp(grid, *_MARGIN)[:, None],
        )
        found = [echo for echo, kept in zip(found, bearable, strict=True) if kept]
    angles = np.outer(grid, np.arange(memory))
    return {
        "phases": np.stack([np.cos(angles), -np.sin(angles)], 1),
        "echoes": np.ascontiguousarray(echoes.transpose(0, 3, 4, 2, 1)),
        "remote": next((s for s, echo in enumerate(found) if echo.remote), -1),
        "table": table.astype(float),
        "scales": np.ascontiguousarray(scales),
    }


def _grid(memory: int) -> Array:
    """Frequencies that resolve a policy's response, and a slow plant's."""
    even = np.linspace(0, np.pi, 3 * max(memory, 8) + 1)
    count = max(1, math.ceil(math.log2(even[1] / _LOWEST)))
    return np.sort(np.concatenate([even, even[1] * 0.5 ** np.arange(1, count + 1)]))


def _resonances(closed: Array) -> Array:
    poles = np.linalg.eigvals(closed)
    return np.asarray(np.angle(poles[(abs(poles) > _SHARP) & (poles.imag > 0)]), float)


def _shuffled(grid: Array) -> Array:
    """In an order in which every few neighbours are spread widely."""
    if len(grid) == 1:
        return grid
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
    solve = functools.partial(scipy.linalg.solve_triangular, check_finite=False)
    return lambda z: np.array([left @ solve(point * eye - triangle, right) for point in z])


def _given(loop: Loop, plant: System) -> _Echo:
    closed, B, C, D = loop.around(plant)
    resolvent = functools.cache(lambda: _resolvent(closed, B, C))  # not for one that is left out
    return _Echo(closed, lambda z: resolvent()(z) + D)


def _affordable(gain: float, slow: Complex) -> float:
    """The gain, or one nearer to 1 if caution against it would forbid cancelling a slow load.

    That takes a plain loop with little gain margin itself. `slow` holds the eigenvalues of its
    complementary sensitivity at low frequencies.
    """
    error = gain - 1
    while (abs(error * (1 - slow)) > _STEADY * abs(1 + error * slow)).any():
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

    z = _OUTSIDE * np.exp(1j * _SLOW)
    slow = np.linalg.eigvals(np.array([FN for _, FN, _ in parts(z)]) / z[:, None, None])

    def echo(gain: float, delay: float) -> _Echo:
        whole, part = int(delay), delay % 1

        def change(z: Complex) -> Complex:
            return gain * z**-whole * (1 - part + part / z) - 1

        plant = delayed((a, gain * b, c), math.ceil(delay))
        if part:  # of a delay under one step
            plant[0][:n, n:], plant[1][:n] = part * b, (1 - part) * b
        return _Echo(
            loop.around(plant)[0], functools.partial(response, change), lambda z: np.abs(change(z))
        )

    def held(echoes: Iterable[_Echo]) -> Iterator[_Echo]:
        return (each for each in echoes if not grows(each.closed))

    return [
        *held(echo(_affordable(gain, slow), 0) for gain in GAINS),
        *held(echo(1, delay) for delay in DELAYS),
        *held([replace(echo(1, REMOTE_DELAY), remote=True)]),
        *held(_given(loop, (a + (pace - 1) * (a - np.eye(n)), b, c)) for pace in PACES),
    ]
