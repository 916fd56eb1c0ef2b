"""Several controllers on the same plant and the same disturbances."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._control import Controller
from .._control.design import gains, variants
from .._files import PlantFile
from .._learners import KINDS
from .._simulation import Run, simulate
from .._support import ram
from .._support.checks import Array
from .._support.progress import ProgressBar
from ..plants import Plant

DEFAULT = "meta-ofw"  # the default controller's key in JSON and CSV, unless it is asked for as auto
PAPER = {"paper-" + name: kind for name, kind in KINDS.items()}
NAMES = {
    "lqr": "LQR",
    "auto": "default",
    **{name: kind.__name__.replace("MetaOFW", "Meta-OFW") for name, kind in PAPER.items()},
    **{name: "default" if name == DEFAULT else f"default ({name})" for name in KINDS},
}


@dataclass(frozen=True)
class Outcome:
    total_cost: float
    cost_over_lqr: float | None  # None if LQR's cost is 0
    seconds_per_step: float


def controllers(
    plant: Plant | PlantFile,
    names: Iterable[str],
    memory: int | None = None,
    delay: int = 0,
    R: float | str | None = None,
) -> dict[str, Controller]:
    """LQR, and then each named controller once."""
    made, C = {}, plant.C if isinstance(plant, PlantFile) else None
    for name in dict.fromkeys(["lqr", *names]):
        learner, H = (None, None) if name == "lqr" else (PAPER.get(name, name), memory)
        try:
            with variants.held():  # The command has its own words, in `variant_notes`.
                made[name] = Controller(
                    plant.A,
                    plant.B,
                    plant.Q,
                    R or plant.R,
                    learner=learner,
                    memory=H,
                    C=C,
                    delay=delay,
                )
        except ValueError as error:  # a gain cannot be given on the command line
            raise ValueError(str(error).removesuffix(", or give K")) from None
    return made


def variant_notes(asked: Iterable[str]) -> list[str]:
    """A note for each name that does not run the method that it suggests."""
    return [
        f"{name} runs a variant of the least-squares default. For {NAMES['paper-' + name]} "
        f"itself, choose paper-{name}. The default's name is auto"
        for name in dict.fromkeys(asked)
        if name in KINDS
    ]


def method(name: str, plant: PlantFile) -> str:
    """What runs on this plant under a controller's key."""
    if name == "lqr" and plant.C is not None:
        return "no control" if gains.decays(plant.A) else "LQG"
    if name == "lqr" or name in PAPER:
        return NAMES[name]
    return "recursive least squares" + ("" if name in ("auto", DEFAULT) else " (variant)")


def compare(
    contenders: dict[str, Controller], w: Array, *, keep: bool
) -> tuple[dict[str, Outcome], dict[str, Run]]:
    """The outcomes and, with `keep`, the runs themselves. LQR must come first."""
    (steps, dx), (_, du, dy) = w.shape, contenders["lqr"].M.shape
    held = len(contenders) if keep else 1
    ram.require(f"a run of {steps} steps", 8 * steps * (dx + held * (2 * dx + dy + du + 2)))
    outcomes: dict[str, Outcome] = {}
    runs = {}
    for name, controller in contenders.items():
        run, seconds = _timed(NAMES[name], controller, w)
        cost = run.total_cost
        baseline = outcomes["lqr"].total_cost if outcomes else cost
        ratio = cost / baseline if baseline > 0 else math.nan
        outcomes[name] = Outcome(cost, ratio if math.isfinite(ratio) else None, seconds / steps)
        if keep:
            runs[name] = run
        del run
    return outcomes, runs


def _timed(label: str, controller: Controller, w: Array) -> tuple[Run, float]:
    try:
        with ProgressBar(label) as progress:
            started = time.perf_counter()
            run = simulate(controller, w, progress=progress)
            seconds = time.perf_counter() - started
        with np.errstate(over="ignore"):
            if not math.isfinite(run.total_cost):
                raise OverflowError("the total cost overflowed")
    except OverflowError as error:
        raise OverflowError(f"with {label}, {error}; rescale the record or the plant") from None
    return run, seconds
