"""Online matrix completion at equal time: python bench/speed/completion.py

Plots each learner's loss against the CPU seconds of one thread, and prints the table of
docs/learners.md. Meta-OFW and OFW tune themselves. OGD and Scream are given their steps, which
--steps compares on another matrix.
"""

from __future__ import annotations

import argparse
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import metaofw

RANK, SHARE = 5, 0.01  # the share of the entries that a round reveals
PLOT = Path(__file__).parents[2] / "docs" / "images" / "completion.png"


class Race(NamedTuple):
    side: int
    seconds: float  # for each learner
    step: float  # the power of 2 with which OGD ends lowest


RACES = Race(500, 6, 2), Race(2000, 24, 16)
QUICK = Race(60, 0.05, 1), Race(140, 0.1, 1)


class Curve(NamedTuple):
    """When each decision was ready, and its loss."""

    seconds: np.ndarray
    losses: np.ndarray

    def at(self, seconds: float) -> float:
        return float(self.losses[self.seconds <= seconds][-1])


def problem(side: int, seed: int) -> tuple[np.ndarray, metaofw.NuclearBall]:
    """A matrix of mean square 1, so that zero has a loss of 1, and the least ball that holds it."""
    left, right = np.random.default_rng(seed).standard_normal((2, side, RANK))
    values = np.linalg.svd(np.linalg.qr(left, "r") @ np.linalg.qr(right, "r").T, compute_uv=False)
    scale = side / np.linalg.norm(values)
    return scale * left @ right.T, metaofw.NuclearBall((side, side), scale * values.sum())


def run(learner: Any, truth: np.ndarray, budget: float) -> Curve:
    """The loss is the mean squared error over the whole matrix. Measuring it is not timed."""
    rng, gradient = np.random.default_rng(2), np.zeros(truth.shape)
    decision, seconds, losses = learner.decision, [0.0], [1.0]
    while seconds[-1] < budget:
        seen = rng.choice(truth.size, math.ceil(SHARE * truth.size), replace=False)
        revealed = truth.flat[seen]
        began = time.process_time()
        gradient.flat[seen] = decision.flat[seen] - revealed
        learner.update(gradient)
        gradient.flat[seen] = 0
        decision = learner.decision
        seconds.append(seconds[-1] + time.process_time() - began)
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
            ball, step_sizes=race.step * np.array([1, 2, 4]), switching_weight=0
        ),
    }
    return {name: run(make(), truth, race.seconds) for name, make in entrants.items()}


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
                f"| {race.side}, {race.seconds:g} s | {name} | {pace:.0f} | {mean:.2g} "
                f"| {curve.at(race.seconds):.2g} |",
                flush=True,
            )
            panel.step(*curve, where="post", linewidth=1.2, label=name)
        panel.set(title=size, xlabel="CPU seconds", xlim=(0, race.seconds), yscale="log")
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel("mean squared error")
    figure.axes[-1].legend(loc="lower left", frameon=False)
    figure.savefig(plot, dpi=100)
    print(f"Wrote {plot}")


def compare_steps(races: tuple[Race, ...]) -> None:
    for race in races:
        truth, ball = problem(race.side, seed=1)
        for step in (race.step / 2, race.step, race.step * 2):
            curve = run(metaofw.OGD(ball, step_size=step), truth, race.seconds)
            loss = curve.at(race.seconds)
            print(f"OGD at side {race.side} with step {step:g} ends at {loss:.3g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=PLOT, help="the figure (in docs/images)")
    parser.add_argument("--steps", action="store_true", help="try OGD's step, halved and doubled")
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
