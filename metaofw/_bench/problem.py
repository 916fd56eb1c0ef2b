"""The plants, the paper's tuning and the disturbances on which steps are timed."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._control import Controller
from .._learners import Learner, MetaOFW, Scream
from .._sets import SpectralBall
from .._support.checks import Array
from .flow import swirl

H, N = 10, 8  # the memory and the number of experts in the paper's race


@dataclass(frozen=True)
class Plant:
    """A stable plant under the cost |x|² + R |u|²."""

    A: Array
    B: Array
    kind: ClassVar[str] = "random"
    R: ClassVar[float] = 1.0

    @property
    def size(self) -> str:
        return "{}x{}".format(*self.B.shape)

    def tuned(self, learner: Any = "auto") -> Controller:
        """The controller that a user gets by naming a learner's class, or LQR for None."""
        return Controller(self.A, self.B, 1, self.R, learner=learner)

    def noise(self) -> Disturbances:
        """White noise, under which the paper's gradients have their full rank."""
        return Disturbances(np.zeros(len(self.A)), noise=1)

    def tones(self) -> Disturbances:
        """A noisy tone on each state, which gives a learner something to learn and to play."""
        return Disturbances(np.geomspace(0.03, 0.3, len(self.A)), noise=0.2)


@dataclass(frozen=True)
class Flow(Plant):
    """Convection and diffusion on a square grid, where inputs are cheap and near the loads."""

    E: Array
    kind: ClassVar[str] = "pde"
    R: ClassVar[float] = 0.002

    @classmethod
    def square(cls, dx: int, du: int) -> Self:
        return cls(*(matrix.toarray() for matrix in swirl(math.isqrt(dx), du)))

    def tones(self) -> Disturbances:
        """Each load is a slow, noisy tone. The controllers are not told where the loads enter."""
        return Disturbances(np.geomspace(0.03, 0.15, self.E.shape[1]), noise=0.1, E=self.E)


@dataclass(frozen=True)
class Problem(Plant):
    """A plant with a gain and a tuning for the paper's controller."""

    K: Array
    radii: Array
    step_sizes: Array
    hedge_rate: float = 1e-4
    switching_weight: float = 1.0

    @classmethod
    def random(cls, dx: int, du: int) -> Self:
        """A stable plant. The set is small enough that Scream must project."""
        rng = np.random.default_rng(0)
        A = 0.7 * np.linalg.qr(rng.standard_normal((dx, dx)))[0]
        B = rng.standard_normal((dx, du)) / (np.sqrt(dx) + np.sqrt(du))
        radii, steps = 0.1 * 0.8 ** np.arange(H), 2.0 ** np.arange(-10, -10 + N)
        return cls(A, B, 0.2 * B.T @ A, radii, np.asarray(steps, float))

    def slackened(self) -> Self:
        """The same plant, with bounds that Scream's experts never reach."""
        steps = self.step_sizes / (64 * max(self.B.shape))
        return replace(self, radii=1e4 * self.radii, step_sizes=steps)

    def learner(self, kind: type[MetaOFW | Scream] = MetaOFW) -> Learner:
        return kind(
            SpectralBall((H, *self.K.shape), self.radii),
            step_sizes=self.step_sizes,
            hedge_rate=self.hedge_rate,
            switching_weight=self.switching_weight,
        )

    def controller(self, kind: type[MetaOFW | Scream] = MetaOFW) -> Controller:
        return Controller(self.A, self.B, K=self.K, learner=self.learner(kind))


class Disturbances:
    """An endless record, which is the same however it is cut. Frequencies are in radians a step."""

    def __init__(self, frequencies: Array, noise: float, E: Array | None = None) -> None:
        self._frequencies, self._noise, self._E = frequencies, noise, E
        self._rng, self._taken = np.random.default_rng(1), 0

    def take(self, steps: int) -> Array:
        phases = np.outer(self._taken + np.arange(steps), self._frequencies)
        self._taken += steps
        loads = np.sin(phases) + self._noise * self._rng.standard_normal(phases.shape)
        return np.asarray(loads if self._E is None else loads @ self._E.T)
