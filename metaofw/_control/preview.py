"""How the ideal action depends on the coming disturbances; csrc/control/tuned/ideal.h uses it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from .echoes import Loop
from .structure import LARGE, compact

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
