"""Everything that is fixed when a controller is made, converted and checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._interop import models
from .._learners import Learner
from .._support import checks, ram
from .._support.checks import Array
from .._support.progress import counted
from . import gains, observer, paper_recipe, recipe, sizes
from .echoes import Loop, System
from .observer import Sensing
from .preview import preview
from .stability import spectral_radius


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
    sensing: Sensing | None  # with outputs or a delay; A, B and K above are then of the known state
    sensor_noise: Array | None  # (dy,)
    measured: int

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
    delay: Any,
    C: Any,
    E: Any,
    sensor_noise: Any,
    measured: Any,
) -> tuple[Design, Learner | None]:
    """The design and the learner, from the arguments of `Controller`."""
    models.require_matrices(A, B)
    sampled = isinstance(A, models.Discrete)
    A, B = checks.plant(A, B)
    copies = 12 if K is None else 5  # of the cost's matrix, while the gain is found or checked
    ram.require(f"a plant with B of shape {B.shape}", 8 * copies * sum(B.shape) ** 2)
    A, B = checks.frozen(A), checks.frozen(B)
    if not sampled:
        models.warn_if_continuous(A)
    sensing, E, sensor_noise = observer.checked(A, B, C, E, sensor_noise, delay)
    plant, indirect = sensing.delayed(), sensing.C is not None or sensing.delay > 0
    du, dy = B.shape[1], len(plant[2])
    Q, R, cross = _standing_cost(Q, R, cross, dy, du)
    if rollout is not None:
        rollout = checks.count("rollout", rollout)
        if rollout <= sensing.delay:
            raise ValueError(f"rollout must exceed the delay of {sensing.delay}, got {rollout}")
        ram.require(f"a rollout of {rollout} steps", 8 * rollout * (du + 2) * len(plant[0]))
    paper = isinstance(learner, Learner) or paper_recipe.is_class(learner)
    measured = checks.count("measured", measured, 0, sizes.MOST_MEASURED)
    if paper and (indirect or E is not None or alternatives or measured):
        raise ValueError(
            "a learner object or class gives the paper's controller, which sees the whole state at "
            'once and has no safeguards; use learner="auto", or leave out C, E, delay, '
            "measured and alternatives"
        )
    learner, memory = _learner(learner, memory, rollout, du, dy + measured)
    limits = checks.limits(input_limits, du)
    others = None if alternatives is None else _alternatives(alternatives, sensing)
    K = None if K is None else _given_gain(K, sensing)

    A, B, completion = map(checks.frozen, observer.known_state(sensing, E, sensor_noise, Q, R))
    W = np.zeros((len(A) + du, len(A) + du))
    weighed = np.r_[:dy, len(A) : len(A) + du]
    W[np.ix_(weighed, weighed)] = gains.cost_matrix(Q, R, cross, dy, du)
    P, tuning = None, None
    if K is None:
        K, P = gains.lqr(A, B, W, plant)
    else:
        gains.require_stabilising(A, B, K, W)
    computes_gain, loop = P is not None, Loop(A, B, K, dy, plant)
    _require_held(loop, others or ())
    if learner is not None and not isinstance(learner, Learner):
        P = gains.cost_to_go(A, B, K, W) if P is None else P
        if paper:
            ahead = preview(loop, W, P, None)
            learner, rollout = paper_recipe.tune(learner, ahead, memory), rollout or len(ahead.taps)
            learner, memory = _learner(learner, memory, rollout, du, dy)
        else:
            tuning = recipe.tune(
                learner, loop, W, P, memory, rollout,
                alternatives=others, limits=limits, E=E if sensing.C is None else None,
                measured=measured,
            )  # fmt: skip
            learner, rollout, memory = None, len(tuning.preview), tuning.phases.shape[2]
    memory = memory or recipe.SHORTEST_MEMORY
    fixed = Design(
        A, B, checks.frozen(K), Q, R, cross, computes_gain, memory, rollout or memory + 1, tuning,
        limits, completion, sensing if indirect else None,
        None if sensor_noise is None else checks.frozen(sensor_noise), measured,
    )  # fmt: skip
    return fixed, learner


def _given_gain(K: Any, sensing: Sensing) -> Array:
    dx, du = sensing.B.shape
    if sensing.C is not None:
        raise ValueError(
            "K acts on the state, which a controller with C does not see; to add to a controller "
            "of your own, use Controller.from_loop"
        )
    if isinstance(K, tuple) and len(K) == 3 and getattr(K[1], "shape", None) == (dx, dx):
        raise TypeError("K must be the gain alone, got what dlqr returns; pass its first part")
    K = checks.shaped("K", K, (du, dx))
    return sensing.predicting(K) if sensing.delay else K


def _alternatives(given: Any, sensing: Sensing) -> list[System]:
    """Each with the model's delay."""
    (dx, du), C = sensing.B.shape, sensing.C
    form = "pair (A, B)" if C is None else "triple (A, B, C)"
    if not np.iterable(given) or isinstance(given, str):
        raise TypeError(f"alternatives must be a list, each a {form}, got {type(given).__name__}")
    plants = []
    for index, plant in enumerate(checks.listed("alternatives", given, sizes.MOST_ALTERNATIVES)):
        name = f"alternatives[{index}]"
        if not isinstance(plant, tuple | list) or len(plant) not in ((2, 3) if C is None else (3,)):
            raise ValueError(f"{name} must be a {form}; even a single one goes in a list")
        A = np.atleast_2d(checks.real_array(f"A of {name}", plant[0]))
        n = len(A) if len(plant) == 3 else dx  # with a C of its own, it may have other states
        A = checks.shaped(f"A of {name}", A, (checks.count(f"the size of {name}", n), n))
        B = checks.shaped(f"B of {name}", plant[1], (n, du))
        seen = plant[2] if len(plant) == 3 else np.eye(dx)
        seen = checks.shaped(f"C of {name}", seen, (dx if C is None else len(C), n))
        plants.append((A, B, seen))
    sizes.require_alternatives([len(plant[0]) for plant in plants], sensing.delay * du, dx)
    return [sensing.delayed(plant) for plant in plants]


def _require_held(loop: Loop, plants: Sequence[System]) -> None:
    for index, plant in enumerate(counted("set-up: stability", plants)):
        if not loop.holds(plant):
            closed = loop.closed_around(plant)
            raise ValueError(
                f"the plain loop does not hold alternatives[{index}]: closed around it, it has "
                f"spectral radius {spectral_radius(closed):.6g}. No learned action can make up for "
                "that; choose a gentler gain, by a larger R say, or drop that alternative"
            )


def _standing_cost(
    Q: Any, R: Any, cross: Any, dy: int, du: int
) -> tuple[Array, Array, Array | None]:
    weights = _standing_weight("Q", Q, dy), _standing_weight("R", R, du)
    if cross is None:
        return *weights, None
    N = checks.frozen(checks.shaped("cross", cross, (dy, du)))
    given = gains.cost_matrix(*weights, N, dy, du)
    W = checks.mended(given, checks.rounding(Q, R, cross))
    checks.semidefinite("[[Q, cross], [cross', R]]", W)
    if W is given:
        return *weights, N
    Q, R = _standing_weight("Q", W[:dy, :dy], dy), _standing_weight("R", W[dy:, dy:], du)
    return Q, R, checks.frozen(W[:dy, dy:])


def _standing_weight(name: str, value: Any, size: int) -> Array:
    weight = checks.weight(name, 1 if value is None else value, size)
    if weight.ndim and np.array_equal(weight, weight[0, 0] * np.eye(size)):
        weight = np.array(weight[0, 0])
    checks.semidefinite(name, np.atleast_2d(weight))
    return checks.frozen(weight)


def _learner(
    learner: Any, memory: Any, rollout: int | None, du: int, dx: int
) -> tuple[Any, int | None]:
    memory = None if memory is None else checks.count("memory", memory)
    if isinstance(learner, Learner):
        shape = learner._shape
        if len(shape) != 3 or shape[1:] != (du, dx) or memory not in (None, shape[0]):
            raise ValueError(
                f"the learner's set must have shape (memory, du, dx) = "
                f"({memory or 'H'}, {du}, {dx}), got {shape}"
            )
        sizes.require_explicit(shape[0], rollout or shape[0] + 1)
        return learner, shape[0]
    if learner is None:
        return None, memory
    if paper_recipe.is_class(learner):
        sizes.require_explicit(memory or 1, rollout or 1)
        return learner, memory
    if isinstance(learner, str) and learner.lower() in recipe.LEARNERS:
        sizes.require_named(memory or recipe.SHORTEST_MEMORY, rollout, dx, du)
        return learner.lower(), memory
    names = ", ".join(map(repr, recipe.LEARNERS))
    error = ValueError if isinstance(learner, str) else TypeError
    raise error(
        f"learner must be one of {names}, a learner object, a learner's class, or None for LQR; "
        f"got {learner!r}"
    )
