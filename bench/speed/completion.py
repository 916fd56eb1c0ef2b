"""Online matrix completion at equal time: python bench/speed/completion.py

Plots each learner's loss against the CPU seconds of one thread, and prints the table of
docs/learners.md. Meta-OFW and OFW tune themselves. OGD, Scream and factored SGD are given their
steps, which --steps compares on another matrix.
"""

import argparse
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from threadpoolctl import threadpool_limits

import metaofw

RANK, SHARE = 5, 0.01  # the share of the entries that a round reveals
FLOOR = 1e-6  # a learner whose loss gets below this has finished
PLOT = Path(__file__).parents[2] / "docs" / "images" / "completion.png"


class Race(NamedTuple):
    side: int
    seconds: float  # for each learner
    step: float  # the power of 2 with which OGD ends lowest
    factored_step: float  # the power of 2 with which factored SGD finishes soonest


RACES = Race(500, 6, 2, 2**-3), Race(2000, 24, 16, 2**-4)
QUICK = Race(60, 0.05, 1, 2**-4), Race(140, 0.1, 1, 2**-4)


class Curve(NamedTuple):
    """When each decision was ready, and its loss."""

    seconds: np.ndarray
    losses: np.ndarray

    def at(self, seconds: float) -> float:
        return float(self.losses[self.seconds <= seconds][-1])

    def ending(self, budget: float) -> str:
        if self.losses[-1] <= FLOOR:
            return f"{FLOOR:g} after {self.seconds[-1]:.2g} s"
        return f"{self.at(budget):.2g}"


def problem(side: int, seed: int) -> tuple[np.ndarray, metaofw.NuclearBall]:
    """A matrix of mean square 1, so that zero has a loss of 1, and the least ball that holds it."""
    left, right = np.random.default_rng(seed).standard_normal((2, side, RANK))
    values = np.linalg.svd(np.linalg.qr(left, "r") @ np.linalg.qr(right, "r").T, compute_uv=False)
    scale = side / np.linalg.norm(values)
    return scale * left @ right.T, metaofw.NuclearBall((side, side), scale * values.sum())


class Convex:
    """One of the package's learners, which holds the whole matrix."""

    def __init__(self, learner: Any) -> None:
        self.learner, self.decision = learner, learner.decision
        self.gradient = np.zeros(self.decision.shape)

    def learn(self, seen: np.ndarray, revealed: np.ndarray) -> None:
        self.gradient.flat[seen] = self.decision.flat[seen] - revealed
        self.learner.update(self.gradient)
        self.gradient.flat[seen] = 0
        self.decision = self.learner.decision


class Factored:
    """Burer and Monteiro's gradient descent on two thin factors, which start small and random.

    It is told the rank, as the others are told the radius. It never needs the whole matrix.
    """

    def __init__(self, side: int, step: float) -> None:
        self.left, self.right = 0.1 * np.random.default_rng(3).standard_normal((2, side, RANK))
        self.step = step

    @property
    def decision(self) -> np.ndarray:
        return self.left @ self.right.T

    def learn(self, seen: np.ndarray, revealed: np.ndarray) -> None:
        side = len(self.left)
        rows, columns = np.divmod(seen, side)
        guesses = np.einsum("ij,ij->i", self.left.take(rows, 0), self.right.take(columns, 0))
        move = sparse.coo_array((self.step * (guesses - revealed), (rows, columns)), (side, side))
        self.left, self.right = self.left - move @ self.right, self.right - move.T @ self.left


def run(learner: Convex | Factored, truth: np.ndarray, budget: float) -> Curve:
    """The loss is the mean squared error over the whole matrix. Measuring it is not timed.

    The run ends early if the learner finishes or diverges.
    """
    rng, seconds, losses = np.random.default_rng(2), [0.0], [1.0]
    while seconds[-1] < budget and FLOOR < losses[-1] < 1 / FLOOR:
        seen = rng.choice(truth.size, math.ceil(SHARE * truth.size), replace=False)
        revealed = truth.flat[seen]
        began = time.process_time()
        learner.learn(seen, revealed)
        seconds.append(seconds[-1] + time.process_time() - began)
        decision = learner.decision
        losses.append(1 + (np.vdot(decision, decision) - 2 * np.vdot(decision, truth)) / truth.size)
    return Curve(np.array(seconds), np.array(losses))


def contest(race: Race) -> dict[str, Curve]:
    truth, ball = problem(race.side, seed=0)
    # Scream pays for each expert, so it gets three that are known to be good rather than its eight.
    entrants = {
        "Meta-OFW": lambda: metaofw.MetaOFW(ball),
        "OFW": lambda: metaofw.OFW(ball),
        "OGD": lambda: metaofw.OGD(ball, step_size=race.step),
        "Scream": lambda: metaofw.Scream(
            ball, step_sizes=race.step * np.array([0.5, 1, 2]), switching_weight=0
        ),
    }
    curves = {name: run(Convex(make()), truth, race.seconds) for name, make in entrants.items()}
    factored = Factored(race.side, race.factored_step)
    return curves | {"factored SGD": run(factored, truth, race.seconds)}


def report(races: tuple[Race, ...], plot: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    print(
        "| size, time | learner | ms a round | mean loss | final loss |",
        "| --- " * 5,
        sep="\n",
        end="|\n",
    )
    for race, panel in zip(races, figure.subplots(1, len(races), sharey=True), strict=True):
        size = f"{race.side}×{race.side}"
        for name, curve in contest(race).items():
            mean = np.mean([curve.at(s) for s in np.linspace(0, race.seconds, 1000)])
            pace = 1e3 * curve.seconds[-1] / (len(curve.seconds) - 1)
            print(
                f"| {race.side}, {race.seconds:g} s | {name} | {pace:.{0 if pace >= 10 else 1}f} "
                f"| {mean:.2g} | {curve.ending(race.seconds)} |",
                flush=True,
            )
            panel.step(*curve, where="post", linewidth=1.2, label=name)
        panel.set(title=size, xlabel="CPU seconds", xscale="log", yscale="log")
        panel.set(xlim=(race.seconds / 2000, race.seconds), ylim=(FLOOR, 2))
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel("mean squared error")
    figure.axes[-1].legend(loc="lower right", frameon=False)
    figure.savefig(plot, dpi=100)
    print(f"Wrote {plot}")


def compare_steps(races: tuple[Race, ...]) -> None:
    for race in races:
        truth, ball = problem(race.side, seed=1)
        for factor in (0.5, 1, 2):
            step, factored_step = factor * race.step, factor * race.factored_step
            for name, learner in {
                f"OGD with step {step:g}": Convex(metaofw.OGD(ball, step_size=step)),
                f"factored SGD with step {factored_step:g}": Factored(race.side, factored_step),
            }.items():
                ending = run(learner, truth, race.seconds).ending(race.seconds)
                print(f"At side {race.side}, {name} ends at {ending}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=PLOT, help="the figure (in docs/images)")
    parser.add_argument("--steps", action="store_true", help="try the steps, halved and doubled")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    options = parser.parse_args()
    races = QUICK if options.quick else RACES
    metaofw.set_num_threads(1)
    with threadpool_limits(1):
        if options.steps:
            compare_steps(races)
        else:
            report(races, options.plot)


if __name__ == "__main__":
    main()
