"""What is worth a note in a record that can be read: faults of its time, and missing values."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array

_CODES = np.array(
    [-6999, -7999, 7999, -32768, -32767, -99.99, 99.99, -9.9e37, 9.9e37, 9.91e37]
    + [
        sign * (10.0**digits - gap)
        for sign in (-1, 1)
        for digits in range(2, 8)
        for gap in (1, 0.1, 0.01)
    ]
)


def irregular(times: Array) -> tuple[Array, float]:
    """The steps between times, and the usual one, which is 0 if there is none."""
    steps = np.diff(times)
    some = steps[:: len(steps) // 1000 | 1]
    some = np.sort(some[np.isfinite(some) & (some != 0)])
    is_falling = 2 * np.count_nonzero(some < 0) > len(some)
    return steps, float(some[(len(some) - 1 + is_falling) // 2]) if len(some) else 0.0


def time_notes(
    label: str,
    times: Array,
    row: Callable[[int], int],
    units: Sequence[float],
    period: float | None,
) -> list[str]:
    """`units` are the seconds that a unit of `times` may be: none for a counter."""
    if np.isinf(times).any():
        times = np.where(np.isinf(times), np.nan, times)
    steps, usual = irregular(times)
    if not len(steps):
        return []
    unit = " s" if tuple(units) == (1.0,) else ""
    notes = []

    def note(found: NDArray[np.bool_], offset: int, what: Callable[[int], str]) -> None:
        if found.any():
            i = int(found.argmax())
            notes.append(f"row {row(i + offset)}, {label}: {what(i)}{_more(found)}")

    size, regular = abs(usual), steps
    if usual < 0:
        steps = regular = -steps
        notes.append(f"row {row(1)}, {label}: time runs backwards, and so does the run")
    if not 0 < 0.5 * size <= steps.min() <= steps.max() <= 1.5 * size:
        back = steps < 0
        # The step after a stray time only makes up for it.
        jumps = (steps > 1.501 * size) & ~np.append(False, back[:-1])
        note(~np.isfinite(times), 0, lambda _: "the time is missing, or cannot be read")
        note(steps == 0, 1, lambda _: "the time repeats")
        note(
            back, 1, lambda i: f"time steps {'back' if usual > 0 else 'on'} by {-steps[i]:g}{unit}"
        )
        note(jumps, 1, lambda i: f"a gap: time jumps by {steps[i]:g}{unit}, not {size:g}{unit}")
        short = (steps > 0) & (steps < 0.499 * size)
        note(short, 1, lambda i: f"time moves by only {steps[i]:g}{unit}, not {size:g}{unit}")
        regular = steps[(steps >= 0.499 * size) & (steps <= 1.501 * size)]
    if period and units and size:
        mean = float(regular.mean())
        slack = 0.01 + float(np.ptp(regular)) / len(regular) / mean  # times are rounded
        if not any(abs(mean * seconds / period - 1) <= slack for seconds in units):
            apart = f"{mean * units[0]:.5g} s" if len(units) == 1 else f"{mean:.5g}"
            notes.append(period_note(f"row {row(1)}, {label}", apart, period))
    return notes


def _more(found: NDArray[np.bool_]) -> str:
    count = int(np.count_nonzero(found)) - 1
    return f" (and in {count:,} more row{'s' * (count > 1)})" if count else ""


def period_note(where: str, apart: str, period: float) -> str:
    return (
        f"{where}: the rows are {apart} apart, but the plant's period is {period:g} s; "
        "each row is still one step"
    )


def code_note(label: str, values: Array, row: Callable[[int], int]) -> str | None:
    """A code for a missing value is a column's extreme, and over twice any true value."""
    for extreme in (values.min(), values.max()):
        if abs(extreme) < 99 or not np.isclose(extreme, _CODES, rtol=1e-7, atol=0).any():
            continue
        far = values / extreme > 0.5
        if all(np.isclose(v, _CODES, rtol=1e-7, atol=0).any() for v in np.unique(values[far])[:9]):
            first = int(far.argmax())
            return (
                f"row {row(first)}, {label}: {values[first]:.8g} looks like a logger's code for a "
                f"missing value{_more(far)}, but is used as a number"
            )
    return None
