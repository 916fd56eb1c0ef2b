"""Which columns of numbers only tell the time or count, by their names and by their values."""

import enum
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from .columns import clean, key


class Role(enum.Enum):
    SIGNAL = enum.auto()
    TIME = enum.auto()  # whatever it holds
    PERHAPS_TIME = enum.auto()  # if it runs one way, since `t_min` may be a temperature
    PERHAPS_COUNTER = enum.auto()
    CALENDAR = enum.auto()  # a year, a month, a day, an hour, a minute or a second


_SECONDS = {
    r"ns|nsecs?|nanos(?:ecs?|econds?)?": 1e-9,
    r"[uμ]s(?:ecs?)?|micros(?:ecs?|econds?)?": 1e-6,
    r"ms(?:ecs?)?|millis(?:ecs?|econds?)?": 1e-3,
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
_COUNTING = re.compile(r"count|cnt|ctr|unnamed|seq|index|idx|packet|frame|tick", re.IGNORECASE)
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
    is_axis = words in ("", "x", "source") or bare.endswith(".X.Data")  # of a scope or recorder
    if is_axis and re.fullmatch(_UNIT, unit or "s" * bare.endswith(".X.Data")):
        return Role.PERHAPS_TIME
    is_temperature = bare[:1] == "T" and words.split()[0] in ("t", "ts") and words != "t s"
    if _PERHAPS_TIME.fullmatch(words) and not (is_temperature and not re.fullmatch("m?s", unit)):
        return Role.PERHAPS_TIME
    return Role.PERHAPS_COUNTER if _COUNTER.fullmatch(words) or name == "#" else Role.SIGNAL


def roles(names: Sequence[str], units: dict[int, str]) -> list[Role]:
    """What each name suggests beside the others."""
    found = [role(name, units.get(j, "")) if name else Role.SIGNAL for j, name in enumerate(names)]
    for j in calendar_parts(names).values():
        found[j] = Role.CALENDAR
    keys = set(map(key, names))
    for j, name in enumerate(map(key, names)):
        if "min" in name and name.replace("min", "max") in keys:  # t_min, beside t_max
            found[j] = Role.SIGNAL
    if any(names) and not clean(names[0]):  # as pandas writes its index
        found[0] = Role.PERHAPS_COUNTER
    return found


def with_fraction(names: Sequence[str], seconds: Array, part: Array) -> Array | None:
    """The one time that two columns such as `stamp.sec` and `stamp.nanosec` tell, if they do."""
    whole, unit = map(seconds_per_unit, names)
    stems = {tuple(_words(name).split()[:-1]) for name in names}
    if whole != 1 or not unit or unit >= 1 or len(stems) > 1 or (seconds % 1).any():
        return None
    is_needed = unit < 1e-3 or not np.diff(seconds).all()  # else `ms` is likelier a delay
    time = seconds - seconds[0] + part * unit
    return time if is_needed and part.max() * unit < 1 and runs_one_way(time) else None


def is_counters_name(name: str) -> bool:
    return _COUNTING.search(name) is not None


def seconds_per_unit(name: str, unit: str = "") -> float | None:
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


def counts(values: Array) -> bool:
    """Whether whole numbers rise by one step, wrapping round or not, but for isolated slips."""
    if len(values) < 8 or (values[:8] % 1).any() or (values % 1).any():
        return False
    step, steps, span = usual_step(values), np.diff(values), np.ptp(values)
    slips = (steps != step) & (steps >= step - span)  # a wrap falls by the whole span
    is_rare = 8 * np.count_nonzero(slips) <= len(steps) and not (slips[1:] & slips[:-1]).any()
    return bool(0 < 3 * step <= span and is_rare and not (steps[slips] % step).any())


def usual_step(values: Array) -> float:
    """The median of the steps that are not zero, or 0 if there are none."""
    stride = (len(values) - 1) // 1000 | 1
    steps = values[1::stride] - values[:-1:stride]
    steps = np.sort(steps[np.isfinite(steps) & (steps != 0)])
    is_falling = 2 * np.count_nonzero(steps < 0) > len(steps)
    return float(steps[(len(steps) - 1 + is_falling) // 2]) if len(steps) else 0.0


def even_step(values: Array) -> float | None:
    """The step of a column that rises evenly for long enough to be no accident."""
    if len(values) < 8:
        return None
    for part in (values[:8], values):
        steps = np.diff(part)
        if not 0 < 0.99 * steps.max() <= steps.min():
            return None
    return float(steps.mean())
