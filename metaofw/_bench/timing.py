"""The time of a step, as the best of many short batches."""

import math
import time
from collections.abc import Mapping

import numpy as np

from .._support.checks import Array
from .._support.progress import ProgressBar
from .contenders import Contender

# A batch is short, so that some fall in a quiet spell of the machine. It still has steps enough to
# dwarf the call and to span work that comes every few steps, unless those take very long.
_BATCH_SECONDS, _BATCH_STEPS, _LONGEST_SECONDS = 0.01, 32, 0.5
_FEWEST_ROUNDS = 3


def warm_up(contenders: Mapping[str, Contender], label: str) -> dict[str, Array]:
    """Take each contender through its settling, and return the inputs on the way."""
    inputs: dict[str, list[Array]] = {name: [] for name in contenders}
    turns = [name for name, contender in contenders.items() for _ in range(contender.settling)]
    with ProgressBar(f"{label}: warming up") as progress:
        for done, name in enumerate(turns):
            progress(done, len(turns))
            inputs[name].append(contenders[name].run(contenders[name].disturbances.take(1)))
    return {name: np.concatenate(steps) for name, steps in inputs.items()}


def best_times(contenders: Mapping[str, Contender], label: str, seconds: float) -> dict[str, float]:
    """Each warm contender's seconds a step, from rounds that last about `seconds` together.

    The contenders take turns within a round, so that a noisy spell hits them all.
    """
    best = dict.fromkeys(contenders, math.inf)
    with ProgressBar(f"{label}: timing") as progress:
        lengths = {name: _batch_length(contender) for name, contender in contenders.items()}
        started, rounds, done = time.perf_counter(), _FEWEST_ROUNDS, 0
        while done < rounds:
            progress(done, rounds)
            for name, contender in contenders.items():
                best[name] = min(best[name], _step_time(contender, lengths[name]))
            done += 1
            rounds = max(_FEWEST_ROUNDS, int(seconds * done / (time.perf_counter() - started)))
    return best


def _step_time(contender: Contender, steps: int) -> float:
    w = contender.disturbances.take(steps)
    started = time.perf_counter()
    contender.run(w)
    return (time.perf_counter() - started) / steps


def _batch_length(contender: Contender) -> int:
    """One step alone may mostly time the call, so a fast contender's guess is refined."""
    step = _step_time(contender, 1)
    if step < _BATCH_SECONDS:
        steps = int(_BATCH_SECONDS / step)
        step = min(_step_time(contender, steps) for _ in range(2))  # the first may compile
    fewest = min(_BATCH_STEPS, int(_LONGEST_SECONDS / step))
    return max(1, fewest, int(_BATCH_SECONDS / step))
