"""Dates and times of day, as seconds.

A column's cells have few shapes, such as `0000-00-00 00:00`. Each shape is parsed once, and NumPy
then picks the digits out of all the cells that have it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array

_BLOCK, _MOST_SHAPES = 1 << 14, 200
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


def calendar(year: Any, month: Any, day: Any) -> Array:
    """Seconds since 1970."""
    months = np.asarray((year + 2000 * (year < 100) - 1970) * 12 + month - 1, np.int64)
    days = months.astype("M8[M]").astype("M8[D]").astype(np.float64) + day - 1
    return np.asarray(86400 * days)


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


def in_one_year(dates: Array) -> Array:
    """A typical year's weather takes each month from another year."""
    days = (dates // 86400).astype("M8[D]")
    months = days.astype("M8[M]")
    return calendar(
        2001, months.astype(np.int64) % 12 + 1, (days - months) / np.timedelta64(1, "D") + 1
    )


def readings(cells: NDArray[np.bytes_]) -> tuple[list[Array], Array]:
    """The dates, and the times since midnight, with NaN for a cell that is not understood.

    The dates come twice if they read both as month/day and as day/month.
    """
    result = np.full((3, len(cells)), np.nan)
    for start in range(0, len(cells), _BLOCK):
        for where, parts in _by_shape(cells[start : start + _BLOCK]):
            for row, part in zip(result, parts, strict=True):
                row[start : start + _BLOCK][where] = part
    *dates, times = result
    return dates[: 1 if np.array_equal(dates[0], dates[1], equal_nan=True) else 2], times


def _by_shape(cells: NDArray[np.bytes_]) -> Iterator[tuple[Any, tuple[Any, Any, Any]]]:
    zeroed = cells.tobytes().translate(_ZEROS)
    shapes, left = np.frombuffer(zeroed, cells.dtype), np.ones(len(cells), bool)
    letters = cells.view(np.uint8).reshape(len(cells), -1)
    for _ in range(_MOST_SHAPES):
        if not left.any():
            return
        shape = shapes[left.argmax()]
        is_uniform = zeroed == zeroed[: cells.itemsize] * len(cells)
        where = slice(None) if is_uniform else shapes == shape
        left[where] = False
        if match := next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None):
            yield where, _seconds(match, letters[where])


def _seconds(match: re.Match[bytes], letters: NDArray[np.uint8]) -> tuple[Any, Any, Any]:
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
    if "year" not in found:
        return 0, 0, time
    year, month = field("year"), field("month")
    if "one" in found:
        one, two = field("one"), field("two")
        return calendar(year, one, two), calendar(year, two, one), time
    if "name" in found:
        if found["name"] not in _MONTHS:
            return np.nan, np.nan, time
        month = 1 + _MONTHS.index(found["name"])
    date = calendar(year, month, field("day"))
    return date, date, time
