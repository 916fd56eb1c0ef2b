"""Choose a record's signals: the columns that the caller names, or all that do more than count."""

import re
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from . import clocks, notes
from .clocks import Role
from .columns import choose, clean, is_undecoded, label
from .sheet import Sheet
from .source import WrongWidth, listing, option, show

_EPOCH = 1e9  # seconds from 1970 to 2001
_MOST_NOTES = 5  # of one kind
_SURE = (Role.TIME, Role.CALENDAR)
_CHOOSE = "choose with columns= (--columns on the command line)"


def select(
    sheet: Sheet, wanted: Sequence[str | int] | None, width: int | None, period: float | None
) -> tuple[tuple[str, ...], Array, list[str]]:
    """The signals' names and values, and the notes."""
    names, numeric, roles = sheet.names, sheet.numeric, clocks.roles(sheet.names, sheet.units)
    if wanted is None and not numeric and sheet.stamps:
        raise ValueError("found dates, but no column of numbers")
    chosen = choose(names, wanted or ())
    signals = [j for j, _ in chosen] or [j for j in numeric if roles[j] is Role.SIGNAL]
    if chosen:
        _check_width(names, signals, width)
    timelike = [j for j in numeric if roles[j] is not Role.SIGNAL]
    finer = [j + 1 for j in timelike if j + 1 in numeric and clocks.seconds_per_unit(names[j + 1])]
    unnamed = numeric[:-1][:1] if sheet.period and not timelike else []
    loaded = sorted({*signals, *timelike, *finer, *unnamed})
    spare = {*unnamed}  # a gap is no fault in a column that may yet be left out
    if width and any(names):
        spare.update(sheet.nested, (j for j in numeric if not names[j]))
    try:
        body = sheet.read(loaded, [j for j in signals if chosen or j not in spare])
    except ValueError:
        if not chosen and width and len(signals) > width + 1 and all(names[j] for j in signals):
            _check_width(names, signals, width)  # the fault may be in a column that is not meant
        raise
    values = dict(zip(loaded, body.values.T, strict=True))
    times = [j for j in timelike if roles[j] in _SURE or clocks.runs_one_way(values[j])]
    times += [j for j in unnamed if notes.is_stated(sheet, values[j])]
    pairs = {j: clocks.with_fraction(names[j - 1 : j + 1], values[j - 1], values[j]) for j in finer}
    fractions = {j: time for j, time in pairs.items() if time is not None and j - 1 in times}

    remarks: list[str] = []
    if not chosen:
        signals, remarks = _default(sheet, values, times, list(fractions), width, period)
        # A column with gaps is read, to report them. So is an empty one, if the rest only count.
        is_bare = all(j in times or j in fractions or clocks.counts(values[j]) for j in signals)
        if len(signals) != width:
            faulty = (j for j in [*body.gapped, *sheet.empty * is_bare] if roles[j] is Role.SIGNAL)
            signals = sorted({*signals, *faulty})
        _check_width(names, signals, width, times)
        if not all(j in values and np.isfinite(values[j]).all() for j in signals):
            body, loaded = sheet.read(signals, signals), signals
            values |= dict(zip(loaded, body.values.T, strict=True))
        chosen = [(j, clean(names[j])) for j in signals]
    for j, name in chosen:
        if is_undecoded(name):
            raise ValueError(
                f"row {sheet.header_row}, column {j + 1}: cannot decode the name {show(name)}; "
                f"save the file as UTF-8, or give its encoding, as {option('encoding', 'cp1252')}"
            )

    remarks += [
        f"{label(names, j)} counts time, but is used as a signal"
        for j in times
        if j in signals and roles[j] is not Role.CALENDAR
        if roles[j] is Role.TIME or clocks.even_step(values[j])
    ][:1]
    # A doubtful name on a column that is used as a signal is no clock.
    clock = {j: values[j] for j in times if j not in signals or roles[j] in _SURE}
    clock |= {j - 1: time for j, time in fractions.items() if j - 1 in clock}
    remarks += notes.time_notes(sheet, body, clock, roles, period)
    codes = (notes.code_note(label(names, j), values[j], body.row) for j in signals)
    return (
        tuple(name or f"column {j + 1}" for j, name in chosen),
        body.values if signals == loaded else np.stack([values[j] for j in signals], axis=1),
        [*sheet.notes, *body.notes, *remarks, *list(filter(None, codes))[:_MOST_NOTES]],
    )


def _default(
    sheet: Sheet,
    values: dict[int, Array],
    times: list[int],
    fractions: list[int],
    width: int | None,
    period: float | None,
) -> tuple[list[int], list[str]]:
    """The signals and the notes. A first column joins `times` if its values alone say so.

    A ramp may be a signal, so `width` decides among the columns that are in doubt.
    """
    names, remarks = sheet.names, []
    columns = [j for j in sheet.numeric if j not in times]
    if len(columns) > 1 and not times and not sheet.stamps:
        name, first = label(names, columns[0]), values[columns[0]]
        step = clocks.even_step(first)
        is_periodic = not any(names) or (step and period and abs(step / period - 1) < 0.01)
        is_late = len(first) >= 8 and first.min() > _EPOCH and np.ptp(first) < 0.1 * first.min()
        if is_late and clocks.runs_one_way(first):
            times.append(columns.pop(0))
        elif step and len(columns) - 1 == width:
            times.append(columns.pop(0))
            if not clocks.is_counters_name(name):
                remarks.append(f"{name} rises evenly, so it was taken for the time")
        elif step and is_periodic and not clocks.counts(first):
            remarks.append(f"{name} rises evenly, as a time does, but is used as a signal")

    counters = [j for j in columns if j in fractions or clocks.counts(values[j])]
    if counters == columns:  # a ramp is the signal, if there is no other
        remarks += [
            f"{label(names, j)} only counts, but is used as a signal"
            for j in counters
            if j in fractions or clocks.is_counters_name(names[j])
        ][:1]
        counters = []
    # A matrix with no names is kept whole.
    named = [j for j in counters if any(names) and not re.search(r":\d+$", names[j])]
    doubts = [named, [], [j for j in columns if not names[j]], counters, sheet.nested]
    options = [sorted({*columns} - {*doubt}) for doubt in doubts]
    signals = next((option for option in options if len(option) == width), options[0])
    for j in counters[:_MOST_NOTES]:
        if j in signals:
            remarks.append(f"{label(names, j)} only counts, but is used as a signal; {_CHOOSE}")
        elif j not in fractions and not clocks.is_counters_name(names[j]):
            remarks.append(f"{label(names, j)} only counts, so it was left out; {_CHOOSE}")
    if left := [label(names, j) for j in sheet.nested if j not in (*signals, *times, *counters)]:
        remarks.append(f"{listing(left)} would be too many, and were left out; {_CHOOSE}")
    return signals or times, remarks


def _check_width(
    names: Sequence[str], columns: Sequence[int], width: int | None, times: Sequence[int] = ()
) -> None:
    if width is None or len(columns) == width:
        return
    found = listing([show(clean(names[j])) if names[j] else str(j + 1) for j in columns])
    advice = f"; {_CHOOSE}" * (len(columns) > width)
    if times and len(columns) < width:
        left = listing([label(names, j) for j in times])
        advice = f"; time is not a signal, so this leaves out {left}"
    raise WrongWidth(
        f"expected {width} column{'s' * (width != 1)} of numbers, got {len(columns)} "
        f"({found}){advice}"
    )
