"""The problems of the paper's evaluation. docs/evaluation.md lists what had to be chosen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import metaofw

MEMORY = 10
MODEL_ERROR = 0.01  # an entry of ΔA or ΔB is this times a draw of the noise
SHIFT = 1.1  # what makes the sinusoidal weights positive

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]] = {
    "Gaussian": lambda rng, size: rng.normal(0, 1, size),
    "uniform": lambda rng, size: rng.uniform(0, 1, size),
    "gamma": lambda rng, size: rng.gamma(2, 0.5, size),
    "beta": lambda rng, size: rng.beta(2, 5, size),
    "exponential": lambda rng, size: rng.exponential(1, size),
    "Weibull": lambda rng, size: rng.weibull(1.5, size),
}


def sinusoidal(steps: int) -> np.ndarray:
    """The weights q and r as two rows, for t = 1 to T."""
    return np.sin(np.arange(1, steps + 1) / [[10 * math.pi], [20 * math.pi]])


def stepped(steps: int) -> np.ndarray:
    low = math.log(2) / 2
    fifths = np.array([[low, 1, low, 1, low], [1, 1, low, low, 1]])
    return fifths[:, (5 * np.arange(1, steps + 1) - 1) // steps]


WEIGHTS: dict[str, Callable[[int], np.ndarray]] = {
    "step": stepped,
    "shifted sinusoidal": lambda steps: SHIFT + sinusoidal(steps),
    "literal sinusoidal": sinusoidal,
}


@dataclass(frozen=True)
class System:
    """A plant, its LQR gain, and the set of policies that all the learners share."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    policies: metaofw.SpectralBall

    @classmethod
    def chain(cls, inputs: int, radius_scale: float) -> System:
        """A mass for each input, so that there are twice as many states."""
        plant = metaofw.plants.mass_spring_chain(
            inputs, damping=0.5, actuated=range(inputs), sample_time=1.0
        )
        A, B = plant.A, plant.B
        K = metaofw.Controller(A, B, learner=None).K
        radii = metaofw.theory.paper_constants(
            A, B, K, horizon=1, disturbance_bound=1, memory=MEMORY
        ).radii  # which depend on neither the horizon nor the bound
        policies = metaofw.SpectralBall((MEMORY, *K.shape), radius_scale * np.array(radii))
        return cls(A, B, K, policies)

    def controller(self, learner: Any) -> metaofw.Controller:
        return metaofw.Controller(self.A, self.B, K=self.K, learner=learner)

    def episode(self, noise: str, weights: str, steps: int, seed: int) -> dict[str, np.ndarray]:
        """The arguments of `simulate` for one run."""
        rng, draw = np.random.default_rng(seed), NOISES[noise]
        q, r = WEIGHTS[weights](steps)
        return {
            "disturbances": draw(rng, (steps, len(self.A))),
            "true_A": self.A + MODEL_ERROR * draw(rng, (steps, *self.A.shape)),
            "true_B": self.B + MODEL_ERROR * draw(rng, (steps, *self.B.shape)),
            "Q": q,
            "R": r,
        }

    def cost(self, learner: Any, episode: dict[str, np.ndarray]) -> float:
        """The total cost of a run, which is infinite if the loop diverges."""
        try:
            return metaofw.simulate(self.controller(learner), **episode).total_cost
        except OverflowError:
            return math.inf
