"""Find the table in a text file: its separator, and what its columns hold."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from .cells import Kind, kind, marks
from .header import Header, find_header
from .rows import MAX_LINE, ONE_COLUMN, Row, UnclosedQuote, check_length, is_comment, rows
from .source import MAX_COLUMNS, option, show

_SAMPLE_ROWS, _SAMPLE_CHARACTERS, _PREAMBLE_ROWS = 400, 1 << 19, 100_000
_STARTS_AS_DATA = re.compile(r"""[\s"',;|]*[-+−–]?\.?\d""")
_HAS_NUMBER = re.compile(
    r"""(?<![^\s,;|"])[-+−–－]?\.?\d[\d.．'’]*(?:[eE][-+]?\d+)?(?![^\s,;|"])"""
)
_OTHER_SEPARATOR = re.compile(r"\d *([!$&*/:=@\\^_~]) *[-+]?\d")
_QUOTED = re.compile(r'"([^"]*)"')


@dataclass(frozen=True)
class Options:
    """What the caller has settled, or is looking for."""

    names: Collection[str]
    width: int | None
    decimal: str | None
    separator: str | None
    header: int | None


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Header
    names: list[str]  # "" where a column has none
    kinds: list[Kind]  # the most number-like kind in each column
    typed: dict[int, Kind]  # the columns that mostly hold numbers, or dates
    cells: int  # in a usual row
    sample: list[Row]  # the first rows of data, each with a cell for every column


def find_layout(text: IO[str], options: Options) -> Layout:
    first = options.header or 1
    lines = _head(text, first)
    below = [line.replace(options.separator or ",", ",") for line in lines[bool(options.header) :]]
    sure = _surely_data(below, first + bool(options.header))
    separator = options.separator or _separator(lines, sure, first, options)
    sample = _sample(lines, separator, first)
    # A row with a line break inside quotes starts above the line that holds its numbers.
    spans = zip(sample, [*(line for line, _ in sample[1:]), first + len(lines)], strict=False)
    tail = [row for row, end in spans if any(map(sure.__contains__, range(row[0], end)))]
    tail = [row for row in tail if any(map(marks, row[1])) and not is_comment(row[1])]
    typed = _typed_columns(tail)
    if not typed:
        advice = f" that {show(separator)} separates" if options.separator else ""
        advice += f" below row {first}" if options.header else ""
        if not options.separator and (sign := _OTHER_SEPARATOR.search("".join(below[-50:]))):
            advice += f"; if {sign[1]!r} separates them, give {option('separator', sign[1])}"
        raise ValueError(f"found no rows of numbers{advice}")
    usual = Counter(len(cells) for _, cells in tail).most_common(1)[0][0]
    header = find_header(sample, tail, typed, separator, options.names, options.header)

    data = (row for row in sample if row[0] >= header.start and not is_comment(row[1]))
    size = max(max(typed) + 1, len(header.names) or usual)
    body = [
        (line, (cells + [""] * size)[:size])
        for line, cells in itertools.islice(data, _SAMPLE_ROWS)
        if line <= tail[-1][0]
    ]
    if not body:
        raise ValueError("found no rows of numbers")
    kinds = [_held(body, j) for j in range(size)]
    return Layout(separator, header, header.names or [""] * size, kinds, typed, usual, body)


def _head(text: IO[str], first: int) -> list[str]:
    """The lines from `first` on, through any preamble and well into the data."""
    lines, data, size = [], 0, 0
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
        check_length(len(line))
        if number < first:
            continue
        lines.append(line)
        data += _STARTS_AS_DATA.match(line) is not None
        size += len(line) * (not line.startswith("#"))
        is_enough = data == _SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(lines) > 5)
        if is_enough or len(lines) == _PREAMBLE_ROWS:
            break
    return lines


def _surely_data(lines: list[str], first: int) -> dict[int, str]:
    """Some lines of the table, by their numbers, found before its separator is known.

    Lines with no number cut the file into runs. The table is the last long run, and a title is
    unlikely to reach its later half. A line that starts with a word, as a setting or a legend
    does, counts for a quarter.
    """
    runs: list[dict[int, float]] = [{}]
    filled = [i for i, line in enumerate(lines) if line.strip(' \t\n,;"')]
    for i in filled[-2 * _SAMPLE_ROWS :]:
        if is_comment([lines[i].strip()]):
            continue
        if _HAS_NUMBER.search(lines[i].rstrip("\x1a\0")):
            runs[-1][i] = 1 if _STARTS_AS_DATA.match(lines[i]) else 0.25
        elif runs[-1]:
            runs.append({})
    # However many settings there are, a few rows of numbers below them are the table.
    longest = max(min(sum(run.values()), 16 + list(run.values()).count(1)) for run in runs)
    run = next(run for run in reversed(runs) if 4 * sum(run.values()) >= longest)
    plain = [i for i, weight in run.items() if weight == 1]
    kept = plain if 2 * len(plain) > sum(run.values()) else list(run)
    return {first + i: lines[i] for i in kept[len(kept) // 2 :]}


def _sample(lines: list[str], separator: str, first: int) -> list[Row]:
    sample = []
    with suppress(UnclosedQuote):  # it may close further on
        for row in rows(lines, separator, first):
            if len(row[1]) > MAX_COLUMNS:
                raise ValueError(
                    f"row {row[0]} has more columns than the limit of {MAX_COLUMNS:,}; "
                    "a record has a row for each step"
                )
            sample.append(row)
    return sample


def _separator(lines: list[str], sure: dict[int, str], first: int, options: Options) -> str:
    # Whatever is inside quotes separates nothing.
    tail = [_QUOTED.sub(lambda m: "0" if marks(m[1]) else "x", line) for line in sure.values()]
    for separator in "\t;|, ":  # a comma or a space may be part of a number, so they come last
        split = [
            cells
            for cells in (line.strip(" \n").split(separator.strip(" ") or None) for line in tail)
            if len(cells) > 1 and any(map(marks, cells)) and not cells[0].endswith((",", ";"))
        ]
        if separator == "," and _is_one_column(lines, first, options):
            break
        if split and 2 * len(split) >= len(tail):
            return separator
    return ONE_COLUMN


def _is_one_column(lines: list[str], first: int, options: Options) -> bool:
    """Whether rows such as `6,25` are each one number with a decimal comma."""
    if options.decimal == "." or not any("," in line for line in lines):
        return False
    sample = _sample(lines, ",", first)
    numeric = (row for row in sample if marks(row[1][0]))
    pairs = []
    for line, cells in numeric:
        if len(cells) > 1:
            if "," not in marks(",".join(cells)) or marks(cells[0]) != ".,":
                return False
            pairs.append((line, cells))
    if not pairs or options.decimal == ",":
        return bool(pairs)
    above = list(itertools.takewhile(lambda row: not marks(row[1][0]), sample))
    if options.width == 2 or (above and len(above[-1][1]) > 1):
        return False
    if above:  # one name, so one column
        return True
    line, cells = pairs[0]
    raise ValueError(
        f"row {line}, column 1: {show(','.join(cells))} could be one number or two; "
        f"give the decimal mark with {option('decimal', ',', '.')}"
    )


def _typed_columns(tail: list[Row]) -> dict[int, Kind]:
    typed: dict[int, Kind] = {}
    for j, cells in enumerate(itertools.zip_longest(*(row[1] for row in tail), fillvalue="")):
        counts = Counter(map(kind, cells))
        commonest = max(Kind, key=counts.__getitem__)  # a tie goes to NUMBER
        if commonest in (Kind.NUMBER, Kind.STAMP):
            typed[j] = commonest
    return typed


def _held(body: list[Row], column: int) -> Kind:
    """The most number-like kind in a column: one with gaps must not pass for a text column."""
    return next(k for k in Kind if any(kind(cells[column]) is k for _, cells in body))
