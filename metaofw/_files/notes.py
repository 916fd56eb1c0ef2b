"""What is worth a note in a record that can be read: faults of its time, and missing values."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from . import clocks, stamps
from .clocks import Role
from .columns import label
from .sheet import Body, Sheet

_CODES = np.array(
    [-6999, -7999, 7999, -32768, -32767, -99.99, 99.99, -9.9e37, 9.9e37, 9.91e37]
    + [
        sign * (10.0**digits - gap)
        for sign in (-1, 1)
        for digits in range(2, 8)
        for gap in (1, 0.1, 0.01)
    ]
)


def time_notes(
    sheet: Sheet, body: Body, times: dict[int, Array], roles: list[Role], period: float | None
) -> list[str]:
    """Check the most telling of the record's clocks: a number, or else a date, or a counter."""
    names = sheet.names
    parts = {part: times[j] for part, j in clocks.calendar_parts(names).items() if j in times}
    packed = {j: date for j in times if (date := stamps.unpacked(times[j]))}
    parts |= next(iter(packed.values()), {})
    counters = [j for j in times if roles[j] is Role.PERHAPS_COUNTER and j not in packed]
    found = [j for j in times if roles[j] is not Role.CALENDAR and j not in (*counters, *packed)]
    if found and {"day", "day of year"} & set(parts) and "hour" not in parts:  # 2250 is 22:50
        hour, minute = np.divmod(times[found[0]], 100)
        if 0 < hour.max() <= 24 and minute.max() < 60 and not (minute % 1).any():
            parts, found = parts | {"hour": hour, "minute": minute}, []
    if body.stamps or parts:
        found = [j for j in found if roles[j] is Role.TIME or clocks.even_step(times[j][:8])]

    def check(j: int, values: Array, units: Sequence[float]) -> list[str]:
        return _step_notes(label(names, j), values, body.row, units, period)

    if found:
        j = min(found, key=lambda j: roles[j] is not Role.TIME)
        unit = clocks.seconds_per_unit(names[j], sheet.units.get(j, ""))
        unit = unit or (1.0 if is_stated(sheet, times[j]) else None)
        return check(j, times[j], (unit,) if unit else clocks.UNITS)
    if (body.stamps or parts) and (dated := stamps.seconds(body.stamps, parts)) is not None:
        return check(sheet.stamps[0] if body.stamps else min({*times} - {*counters}), dated, (1.0,))
    notes = []
    if sheet.period and period and abs(sheet.period[1] / period - 1) > 0.01:
        notes.append(_period_note(sheet.period[0], f"{sheet.period[1]:.4g} s", period))
    for j in counters[:1]:
        if clocks.usual_step(times[j]) == 1 and "dat" not in names[j].lower():
            notes += check(j, times[j], ())
    return notes


def is_stated(sheet: Sheet, values: Array) -> bool:
    """Whether a column counts seconds at the period that the file states."""
    step = clocks.usual_step(values) / sheet.period[1] if sheet.period else 0
    return abs(step - 1) < 0.01 and clocks.runs_one_way(values)


def _step_notes(
    name: str, times: Array, row: Callable[[int], int], units: Sequence[float], period: float | None
) -> list[str]:
    """`units` are the seconds that a unit of `times` may be: none for a counter."""
    if np.isinf(times).any():
        times = np.where(np.isinf(times), np.nan, times)
    steps, usual = np.diff(times), clocks.usual_step(times)
    if not len(steps):
        return []
    unit = " s" if tuple(units) == (1.0,) else ""
    notes = []

    def note(found: NDArray[np.bool_], offset: int, what: Callable[[int], str]) -> None:
        if found.any():
            i = int(found.argmax())
            notes.append(f"row {row(i + offset)}, {name}: {what(i)}{_more(found)}")

    size, regular = abs(usual), steps
    if usual < 0:
        steps = regular = -steps
        notes.append(f"row {row(1)}, {name}: time runs backwards, and so does the run")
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
            notes.append(_period_note(f"row {row(1)}, {name}", apart, period))
    return notes


def _more(found: NDArray[np.bool_]) -> str:
    count = int(np.count_nonzero(found)) - 1
    return f" (and in {count:,} more row{'s' * (count > 1)})" if count else ""


def _period_note(where: str, apart: str, period: float) -> str:
    return (
        f"{where}: the rows are {apart} apart, but the plant's period is {period:g} s; "
        "each row is still one step"
    )


def code_note(name: str, values: Array, row: Callable[[int], int]) -> str | None:
    """A code for a missing value is a column's extreme, and over twice any true value."""
    for extreme in (values.min(), values.max()):
        if abs(extreme) < 99 or not np.isclose(extreme, _CODES, rtol=1e-7, atol=0).any():
            continue
        far = values / extreme > 0.5
        if all(np.isclose(v, _CODES, rtol=1e-7, atol=0).any() for v in np.unique(values[far])[:9]):
            first = int(far.argmax())
            return (
                f"row {row(first)}, {name}: {values[first]:.8g} looks like a logger's code for a "
                f"missing value{_more(far)}, but is used as a number"
            )
    return None
