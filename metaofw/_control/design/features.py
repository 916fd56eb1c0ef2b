"""What a learner sees, and in which units, from how the ideal action depends on disturbances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.checks import Array
from .echoes import Loop
from .systems import LARGE, compact

SHORTEST, LONGEST = 11, 128  # rollouts; the second is counted from the end of the dead time
_TAIL = 1e-3  # the share of an action's later cost that a rollout may leave out
_NEGLIGIBLE = 1e-6  # a share that needs no closing, and whose passing ends no dead time


@dataclass(frozen=True)
class Preview:
    metric: Array  # (du, du): R + B'PB, the whole cost of an action
    units: Array  # (du, du): from actions that each cost 1 to the plant's inputs
    taps: Array  # (horizon, du, dy)
    closing: Array | None  # (du, (horizon - 1) du)
    dead_time: int  # the steps before the taps begin
    settling: int  # the steps until the tail, whatever the horizon


def preview(loop: Loop, W: Array, P: Array, horizon: int | None) -> Preview:
    """For the cost matrix W, under which the closed loop has the cost-to-go P."""
    closed, dy = loop.A - loop.B @ loop.K, loop.dy
    metric = W[len(P) :, len(P) :] + loop.B.T @ P @ loop.B
    units = _inverse_root(metric)
    B = loop.B @ units
    states, pulls = [B], [P @ B]  # after a unit action, and half their cost-to-go's gradient
    to_come, waiting, step = [np.vdot(B, pulls[0])], 0, compact(closed)
    while len(states) <= (horizon or waiting + LONGEST):
        states.append(step @ states[-1])
        pulls.append(P @ states[-1])
        to_come.append(np.vdot(states[-1], pulls[-1]))
        waiting += to_come[-1] > (1 - _NEGLIGIBLE) * to_come[1] and waiting < len(closed)
        if horizon is None and len(states) > SHORTEST and to_come[-1] <= _TAIL * to_come[1]:
            break
    taps = -np.array([pull[:dy].T for pull in pulls[:-1]])
    energy = np.square(taps).sum((1, 2)).cumsum()
    closing = None
    if len(taps) > 1 and to_come[-1] > _NEGLIGIBLE * to_come[1] > 0:
        # The least later actions that bring the state back to zero at the horizon.
        reach, weighed = np.hstack(states[1:-1]), np.hstack(pulls[1:-1])
        floor = _TAIL * to_come[1] / B.shape[1]
        if len(P) > max(LARGE, reach.shape[1]):  # the same, by the smaller of two systems
            gram = weighed.T @ reach + floor * np.eye(reach.shape[1])
            closing = -np.linalg.solve(gram, weighed.T @ states[-1]).T.copy()
        else:
            gram = reach @ weighed.T + floor * np.eye(len(P))
            closing = -np.linalg.solve(gram, states[-1]).T @ weighed
    return Preview(
        metric,
        units,
        taps,
        closing,
        int(np.count_nonzero(energy < 10 * _TAIL * energy[-1])),
        int(np.count_nonzero(np.array(to_come) > _TAIL * to_come[1])),
    )


def _inverse_root(S: Array) -> Array:
    """A U with U'SU = I, whatever the inputs' units; inputs with no effect are left out."""
    size = np.sqrt(np.diag(S).clip(0))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(S / np.outer(size, size))
    kept = values > 1e-14 * values[-1]
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
    return np.ascontiguousarray(root / size[:, None])


WIDE = 10  # inputs and channels; fewer do as well with one dense policy
_ALONE = 0.9999  # the share of an input's preview that one mixture of the residual must explain
_FEW = 1 / 8  # of the channels; an input of a dense random plant answers a third


def mixtures(taps: Array, sizes: Array) -> tuple[Array, Array] | None:
    """A lens with a row for each input, and its channels' sizes, if each input needs only one.

    A mirror's inputs are dense in its sensors, say, but share their dynamics.
    """
    lens, channels = [], []
    for own in taps.transpose(1, 0, 2):
        scaled = np.divide(own, sizes, out=np.zeros_like(own), where=sizes > 0)
        _, values, rows = np.linalg.svd(scaled, full_matrices=False)
        if values[0] ** 2 < _ALONE * np.square(values).sum():
            return None
        lens.append(rows[0] * sizes)
        channels.append(values[0])
    return np.array(lens), np.array(channels)


def relevance(taps: Array) -> Array | None:
    """The least that each input learns from each channel, from 0 to 1; None if most count.

    Least squares pays for every coefficient with noise, and a wide policy has thousands. Where each
    input answers only a few channels, the coefficients on the others therefore start slowly, and
    then learn in proportion to their size, as in proportionate adaptive filters.
    """
    energy, tiny = np.square(taps).sum(0), np.finfo(float).tiny
    energy /= energy.sum(0).clip(tiny)
    energy /= energy.max(1, keepdims=True).clip(tiny)
    answered = energy.sum(1) ** 2 / np.square(energy).sum(1).clip(1)
    return np.ascontiguousarray(energy) if answered.mean() <= _FEW * energy.shape[1] else None
