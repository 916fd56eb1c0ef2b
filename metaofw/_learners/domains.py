"""What a learner needs from its set, whether built in or a user's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array, Shape
from .._native import core
from .._sets import NativeSet


def native(domain: Any, shape: Shape) -> core.Set:
    return domain._native() if isinstance(domain, NativeSet) else core.custom(shape, domain)


def require(domain: Any, method: str, learner: str) -> None:
    if not callable(getattr(domain, method, None)):
        raise TypeError(f"{learner} needs a set with a `{method}` method, got {domain!r}")


def shape_and_start(domain: Any, start: Any) -> tuple[Shape, Array | None]:
    """The shape of a point, and where the experts begin (None for zero)."""
    shape = _checks.dimensions("the set's shape", domain.shape)
    if start is None:
        if isinstance(domain, NativeSet):
            return shape, domain._start()
        return shape, _checks.frozen(domain.project(np.zeros(shape)))
    start = _checks.frozen(_checks.shaped("start", start, shape))
    if hasattr(domain, "contains") and not domain.contains(start):
        raise ValueError(f"start must lie in the set {domain!r}")
    return shape, start


def diameter(domain: Any) -> float:
    return _checks.scalar("the set's diameter", domain.diameter, zero=True)
