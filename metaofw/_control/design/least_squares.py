"""How a controller tunes itself from its plant. docs/algorithm.md gives the reasons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support.checks import Array
from . import features, safeguards
from .echoes import Loop, System
from .features import preview
from .stability import Spectra
from .systems import mixed_stack, resolvent

# Left out, the memory spans this many settling times, within a budget of features.
SHORTEST_MEMORY, SETTLINGS, FEATURES = 10, 6, 128
STATE_MEMORY = 32  # with the whole state, more only slows the step and the robustness check
JOINT_FEATURES = 320  # up to this many are whitened together, and more channel by channel
# A floor under the whitening keeps the policy small in bands that the disturbance leaves empty.
# A plant that settles sooner than this has a surer phase, and needs less; so does one whose
# errors the user has listed.
RIDGE, OWN_RIDGE, RIDGE_SETTLING = 0.3, 0.1, 48

# The default and its variants: the experts' moves in those of least squares, whether they are
# projected, and the price on movement.
_POOL = (0.5, 1.0, 2.0)
LEARNERS = {
    "auto": (_POOL, False, 0.5),
    "meta-ofw": (_POOL, False, 0.5),
    "scream": (_POOL, True, 0.5),
    "ader": (_POOL, True, 0.0),
    "ofw": ((1.0,), False, 0.0),
    "ogd": ((1.0,), True, 0.0),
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
    relevance: Array | None  # (du, groups)
    optimal_gain: bool
    open_loop: bool
    gauge: Array  # (du,)
    lens: Array | None  # (width, dy)
    channels: Array  # (width,)
    sizes: Array  # (dy,)
    units: Array  # (du, du)
    preview: Array  # (horizon, du, dy)
    closing: Array | None  # (du, (horizon - 1) du)
    dead_time: int
    P: Array  # (dx, dx)
    phases: Array  # (frequencies, 2, memory)
    echoes: safeguards.Tables  # (tables, du, width, 2, alternatives and padding)
    table: Array  # (frequencies,)
    scales: Array  # (frequencies, alternatives)
    fading: Array | None  # (alternatives,)
    outlook: Array  # (points, du, dx + dy)
    effect: Array  # (points, du, du)


def tune(
    name: str,
    loop: Loop,
    W: Array,
    P: Array,
    memory: int | None,
    horizon: int | None,
    *,
    alternatives: Sequence[System] | None = None,
    limits: Array | None = None,
    E: Array | None = None,
    measured: int = 0,
) -> SelfTuning:
    """The tuning for the cost matrix W and the gain's cost-to-go P.

    `E`, with a row for each measurement, spans the residuals that are worth predicting from.
    """
    A, B, K, dy = loop.A, loop.B, loop.K, loop.dy
    dx = len(A)
    ahead = preview(loop, W, P, horizon)
    S, units = ahead.metric, ahead.units
    best = B.T @ P @ A + W[dx:, :dx]
    scale = np.sqrt(np.diag(P).clip(0))
    gap, whole = (np.linalg.norm(_over(units.T @ X, scale)) for X in (S @ K - best, best))

    sizes = np.linalg.norm(ahead.taps, axis=(0, 1))
    sizes[sizes < 1e-9 * scale[:dy]] = 0  # what is left there is rounding error
    lens, channels, relevance = _channels(ahead.taps, sizes, E)
    if relevance is not None:
        relevance = np.pad(relevance, ((0, 0), (0, measured)), constant_values=1)
    sensing = np.diag(channels) if lens is None else channels[:, None] * lens
    sensing = np.pad(sensing, ((0, measured), (0, 0)))  # a measured disturbance has no echo
    if memory is None:
        most = min(FEATURES // len(channels), JOINT_FEATURES // len(sensing))
        if len(loop.plant[0]) == dx:  # there is no observer
            most = min(most, STATE_MEMORY + 2 * ahead.dead_time)
        memory = max(SHORTEST_MEMORY, min(SETTLINGS * ahead.settling, most))
    open_loop = dy < dx and not A[:, :dy].any()  # no measurement reaches the observer
    strides, projected, switching_weight = LEARNERS[name]
    return SelfTuning(
        name=name,
        strides=np.array(strides),
        projected=projected,
        switching_weight=switching_weight,
        ridge=(RIDGE if alternatives is None else OWN_RIDGE)
        * min(1, ahead.settling / RIDGE_SETTLING) ** 2,
        groups=1 if relevance is None and memory * len(sensing) <= JOINT_FEATURES else len(sensing),
        relevance=relevance,
        optimal_gain=bool(gap <= 1e-6 * whole),
        open_loop=open_loop,
        gauge=_peak_gains(loop.plant, W) if open_loop else np.sqrt(np.diag(S).clip(0)),
        lens=lens,
        channels=channels,
        sizes=sizes,
        units=units,
        preview=ahead.taps,
        closing=ahead.closing,
        dead_time=ahead.dead_time,
        P=P,
        **safeguards.tabulate(loop, alternatives, memory, units, sensing),
        **safeguards.outlook(loop, limits, 2 * len(ahead.taps)),
    )


def _channels(
    taps: Array, sizes: Array, E: Array | None
) -> tuple[Array | None, Array, Array | None]:
    """The lens from the residual to the features, their sizes, and their relevance."""
    lens, channels = None, sizes
    if E is not None and E.shape[1] < len(sizes):
        lens, taps = np.ascontiguousarray(np.linalg.pinv(sizes[:, None] * E) * sizes), taps @ E
        channels = np.linalg.norm(taps, axis=(0, 1))
    if min(taps.shape[1:]) < features.WIDE:
        return lens, channels, None
    if mixed := features.mixtures(taps, channels):
        return mixed[0] if lens is None else mixed[0] @ lens, mixed[1], np.eye(len(mixed[1]))
    return lens, channels, features.relevance(taps)


def _over(X: Array, scale: Array) -> Array:
    """X with its columns divided by the scale, and zero where that is."""
    return np.divide(X, scale, out=np.zeros_like(X), where=scale > 0)


def _peak_gains(plant: System, W: Array) -> Array:
    """The root of the most that a unit of each input can cost, at any frequency."""
    (A, B, C), dy = plant, len(plant[2])
    poles = Spectra().resonant(A)
    G = resolvent(A, B, C)(np.r_[np.linspace(0, np.pi, 128), np.angle(poles[poles.imag > 0])])
    costs = (G.conj() * mixed_stack(W[:dy, :dy], G)).real.sum(1).max(0)
    return np.asarray(np.sqrt((costs + np.diag(W)[-B.shape[1] :]).clip(0)))
