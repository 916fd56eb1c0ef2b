"""Repeat the paper's numerical evaluation: python bench/paper.py

It prints Markdown tables of the cost under six noises, and of time and cost by the plant's size.
docs/evaluation.md gives the method. Everything runs on one thread.
"""

from __future__ import annotations

import argparse
import itertools
import math
import time
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.stats
from paper_setup import NOISES, WEIGHTS, System
from paper_tuning import STARTS, Tuned, tune
from threadpoolctl import threadpool_limits

import metaofw

SHORT_TUNING_RUNS = 10  # a run of the table by size is short, so tuning takes several
REPEATS = 5  # of each timed run


def compare(
    system: System,
    names: Iterable[str],
    problem: tuple[str, str, int],
    tuning_runs: int,
    options: argparse.Namespace,
) -> tuple[dict[str, Tuned], dict[str, np.ndarray]]:
    """Each learner's tuning, and its cost on each seed. No seed is used for both."""
    steps, seeds = problem[2], options.seeds
    practice = [system.episode(*problem, seeds + i) for i in range(tuning_runs)]
    tunings = {name: tune(name, system, practice, options.trials) for name in names}
    costs = {name: np.empty(seeds) for name in (*tunings, "LQR")}
    for seed in range(seeds):
        episode = system.episode(*problem, seed)
        for name, row in costs.items():
            learner = None if name == "LQR" else tunings[name].learner(system, steps)
            row[seed] = system.cost(learner, episode)
    return tunings, costs


def spread(costs: np.ndarray) -> str:
    if diverged := np.isinf(costs).sum():
        return f"{diverged} diverged"
    return f"{costs.mean():,.0f} ± {costs.std(ddof=1):,.0f}".replace("-", "−")


def ordering(costs: dict[str, np.ndarray]) -> str:
    """Cheapest first, with < between neighbours that a paired t-test separates at 5 %."""
    names = sorted(costs, key=lambda name: costs[name].mean())
    text = names[0]
    for first, second in itertools.pairwise(names):
        if np.isinf(costs[second]).any():
            apart = np.isfinite(costs[first]).all()
        else:
            gaps = costs[second] - costs[first]
            error = gaps.std(ddof=1) / math.sqrt(len(gaps))
            apart = gaps.mean() > scipy.stats.t.ppf(0.975, len(gaps) - 1) * error
        text += f" {'<' if apart else '≈'} {second}"
    return text


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def noise_table(weights: str, options: argparse.Namespace) -> None:
    system = System.chain(options.inputs, options.radius_scale)
    title = f"Total cost of {options.steps} steps, {weights} weights"
    heading(title, "noise", *STARTS, "LQR", "ordering", "tunings")
    for noise in NOISES:
        tunings, costs = compare(system, STARTS, (noise, weights, options.steps), 1, options)
        row(noise, *map(spread, costs.values()), ordering(costs), listed(tunings))


def size_table(weights: str, options: argparse.Namespace) -> None:
    names, problem = ("Meta-OFW", "Scream"), ("Gaussian", weights, options.short_steps)
    title = f"Time and total cost of {options.short_steps} steps, {weights} weights"
    times = (f"{name}, ms" for name in names)
    heading(title, "(dx, du)", *times, "ratio", *names, "LQR", "ordering", "tunings")
    for inputs in range(1, options.most_inputs + 1):
        system = System.chain(inputs, options.radius_scale)
        tunings, costs = compare(system, names, problem, SHORT_TUNING_RUNS, options)
        seconds = np.empty((options.seeds, REPEATS, len(names)))
        for seed, repeat, i in np.ndindex(seconds.shape):  # the learners take turns
            controller = system.controller(tunings[names[i]].learner(system, options.short_steps))
            episode = system.episode(*problem, seed)
            began = time.perf_counter()
            metaofw.simulate(controller, **episode)
            seconds[seed, repeat, i] = time.perf_counter() - began
        ours, theirs = 1e3 * np.median(seconds, axis=(0, 1))
        timing = f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"
        summary = *map(spread, costs.values()), ordering(costs), listed(tunings)
        row((2 * inputs, inputs), *timing, *summary)


def listed(tunings: dict[str, Tuned]) -> str:
    return "; ".join(map(str, tunings.values()))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--table", choices=["noise", "size", "both"], default="both", help="what to print")
    add("--seeds", type=int, default=10, help="runs behind each figure")
    add("--trials", type=int, default=30, help="most settings that a learner may try")
    add("--radius-scale", type=float, default=1.0, help="a factor on the paper's radii")
    add("--steps", type=int, default=10_000, help="T in the table by noise")
    add("--inputs", type=int, default=2, help="du in the table by noise")
    add("--short-steps", type=int, default=200, help="T in the table by size")
    add("--most-inputs", type=int, default=7, help="the last du in the table by size")
    options = parser.parse_args(arguments)
    numbers = [value for value in vars(options).values() if not isinstance(value, str)]
    if options.seeds < 2 or not all(0 < value < math.inf for value in numbers):
        parser.error("every number must be positive, and a spread needs two seeds")
    print(metaofw.runtime_info())
    print(f"Costs are the mean ± the standard deviation over {options.seeds} seeds.")
    print("Tunings are log2 of each learner's least step, Hedge rate and switching weight.")
    print("A * marks one that ended at an edge of the values tried.")
    for weights in WEIGHTS:
        if options.table != "size":
            noise_table(weights, options)
    for weights in WEIGHTS:
        if options.table != "noise" and "sinusoidal" in weights:
            size_table(weights, options)


if __name__ == "__main__":
    with threadpool_limits(1):
        metaofw.set_num_threads(1)
        main()
