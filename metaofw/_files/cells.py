"""What one cell of a table holds, as people and spreadsheets spell it."""

from __future__ import annotations

import enum
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._support.checks import Array


class Kind(enum.Enum):
    NUMBER = enum.auto()
    STAMP = enum.auto()  # a date or a time
    FLAWED = enum.auto()  # stands where a number should: "n/a", "#DIV/0!", "5 m/s"
    TEXT = enum.auto()
    EMPTY = enum.auto()


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    mark: str.maketrans({mark: ".", **dict.fromkeys(group + " '’")}) for mark, group in (".,", ",.")
}
_STAMP = re.compile(
    r"(?:[^\W\d]{2,9}\.?,? )?"  # a weekday
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}[-/]\d\d?$|\d\d?[-/]\d{2,4}$|\d+:\d\d|\d{8}T\d"
    r"|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,4}|\d{4}年"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[- ]\d)",
    re.IGNORECASE,
)
_FLAWED = re.compile(
    r"(?:[+-]?(?:nan|inf|infinity)|#?n/?a|null|none|missing|#[\w/]+[!?]|[-?.]+)$"
    r"|[-+<>~$€£(]* ?\d[\d.,]* ?[^\d]{0,6}$|[^\d]{0,12} -?\d+[.,]\d+$|[-+\d., ]+$",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[^\s(\[]*[/°%^*·][^\s(\[]*|-*|units?|deg ?[CF]?|rpm|mph|kn|psi|ft|min|sec"
    r"|[nμumcdhkMG]?(?:[msghlLNWJVAKCF]|Pa|Hz|Nm|Wh|rad|bar)"
)
_UNDECODED_SIGNS = {0xDC00 + ord(sign): sign for sign in "°µ²³·"}  # as Windows code pages have them


def tidy(cell: str) -> str:
    """A cell without stray spaces, and with typographic signs, digits and spaces made plain."""
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", re.sub("[−–]", "-", cell))
        cell = re.sub(r"\s", " ", unicodedata.normalize("NFC", cell))
        cell = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), cell)
    return cell.strip()


def marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for "12" and for "1,234"."""
    cell = tidy(cell)
    return "".join(mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(cell))


def kind(cell: str) -> Kind:
    cell = tidy(cell)
    if not cell:
        return Kind.EMPTY
    if marks(cell):
        return Kind.NUMBER
    if _STAMP.match(cell):
        return Kind.STAMP
    return Kind.FLAWED if _FLAWED.match(cell) else Kind.TEXT


def is_unit(cell: str) -> bool:
    cell = cell.translate(_UNDECODED_SIGNS)
    return _UNIT.fullmatch(unicodedata.normalize("NFKC", cell).strip()) is not None


def number(cell: str, mark: str) -> float:
    """The cell's value under this decimal mark, or NaN if it has none."""
    cell = tidy(cell)
    return float(cell.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(cell) else math.nan


def numbers(cells: Sequence[str], mark: str) -> Array:
    """`number` of many cells; those that Python itself can read go several times faster."""
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, plain), np.float64, len(cells))
    return np.array([number(cell, mark) for cell in cells])
