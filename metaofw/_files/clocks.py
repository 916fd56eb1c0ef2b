"""Which columns of numbers are times or counters, and not signals."""

from __future__ import annotations

import enum
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from .columns import clean


class Role(enum.Enum):
    SIGNAL = enum.auto()
    TIME = enum.auto()  # whatever it holds
    PERHAPS_TIME = enum.auto()  # if it runs one way, since `t_min` may be a temperature
    PERHAPS_COUNTER = enum.auto()
    CALENDAR = enum.auto()  # a year, a month, a day, an hour, a minute or a second


_SECONDS = {
    r"ns|nsecs?|nanos(?:econds?)?": 1e-9,
    r"[uμ]s(?:ecs?)?|micros(?:econds?)?": 1e-6,
    r"ms(?:ecs?)?|millis(?:econds?)?": 1e-3,
    r"s|se[ck]s?|seconds?|sekunden?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
UNITS = tuple(_SECONDS.values())
_UNIT = "|".join(_SECONDS)
_TIME_WORDS = r"time|time ?stamp|date ?time|zeit|zeitstempel|tiempo|tijd|czas|время|时间|時間"
_TIME = re.compile(rf"(?:{_TIME_WORDS}|elapsed(?: ?time)?)(?: (?:in )?(?:{_UNIT}))?")
_PERHAPS_TIME = re.compile(
    rf"(?:.* )?(?:{_TIME_WORDS}|elapsed|stamp|epoch|unix|utc|uptime|clock)(?: .*)?"
    rf"|(?:t|ts|temps|tempo|tid|times|tout|(?:run|sim|rel|abs|unix|gps)time)(?: (?:{_UNIT}))?"
    r"|secs?|seconds?|sekunden?|ms|millis(?:econds)?|micros(?:econds)?|minutes|hours"
    r"|x (?:axis|value)|in s|hhmm|mjd"
)
_COUNTER = re.compile(
    r"(?:(?:.* )?(?:date|datum)|yyyymmdd[hms]*|step|index|idx|samples?|record|row|scan|frame"
    r"|ticks?|seq|sequence)"
    rf"(?: (?:no|nr|num|number|index|id|{_UNIT}))?|.* seq|unnamed 0|no|nr"
)
_CALENDAR = {
    "date": r"yyyymmdd|date|datum",
    "year": r"yy|yyyy|yr|year|jahr",
    "month": r"mo|mon|month|monat",
    "day": r"dd|dy|day",
    "day of year": r"doy|jday|day of year",
    "hour": r"hh|hr|hour|stunde",
    "minute": r"mn|mi|min|minute",
    "second": r"ss|sec|second",
}


def _words(name: str) -> str:
    """`%Time_ms`, `timeMs` and `time.ms` are all `time ms`."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", clean(name)[:80]))
    return " ".join(re.findall(r"[^\W_]+", name)).casefold()


def role(name: str, unit: str = "") -> Role:
    """What a name suggests, with any unit in brackets or in a row of its own."""
    bare, *bracket = re.split(r"[\[(]", clean(name), maxsplit=1)
    words, unit = _words(bare), _words(bracket[0] if bracket else unit)
    if _TIME.fullmatch(words):
        return Role.TIME
    if words == "x" and unit == "sequence":
        return Role.PERHAPS_COUNTER
    if words in ("", "x", "source") and re.fullmatch(_UNIT, unit):  # an oscilloscope's axis
        return Role.PERHAPS_TIME
    is_temperature = bare[:1] == "T" and words.split()[0] in ("t", "ts") and words != "t s"
    if _PERHAPS_TIME.fullmatch(words) and not (is_temperature and not re.fullmatch("m?s", unit)):
        return Role.PERHAPS_TIME
    return Role.PERHAPS_COUNTER if _COUNTER.fullmatch(words) or name == "#" else Role.SIGNAL


def seconds_per_unit(name: str, unit: str) -> float | None:
    for word in (*_words(unit).split()[:1], *_words(name).split()[-1:]):
        for pattern, seconds in _SECONDS.items():
            if re.fullmatch(pattern, word):
                return seconds
    return None


def calendar_parts(names: Sequence[str]) -> dict[str, int]:
    """The columns that make up a date. One such name alone may be a signal's."""
    parts: dict[str, int] = {}
    for j, name in enumerate(names[:16]):
        words = _words(name)
        if words == "tag" and "month" in parts:
            words = "day"
        if words == "mm":
            words = "minute" if "hour" in parts else "month"
        for part, pattern in _CALENDAR.items():
            if re.fullmatch(pattern, words):
                parts.setdefault(part, j)
    if "hour" not in parts:  # beside a date alone, "min" is a minimum
        parts.pop("date", None)
    return parts if len(parts) > 1 else {}


def runs_one_way(values: Array) -> bool:
    """A clock may stall, be set back or wrap round, but seldom, and never twice running."""
    if not np.isfinite(values).all():
        values = values[np.isfinite(values)]
    steps = np.diff(values)
    up, down = steps > 0, steps < 0
    few, many = sorted((np.count_nonzero(up), np.count_nonzero(down)))
    if few == 0:
        return True
    against = (up if np.count_nonzero(up) == few else down)[up | down]
    return bool(5 * few <= many and not (against[1:] & against[:-1]).any())


def even_step(values: Array) -> float | None:
    """The step of a column that rises evenly for long enough to be no accident."""
    if len(values) < 8:
        return None
    for part in (values[:8], values):
        steps = np.diff(part)
        if not 0 < 0.99 * steps.max() <= steps.min():
            return None
    return float(steps.mean())
