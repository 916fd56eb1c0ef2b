"""One search, with one budget, for the parameters of every learner in the paper's evaluation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from paper_setup import System

import metaofw

Exponents = tuple[float, ...]  # log2 of the least step, the Hedge rate and the switching weight

PARAMETERS = ("step", "rate", "switching")
STARTS: dict[str, Exponents] = {
    "Meta-OFW": (-14, -4, 0),
    "Scream": (-14, -4, 0),
    "Ader": (-14, -4),
    "OGD": (-14,),
}
NEGLIGIBLE = 1e-4  # of LQR's costs, summed without their signs


@dataclass(frozen=True)
class Tuned:
    """A learner's parameters, and the names of those that ended at an edge of the values tried."""

    name: str
    exponents: Exponents
    edges: tuple[str, ...] = ()

    def learner(self, system: System, steps: int) -> Any:
        step, *rest = (2.0**exponent for exponent in self.exponents)
        if self.name == "OGD":
            return metaofw.OGD(system.policies, step_size=step)
        pool = step * 2.0 ** np.arange(math.ceil(math.log2((steps + 3) / 2) / 2) + 1)
        if self.name == "Ader":
            return metaofw.Ader(system.policies, step_sizes=pool, hedge_rate=rest[0])
        kind = metaofw.Scream
        if self.name == "Meta-OFW":
            kind, pool = metaofw.MetaOFW, pool[pool <= 1] if step <= 1 else [1.0]
        return kind(system.policies, step_sizes=pool, hedge_rate=rest[0], switching_weight=rest[1])

    def __str__(self) -> str:
        return " ".join(
            f"{exponent:g}{'*' * (name in self.edges)}"
            for name, exponent in zip(PARAMETERS, self.exponents, strict=False)
        )


def search(
    cost: Callable[[Exponents], float], start: Exponents, trials: int, negligible: float
) -> tuple[Exponents, list[Exponents]]:
    """Compass search on an unbounded lattice: the best point, and all that were tried.

    A coarse scan of the step comes first, since small steps make a plateau. Then each parameter
    in turn moves for as long as that gains, with strides that mostly shrink.
    """
    scan = [(start[0] + offset, *start[1:]) for offset in (0, -4, 4, 8, 12)[:trials]]
    costs = {point: cost(point) for point in scan}
    best = min(scan, key=costs.__getitem__)
    for stride in (4, 2, 1, 2, 1, 0.5, 2, 1, 0.5, 0.25):
        for axis in range(len(start)):
            for move in (stride, -stride):
                while True:
                    trial = (*best[:axis], best[axis] + move, *best[axis + 1 :])
                    if trial not in costs and len(costs) < trials:
                        costs[trial] = cost(trial)
                    if not costs.get(trial, math.inf) < costs[best] - negligible:
                        break
                    best = trial
    return best, list(costs)


def tune(name: str, system: System, episodes: list[dict[str, np.ndarray]], trials: int) -> Tuned:
    """The parameters with the least total cost on these episodes."""
    steps = len(episodes[0]["disturbances"])
    scale = sum(
        np.abs(metaofw.simulate(system.controller(None), **e).costs).sum() for e in episodes
    )

    def cost(exponents: Exponents) -> float:
        return sum(system.cost(Tuned(name, exponents).learner(system, steps), e) for e in episodes)

    best, tried = search(cost, STARTS[name], trials, NEGLIGIBLE * scale)
    edges = tuple(
        parameter
        for parameter, value, values in zip(PARAMETERS, best, np.transpose(tried), strict=False)
        if not values.min() < value < values.max()
    )
    return Tuned(name, best, edges)
