"""The self-tuned learners: python bench/quality/online.py

Their errors in following a target, and a Meta-OFW round's time beside the same algorithm in NumPy.
"""

import math
import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import metaofw


class NumPyMetaOFW:
    """A self-tuned `MetaOFW` on the unit ball, with all the experts in one array."""

    def __init__(self, like: metaofw.MetaOFW) -> None:
        self.tuning, self.steps = like._tuning, like.step_sizes[:, None]
        self.weights = self.prior = like.weights
        self.decision = like.decision
        self.experts = np.tile(self.decision, (len(self.prior), 1))
        self.deficits = np.zeros(len(self.prior))
        self.powers = np.arange(len(self.prior))[:, None] / 9 - 1
        self.gap, self.round, self.log_n = 0.0, 0, math.log(len(self.prior))
        self.mean, self.centre = np.zeros_like(self.decision), self.decision.copy()
        self.largest = self.covariance = self.variance = 0.0

    def update(self, gradient: np.ndarray) -> None:
        self.round += 1
        gradient = self.clip(gradient)
        if self.round > 1:
            self.hedge(self.experts @ gradient)
        blend = self.average(gradient)
        vertex = blend * (-1 / math.sqrt(blend @ blend))
        self.experts += self.steps * self.round**self.powers * (vertex - self.experts)
        self.decision = self.weights @ self.experts

    def clip(self, gradient: np.ndarray) -> np.ndarray:
        """For gradients that are not zero."""
        norm = math.sqrt(gradient @ gradient)
        if self.round == 2 and self.largest > 2 * norm:
            self.mean, self.largest = self.mean * (2 * norm / self.largest), 2 * norm
        counted = min(norm, 2 * self.largest or norm)
        self.largest = max(self.largest, counted)
        return gradient if counted == norm else gradient * (counted / norm)

    def average(self, gradient: np.ndarray) -> np.ndarray:
        rate = max(1 / self.round, 0.7 * self.round ** (-2 / 3))
        offset, change = self.decision - self.centre, gradient - self.mean
        share = math.sqrt(rate / 2)
        slope = self.covariance / self.variance if self.covariance > 0 else 0
        blend = self.mean + share * change + (1 - share) * slope * offset
        self.covariance += rate * (offset @ change - self.covariance)
        self.variance += rate * (offset @ offset - self.variance)
        self.mean += rate * change
        self.centre += rate * offset
        return blend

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


def tracking_error(kind: type, period: float, noise: float, seed: int) -> float:
    """The squared error over the target's square, in the second half of 4000 rounds."""
    rng, domain = np.random.default_rng(seed), metaofw.L1Ball(50, 1)
    ends = np.array([domain.project(x) for x in rng.standard_normal((2, 50))])
    share = np.sin(np.pi * np.arange(4000) / period) ** 2
    targets = 0.9 * np.column_stack([1 - share, share]) @ ends
    learner, power, misses = kind(domain), np.mean(targets**2), []
    for target, draw in zip(targets, rng.standard_normal(targets.shape), strict=True):
        misses.append(learner.decision - target)
        learner.update(misses[-1] + noise * math.sqrt(power) * draw)
    return float(np.mean(np.square(misses[2000:])) / power)


def tracking() -> None:
    kinds = metaofw.MetaOFW, metaofw.OFW, metaofw.Scream, metaofw.OGD
    print("| noise | period", *(kind.__name__ for kind in kinds), sep=" | ", end=" |\n")
    for noise in (0, 2):
        for period in (math.inf, 2000, 200):
            found = [[tracking_error(k, period, noise, seed) for k in kinds] for seed in range(3)]
            cells = (f"{error:.2g}" for error in np.mean(found, axis=0))
            print(f"| {noise} | {period}", *cells, sep=" | ", end=" |\n", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        metaofw.set_num_threads(1)
        print(metaofw.runtime_info())
        ball()
        tracking()
