"""Minimising a function over a set, without evaluating it anywhere outside."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._sets.base import length
from .._support.checks import Array
from .region import FAR, Region

Function = Callable[[Array], tuple[float, Array]]  # a value and its gradient

ACCURACY = 1e-6  # of the gradients' size times the set's width
MOST_CALLS = 3000
_PATIENCE = 100  # calls without progress, after which a kink is the likely cause
_SHORTEST = 1e-9  # of the set's width; rounding would hide a shorter move


class Point(NamedTuple):
    """A point of the set, with the function's value and gradient there."""

    x: Array
    value: float
    gradient: Array


def minimise(function: Function, region: Region, start: Array, slope: float) -> tuple[Array, bool]:
    """The least point of a convex function, and whether it is certain to within `ACCURACY`.

    `slope` is the size of a typical gradient.
    """
    best, converged = descend(function, region, start, slope, MOST_CALLS, _require_convex)
    return (best if converged else _cross_kinks(function, region, best)).x, converged


def descend(
    function: Function,
    region: Region,
    start: Array,
    slope: float,
    calls: int,
    check: Callable[[Point, Point, float], None] | None = None,
) -> tuple[Point, bool]:
    """Projected gradient descent with Barzilai-Borwein steps and a non-monotone line search.

    It returns the best point that it met, and whether the descent reached a stationary one.
    `check` sees each pair of points compared, and the difference in value that counts as none.
    """
    here = best = Point(start, *function(start))
    slope = max(slope, length(here.gradient))
    tolerance = ACCURACY * slope * region.width
    recent, reach, idle = deque([here.value], maxlen=10), region.width, 0
    while norm := length(here.gradient):
        reach = min(max(reach, _SHORTEST * region.width), FAR * region.width)
        move = region.project(here.x - reach * (here.gradient / norm)) - here.x
        fall = -float(np.vdot(here.gradient, move))
        # No point of the set lies further than this below the tangent plane.
        if fall + norm * (length(move) / reach) * region.width <= tolerance:
            break
        share, ceiling = 1.0, max(recent) + 1e-14 * abs(here.value)
        while True:
            if calls == 0 or idle == _PATIENCE:
                return best, False
            x = here.x + share * move
            there = Point(x, *function(x))
            if check is not None:
                check(here, there, tolerance)
            calls -= 1
            idle = 0 if there.value < best.value - ACCURACY * tolerance else idle + 1
            best = there if there.value < best.value else best
            if there.value <= ceiling - 1e-4 * share * fall:
                break
            bend = there.value - here.value + share * fall
            share *= min(max(share * fall / (2 * bend), 0.1), 0.5) if bend > 0 else 0.5
        distance = length(there.x - here.x)
        rise = float(np.vdot(there.gradient - here.gradient, move / (length(move) or 1.0)))
        reach = distance * (length(there.gradient) / rise) if rise > 0 else np.inf
        recent.append(there.value)
        here = there
    return (best if best.value < here.value else here), True


def _require_convex(first: Point, second: Point, tolerance: float) -> None:
    """A convex function lies above its tangents."""
    tolerance += ACCURACY * (abs(first.value) + abs(second.value))
    for a, b in ((first, second), (second, first)):
        if a.value + np.vdot(a.gradient, b.x - a.x) > b.value + tolerance:
            raise ValueError(
                "an optimum in hindsight needs convex unary losses, but this loss is not convex, "
                "or the gradient that it returns is not its own"
            )


def _cross_kinks(function: Function, region: Region, best: Point) -> Point:
    """Subgradient steps that shrink geometrically. No kink stops them, as it can a line search.

    Averaging the directions cancels their zigzag across a crease, and keeps their drift along it.
    """
    here, heading = best, np.zeros_like(best.x)
    for reach in region.width * np.geomspace(0.1, ACCURACY, 500):
        if not (norm := length(here.gradient)):
            break
        heading = 0.9 * heading + here.gradient / norm
        x = region.project(here.x - reach * heading)
        here = Point(x, *function(x))
        best = here if here.value < best.value else best
    return best
