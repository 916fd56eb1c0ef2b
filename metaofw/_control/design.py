"""Everything that is fixed when a controller is made, converted and checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _learners
from .._interop import models
from .._learners import Learner
from .._support import checks, ram
from .._support.checks import Array
from . import gains, recipe
from .echoes import Loop, System
from .stability import grows, spectral_radius

DEFAULT_MEMORY = 10


@dataclass(frozen=True)
class Design:
    """The C core borrows these arrays, so they are C-ordered float64 and never change."""

    A: Array
    B: Array
    K: Array
    Q: Array  # of shape () for a multiple of the identity
    R: Array
    cross: Array | None
    computes_gain: bool
    memory: int
    rollout: int
    tuning: recipe.SelfTuning | None
    input_limits: Array | None  # (2, du)
    completion: Array  # (dx - dy, dy + du): the unmeasured states, at rest about a reference

    def gain_for(self, A: Array, B: Array) -> Array:
        """The LQR gain of another plant, for the standing cost."""
        return gains.lqr(A, B, gains.cost_matrix(self.Q, self.R, self.cross, *B.shape))[0]


def design(
    A: Any,
    B: Any,
    Q: Any,
    R: Any,
    *,
    cross: Any,
    K: Any,
    learner: Any,
    memory: Any,
    rollout: Any,
    alternatives: Any,
    input_limits: Any,
) -> tuple[Design, Learner | None]:
    """The design and the learner, from the arguments of `Controller`."""
    models.require_matrices(A, B)
    A, B = map(checks.frozen, checks.plant(A, B))
    dx, du = B.shape
    Q, R = _standing_weight("Q", Q, dx), _standing_weight("R", R, du)
    if cross is not None:
        cross = checks.frozen(checks.shaped("cross", cross, (dx, du)))
        checks.semidefinite("[[Q, cross], [cross', R]]", gains.cost_matrix(Q, R, cross, dx, du))
    if rollout is not None:
        rollout = checks.count("rollout", rollout)
        ram.require(f"a rollout of {rollout} steps", 8 * rollout * (du + 2) * dx)
    learner, memory = _learner(learner, memory, du, dx)
    limits = checks.limits(input_limits, du)
    if alternatives is not None:
        alternatives = _alternatives(alternatives, dx, du)
        if alternatives and isinstance(learner, Learner):
            raise ValueError(
                "a learner object gives the paper's controller, which has no caution; "
                "name a learner, or leave alternatives out"
            )

    W = gains.cost_matrix(Q, R, cross, dx, du)
    P, tuning = None, None
    if K is None:
        K, P = gains.lqr(A, B, W)
    elif isinstance(K, tuple) and len(K) == 3 and getattr(K[1], "shape", None) == (dx, dx):
        raise TypeError("K must be the gain alone, got what dlqr returns; pass its first part")
    else:
        K = checks.shaped("K", K, (du, dx))
        gains.require_stabilising(A, B, K, W)
    computes_gain = P is not None
    loop = Loop(A, B, K, dx, (A, B, np.eye(dx)))
    for index, plant in enumerate(alternatives or ()):
        if grows(closed := loop.around(plant)[0]):
            raise ValueError(
                f"the plain loop does not hold alternatives[{index}]: closed around it, it has "
                f"spectral radius {spectral_radius(closed):.6g}. No learned action can make up for "
                "that; choose a gentler gain, by a larger R say, or drop that alternative"
            )
    if isinstance(learner, str):
        P = gains.cost_to_go(A, B, K, W) if P is None else P
        tuning = recipe.tune(
            learner, loop, W, P, memory, rollout,
            alternatives=alternatives, limited=limits is not None,
        )  # fmt: skip
        learner, rollout = None, len(tuning.preview)
    fixed = Design(
        A, B, checks.frozen(K), Q, R, cross, computes_gain, memory, rollout or memory + 1, tuning,
        limits, np.empty((0, dx + du)),
    )  # fmt: skip
    return fixed, learner


def _alternatives(given: Any, dx: int, du: int) -> list[System]:
    if not np.iterable(given) or isinstance(given, str):
        raise TypeError(f"alternatives must be a list of pairs (A, B), got {type(given).__name__}")
    plants = []
    for index, plant in enumerate(given):
        name = f"alternatives[{index}]"
        if not isinstance(plant, tuple | list) or len(plant) != 2:
            raise ValueError(f"{name} must be a pair (A, B); for a single one, give [(A, B)]")
        A = checks.shaped(f"A of {name}", plant[0], (dx, dx))
        plants.append((A, checks.shaped(f"B of {name}", plant[1], (dx, du)), np.eye(dx)))
    return plants


def _standing_weight(name: str, value: Any, size: int) -> Array:
    weight = checks.weight(name, 1 if value is None else value, size)
    if weight.ndim and np.array_equal(weight, weight[0, 0] * np.eye(size)):
        weight = np.array(weight[0, 0])
    checks.semidefinite(name, np.atleast_2d(weight))
    return checks.frozen(weight)


def _learner(learner: Any, memory: Any, du: int, dx: int) -> tuple[Learner | str | None, int]:
    memory = None if memory is None else checks.count("memory", memory)
    if isinstance(learner, Learner):
        shape = learner._shape
        if len(shape) != 3 or shape[1:] != (du, dx) or memory not in (None, shape[0]):
            raise ValueError(
                f"the learner's set must have shape (memory, du, dx) = "
                f"({memory or 'H'}, {du}, {dx}), got {shape}"
            )
        return learner, shape[0]
    memory = memory or DEFAULT_MEMORY
    if learner is None:
        return None, memory
    if isinstance(learner, str) and learner.lower() in _learners.KINDS:
        ram.require(f"a memory of {memory} steps", 8 * memory * (memory * (dx + 18) + 8 * du * dx))
        return learner.lower(), memory
    names = ", ".join(map(repr, _learners.KINDS))
    error = ValueError if isinstance(learner, str) else TypeError
    raise error(
        f"learner must be one of {names}, a learner object, or None for LQR; got {learner!r}"
    )
