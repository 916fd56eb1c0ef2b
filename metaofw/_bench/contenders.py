"""The package's own contenders, and the memory that they take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from .._control import Controller
from .._learners import MetaOFW, Scream
from .._simulation import simulate
from .._support import ram
from .._support.checks import Array
from .._support.progress import ProgressBar
from .problem import Disturbances, H, N, Problem

CONTROLLERS: dict[str, Callable[[Problem], Controller]] = {
    "default": lambda problem: Controller(problem.A, problem.B),
    "untuned": lambda problem: Controller(problem.A, problem.B, learner=MetaOFW),
    "scream-untuned": lambda problem: Controller(problem.A, problem.B, learner=Scream),
    "paper": lambda problem: problem.controller(),
    "scream-active": lambda problem: problem.controller(Scream),
    "scream-slack": lambda problem: problem.slackened().controller(Scream),
}
LABELS = {
    "default": "default",
    "untuned": "Meta-OFW, untuned",
    "scream-untuned": "Scream, untuned",
    "paper": "Meta-OFW, tight set",
    "scream-active": "Scream, tight set",
    "scream-slack": "Scream, slack set",
}
METHODS = {
    "default": "recursive least squares",
    "untuned": "Meta-OFW",
    "scream-untuned": "Scream",
    "paper": "Meta-OFW",
    "scream-active": "Scream",
    "scream-slack": "Scream",
}
BASELINE = "paper"  # of the ratios
_REACHING = 64  # steps in which an untuned Scream's first experts reach the bounds; more follow


@dataclass(frozen=True)
class Contender:
    """`run` advances a closed loop through some disturbances, and returns its inputs."""

    run: Callable[[Array], Array]
    disturbances: Disturbances
    settling: int = H + 3  # steps before each does all its work: here, on a gradient of full rank

    @classmethod
    def native(cls, problem: Problem, controller: Controller, **revealed: Any) -> Self:
        """A controller in `simulate`."""

        def run(disturbances: Array) -> Array:
            return simulate(controller, disturbances, **revealed).inputs

        if controller.learner is not None and controller._design.computes_gain:
            return cls(run, problem.tones(), _REACHING)
        if controller._design.least_squares is None:
            return cls(run, problem.noise())
        # The default's ideal action reaches its full delay after two rollouts.
        return cls(run, problem.tones(), 2 * controller.rollout + controller.memory)


def compiled(problem: Problem) -> dict[str, Contender]:
    made: dict[str, Contender] = {}
    with ProgressBar(f"{problem.size}: setting up", delay=0) as progress:
        for name, make in CONTROLLERS.items():
            progress(len(made), len(CONTROLLERS))
            made[name] = Contender.native(problem, make(problem))
    return made


def require_memory(dx: int, du: int) -> None:
    """Refuse a size whose contenders cannot fit, before any of them is made.

    Meta-OFW holds N policies, each Scream twice that, and all six about 32 more between them.
    The default's design comes first, and gives back what it takes. The factors are measured.
    """
    held = (8 * N + 32) * H * dx * du + 10 * dx**2
    design = 40 * dx**2 + 250 * du**2
    ram.require(f"timing {dx}x{du}", 8 * max(held, design))
