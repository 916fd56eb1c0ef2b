"""Everything that is fixed when a controller is made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._interop import models
from ..._learners import Learner
from ..._support import checks, ram
from ..._support.checks import Array
from ..._support.progress import counted
from . import arguments, gains, least_squares, observer, paper
from .echoes import Loop, System
from .features import preview
from .observer import Sensing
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
    tuning: least_squares.SelfTuning | None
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
    Q, R, cross = arguments.standing_cost(Q, R, cross, dy, du)
    if rollout is not None:
        rollout = checks.count("rollout", rollout)
        if rollout <= sensing.delay:
            raise ValueError(f"rollout must exceed the delay of {sensing.delay}, got {rollout}")
        ram.require(f"a rollout of {rollout} steps", 8 * rollout * (du + 2) * len(plant[0]))
    from_paper = isinstance(learner, Learner) or paper.is_class(learner)
    measured = checks.count("measured", measured, 0, arguments.MOST_MEASURED)
    if from_paper and (indirect or E is not None or alternatives or measured):
        raise ValueError(
            "a learner object or class gives the paper's controller, which sees the whole state at "
            'once and has no safeguards; use learner="auto", or leave out C, E, delay, '
            "measured and alternatives"
        )
    learner, memory = arguments.learner_and_memory(learner, memory, rollout, du, dy + measured)
    limits = checks.limits(input_limits, du)
    others = None if alternatives is None else arguments.alternatives(alternatives, sensing)
    K = None if K is None else arguments.gain(K, sensing)

    A, B, completion = map(checks.frozen, observer.known_state(sensing, E, sensor_noise, Q, R))
    W = gains.sensed_cost_matrix(Q, R, cross, dy, len(A), du)
    P, tuning = None, None
    if K is None:
        K, P = gains.lqr(A, B, W, plant)
    else:
        gains.require_stabilising(A, B, K, W)
    computes_gain, loop = P is not None, Loop(A, B, K, dy, plant)
    _require_held(loop, others or ())
    if learner is not None and not isinstance(learner, Learner):
        P = gains.cost_to_go(A, B, K, W) if P is None else P
        if from_paper:
            ahead = preview(loop, W, P, None)
            learner, rollout = paper.tune(learner, ahead, memory), rollout or len(ahead.taps)
            learner, memory = arguments.learner_and_memory(learner, memory, rollout, du, dy)
        else:
            tuning = least_squares.tune(
                learner, loop, W, P, memory, rollout,
                alternatives=others, limits=limits, E=E if sensing.C is None else None,
                measured=measured,
            )  # fmt: skip
            learner, rollout, memory = None, len(tuning.preview), tuning.phases.shape[2]
    memory = memory or least_squares.SHORTEST_MEMORY
    fixed = Design(
        A, B, checks.frozen(K), Q, R, cross, computes_gain, memory, rollout or memory + 1, tuning,
        limits, completion, sensing if indirect else None,
        None if sensor_noise is None else checks.frozen(sensor_noise), measured,
    )  # fmt: skip
    return fixed, learner


def _require_held(loop: Loop, plants: Sequence[System]) -> None:
    for index, plant in enumerate(counted("set-up: stability", plants)):
        if not loop.holds(plant):
            closed = loop.closed_around(plant)
            raise ValueError(
                f"the plain loop does not hold alternatives[{index}]: closed around it, it has "
                f"spectral radius {spectral_radius(closed):.6g}. No learned action can make up for "
                "that; choose a gentler gain, by a larger R say, or drop that alternative"
            )
