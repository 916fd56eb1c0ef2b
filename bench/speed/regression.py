"""Switching sparse regression on an L1 ball: python bench/speed/regression.py

Each round shows one noisy measurement of a sparse vector, which is replaced now and then. This
prints the table of docs/learners.md. The rivals' steps are chosen on other seeds than are reported.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import metaofw

SIZE, NONZERO, SPELLS = 1000, 5, 4
NOISE = 0.1  # of a measurement, over the size of its signal
BALL = metaofw.L1Ball(SIZE, 1)
PRACTICE, SEEDS = range(2), range(100, 105)
POWERS = range(-12, -3)  # of 2, for a projected gradient's step

Maker = Callable[[], Any]


class Exponentiated:
    """Kivinen and Warmuth's multiplicative update of weights on the ball's vertices.

    A small share is spread evenly in each round, so that it can follow a switch.
    """

    def __init__(self, step: float, share: float = 1e-4) -> None:
        self.step, self.share = step, share
        self.weights, self.decision = np.ones((2, SIZE)), np.zeros(SIZE)

    def update(self, gradient: np.ndarray) -> None:
        factors = np.exp(-self.step * gradient)
        self.weights[0] *= factors
        self.weights[1] /= factors
        self.weights *= (1 - self.share) / self.weights.sum()
        self.weights += self.share / self.weights.size
        self.decision = self.weights[0] - self.weights[1]


def run(make: Maker, seed: int, rounds: int) -> tuple[float, float]:
    """The mean squared error over that of playing zero, and the learner's CPU seconds a round."""
    rng, learner = np.random.default_rng(seed), make()
    errors, seconds = [], 0.0
    for _ in range(SPELLS):
        truth = np.zeros(SIZE)
        truth[rng.choice(SIZE, NONZERO, replace=False)] = rng.choice([-1, 1], NONZERO) / NONZERO
        rows = rng.standard_normal((rounds, SIZE))
        targets = rows @ truth + NOISE * np.linalg.norm(truth) * rng.standard_normal(rounds)
        played, began = np.ones_like(rows), time.process_time()
        for decision, row, target in zip(played, rows, targets, strict=True):
            decision[:] = learner.decision
            learner.update((row @ decision - target) * row)
        seconds += time.process_time() - began
        errors.append(np.mean((played - truth) ** 2) / np.mean(truth**2))
    return float(np.mean(errors)), seconds / (SPELLS * rounds)


def best(candidates: dict[str, Maker], rounds: int) -> dict[str, Maker]:
    errors = {
        name: np.mean([run(make, seed, rounds)[0] for seed in PRACTICE])
        for name, make in candidates.items()
    }
    winner = min(errors, key=errors.__getitem__)
    return {winner: candidates[winner]}


def entrants(rounds: int) -> dict[str, Maker]:
    """All four as they tune themselves, and then the rivals with their best steps."""
    kinds = metaofw.MetaOFW, metaofw.OFW, metaofw.Scream, metaofw.OGD
    ogd = {f"OGD, step 2^{k}": partial(metaofw.OGD, BALL, step_size=2.0**k) for k in POWERS}
    # Scream pays for each expert, so it gets three good ones, and movement is free in this race.
    scream = {
        f"Scream, steps 2^{k - 1} to 2^{k + 1}": partial(
            metaofw.Scream, BALL, step_sizes=2.0 ** np.arange(k - 1, k + 2), switching_weight=0
        )
        for k in POWERS
    }
    exponentiated = {
        f"exponentiated gradient, step 2^{k}": partial(Exponentiated, 2.0**k) for k in range(-3, 2)
    }
    found: dict[str, Maker] = {kind.__name__: partial(kind, BALL) for kind in kinds}
    return found | best(scream, rounds) | best(ogd, rounds) | best(exponentiated, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2000, help="between switches (2000)")
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    print("| learner | error | over the seeds | us a round |\n| --- | ---: | ---: | ---: |")
    with threadpool_limits(1):
        for name, make in entrants(rounds).items():
            errors, seconds = np.transpose([run(make, seed, rounds) for seed in SEEDS])
            print(
                f"| {name} | {errors.mean():.3f} | {errors.min():.3f} to {errors.max():.3f} "
                f"| {1e6 * seconds.min():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
