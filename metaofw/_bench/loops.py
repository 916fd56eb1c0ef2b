"""A bank of small loops, beside the same controllers called one by one."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._control import Bank, Controller
from .._support.checks import Array
from .contenders import Contender
from .problem import Disturbances
from .timing import best_times, warm_up

LOOPS = 500


@dataclass(frozen=True)
class BankTiming:
    loops: int
    seconds_per_step: float
    seconds_separately: float


def mode() -> Controller:
    """One mode of a mirror, which is seen two frames after it is commanded."""
    return Controller(0, -1, 1, 1e-4, C=1, delay=1, memory=10)


def time_bank(seconds: float, loops: int = LOOPS) -> BankTiming:
    """Both are called from Python, on a mirror that is as its model says."""
    one = mode()
    bank, apart = Bank([one] * loops), [copy.deepcopy(one) for _ in range(loops)]
    steps: dict[str, Callable[[Array], Any]] = {
        "bank": bank.step,
        "apart": lambda y: [c.step(row) for c, row in zip(apart, y, strict=True)],
    }
    commands = {name: [np.zeros((loops, 1))] * 2 for name in steps}

    def contender(name: str) -> Contender:
        def run(disturbances: Array) -> Array:
            for d in disturbances:
                commands[name].append(np.asarray(steps[name](d[:, None] - commands[name].pop(0))))
            return commands[name][-1].T

        return Contender(run, Disturbances(np.geomspace(0.03, 0.3, loops), noise=0.02), 40)

    contenders = {name: contender(name) for name in steps}
    warm_up(contenders, "bank")
    return BankTiming(loops, *best_times(contenders, "bank", seconds).values())
