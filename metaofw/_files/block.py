"""Find the block of numbers in a text file: its separator, and what its columns hold."""

import itertools
import re
from collections import Counter
from contextlib import suppress
from typing import IO, NamedTuple

from .cells import MAX_LINE, Kind, Row, UnclosedQuote, check_length, is_comment, kind, marks, rows
from .source import MAX_COLUMNS, option, show

_ONE_COLUMN = "\x1f"  # a separator that no text file uses
_SAMPLE_ROWS, _SAMPLE_CHARACTERS, _PREAMBLE_ROWS = 400, 1 << 19, 100_000
_STARTS_AS_DATA = re.compile(r"""[\s"',;|]*[-+−–]?\.?\d""")
_HAS_NUMBER = re.compile(
    r"""(?<![^\s,;|"])[-+−–－]?\.?\d[\d.．'’]*(?:[eE][-+]?\d+)?(?![^\s,;|"])"""
)
_OTHER_SEPARATOR = re.compile(r"\d *([!$&*/:=@\\^_~]) *[-+]?\d")
_QUOTED = re.compile(r'"([^"]*)"')


class Options(NamedTuple):
    """What the caller has settled, or is looking for."""

    names: list[str]
    width: int | None
    decimal: str | None
    separator: str | None
    header: int | None


class Block(NamedTuple):
    separator: str
    rows: list[Row]  # the file's first ones, through any preamble and well into the data
    sure: list[Row]  # the last of those, which are surely data
    typed: dict[int, Kind]  # the columns that there hold mostly numbers, or mostly dates


def find_block(text: IO[str], options: Options) -> Block:
    first, given = options.header or 1, bool(options.header)
    lines, is_cut = _head(text, first)
    below = [line.replace(options.separator or ",", ",") for line in lines[given:]]
    numeric = _surely_data(below, first + given)
    separator = options.separator or _separator(lines, numeric, first, options)
    head = _sample(lines, separator, first)
    # A row with a line break inside quotes starts above the line that holds its numbers.
    spans = zip(head, [*(line for line, _ in head[1:]), first + len(lines)], strict=False)
    sure = [row for row, end in spans if any(line in numeric for line in range(row[0], end))]
    sure = [row for row in sure if any(map(marks, row[1])) and not is_comment(row[1])]
    typed: dict[int, Kind] = {}
    for j, cells in enumerate(itertools.zip_longest(*(row[1] for row in sure), fillvalue="")):
        commonest = max(Kind, key=Counter(map(kind, cells)).__getitem__)  # a tie goes to NUMBER
        if commonest in (Kind.NUMBER, Kind.STAMP):
            typed[j] = commonest
    if typed:
        return Block(separator, head, sure, typed)

    advice = f" that {show(separator)} separates" if options.separator else ""
    advice += f" below row {first}" * given
    if not options.separator and (sign := _OTHER_SEPARATOR.search("".join(below[-50:]))):
        advice += f"; if {sign[1]!r} separates them, give {option('separator', sign[1])}"
    if is_cut:
        advice += (
            f"; the search stops at the limit of {_PREAMBLE_ROWS:,} lines, or "
            f"{_SAMPLE_CHARACTERS:,} characters outside comments, so if the table starts lower, "
            "give the row of its names with header=ROW (--header on the command line)"
        )
    raise ValueError(f"found no rows of numbers{advice}")


def _head(text: IO[str], first: int) -> tuple[list[str], bool]:
    """The lines from `first` on, until enough are data, and whether a limit came before that."""
    lines, data, size = [], 0, 0
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
        check_length(len(line))
        if number < first:
            continue
        lines.append(line)
        data += _STARTS_AS_DATA.match(line) is not None
        size += len(line) * (not line.startswith("#"))
        is_cut = len(lines) == _PREAMBLE_ROWS or (size > _SAMPLE_CHARACTERS and len(lines) > 5)
        if is_cut or data == _SAMPLE_ROWS:
            return lines, is_cut
    return lines, False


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
    return _ONE_COLUMN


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
