"""Everything that is fixed when a controller is made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._interop import models
from ..._learners import Learner
from ..._support import checks, ram
from ..._support.checks import Array
from ..._support.progress import counted
from . import arguments, gains, least_squares, observer, paper
from . import safeguards as guards
from .echoes import Loop, System
from .features import Features, preview
from .least_squares import LeastSquares
from .observer import Sensing
from .safeguards import Safeguards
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
    features: Features | None  # None for plain feedback, and the paper's controller as published
    safeguards: Safeguards | None
    least_squares: LeastSquares | None  # the default learner; any other is a `Learner` object
    input_limits: Array | None  # (2, du)
    completion: Array  # (dx - dy, dy + du): the unmeasured states, at rest about a reference
    sensing: Sensing | None  # with outputs or a delay; A, B and K above are then of the known state
    sensor_noise: Array | None  # (dy,)
    measured: int

    @property
    def signals(self) -> tuple[int, int, int]:
        """The numbers of sensors, inputs and measured disturbances."""
        dx, du = self.B.shape
        return dx - len(self.completion), du, self.measured

    @property
    def checks_alternatives(self) -> bool:
        """Whether steps read the policy's frequency response, and so need the decision itself."""
        return self.safeguards is not None and self.safeguards.scales.size > 0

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
    safeguards: Any,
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
    Q, R, cross = arguments.standing_cost(Q, R, cross, dy, du)
    if rollout is not None:
        rollout = checks.count("rollout", rollout)
        if rollout <= sensing.delay:
            raise ValueError(f"rollout must exceed the delay of {sensing.delay}, got {rollout}")
        ram.require(f"a rollout of {rollout} steps", 8 * rollout * (du + 2) * len(plant[0]))
    measured = checks.count("measured", measured, 0, arguments.MOST_MEASURED)
    directions = E if sensing.C is None else None  # with C, it serves the observer alone
    guarded = arguments.guarded(learner, safeguards, alternatives, directions, measured)
    learner, memory = arguments.learner_and_memory(learner, memory, rollout, du, dy + measured)
    limits = checks.limits(input_limits, du)
    others = None if alternatives is None else arguments.alternatives(alternatives, sensing)
    K = None if K is None else arguments.gain(K, sensing)

    A, B, completion = map(checks.frozen, observer.known_state(sensing, E, sensor_noise, Q, R))
    W = gains.sensed_cost_matrix(Q, R, cross, dy, len(A), du)
    P = None
    if K is None:
        K, P = gains.lqr(A, B, W, plant)
    else:
        gains.require_stabilising(A, B, K, W)
    computes_gain, loop = P is not None, Loop(A, B, K, dy, plant)
    _require_held(loop, others or ())
    features, default, guard, chosen = None, None, None, isinstance(learner, Learner)
    if chosen and isinstance(learner._image, paper.Image):
        features = learner._image.features  # it carries on in the coordinates that it was given
    elif chosen and not indirect:
        rollout = rollout or learner._shape[0] + 1  # as in the paper
    if learner is not None and (guarded or rollout is None or indirect or not chosen):
        P = gains.cost_to_go(A, B, K, W) if P is None else P
        ahead = preview(loop, W, P, rollout if isinstance(learner, str) else None)
        rollout = rollout or len(ahead.taps)
        if isinstance(learner, str):
            default, features, memory = least_squares.tune(
                learner, loop, ahead, memory, own_alternatives=others is not None, E=directions,
                measured=measured,
            )  # fmt: skip
        elif isinstance(learner, type):
            learner, features, memory = paper.tune(learner, ahead, memory, directions, measured)
        elif not chosen:
            learner = paper.complete(learner, ahead, memory)
            learner, memory = arguments.learner_and_memory(learner, memory, rollout, du, dy)
        if features is None and (guarded or indirect):
            features = Features(None, np.ones(dy), ahead.sizes, None)
        if guarded and features is not None and memory is not None:
            # Only least squares can learn within the bounds of the built-in alternatives. Lowering
            # another learner's share to meet them costs much, and prevents little.
            others = others if default else others or []
            guard = guards.tune(
                loop, ahead, features, memory, alternatives=others, limits=limits, measured=measured
            )
    memory = memory or least_squares.SHORTEST_MEMORY
    fixed = Design(
        A, B, checks.frozen(K), Q, R, cross, computes_gain, memory, rollout or memory + 1,
        features, guard, default, limits, completion, sensing if indirect else None,
        None if sensor_noise is None else checks.frozen(sensor_noise), measured,
    )  # fmt: skip
    return fixed, None if default else learner


def _require_held(loop: Loop, plants: Sequence[System]) -> None:
    for index, plant in enumerate(counted("set-up: stability", plants)):
        if not loop.holds(plant):
            closed = loop.closed_around(plant)
            raise ValueError(
                f"the plain loop does not hold alternatives[{index}]: closed around it, it has "
                f"spectral radius {spectral_radius(closed):.6g}. No learned action can make up for "
                "that; choose a gentler gain, by a larger R say, or drop that alternative"
            )
