"""Fit most of each record, judge on the rest, and then use all of it."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import checks
from .._support.checks import Array
from . import notes
from .model import Model, assemble
from .records import Names, prepared
from .search import search
from .signals import Pair, sizes

_HELD = 5  # one part in so many, at the end of each record


class Result(NamedTuple):
    model: Model
    notes: list[str]
    fits: Array  # for each output
    measured: Array  # the first record's outputs that were held back, less their mean
    simulated: Array
    delays: NDArray[np.int_]  # for each output and input


def fit(
    u: Any,
    y: Any,
    sample_time: float | None,
    names: Names | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Result:
    if isinstance(sample_time, bool | np.bool_):
        raise TypeError(f"sample_time must be a period, such as 0.1, got {sample_time}")
    period = None if sample_time is None else checks.scalar("sample_time", sample_time)
    records, passes = prepared(u, y, names), itertools.count()

    def tick() -> None:
        """The number of passes is not known beforehand, so the bar slows as it fills."""
        progress(int(99 * -math.expm1(-next(passes) / 60)), 100)

    held = [pair.u.shape[1] // _HELD for pair in records.pairs]
    parts = [Pair(u[:, :-n], y[:, :-n]) for (u, y), n in zip(records.pairs, held, strict=True)]
    earlier = search(parts, None, tick)
    aligned = earlier.delays.removed(records.pairs)
    measured, left = (
        [x[:, -n:] - x[:, -n:].mean(axis=1, keepdims=True) for x, n in zip(side, held, strict=True)]
        for side in ([y for _, y in aligned], earlier.residuals(aligned, held))
    )
    fits = 1 - sizes(left).clip(1e-12) / sizes(measured).clip(1e-12)

    final = search(records.pairs, earlier, tick)
    model = assemble(final, *records.units, period, float(fits.mean()))
    remarks = records.notes + notes.on(final, earlier, fits, records)
    shown = (x.T * records.units[1] for x in (measured[0], measured[0] - left[0]))
    return Result(model, remarks, fits, next(shown), next(shown), final.delays.paths())
