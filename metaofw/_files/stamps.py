"""Dates and times of day, as seconds.

A column's cells have few shapes, such as `0000-00-00 00:00`. Each shape is parsed once, and NumPy
then picks the digits out of all the cells that have it.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .clocks import usual_step

_MOST_SHAPES = 400
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_PACKED = ("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59), ("second", 0, 60)
_DATES = (
    rb"(?P<year>0000)[-/.,](?P<month>00?)[-/.,](?P<day>00?)",
    rb"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rb"(?P<one>00?)[-/.,](?P<two>00?)[-/.,](?P<year>0000|00)",
    rb"(?P<day>00?)[.,]?[- ](?P<name>[a-z]{3})[a-z.,]*[- ](?P<year>0000|00)",
    rb"(?P<name>[a-z]{3})[a-z.,]* (?P<day>00?)[.,]? (?P<year>0000)",
)
_TIME = (
    rb"(?P<hour>00?):?(?P<minute>00)(?::?(?P<second>00)(?:[.,:](?P<fraction>0{1,9})0*)?)?"
    rb" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>00):?(?P<zone_minute>00)?)?"
)
_FORMS = [
    re.compile(rb" *" + form + rb" *(?:/.*)?", re.IGNORECASE)  # an interval counts as its start
    for form in (*(date + rb"(?:[t:_ ,.] *" + _TIME + rb")?" for date in _DATES), _TIME)
]


def unpacked(values: Array) -> dict[str, Array]:
    """The parts of numbers such as 20230131, or 202301312250, if they are dates."""
    digits = len(f"{np.fmax.reduce(values[:9]):.0f}")
    if digits not in (8, 10, 12, 14):
        return {}
    parts, rest = {}, values
    for part, low, high in reversed(_PACKED[: digits // 2 - 2]):
        rest, parts[part] = np.divmod(rest, 100)
        if ((parts[part] < low) | (parts[part] > high)).any():
            return {}
    return {} if ((rest < 1850) | (rest > 2100)).any() else parts | {"year": rest}


def seconds(columns: Sequence[NDArray[np.bytes_]], parts: dict[str, Array]) -> Array | None:
    """From columns of dates or times and parts of either, if together they tell rows apart."""
    read = [found for found in map(_read, columns) if np.isnan(found[0]).mean() <= 0.5]
    year, month, day, is_open, _ = next((r for r in read if (r[2] > 0).any()), np.zeros((5, 1)))
    clock: Any = next((r[4] for r in read if (abs(r[4]) > 0).any()), None)
    if clock is None or "hour" not in parts:  # else they say the same
        clock = (0 if clock is None else clock) + 3600 * parts.get("hour", 0)
        clock = clock + 60 * parts.get("minute", 0) + parts.get("second", 0)
    if "day" in parts or "day of year" in parts:
        year, day, is_open = parts.get("year", 1), parts.get("day of year", parts.get("day")), 0
        month = 1 if "day of year" in parts else parts.get("month", 1)
    has_clock = np.any(abs(clock) > 0)
    if not (day > 0).any():  # midnight is no step back
        wraps = np.nan_to_num(np.trunc(-np.diff(np.atleast_1d(clock)) / 64800))
        return np.asarray(clock + 86400 * np.append(0, np.cumsum(wraps))) if has_clock else None

    # Month and day may be swapped, and a typical year takes each month from another year.
    orders = [(month, day), (day, month)][: 1 + np.any(is_open > 0)]
    dates = [_calendar(year, *order) for order in orders]
    if not has_clock and 2 * np.count_nonzero(np.diff(dates[0])) < len(day):
        return None
    if any((abs(np.diff(date)) > 3e7).any() for date in dates):
        dates += [_calendar(2001, *order) for order in orders]
    return np.asarray(min((date + clock for date in dates), key=_oddities))


def _oddities(times: Array) -> tuple[int, float]:
    usual = usual_step(times)
    return int(np.count_nonzero(np.diff(times) != usual)), abs(usual)


def _calendar(year: Any, month: Any, day: Any) -> Array:
    """Seconds since 1970."""
    year, month = np.nan_to_num(year), np.nan_to_num(month)
    months = np.asarray((year + 2000 * (year < 100) - 1970) * 12 + month - 1, np.int64)
    return np.asarray(86400 * (months.astype("M8[M]").astype("M8[D]").astype(float) + day - 1))


def _read(cells: NDArray[np.bytes_]) -> Array:
    """A row for each result of `_fields`, with NaN for a cell that is not understood."""
    result, left = np.full((5, len(cells)), np.nan), np.ones(len(cells), bool)
    shapes = np.frombuffer(cells.tobytes().translate(_ZEROS), cells.dtype)
    letters = cells.view(np.uint8).reshape(len(cells), -1)
    for _ in range(_MOST_SHAPES):
        if not left.any():
            break
        shape = shapes[left.argmax()]
        where = shapes == shape
        left &= ~where
        if match := next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None):
            for row, field in zip(result, _fields(match, letters[where]), strict=True):
                row[where] = field
    return result


def _fields(match: re.Match[bytes], letters: NDArray[np.uint8]) -> tuple[Any, ...]:
    """The year, month and day, whether the last two may be swapped, and seconds since midnight."""
    found = {name: text.lower() for name, text in match.groupdict().items() if text}

    def field(name: str) -> Any:
        value: Any = 0
        for place in range(*match.span(name)) if name in found else ():
            value = 10 * value + (letters[:, place] - 48).astype(np.int32)
        return value

    hour = field("hour")
    if "half" in found:
        hour = hour % 12 + 12 * (found["half"] == b"pm")
    zone = (60 * field("zone") + field("zone_minute")) * (-1 if found.get("sign") == b"-" else 1)
    time = 60 * (60 * hour + field("minute") - zone) + field("second")
    time = time + field("fraction") / 10 ** len(found.get("fraction", b""))
    year, month, day = field("year"), field("month") + field("one"), field("day") + field("two")
    if "name" in found:
        if found["name"] not in _MONTHS:
            return (np.nan,) * 5
        month = 1 + _MONTHS.index(found["name"])
    return year, month, day, "one" in found, time
