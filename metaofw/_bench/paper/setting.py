"""The plants, costs and tunings of the authors' experiments."""

import functools
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._control import Controller
from ..._learners import KINDS, OGD, Ader, Learner, MetaOFW, Scream
from ..._sets import SpectralBall
from ..._simulation import simulate
from ..._support import ram
from ..._support.checks import Array, Shape

MEMORY = 10
START_NORM = 3.0  # The random first policy has this Frobenius norm.

# A scale is the base-2 logarithm of a factor on a learner's steps. The search for the best one
# begins with these, and never goes further from 0 than the limit.
_SCALES, _SCALE_LIMIT = (-6, -3, 0, 3, 6), 24

# Each noise has a law, and a factor on that law in the plant's drift.
NOISES: dict[str, tuple[Callable[[np.random.Generator, Shape], Array], float]] = {
    "Gaussian": (lambda rng, size: rng.normal(0, 1, size), 0.09),
    "uniform": (lambda rng, size: rng.uniform(0, 0.5, size), 0.5),
    "gamma": (lambda rng, size: rng.gamma(4, 9, size), 1),
    "beta": (lambda rng, size: rng.beta(4, 9, size), 1),
    "exponential": (lambda rng, size: rng.exponential(10, size), 1),
    "Weibull": (lambda rng, size: rng.weibull(4, size), 1),
}


def cost_weights(kind: str, steps: int) -> Array:
    """The weights q and r as two rows.

    The paper prints bare sines, which go negative. The authors' code adds 1, and so does this.
    """
    t = np.arange(steps)
    if kind == "sine":
        return np.asarray(1 + np.sin(t / [[20 * math.pi], [10 * math.pi]]))
    low = math.log(2) / 2
    return np.array([[low, 1, low, 1, low], [1, 1, low, low, 1]])[:, 5 * t // steps]


def capped(matrices: Array, norm: float) -> Array:
    """Each matrix, scaled down if its spectral norm exceeds `norm`."""
    norms = np.linalg.norm(matrices, 2, (-2, -1), keepdims=True)
    return np.asarray(matrices / np.maximum(1, norms / norm))


def tuning(B: Array, steps: int) -> tuple[Array, float, float]:
    """The authors' step sizes, Hedge rate and switching weight.

    These are the control theorem's formulas on nominal constants, which certify nothing about the
    plant. Terms that change them by less than 0.1 % are left out.
    """
    kappa, gamma, G_c, nominal_D = 0.1, 0.5, 2, 20
    tau, rank = float(np.linalg.norm(B, 2)) * kappa**3, min(B.shape)
    D = (kappa**3 + tau) / gamma
    D_f = 2 * math.sqrt(rank) * tau / gamma
    G_f = 3 * MEMORY * rank**2 * G_c * tau / gamma
    zeta = (MEMORY + 2) ** 2 * 3 * G_c * nominal_D * math.sqrt(MEMORY) * tau
    experts = math.floor(math.log2(1 + steps / 3) / 2) + 2
    pool = D * math.sqrt(6 / (zeta * steps * D_f)) * 2.0 ** np.arange(experts)
    return pool, math.sqrt(2 / ((2 * zeta + G_f) * (zeta + G_f) * steps)) / D_f, zeta


def require_memory(steps: int) -> None:
    """Refuse runs that cannot fit, before any is made. A step holds fewer than 64 numbers."""
    ram.require(f"a run of {steps} steps", 8 * 64 * steps)


@dataclass(frozen=True)
class Problem:
    """One draw of the plant, of the first policy and of a run's arguments for `simulate`."""

    A: Array
    B: Array
    policies: SpectralBall
    start: Array
    episode: dict[str, Any]

    @classmethod
    def drawn(cls, weights: str, noise: str, inputs: int, steps: int, seed: int) -> Self:
        rng, (draw, drift), states = np.random.default_rng(seed), NOISES[noise], 2 * inputs
        A, B = capped(draw(rng, (states, states)), 0.9), capped(draw(rng, (states, inputs)), 2)
        policies = SpectralBall((MEMORY, inputs, states), 1.0)
        # The authors' start can lie outside the set, which a learner here refuses.
        start = rng.standard_normal(policies.shape)
        start = policies.project(START_NORM / np.linalg.norm(start) * start)
        q, r = cost_weights(weights, steps)
        w = draw(rng, (steps, states))
        episode = {
            "disturbances": w / np.linalg.norm(w, axis=1, keepdims=True),
            "true_A": A + capped(drift * draw(rng, (steps, *A.shape)), 0.09),
            "true_B": B + capped(drift * draw(rng, (steps, *B.shape)), 0.09),
            "Q": q,
            "R": r,
        }
        return cls(A, B, policies, start, episode)

    def from_zero(self) -> Self:
        """The same problem, with M = 0 as the first policy."""
        return replace(self, start=np.zeros_like(self.start))

    def learner(self, method: str, scale: int | None) -> Learner:
        """The learner with the authors' numbers and 2**scale times their steps, or self-tuned."""
        if scale is None:
            kind: Any = KINDS[method.lower()]
            self_tuned: Learner = kind(self.policies, start=self.start)
            return self_tuned
        pool, rate, zeta = tuning(self.B, len(self.episode["Q"]))
        pool = pool * 2.0**scale
        if method == "OGD":
            return OGD(self.policies, step_size=pool[0], start=self.start)
        shared: dict[str, Any] = {"hedge_rate": rate, "start": self.start}
        if method == "Ader":
            return Ader(self.policies, step_sizes=pool, **shared)
        if method == "Scream":
            return Scream(self.policies, step_sizes=pool, switching_weight=zeta, **shared)
        pool = np.minimum(pool, 1)
        return MetaOFW(self.policies, step_sizes=pool, switching_weight=zeta, **shared)

    def run(self, method: str | None, scale: int | None = 0) -> tuple[float, float]:
        """A run's total cost and its seconds, or infinities if the loop diverges.

        Without a method, the input stays at 0.
        """
        learner = None if method is None else self.learner(method, scale)
        with warnings.catch_warnings():  # A random A may have all its modes on the left.
            warnings.filterwarnings("ignore", "A looks like a model in continuous time")
            controller = Controller(self.A, self.B, K=0 * self.B.T, learner=learner)
        started = time.perf_counter()
        try:
            run = simulate(controller, **self.episode)
        except OverflowError:
            return math.inf, math.inf
        seconds = time.perf_counter() - started
        return run.total_cost, seconds

    def search(self, method: str) -> tuple[float, float, int]:
        """The cost with the authors' steps, the least cost that is found, and its scale.

        Each plant has its own scale, since projected steps have units and the gradients' size
        varies. It is chosen in hindsight, on the run itself. The best projected step can be just
        short of one that ruins the loop, so a choice made under other noise may be far off.
        """
        cost = functools.cache(lambda scale: self.run(method, scale)[0])
        # The cost can have two valleys, so each one among the first guesses is followed down.
        valleys = [
            scale
            for k, scale in enumerate(_SCALES)
            if scale == min(_SCALES[max(k - 1, 0) : k + 2], key=cost)
        ]
        best = min((_descend(cost, scale) for scale in valleys), key=cost)
        return cost(0), cost(best), best


def _descend(cost: Callable[[int], float], scale: int) -> int:
    """Move to a cheaper neighbour, in long strides and then short, while that saves 0.1 %."""
    for stride in (3, 1):
        while abs(scale) + stride <= _SCALE_LIMIT:
            here, scale = scale, min((scale, scale - stride, scale + stride), key=cost)
            if cost(scale) >= 0.999 * cost(here):
                break
    return scale
