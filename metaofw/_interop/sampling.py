"""From continuous to discrete time."""

from typing import Any

import numpy as np
import scipy.linalg

from .._support import checks, ram
from .._support.balancing import balanced
from .._support.checks import Array

_UNEVEN = 100  # balancing has its own errors, so it must shrink the largest entry by this factor


def zero_order_hold(A: Any, B: Any, period: float) -> tuple[Array, Array]:
    """The exact sampled form of dx/dt = A x + B u, with u held for each `period`.

    Both matrices are blocks of exp([[A, B], [0, 0]] period), so A may be singular.
    """
    A, B = checks.plant(A, B)
    period = checks.scalar("the sample time", period)
    dx, du = B.shape
    ram.require(f"sampling a plant with B of shape {B.shape}", 8 * 6 * (dx + du) ** 2)
    even, scale = balanced(A)
    if np.abs(even).max() > np.abs(A).max() / _UNEVEN:
        even, scale = A, np.ones(dx)
    B = B / scale[:, None]
    # The result is linear in B. Normalising its columns keeps the inputs' units from
    # driving the exponential's scaling and squaring, which would cost A its accuracy.
    units = np.abs(B).max(axis=0)
    units[units == 0] = 1.0
    block = np.zeros((dx + du,) * 2)
    with np.errstate(all="ignore"):
        block[:dx, :dx], block[:dx, -du:] = even * period, B / units
        if np.isfinite(block).all():
            block = scipy.linalg.expm(block)
        rows = block[:dx] * scale[:, None]
        Ad, Bd = rows[:, :dx] / scale, rows[:, -du:] * units * period
    if not (np.isfinite(Ad).all() and np.isfinite(Bd).all()):
        raise ValueError(
            f"sampling the plant every {period:g} s overflows; use a shorter sample time, "
            "and check that the plant is in continuous time"
        )
    return Ad, Bd
