"""How a controller tunes itself from its plant. docs/algorithm.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._learners import Learner, Tuning
from .._sets import SpectralBall
from .._support.checks import Array

LONGEST_ROLLOUT = 128
ROLLOUT_ENERGY = 0.999  # of the closed loop's impulse response, which a rollout spans
PREVIEW_ENERGY = 0.99  # of the ideal action's dependence on the future, which a preview spans
TAPER = 0.25  # the last share of a preview, which fades out

# Features have about the ideal action's size, so a useful M has a norm near 1. The radius is far
# above that because Frank-Wolfe shrinks M by about 1 / radius.
RADIUS = 10.0
# How far each expert moves in a step: a block for Frank-Wolfe, the whole of M for a projected
# learner. Each was the best of a grid of factors of two. A stride of 0 is plain feedback.
_POOL = (0.0, *(2.0**power for power in range(-12, -5)))
STRIDES = {"meta-ofw": _POOL, "scream": _POOL, "ader": _POOL, "ofw": (2**-6,), "ogd": (2**-5.5,)}
SWITCHING_WEIGHT = 0.5
HEDGE_RETENTION, HEDGE_HANDICAP = 0.9995, 20.0


@dataclass(frozen=True)
class SelfTuning:
    """The Python side of `mo_self_tuning`; the headers in csrc/control explain it."""

    units: Array  # (du, du)
    channels: Array  # (dx,)
    bands: Array  # (H, H)
    preview: Array  # (horizon, du, dx)
    P: Array  # (dx, dx)
    optimal_gain: bool
    power_retention: float = 0.998
    power_floor: float = 0.2
    guard_retention: float = 0.999
    allowance: float = 0.02
    pace: float = 0.05
    slew: float = 1 / 32
    growth: float = 3.0
    trial: float = 64.0
    trust_retention: float = 0.9999


def learner(kind: type[Learner], shape: tuple[int, int, int]) -> Learner:
    """A learner for gradients of norm 1."""
    tuning = Tuning(
        kind._projected,
        tuple(stride / (1 if kind._projected else RADIUS) for stride in STRIDES[kind._name]),
        retention=HEDGE_RETENTION,
        handicap=HEDGE_HANDICAP,
        switching_weight=0.0 if kind._name == "ader" else SWITCHING_WEIGHT,
    )
    return kind._made(SpectralBall(shape, RADIUS), tuning, shape, None)


def tune(
    A: Array, B: Array, K: Array, W: Array, P: Array, memory: int, rollout: int | None
) -> tuple[SelfTuning, int]:
    """The tuning and the rollout, for the cost matrix W and the gain's cost-to-go P."""
    dx = len(A)
    S = W[dx:, dx:] + B.T @ P @ B
    units = _inverse_root(S)
    responses = [B @ units]  # of the state to an action, 1, 2, ... steps later
    closed = A - B @ K
    for _ in range(rollout or 2 * LONGEST_ROLLOUT):
        responses.append(closed @ responses[-1])
    markov = np.array(responses)
    preview = -markov.transpose(0, 2, 1) @ P

    if rollout is not None:
        horizon = rollout
    else:
        to_come = -np.einsum("jux,jxu->j", preview, markov)
        rollout = _span(to_come, (1 - ROLLOUT_ENERGY) * B.shape[1], memory)
        energy = np.square(preview).sum(axis=(1, 2))[::-1].cumsum()[::-1]
        horizon = _span(energy, (1 - PREVIEW_ENERGY) * energy[0], memory)
    fade = np.minimum(1, np.arange(horizon, 0, -1) / (TAPER * horizon))
    preview = np.ascontiguousarray(preview[:horizon] * fade[:, None, None])

    best = B.T @ P @ A + W[dx:, :dx]
    optimal = np.linalg.norm(units.T @ (S @ K - best)) <= 1e-6 * np.linalg.norm(units.T @ best)
    channels = np.sqrt(np.diag(P).clip(0))
    return SelfTuning(
        units, channels, _cosine_transform(memory), preview, P, bool(optimal)
    ), rollout


def _span(remaining: Array, small: float, memory: int) -> int:
    """The steps after which a falling energy is small, within the limits of a rollout."""
    return max(memory + 1, min(int(np.count_nonzero(remaining > small)), LONGEST_ROLLOUT))


def _inverse_root(S: Array) -> Array:
    """A U with U'SU = I, whatever the inputs' units; inputs with no effect are left out."""
    size = np.sqrt(np.diag(S).clip(0))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(S / np.outer(size, size))
    kept = values > 1e-14 * values[-1]
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return np.ascontiguousarray(root / size[:, None])


def _cosine_transform(n: int) -> Array:
    bands = np.cos(np.pi / n * np.outer(np.arange(n), np.arange(n) + 0.5))
    return np.asarray(bands / np.linalg.norm(bands, axis=1, keepdims=True))
