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

    def gain_for(self, A: Array, B: Array) -> Array:
        """The LQR gain of another plant, for the standing cost."""
        return gains.lqr(A, B, gains.cost_matrix(self.Q, self.R, self.cross, *B.shape))[0]


def design(
    A: Any, B: Any, Q: Any, R: Any, cross: Any, K: Any, learner: Any, memory: Any, rollout: Any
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
    self_tuned = isinstance(learner, str)
    learner, memory = _learner(learner, memory, du, dx)

    P, tuning = None, None
    if K is None:
        K, P = gains.lqr(A, B, gains.cost_matrix(Q, R, cross, dx, du))
    elif isinstance(K, tuple) and len(K) == 3 and getattr(K[1], "shape", None) == (dx, dx):
        raise TypeError("K must be the gain alone, got what dlqr returns; pass its first part")
    else:
        K = checks.shaped("K", K, (du, dx))
        gains.require_stabilising(A, B, K)
    computes_gain = P is not None
    if self_tuned:
        W = gains.cost_matrix(Q, R, cross, dx, du)
        P = gains.cost_to_go(A, B, K, W) if P is None else P
        tuning, rollout = recipe.tune(A, B, K, W, P, memory, rollout)
    K, rollout = checks.frozen(K), rollout or memory + 1
    return Design(A, B, K, Q, R, cross, computes_gain, memory, rollout, tuning), learner


def _standing_weight(name: str, value: Any, size: int) -> Array:
    weight = checks.weight(name, 1 if value is None else value, size)
    if weight.ndim and np.array_equal(weight, weight[0, 0] * np.eye(size)):
        weight = np.array(weight[0, 0])
    checks.semidefinite(name, np.atleast_2d(weight))
    return checks.frozen(weight)


def _learner(learner: Any, memory: Any, du: int, dx: int) -> tuple[Learner | None, int]:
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
        ram.require(f"a memory of {memory} steps", 8 * memory * (3 * memory + 12 * du * dx))
        return recipe.learner(_learners.KINDS[learner.lower()], (memory, du, dx)), memory
    names = ", ".join(map(repr, _learners.KINDS))
    error = ValueError if isinstance(learner, str) else TypeError
    raise error(
        f"learner must be one of {names}, a learner object, or None for LQR; got {learner!r}"
    )
