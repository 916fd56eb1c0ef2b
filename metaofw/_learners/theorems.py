"""The tunings that the learners' regret bounds prescribe."""

import math
from dataclasses import dataclass

from .tuning import Tuning


def pool(first: float, spread: float) -> tuple[float, ...]:
    """Step sizes that double from `first` until they reach sqrt(spread) times that."""
    return tuple(first * 2**i for i in range(math.ceil(math.log2(spread) / 2) + 1))


def frank_wolfe_pool(
    alpha: float, switching: float, D: float, T: int, spread: float
) -> tuple[float, ...]:
    """The paper's pool, before the steps above 1 are dropped."""
    return pool(math.sqrt(alpha / switching / D / T), spread)


def feasible(steps: tuple[float, ...]) -> tuple[float, ...]:
    """The Frank-Wolfe steps that stay in the set, or the longest possible if none does."""
    return tuple(step for step in steps if step <= 1) or (1.0,)


def hedge_rate(switching: float, G: float, D: float, T: int) -> float:
    """The paper's ε, in an order that squares nothing."""
    return math.sqrt(2 / T) / math.sqrt(2 * switching + G) / math.sqrt(switching + G) / D


@dataclass(frozen=True)
class Bounds:
    """What the theorems know of a problem, under the paper's symbols.

    Subtracting a constant from the losses changes nothing, so the paper's a is 0 and α is 2c.
    """

    D: float
    G: float
    c: float
    switching: float  # λ

    def tuning(self, name: str, T: int) -> Tuning:
        """The tuning of the learner of this name, for T rounds."""
        D, G, switching = self.D, self.G, self.switching
        projected = name not in ("meta-ofw", "ofw")
        if name == "ader":
            steps = pool(D / G * math.sqrt(3.5 / T), 1 + T / 1.75)
            return Tuning(projected, steps, rate_rule="decaying", hedge_rate=1 / G / D)
        if projected:
            steps = pool(D / math.sqrt(G) / math.sqrt(switching + G) / math.sqrt(T), 1 + 2 * T)
        else:  # without memory λ is 0; G has its units, and gives the 1 / sqrt(T) that OFW needs
            steps = feasible(frank_wolfe_pool(2 * self.c, switching or G, D, T, 1 + T / 2))
        if name in ("ofw", "ogd"):
            return Tuning(projected, steps[:1], rate_rule="fixed")
        return Tuning(
            projected,
            steps,
            rate_rule="fixed",
            hedge_rate=hedge_rate(switching, G, D, T),
            switching_weight=switching,
        )
