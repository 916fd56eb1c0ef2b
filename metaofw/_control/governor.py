"""The tables of the reference governor, which csrc/control/tuned/governor.h explains."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.checks import Array
from .echoes import Loop
from .stability import growing, grows
from .structure import compact

_MINOR = 0.1  # an input with less of the authority over every growing mode is only clipped


def outlook(loop: Loop, limits: Array | None, steps: int) -> dict[str, Any]:
    """The input at ever sparser times ahead, from the state and a held disturbance or action."""
    (du, dx), dy, closed = loop.K.shape, loop.dy, compact(loop.A - loop.B @ loop.K)
    vital = np.zeros((du, 1), bool) if limits is None else _vital(*loop.plant[:2], limits)[:, None]
    ahead, effect, free, held, due = [], [], -loop.K, np.zeros_like(loop.K), 0.0
    for step in range(steps if vital.any() else 0):
        if step >= due:
            ahead.append(vital * np.hstack([free, held[:, :dy]]))
            effect.append(vital * (np.eye(du) + held @ loop.B))
            due = 1.3 * step
        free, held = free @ closed, held + free
    return {
        "outlook": np.reshape(ahead, (-1, du, dx + dy)),
        "effect": np.reshape(effect, (-1, du, du)),
    }


def _vital(A: Array, B: Array, limits: Array) -> NDArray[np.bool_]:
    """For each input, whether a growing mode would miss it if it saturated."""
    if not grows(A):
        return np.zeros(B.shape[1], bool)
    modes, left = scipy.linalg.eig(A, left=True, right=False)
    reach = np.abs(left[:, np.isin(modes, growing(modes))].conj().T @ B)
    room = np.where(np.isfinite(limits).all(0), np.diff(limits, axis=0)[0], np.abs(limits).min(0))
    finite = np.isfinite(room)  # an input without limits takes no saturated one's place
    authority = reach * np.where(finite, room, 0)
    return np.asarray(finite & (authority >= _MINOR * authority.sum(1, keepdims=True)).any(0))
