"""How an action would come back in the residual, were the plant one of the alternatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.checks import Array
from .stability import grows

Complex = NDArray[np.complex128]
System = tuple[Array, Array, Array]  # A, B, C
Response = Callable[[Array], Complex]  # a matrix for each frequency

# The built-in alternatives: input gains, and input delays in steps. Each has a rate at which it
# fades with what it costs. The longest delay forbids much, so it goes long before the others.
GAINS, DELAYS, REMOTE_DELAY = (0.7, 1.4), (0.5, 1.0), 3
FADING, REMOTE_FADING = 3e-5, 1e-2
_OUTSIDE = 1 + 1e-7  # responses are taken just off the unit circle, where unseen modes may lie
_SCHUR = 30  # a Schur form costs about as much as solving at this many frequencies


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

    def closed_around(self, plant: System) -> Array:
        """The plain loop's matrix, over that plant's state and then the model's unmeasured one."""
        a, b, c = plant
        dy, K = self.dy, self.K
        moved = np.hstack([a - b @ (K[:, :dy] @ c), -b @ K[:, dy:]])
        return np.vstack([moved, self._predicting(slice(dy, None), c)])

    def around(self, plant: System) -> tuple[Array, Array, Array, Array]:
        """The system from the action to the next residual, when the true plant is this one."""
        (a, b, c), dy, closed = plant, self.dy, self.closed_around(plant)
        residual = c @ closed[: len(a)] - self._predicting(slice(dy), c)
        return closed, np.vstack([b, self.B[dy:]]), residual, c @ b - self.B[:dy]

    def _predicting(self, rows: slice, c: Array) -> Array:
        model = self.A[rows] - self.B[rows] @ self.K
        return np.hstack([model[:, : self.dy] @ c, model[:, self.dy :]])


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
class Echo:
    """The path from the action to the features is `response` times a factor of size `scale`."""

    closed: Callable[[], Array]  # the plain loop around the alternative, which may be large
    response: Response
    scale: Callable[[Array], Array] = np.ones_like
    fading: float = FADING


def _point(frequencies: Array) -> Complex:
    return np.asarray(_OUTSIDE * np.exp(1j * frequencies))


def _mixed(real: Array, X: NDArray[Any]) -> Complex:
    """The product, at half the work of a complex one."""
    return np.asarray((real @ np.ascontiguousarray(X).view(float)).view(complex))


def _solve(z: Any, A: NDArray[Any], B: NDArray[Any]) -> NDArray[Any]:
    """(zI - A)^-1 B, without the copies that take a quarter of NumPy's time."""
    shifted = np.negative(A, dtype=np.result_type(z, A), order="F")
    shifted.flat[:: len(A) + 1] += z
    (gesv,) = scipy.linalg.get_lapack_funcs(["gesv"], (shifted, B))
    *_, X, singular = gesv(shifted, B, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("a pole lies exactly on a frequency of the robustness check")
    return np.asarray(X)


def resolvent(A: Array, B: Array, C: Array | None = None) -> Response:
    """C (zI - A)^-1 B, where no C is the identity."""
    scale = np.ones(len(A))
    if len(A):
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B = B / scale[:, None]
    schur = functools.cache(lambda: scipy.linalg.rsf2csf(*scipy.linalg.schur(A)))

    def response(frequencies: Array) -> Complex:
        z, eye = _point(frequencies), np.eye(len(A))
        if len(A) <= 24:
            X = np.linalg.solve(z[:, None, None] * eye - A, B[None])
        elif len(z) < _SCHUR:
            X = np.array([_solve(np.real_if_close(point), A, B) for point in z], complex)
        else:
            triangle, basis = schur()
            right = basis.conj().T @ B
            solve = functools.partial(scipy.linalg.solve_triangular, check_finite=False)
            X = np.array([basis @ solve(point * eye - triangle, right) for point in z])
        X *= scale[:, None]
        return np.asarray(X if C is None else _mixed(C, X))

    return response


def given(loop: Loop, plant: System, units: Array, sensing: Array) -> Echo:
    """The echo on any plant, of an action in these `units`, as `sensing` maps the residual."""
    closed, B, C, D = loop.around(plant)
    path, D = resolvent(closed, B @ units, sensing @ C), sensing @ D @ units
    return Echo(lambda: closed, lambda frequencies: path(frequencies) + D)


def built_in(loop: Loop, units: Array, sensing: Array) -> list[Echo]:
    """Those that the plain loop holds. The input errors, factors 1 + d(z), share their work.

    Their input is u = (I - G) action - F r, and the residual is r = N d u.
    """
    A, B, K, dy = loop.A, loop.B, loop.K, loop.dy
    a, b, c = loop.plant
    n = len(a)
    feedback = resolvent((A - B @ K).T, K.T)
    hidden = resolvent(A[dy:, dy:], B[dy:], A[:dy, dy:])
    known: dict[float, tuple[Complex, Complex, Complex]] = {}

    def parts(frequencies: Array) -> Iterator[tuple[Complex, Complex, Complex]]:
        for gain, N in zip(feedback(frequencies), B[:dy] + hidden(frequencies), strict=True):
            rest = units - _mixed((B @ units).T, gain).T
            yield _mixed(sensing, N), gain[:dy].T @ N, rest

    def response(change: Callable[[Complex], Complex], frequencies: Array) -> Complex:
        if len(new := np.array([f for f in frequencies if f not in known])):
            known.update(zip(new, parts(new), strict=True))
        return np.array([
            N @ _solve(1, -d * FN, rest) * (d / abs(d) if d else 1)
            for d, (N, FN, rest) in zip(
                change(_point(frequencies)), map(known.__getitem__, frequencies), strict=True
            )
        ])  # fmt: skip

    def echo(gain: float, delay: float) -> Echo:
        whole, part = int(delay), delay % 1

        def change(z: Complex) -> Complex:
            return gain * z**-whole * (1 - part + part / z) - 1

        def closed() -> Array:
            plant = delayed((a, gain * b, c), math.ceil(delay))
            if part:  # of a delay under one step
                plant[0][:n, n:], plant[1][:n] = part * b, (1 - part) * b
            return loop.closed_around(plant)

        return Echo(
            closed, functools.partial(response, change), lambda f: np.abs(change(np.exp(1j * f)))
        )

    def held(echoes: Iterable[Echo]) -> Iterator[Echo]:
        return (each for each in echoes if not grows(each.closed()))

    return [
        *held(echo(gain, 0) for gain in GAINS),
        *held(echo(1, delay) for delay in DELAYS),
        *held([replace(echo(1, REMOTE_DELAY), fading=REMOTE_FADING)]),
    ]
