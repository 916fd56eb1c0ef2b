"""Time the general learners: python bench/online.py

A self-tuned Meta-OFW round beside the same algorithm in NumPy, and online matrix completion with
OFW beside OGD. Everything runs on one thread.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import metaofw

SIDE, RANK, ROUNDS = 500, 5, 100  # matrix completion
SHARES = 0.01, 0.05  # of the entries, revealed in each round
STEP_SIZES = {  # as many for each, in ratios of 2, around its best
    metaofw.OFW: 2.0 ** np.arange(-8, -3),
    metaofw.OGD: 2.0 ** np.arange(-1, 4),
}


class NumPyMetaOFW:
    """A self-tuned `MetaOFW` on the unit ball, with all the experts in one array."""

    def __init__(self, like: metaofw.MetaOFW) -> None:
        self.tuning, self.steps = like._tuning, like.step_sizes[:, None]
        self.weights = self.prior = like.weights
        self.decision = like.decision
        self.experts = np.tile(self.decision, (len(self.prior), 1))
        self.moves, self.deficits = np.zeros((2, len(self.prior)))
        self.gap, self.round, self.log_n = 0.0, 0, math.log(len(self.prior))

    def update(self, gradient: np.ndarray) -> None:
        norm = math.sqrt(gradient @ gradient)
        self.hedge(self.experts @ gradient + self.tuning.switching_weight * norm * self.moves)
        self.round += 1
        change = gradient * (-1 / norm) - self.experts
        change *= np.minimum(self.steps / math.sqrt(self.round), 1)
        self.experts += change
        self.moves = np.sqrt(np.einsum("ij,ij->i", change, change))
        self.decision = self.weights @ self.experts

    def hedge(self, losses: np.ndarray) -> None:
        losses -= losses.min()
        gap = self.weights @ losses
        if self.gap > 0:
            temperature = self.gap / self.log_n
            gap += temperature * math.log(self.weights @ np.exp(losses / -temperature))
        self.gap += max(gap, 0)
        if self.gap > 0:
            temperature = self.gap / self.log_n
            deficits = self.deficits + losses
            self.deficits = np.minimum(
                deficits - deficits.min(), self.tuning.handicap * temperature
            )
            weights = self.prior * np.exp(self.deficits / -temperature)
            self.weights = weights / weights.sum()


def seconds_a_round(learner: Any, gradients: list[np.ndarray]) -> float:
    began = time.perf_counter()
    for gradient in gradients:
        _ = learner.decision
        learner.update(gradient)
    return (time.perf_counter() - began) / len(gradients)


def ball() -> None:
    domain, rng = metaofw.L2Ball(100, 1), np.random.default_rng(0)
    targets = 0.1 * np.sin(np.arange(2000)[:, None] / 100 + rng.uniform(0, 7, 100))
    ours, theirs = metaofw.MetaOFW(domain), NumPyMetaOFW(metaofw.MetaOFW(domain))
    gradients = []
    for target in targets + 0.02 * rng.standard_normal(targets.shape):
        gradients.append(ours.decision - target)
        ours.update(gradients[-1])
        theirs.update(gradients[-1])
        np.testing.assert_allclose(ours.decision, theirs.decision, rtol=0, atol=1e-9)
    pairs = [
        (
            seconds_a_round(metaofw.MetaOFW(domain), gradients),
            seconds_a_round(NumPyMetaOFW(metaofw.MetaOFW(domain)), gradients),
        )
        for _ in range(21)
    ]
    native, numpy = 1e6 * np.median(pairs, axis=0)
    print(f"A self-tuned round on {domain!r}, with {len(ours.weights)} experts")
    print(f"  metaofw {native:.2f} us, NumPy {numpy:.1f} us: {numpy / native:.1f} times faster")


def complete(kind: Any, step_size: float, share: float, seed: int) -> tuple[float, float, float]:
    """Seconds a round, and the squared error on each round's entries: overall and at the end.

    The matrix has mean square 1, so predicting zero has an error of 1.
    """
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((SIDE, RANK)) @ rng.standard_normal((RANK, SIDE))
    truth /= math.sqrt(np.mean(truth**2))
    domain = metaofw.NuclearBall(truth.shape, np.linalg.norm(truth, "nuc"))
    learner, gradient = kind(domain, step_size=step_size), np.zeros(truth.shape)
    seconds, errors = [], []
    for _ in range(ROUNDS):
        seen = np.unravel_index(
            rng.choice(truth.size, round(share * truth.size), replace=False), truth.shape
        )
        revealed = truth[seen]
        began = time.perf_counter()
        gradient[seen] = residual = learner.decision[seen] - revealed
        learner.update(gradient)
        gradient[seen] = 0
        seconds.append(time.perf_counter() - began)
        errors.append(np.mean(residual**2))
    return float(np.mean(seconds)), float(np.mean(errors)), float(np.mean(errors[-ROUNDS // 10 :]))


def completion(share: float) -> None:
    print(f"Completing a {SIDE}x{SIDE} matrix of rank {RANK}: {ROUNDS} rounds of {share:.0%} of it")
    times = []
    for kind, steps in STEP_SIZES.items():
        trials = [complete(kind, step, share, seed=0)[1] for step in steps]
        best = steps[np.argmin(trials)]
        seconds, overall, last = complete(kind, best, share, seed=1)
        times.append(seconds)
        tried = ", ".join(f"{s:g}: {e:.3f}" for s, e in zip(steps, trials, strict=True))
        print(f"  {kind.__name__} tuning, as step: error, on another seed: {tried}")
        print(
            f"  {kind.__name__} at step {best:g}: {1e3 * seconds:.2f} ms a round, "
            f"error {overall:.3f} overall and {last:.3g} in the last tenth",
            flush=True,
        )
    print(f"  OFW's round is {times[1] / times[0]:.1f} times faster")


if __name__ == "__main__":
    with threadpool_limits(1):
        metaofw.set_num_threads(1)
        print(metaofw.runtime_info())
        ball()
        for share in SHARES:
            completion(share)
