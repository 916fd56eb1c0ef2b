"""The numbers that make the ensemble one learner or another."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from .._support import checks


@dataclass(frozen=True)
class Tuning:
    """The Python side of `mo_tuning`; csrc/learning/ensemble.h and hedge.h give the meanings."""

    projected: bool
    step_sizes: tuple[float, ...]
    step_rule: Literal["fixed", "decaying", "adagrad"] = "fixed"
    rate_rule: Literal["fixed", "decaying", "adaptive"] = "adaptive"
    hedge_rate: float = 0.0
    retention: float = 1.0
    handicap: float = 1e3  # beyond any weight that float64 holds
    switching_weight: float = 0.0
    relative_switching: bool = False


def step_sizes(name: str, value: Any, projected: bool, fixed: bool = False) -> tuple[float, ...]:
    """Checked step sizes. The core caps a Frank-Wolfe step at 1, as one that decays may need;
    a `fixed` one above 1 is a mistake.
    """
    array = checks.real_array(name, value)
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be a non-empty list of numbers, got shape {array.shape}")
    checks.count(f"the number of {name}", array.size, most=10**6)
    most = 1 if fixed and not projected else math.inf
    return tuple(checks.scalar(name, step, zero=True, most=most) for step in array.flat)
