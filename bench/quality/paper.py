"""Repeat the paper's two tables on its authors' setting: python bench/quality/paper.py

It prints Markdown tables of the cost by noise and by the plant's size, with the paper's printed
figures beside them. docs/evaluation.md gives the method.
"""

from __future__ import annotations

import argparse
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats
from threadpoolctl import threadpool_limits

import metaofw

MEMORY = 10
LEARNERS = {
    "Meta-OFW": metaofw.MetaOFW,
    "Scream": metaofw.Scream,
    "Ader": metaofw.Ader,
    "OGD": metaofw.OGD,
}
SCALES = range(-6, 13, 3)  # log2 of the first factors that are tried on a learner's steps

# The paper's total costs, in the order of LEARNERS.
PRINTED_BY_NOISE = {
    ("sine", "Gaussian"): (15625, 19725, 21052, 33574),
    ("sine", "uniform"): (18299, 93987, 107096, 30419),
    ("sine", "gamma"): (16239, 16138, 18039, 17484),
    ("sine", "beta"): (21448, 34146, 30990, 30253),
    ("sine", "exponential"): (10621, 254815, 252227, 28859),
    ("sine", "Weibull"): (14068, 91474, 94040, 38549),
    ("step", "Gaussian"): (9496, 10704, 11453, 26790),
    ("step", "uniform"): (13395, 39057, 35313, 39885),
    ("step", "gamma"): (9184, 61989, 75505, 45398),
    ("step", "beta"): (15982, 29301, 30799, 28859),
    ("step", "exponential"): (4366, 227860, 204844, 53626),
    ("step", "Weibull"): (5623, 182887, 993734, 92341),
}
PRINTED_BY_INPUTS = {
    1: (915.52, 1819.41),
    2: (1388.56, 3231.89),
    3: (1235.83, 2021.47),
    4: (1421.05, 1873.79),
    5: (1202.43, 1439.22),
    6: (893.17, 984.96),
    7: (797.80, 958.09),
}

# Each law, and the factor on it in the plant's drift.
NOISES: dict[str, tuple[Callable[[np.random.Generator, tuple[int, ...]], np.ndarray], float]] = {
    "Gaussian": (lambda rng, size: rng.normal(0, 1, size), 0.09),
    "uniform": (lambda rng, size: rng.uniform(0, 0.5, size), 0.5),
    "gamma": (lambda rng, size: rng.gamma(4, 9, size), 1),
    "beta": (lambda rng, size: rng.beta(4, 9, size), 1),
    "exponential": (lambda rng, size: rng.exponential(10, size), 1),
    "Weibull": (lambda rng, size: rng.weibull(4, size), 1),
}


def cost_weights(kind: str, steps: int) -> np.ndarray:
    """The weights q and r as two rows."""
    t = np.arange(steps)
    if kind == "sine":
        return 1 + np.sin(t / [[20 * math.pi], [10 * math.pi]])
    low = math.log(2) / 2
    return np.array([[low, 1, low, 1, low], [1, 1, low, low, 1]])[:, 5 * t // steps]


def capped(matrices: np.ndarray, norm: float) -> np.ndarray:
    """Each matrix, scaled down if its spectral norm exceeds `norm`."""
    return matrices / np.maximum(1, np.linalg.norm(matrices, 2, (-2, -1), keepdims=True) / norm)


def tuning(B: np.ndarray, steps: int) -> tuple[np.ndarray, float, float]:
    """The authors' step sizes, Hedge rate and switching weight.

    These are the control theorem's formulas on nominal constants, which certify nothing about the
    plant. Terms that change them by less than 0.1 % are left out.
    """
    kappa, gamma, G_c, nominal_D = 0.1, 0.5, 2, 20
    tau, rank = np.linalg.norm(B, 2) * kappa**3, min(B.shape)
    D = (kappa**3 + tau) / gamma
    D_f = 2 * math.sqrt(rank) * tau / gamma
    G_f = 3 * MEMORY * rank**2 * G_c * tau / gamma
    zeta = (MEMORY + 2) ** 2 * 3 * G_c * nominal_D * math.sqrt(MEMORY) * tau
    experts = math.floor(math.log2(1 + steps / 3) / 2) + 2
    pool = D * math.sqrt(6 / (zeta * steps * D_f)) * 2.0 ** np.arange(experts)
    return pool, math.sqrt(2 / ((2 * zeta + G_f) * (zeta + G_f) * steps)) / D_f, zeta


@dataclass(frozen=True)
class Problem:
    """One draw of the plant, the first policy, and two runs' arguments for `simulate`."""

    A: np.ndarray
    B: np.ndarray
    policies: metaofw.SpectralBall
    start: np.ndarray
    episode: dict[str, Any]
    practice: dict[str, Any]  # other noise and drift, to tune on

    @classmethod
    def drawn(
        cls, weights: str, noise: str, inputs: int, steps: int, start_norm: float, seed: int
    ) -> Problem:
        rng, (draw, drift), states = np.random.default_rng(seed), NOISES[noise], 2 * inputs
        A, B = capped(draw(rng, (states, states)), 0.9), capped(draw(rng, (states, inputs)), 2)
        policies = metaofw.SpectralBall((MEMORY, inputs, states), 1.0)
        # The authors' start can lie outside the set, which a learner here refuses.
        start = rng.standard_normal(policies.shape)
        start = policies.project(start_norm / np.linalg.norm(start) * start)
        q, r = cost_weights(weights, steps)

        def episode() -> dict[str, Any]:
            w = draw(rng, (steps, states))
            return {
                "disturbances": w / np.linalg.norm(w, axis=1, keepdims=True),
                "true_A": A + capped(drift * draw(rng, (steps, *A.shape)), 0.09),
                "true_B": B + capped(drift * draw(rng, (steps, *B.shape)), 0.09),
                "Q": q,
                "R": r,
            }

        return cls(A, B, policies, start, episode(), episode())

    def learner(self, name: str, scale: int | None) -> Any:
        """The learner with the authors' numbers and 2**scale times their steps, or self-tuned."""
        if scale is None:
            return LEARNERS[name](self.policies, start=self.start)
        pool, rate, zeta = tuning(self.B, len(self.episode["Q"]))
        pool = pool * 2.0**scale
        if name == "OGD":
            return metaofw.OGD(self.policies, step_size=pool[0], start=self.start)
        shared: dict[str, Any] = {"hedge_rate": rate, "start": self.start}
        if name == "Ader":
            return metaofw.Ader(self.policies, step_sizes=pool, **shared)
        if name == "Scream":
            return metaofw.Scream(self.policies, step_sizes=pool, switching_weight=zeta, **shared)
        pool = np.minimum(pool, 1)
        return metaofw.MetaOFW(self.policies, step_sizes=pool, switching_weight=zeta, **shared)

    def cost(self, name: str | None, scale: int | None = 0, *, practice: bool = False) -> float:
        """A run's total cost, or infinity if the loop diverges. None leaves the input at 0."""
        learner = None if name is None else self.learner(name, scale)
        with warnings.catch_warnings():  # a random A may have all its modes on the left
            warnings.filterwarnings("ignore", "A looks like a model in continuous time")
            controller = metaofw.Controller(self.A, self.B, K=0 * self.B.T, learner=learner)
        try:
            run = metaofw.simulate(controller, **(self.practice if practice else self.episode))
        except OverflowError:
            return math.inf
        return run.total_cost

    def best_scale(self, name: str) -> int:
        """The cheapest in practice: of SCALES, and then of that one's neighbours.

        Each plant has its own, since projected steps have units and the gradients' size varies.
        """
        cost = functools.cache(lambda scale: self.cost(name, scale, practice=True))
        coarse = min(SCALES, key=cost)
        return min((coarse, coarse - 1, coarse + 1), key=cost)


def ratio(costs: np.ndarray, reference: np.ndarray) -> str:
    """The geometric mean of paired ratios, and a * if a t-test tells it from 1 at 5 %."""
    if not np.isfinite(costs + reference).all():
        return "diverged"
    logs = np.log(costs / reference)
    error = logs.std(ddof=1) / math.sqrt(len(logs))
    apart = abs(logs.mean()) > scipy.stats.t.ppf(0.975, len(logs) - 1) * error
    return f"{math.exp(logs.mean()):.2f}{'*' * int(apart)}"


def compare(
    case: tuple[str, str, int, int], printed: Sequence[float], options: argparse.Namespace
) -> list[str]:
    """A row's cells, for as many learners as the paper prints."""
    names = [*LEARNERS][: len(printed)]
    problems = [Problem.drawn(*case, options.start_norm, seed) for seed in range(options.seeds)]
    ours, *same = (np.array([p.cost(name) for p in problems]) for name in names)
    tuned, *best = (
        np.array([p.cost(name, p.best_scale(name)) for p in problems]) for name in names
    )
    return [
        f"{printed[0]:,.0f}",
        f"{np.median(ours):,.0f} ({ours.min():,.0f}–{ours.max():,.0f})",
        "/".join(f"{cost / printed[0]:.2f}" for cost in printed[1:]),
        "/".join(ratio(rival, ours) for rival in same),
        "/".join(ratio(rival, tuned) for rival in best),
        "/".join(
            ratio(np.array([p.cost(name, None) for p in problems]), tuned) for name in names[1:]
        ),
        ratio(tuned, ours),
        ratio(np.array([p.cost(None) for p in problems]), ours),
    ]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, first: str) -> None:
    columns = ["printed", "here", "rivals, printed", "same steps", "best scales", "self-tuned"]
    columns += ["Meta-OFW, best scale", "no control"]
    print(f"\n{title}\n")
    row(first, *columns)
    row(*["---"] * (1 + len(columns)))


LEGEND = """\
"printed" and "here" are Meta-OFW's total cost; here, the median and range over {} seeds.
The rest are costs over Meta-OFW's.
Under "best scales" and "self-tuned", Meta-OFW has its best scale.
A * marks a ratio that a paired t-test tells from 1 at 5 %."""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--table", choices=["noise", "size", "both"], default="both", help="what to print")
    add("--seeds", type=int, default=20, help="draws behind each figure")
    add("--start-norm", type=float, default=3.0, help="the first policy's Frobenius norm")
    add("--steps", type=int, default=10_000, help="T in the table by noise")
    add("--short-steps", type=int, default=200, help="T in the table by size")
    options = parser.parse_args(arguments)
    if options.seeds < 2 or min(options.steps, options.short_steps) < 1:
        parser.error("every count must be positive, and a spread needs two seeds")
    if not 0 <= options.start_norm < math.inf:
        parser.error("--start-norm must be finite and not negative")
    print(LEGEND.format(options.seeds))
    if options.table != "size":
        heading(f"{options.steps} steps; the rivals are Scream/Ader/OGD", "weights, noise")
        for case, costs in PRINTED_BY_NOISE.items():
            row(", ".join(case), *compare((*case, 1, options.steps), costs, options))
    if options.table != "noise":
        heading(f"{options.short_steps} steps; the rival is Scream", "states, inputs")
        for inputs, pair in PRINTED_BY_INPUTS.items():
            cells = compare(("sine", "Gaussian", inputs, options.short_steps), pair, options)
            row(f"{2 * inputs}, {inputs}", *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        metaofw.set_num_threads(1)
        main()
