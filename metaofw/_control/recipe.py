"""How a controller tunes itself from its plant. docs/algorithm.md gives the reasons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import Array
from . import caution
from .echoes import Loop, System

LONGEST_ROLLOUT = 128
PREVIEW_ENERGY = 0.99  # of the ideal action's dependence on the future, which a preview spans
TAPER = 0.25  # the last share of a preview, which fades out
JOINT_FEATURES = 320  # up to this many are whitened together, and more channel by channel
# With more channels than inputs, a policy can dodge the built-in echoes by large weights that
# cancel, which any other error then upsets. A floor under the whitening keeps them small.
RIDGE = 0.1

# Each learner's moves in those of least squares, whether it projects, and its price on movement.
_POOL = (0.75, 1.5, 3.0)
LEARNERS = {
    "meta-ofw": (_POOL, False, 0.5),
    "scream": (_POOL, True, 0.5),
    "ader": (_POOL, True, 0.0),
    "ofw": ((1.5,), False, 0.0),
    "ogd": ((1.5,), True, 0.0),
}


@dataclass(frozen=True)
class SelfTuning:
    """The Python side of `mo_self_tuning`; the headers in csrc/control/tuned explain it."""

    name: str
    strides: Array  # (experts,)
    projected: bool
    switching_weight: float
    ridge: float
    groups: int
    optimal_gain: bool
    lens: Array | None  # (width, dy)
    channels: Array  # (width,)
    sizes: Array  # (dy,)
    units: Array  # (du, du)
    preview: Array  # (horizon, du, dy)
    taper: Array  # (horizon,)
    P: Array  # (dx, dx)
    phases: Array  # (frequencies, 2, memory)
    echoes: caution.Tables  # (tables, du, width, 2, alternatives and padding)
    table: Array  # (frequencies,)
    scales: Array  # (frequencies, alternatives)
    remote: int
    outlook: Array  # (points, du, dx + dy)
    effect: Array  # (points, du, du)


def tune(
    name: str,
    loop: Loop,
    W: Array,
    P: Array,
    memory: int,
    horizon: int | None,
    *,
    alternatives: Sequence[System] | None = None,
    limited: bool = False,
    E: Array | None = None,
) -> SelfTuning:
    """The tuning for the cost matrix W and the gain's cost-to-go P.

    `E`, with a row for each measurement, spans the residuals that are worth predicting from.
    """
    A, B, K, dy = loop.A, loop.B, loop.K, loop.dy
    dx = len(A)
    S = W[dx:, dx:] + B.T @ P @ B
    units = _inverse_root(S)
    closed = A - B @ K
    preview, taper = _preview(closed, B @ units, P, dy, horizon)
    best = B.T @ P @ A + W[dx:, :dx]
    scale = np.sqrt(np.diag(P).clip(0))
    gap, whole = (np.linalg.norm(_over(units.T @ X, scale)) for X in (S @ K - best, best))

    sizes = np.linalg.norm(preview, axis=(0, 1))
    sizes[sizes < 1e-9 * scale[:dy]] = 0  # what is left there is rounding error
    lens, sensed, channels = None, preview, sizes
    if E is not None and E.shape[1] < dy:
        lens = np.ascontiguousarray(np.linalg.pinv(sizes[:, None] * E) * sizes)
        sensed = preview @ E
        channels = np.linalg.norm(sensed, axis=(0, 1))
    sensing = np.diag(channels) if lens is None else channels[:, None] * lens
    strides, projected, switching_weight = LEARNERS[name]
    return SelfTuning(
        name=name,
        strides=np.array(strides) * np.clip(10 / memory, 0.25, 1),  # more taps make more jitter
        projected=projected,
        switching_weight=switching_weight,
        ridge=RIDGE if alternatives is None and len(channels) > len(K) else 0.0,
        groups=1 if memory * len(channels) <= JOINT_FEATURES else len(channels),
        optimal_gain=bool(gap <= 1e-6 * whole),
        lens=lens,
        channels=channels,
        sizes=sizes,
        units=units,
        preview=preview,
        taper=taper,
        P=P,
        **caution.tabulate(loop, alternatives, memory, units, sensing, _over(sensed, channels)),
        **_outlook(closed, B, K, dy, 2 * len(taper) * limited),
    )


def _over(X: Array, scale: Array) -> Array:
    """X with its columns divided by the scale, and zero where that is."""
    return np.divide(X, scale, out=np.zeros_like(X), where=scale > 0)


def _preview(closed: Array, B: Array, P: Array, dy: int, steps: int | None) -> tuple[Array, Array]:
    """The ideal action's dependence on each coming disturbance, and the taper that it includes."""
    scale = np.sqrt(np.diag(P)[:dy].clip(0))
    taps, energies, response = [], [], B.T
    for _ in range(steps or 2 * LONGEST_ROLLOUT):
        taps.append(-response @ P[:, :dy])
        energies.append(np.square(_over(taps[-1], scale)).sum())
        response = response @ closed.T
        if steps is None and len(taps) > 10 and np.vdot(response @ P, response) < 1e-12:
            break  # no later tap has more energy than that, and the first had about 1
    if steps is None:
        to_come = np.cumsum(energies[::-1])[::-1]
        steps = int(np.count_nonzero(to_come > (1 - PREVIEW_ENERGY) * to_come[0]))
        steps = min(max(steps, 11), LONGEST_ROLLOUT)
    taper = np.minimum(1, np.arange(steps, 0, -1) / (TAPER * steps))
    return np.array(taps[:steps]) * taper[:, None, None], taper


def _outlook(closed: Array, B: Array, K: Array, dy: int, steps: int) -> dict[str, Any]:
    """The input at ever sparser times ahead, from the state and a held disturbance or action."""
    du, dx = K.shape
    outlook, effect, free, held, due = [], [], -K, np.zeros_like(K), 0.0
    for step in range(steps):
        if step >= due:
            outlook.append(np.hstack([free, held[:, :dy]]))
            effect.append(np.eye(du) + held @ B)
            due = 1.3 * step
        free, held = free @ closed, held + free
    return {
        "outlook": np.reshape(outlook, (-1, du, dx + dy)),
        "effect": np.reshape(effect, (-1, du, du)),
    }


def _inverse_root(S: Array) -> Array:
    """A U with U'SU = I, whatever the inputs' units; inputs with no effect are left out."""
    size = np.sqrt(np.diag(S).clip(0))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(S / np.outer(size, size))
    kept = values > 1e-14 * values[-1]
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return np.ascontiguousarray(root / size[:, None])
