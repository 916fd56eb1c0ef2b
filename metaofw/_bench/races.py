"""The two races. Each has a run that gives its contenders' costs, and then times their steps."""

import copy
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import methodcaller

import numpy as np

from .._control import Controller
from .._simulation import simulate
from .._support.progress import ProgressBar
from .contenders import CONTROLLERS, Contender
from .problem import Disturbances, Plant, Problem
from .timing import best_times

LIMIT = 120.0  # seconds, after which a run is cut short
_STRETCH_SECONDS, _STRETCH_STEPS = 0.1, 256  # a run's pieces grow until they reach one of these


@dataclass(frozen=True)
class Race:
    name: str
    terms: str
    names: tuple[str, ...]
    ours: str
    rival: str
    disturbances: Callable[[Plant], Disturbances]
    steps: int


# A Scream that is tuned from the plant starts far inside its set, where it need not decompose
# anything. It slows over thousands of steps as its experts near the bounds, so the run is long.
FAIR = Race(
    "fair",
    "All tune themselves and have safeguards, Meta-OFW and Scream share a set, and the "
    "disturbances are noisy tones.",
    ("default", "untuned", "scream-untuned"),
    ours="untuned",
    rival="scream-untuned",
    disturbances=methodcaller("tones"),
    steps=20_000,
)
PAPER = Race(
    "paper's",
    "The gain, set and steps are given, and there are no safeguards. White noise leaves nothing "
    "to predict, so none can beat LQR.",
    ("paper", "scream-active", "scream-slack"),
    ours="paper",
    rival="scream-active",
    disturbances=methodcaller("noise"),
    steps=500,
)


@dataclass(frozen=True)
class Taught:
    """Contenders that go on from where their common run ended, and what that run cost each."""

    contenders: dict[str, Contender]
    cost_over_lqr: dict[str, float]
    steps: int


@dataclass(frozen=True)
class Timing:
    plant: str
    states: int
    inputs: int
    seconds_per_step: dict[str, float]
    cost_over_lqr: dict[str, float]
    steps: dict[str, int]
    at_bounds: dict[str, float]

    @property
    def size(self) -> str:
        return f"{self.states}x{self.inputs}"

    def time_over(self, unit: str) -> dict[str, float]:
        times = self.seconds_per_step
        return {name: seconds / times[unit] for name, seconds in times.items()}


def measure(
    plant: Plant, seconds: float, limit: float, guests: Mapping[str, Contender] | None = None
) -> Timing:
    """Run each race that the plant suits, and then time everyone, with any warm `guests`."""
    contenders: dict[str, Contender] = {}
    costs: dict[str, float] = {}
    steps: dict[str, int] = {}
    at_bounds: dict[str, float] = {}
    for race in (FAIR, PAPER) if isinstance(plant, Problem) else (FAIR,):
        controllers: dict[str, Controller] = {}
        with ProgressBar(f"{plant.size}: setting up", delay=0) as progress:
            for name in race.names:
                progress(len(controllers), len(race.names))
                controllers[name] = CONTROLLERS[name](plant)
        taught = teach(plant, race, controllers, limit)
        contenders |= taught.contenders
        costs |= taught.cost_over_lqr
        steps |= dict.fromkeys(race.names, taught.steps)
        at_bounds[race.rival] = _share_at_bounds(controllers[race.rival])
    times = best_times({**contenders, **(guests or {})}, plant.size, seconds)
    dx, du = plant.B.shape
    return Timing(plant.kind, dx, du, times, costs, steps, at_bounds)


def teach(plant: Plant, race: Race, controllers: Mapping[str, Controller], limit: float) -> Taught:
    """Take the controllers and LQR through the same disturbances, from rest.

    If the limit on seconds is reached, all stop at the same step, so their costs still compare.
    They always go far enough for a step to do all of its work.
    """
    record, lqr = race.disturbances(plant), plant.tuned(None)
    fewest = max(Contender.native(c, record).settling for c in controllers.values())
    costs, reference = dict.fromkeys(controllers, 0.0), 0.0
    done, stretch, started = 0, 1, time.perf_counter()
    with ProgressBar(f"{plant.size}: the {race.name} race") as progress:
        while done < fewest or (done < race.steps and time.perf_counter() - started < limit):
            progress(done, max(fewest, race.steps))
            began, w = time.perf_counter(), record.take(stretch)
            reference += simulate(lqr, w).total_cost
            for name, controller in controllers.items():
                costs[name] += simulate(controller, w).total_cost
            done += stretch
            if time.perf_counter() - began < _STRETCH_SECONDS:
                stretch *= 2
            stretch = max(1, min(stretch, _STRETCH_STEPS, race.steps - done))
    return Taught(
        {name: Contender.native(c, copy.deepcopy(record)) for name, c in controllers.items()},
        {name: cost / reference for name, cost in costs.items()},
        done,
    )


def _share_at_bounds(controller: Controller) -> float:
    """The share of the experts' blocks whose spectral norm is within 1 % of its bound."""
    learner = controller.learner
    assert learner is not None
    experts = learner._core.state()["experts"].reshape(-1, *learner._shape)
    norms = np.linalg.norm(experts, 2, axis=(2, 3))
    return float(np.mean(norms >= 0.99 * learner._domain.radii))
