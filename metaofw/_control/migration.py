"""What the migrations from each older format share. docs/state.md says what is carried over."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.checks import Array, Shape
from .design import Design

State = dict[str, Array]


@dataclass(frozen=True)
class Former:
    """What gives a state of an older format its meaning. Pickles hold these, with these names."""

    shapes: dict[str, Shape]
    bands: Array = field(default_factory=lambda: np.empty((0, 0)))  # (memory, memory)
    channels: Array = field(default_factory=lambda: np.empty(0))  # (width,)
    power_floor: float = 0.0
    power_retention: float = 0.0
    version: int = 1


# By the identity of a migrated design, while it lives. A pickled I/O system asks for it, because
# its controller is migrated before the system itself is rebuilt.
_FORMERS: dict[int, Former] = {}


def remember(design: Design, former: Former) -> None:
    _FORMERS[id(design)] = former
    weakref.finalize(design, _FORMERS.pop, id(design))


def former_of(design: Design) -> Former:
    return _FORMERS[id(design)]


def ratio(weights: Array, others: Array) -> Array:
    """Zero for a channel that has no weight among the others."""
    return np.divide(weights, others, out=np.zeros_like(weights), where=others != 0)


def arrays(values: dict[str, Any]) -> State:
    return {name: np.atleast_2d(np.asarray(value, float)) for name, value in values.items()}
