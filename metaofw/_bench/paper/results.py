"""The runs behind each row of the paper's tables, and their statistics."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from ..._support.progress import ProgressBar
from . import games, printed
from .setting import Problem

OURS, RIVAL = printed.METHODS[:2]
NO_CONTROL = "no control"
_REPEATS = 5  # A time is the least of this many runs.

# These hold a figure for each seed, by the tuning and then by the method.
Figures = dict[str, dict[str, list[float]]]


@dataclass(frozen=True)
class Row:
    """One case of the paper. Only a case with printed seconds is timed."""

    weights: str
    noise: str
    states: int
    inputs: int
    steps: int
    printed_cost: dict[str, float]
    printed_seconds: dict[str, float]
    cost: Figures = field(default_factory=dict)
    seconds: Figures = field(default_factory=dict)

    def measure(self, seed: int) -> None:
        """Add the figures of one more plant."""
        problem = Problem.drawn(self.weights, self.noise, self.inputs, self.steps, seed)
        scales = {}
        for method in self.printed_cost:
            same, best, scales[method] = problem.search(method)
            _add(self.cost, "same_steps", method, same)
            _add(self.cost, "best_scales", method, best)
        for method in (OURS, RIVAL):
            _add(self.cost, "from_zero", method, problem.from_zero().search(method)[1])
        _add(self.cost, "self_tuned", RIVAL, problem.run(RIVAL, None)[0])
        _add(self.cost, "none", NO_CONTROL, problem.run(None)[0])
        if self.printed_seconds:
            self._time(problem, "same_steps", dict.fromkeys(scales, 0))
            self._time(problem, "best_scales", scales)

    def _time(self, problem: Problem, tuning: str, scales: dict[str, int]) -> None:
        """The methods take turns, so that a busy spell of the machine hits them all."""
        turns = [[problem.run(*pair)[1] for pair in scales.items()] for _ in range(_REPEATS)]
        for method, seconds in zip(scales, np.min(turns, axis=0), strict=True):
            _add(self.seconds, tuning, method, float(seconds))


def _add(figures: Figures, tuning: str, method: str, value: float) -> None:
    figures.setdefault(tuning, {}).setdefault(method, []).append(value)


@dataclass(frozen=True)
class Results:
    """What has been measured so far. A row enters only once all its seeds have run."""

    seeds: int
    steps: int
    by_noise: list[Row] = field(default_factory=list)
    by_size: list[Row] = field(default_factory=list)
    regrets: list[games.Regret] = field(default_factory=list)

    def measure(self) -> None:
        """Run everything, with the quick parts first."""
        plays = [(*game, T) for game in games.GAMES for T in games.horizons(self.steps)]
        with ProgressBar("1/3 regret") as progress:
            for done, play in enumerate(plays):
                progress(done, len(plays))
                self.regrets.append(games.chase(*play))
        self._fill("2/3 by size", self.by_size, list(self._sizes()))
        self._fill("3/3 by noise", self.by_noise, list(self._noises()))

    def _sizes(self) -> Iterator[Row]:
        steps = min(self.steps, printed.SHORT)
        for inputs, costs in printed.COSTS_BY_INPUTS.items():
            seconds = _named(printed.SECONDS_BY_INPUTS[inputs])
            yield Row("sine", "Gaussian", 2 * inputs, inputs, steps, _named(costs), seconds)

    def _noises(self) -> Iterator[Row]:
        for (weights, noise), costs in printed.COSTS_BY_NOISE.items():
            yield Row(weights, noise, 2, 1, self.steps, _named(costs), {})

    def _fill(self, label: str, table: list[Row], rows: Sequence[Row]) -> None:
        with ProgressBar(label) as progress:
            for done, row in enumerate(rows):
                for seed in range(self.seeds):
                    progress(done * self.seeds + seed, len(rows) * self.seeds)
                    row.measure(seed)
                table.append(row)


def _named(figures: Sequence[float]) -> dict[str, float]:
    return dict(zip(printed.METHODS, figures, strict=False))


def ratio(values: Sequence[float], reference: Sequence[float]) -> tuple[float, float]:
    """The geometric mean of paired ratios, and the factor to the ends of its 95 % interval.

    The interval is Student's. Both are NaN if a run diverged, or was too short to cost anything.
    """
    if not all(0 < value < math.inf for value in (*values, *reference)):
        return math.nan, math.nan
    logs = np.log(values) - np.log(reference)
    margin = stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / math.sqrt(len(logs))
    return math.exp(logs.mean()), math.exp(min(margin, 700))
