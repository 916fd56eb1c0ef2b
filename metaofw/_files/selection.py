"""Choose a record's columns, read them, and check them against its time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from . import clocks, notes, stamps
from .clocks import Role
from .columns import check_width, choose, clean, is_undecoded, key, label
from .signals import Body, Signals
from .source import option, show

_EPOCH = 1e9  # seconds from 1970 to 2001
_MOST_CODE_NOTES = 5
_SURE = (Role.TIME, Role.CALENDAR)


def select(
    file: Signals, wanted: Sequence[str | int] | None, width: int | None, period: float | None
) -> tuple[list[tuple[int, str]], Array, list[str]]:
    """The index and name of each column, their values, and the notes."""
    roles, remarks = _roles(file), []
    timelike = [j for j in file.numeric if roles[j] is not Role.SIGNAL]
    if wanted is None:
        if not file.numeric and file.stamps:
            raise ValueError("found dates, but no column of numbers")
        sure = [j for j in file.numeric if roles[j] is Role.SIGNAL]
        if width is not None and len(sure) > width + 1 and all(file.names[j] for j in sure):
            check_width(file.names, sure, width)  # before a gap in one of them is met
    else:
        chosen = choose(file.names, wanted)
        sure = [j for j, _ in chosen]
        check_width(file.names, sure, width)
    unnamed = file.numeric[:-1][:1] if file.period and not timelike else []
    loaded = sorted({*sure, *timelike, *unnamed})
    body = file.read(loaded, sure, [j for j in file.stamps[:2] if j not in sure])
    values = dict(zip(loaded, body.values.T, strict=True))
    times = [j for j in timelike if roles[j] in _SURE or clocks.runs_one_way(values[j])]
    times += [j for j in unnamed if _is_stated(file, values[j])]

    if wanted is None:
        columns = [j for j in file.numeric if j not in times]
        if len(columns) > 1 and not times and not file.stamps:
            remarks += _unnamed_time(file, values[columns[0]], width, period, columns, times)
        columns = _default(file, columns or times, roles, width)
        check_width(file.names, columns, width, times)
        if not set(columns) <= set(loaded):
            body, loaded = file.read(columns, columns, []), columns
            values |= dict(zip(loaded, body.values.T, strict=True))
        chosen = [(j, clean(file.names[j])) for j in columns]
    columns = [j for j, _ in chosen]
    _check(file, chosen, body)

    remarks += [
        f"{label(file.names, j)} counts time, but is used as a signal"
        for j in times
        if j in columns
        and roles[j] is not Role.CALENDAR
        and (roles[j] is Role.TIME or clocks.even_step(values[j]))
    ][:1]
    # A doubtful name on a column that is used as a signal is no clock.
    times = [j for j in times if j not in columns or roles[j] in _SURE]
    remarks += _time_notes(file, {j: values[j] for j in times}, roles, body, period)
    result = body.values if columns == loaded else np.stack([values[j] for j in columns], axis=1)
    codes = (
        notes.code_note(label(file.names, j), signal, body.row)
        for j, signal in zip(columns, result.T, strict=True)
    )
    return chosen, result, file.notes + remarks + list(filter(None, codes))[:_MOST_CODE_NOTES]


def _roles(file: Signals) -> list[Role]:
    units = file.units + [""] * len(file.names)
    roles = [
        clocks.role(name, unit) if name else Role.SIGNAL
        for name, unit in zip(file.names, units, strict=False)
    ]
    for j in clocks.calendar_parts(file.names).values():
        roles[j] = Role.CALENDAR
    known = {key(name) for name in file.names}
    for j, name in enumerate(map(key, file.names)):
        if "min" in name and name.replace("min", "max") in known:  # t_min, beside t_max
            roles[j] = Role.SIGNAL
    if file.is_named and not clean(file.names[0]):  # as pandas writes its index
        roles[0] = Role.PERHAPS_COUNTER
    return roles


def _is_stated(file: Signals, values: Array) -> bool:
    """Whether a column counts seconds at the period that the file states."""
    step = notes.irregular(values)[1] / file.period[1] if file.period else 0
    return abs(step - 1) < 0.01 and clocks.runs_one_way(values)


def _unnamed_time(
    file: Signals,
    first: Array,
    width: int | None,
    period: float | None,
    columns: list[int],
    times: list[int],
) -> list[str]:
    """Move a first column to `times` if only its values say so. A ramp may be a signal, too."""
    name, step = label(file.names, columns[0]), clocks.even_step(first)
    is_epoch = len(first) >= 8 and first.min() > _EPOCH and clocks.runs_one_way(first)
    if (is_epoch and np.ptp(first) < 0.1 * first.min()) or (step and len(columns) - 1 == width):
        times.append(columns.pop(0))
        return [] if is_epoch else [f"{name} rises evenly, so it was taken for the time"]
    if step and (not file.is_named or (period and abs(step / period - 1) < 0.01)):
        return [f"{name} rises evenly, as a time does, but is used as a signal"]
    return []


def _default(file: Signals, columns: list[int], roles: list[Role], width: int | None) -> list[int]:
    named = [j for j in columns if file.names[j]]
    if width in (len(columns), len(named)):
        return columns if len(columns) == width else named
    # A column that should have held numbers is read, so that its fault is reported.
    return sorted(columns + [j for j in file.doubtful if roles[j] is Role.SIGNAL])


def _check(file: Signals, chosen: list[tuple[int, str]], body: Body) -> None:
    for j, name in chosen:
        if is_undecoded(name):
            raise ValueError(
                f"{file.place}column {j + 1}: cannot decode the name {show(name)}; "
                f"save the file as UTF-8, or give its encoding, as {option('encoding', 'cp1252')}"
            )
    if faults := [(body.faults[j][0], j) for j, _ in chosen if j in body.faults]:
        row, j = min(faults)
        raise ValueError(f"row {row}, {label(file.names, j)}: {body.faults[j][1]}")


def _time_notes(
    file: Signals, times: dict[int, Array], roles: list[Role], body: Body, period: float | None
) -> list[str]:
    """Check the most telling of the record's clocks."""
    parts = {part: times[j] for part, j in clocks.calendar_parts(file.names).items() if j in times}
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
    if found:
        j = min(found, key=lambda j: roles[j] is not Role.TIME)
        unit = clocks.seconds_per_unit(file.names[j], (file.units + [""] * (j + 1))[j])
        units = (unit,) if unit else (1.0,) if _is_stated(file, times[j]) else clocks.UNITS
        return notes.time_notes(label(file.names, j), times[j], body.row, units, period)
    if (body.stamps or parts) and (dated := _dated(body, parts)) is not None:
        j = file.stamps[0] if body.stamps else min(j for j in times if j not in counters)
        return notes.time_notes(label(file.names, j), dated, body.row, (1.0,), period)
    remarks = []
    if file.period and period and abs(file.period[1] / period - 1) > 0.01:
        remarks += [notes.period_note(file.period[0], f"{file.period[1]:.4g} s", period)]
    for j in counters[:1]:
        if notes.irregular(times[j])[1] == 1 and "dat" not in file.names[j].lower():
            remarks += notes.time_notes(label(file.names, j), times[j], body.row, (), None)
    return remarks


def _is_given(seconds: Array) -> bool:
    """Whether a date or a time of day was given at all."""
    return bool((seconds > 0).any() or (seconds < 0).any())


def _dated(body: Body, parts: dict[str, Array]) -> Array | None:
    """Seconds, from columns of dates, times of day and parts of either, if they tell rows apart."""
    dates, clock = [np.zeros(len(body.values))], np.zeros(len(body.values))
    for cells in body.stamps:
        found, since_midnight = stamps.readings(cells)
        if 2 * np.count_nonzero(np.isnan(found[0])) > len(cells):
            continue  # a spelling that is not known here
        if not _is_given(dates[0]):
            dates = found
        if not _is_given(clock):
            clock = since_midnight
    if "day" in parts or "day of year" in parts:
        year, month = (np.nan_to_num(parts.get(part, 1)) for part in ("year", "month"))
        day = parts.get("day of year", parts.get("day"))
        dates = [stamps.calendar(year, 1 if "day of year" in parts else month, day)]
    if "hour" not in parts or not _is_given(clock):  # else they say the same
        for part, seconds in (("hour", 3600), ("minute", 60), ("second", 1)):
            clock = clock + seconds * parts.get(part, 0)
    has_dates, has_clock = _is_given(dates[0]), _is_given(clock)
    if not has_clock and 2 * np.count_nonzero(np.diff(dates[0])) < len(clock):
        return None
    if not has_dates:  # midnight is no step back
        wraps = np.trunc(-np.diff(clock) / 64800)
        return np.asarray(clock + 86400 * np.append(0, np.cumsum(np.nan_to_num(wraps))))

    def oddities(times: Array) -> int:
        steps, usual = notes.irregular(times)
        return int(np.count_nonzero(steps != usual)) * 10**9 + int(abs(usual))

    dates += [stamps.in_one_year(date) for date in dates if (abs(np.diff(date)) > 3e7).any()]
    options = [date + clock for date in dates]
    return min(options, key=oddities) if len(options) > 1 else options[0]
