"""Find the table in a text file: its separator, its header and where its rows start."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

from .cells import Kind, is_unit, kind, marks, tidy
from .columns import key, spellings
from .source import option, show

MAX_COLUMNS = 16_384
MAX_LINE = 1 << 20  # characters
_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 100_000
_ONE_COLUMN = "\x1f"  # a separator that no text file uses
_TYPED = {Kind.NUMBER, Kind.STAMP}

Row = tuple[int, list[str]]  # the line that it starts on, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Row | None
    kinds: list[Kind]  # what each column holds
    sample: list[Row]  # the first rows of data, each with a cell for every column


def rows(text: IO[str], separator: str, start: int = 1) -> Iterator[Row]:
    """The rows from line `start` on that are not blank."""
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    line, end, cells = 0, 0, [""]
    try:
        for cells in reader:
            line, end = end + 1, reader.line_num
            # Alone on its line, "" is how programs write an empty cell.
            if line >= start and ("".join(cells).strip() or cells == [""]):
                yield line, cells
    except csv.Error:
        raise ValueError(f"row {end + 1} has an overlong cell or an unclosed quote") from None
    if cells:  # the blank line that `_lines` adds was swallowed
        raise ValueError(f"row {line} opens a quote that is never closed")


def _lines(text: IO[str], separator: str) -> Iterator[str]:
    text.seek(0)
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise ValueError(f"a row is longer than the limit of {MAX_LINE:,} characters")
        line = line.strip(" \n\x1a")
        if line.startswith(("```", "sep=", '"sep=')):  # a code fence, or a hint to Excel
            line = ""
        yield (line.replace("\t", " ") if separator == " " else line) + "\n"
    yield "\n"


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a hash that is not part of a word such as #N/A."""
    return cells[0][:2] in ("#", "# ")


def find_layout(
    text: IO[str], wanted: Collection[str], decimal: str | None, width: int | None
) -> Layout:
    """`wanted` are the names that the caller looks for, and `width` the columns it expects."""
    separator = _separator(text, decimal, width)
    sample = _sample(text, separator)
    kinds = _column_kinds(sample)
    typed: dict[int, Kind] = {j: k for j, k in enumerate(kinds) if k in _TYPED}

    # The header is somewhere above the first row that has the expected kind in every column.
    def matches(row: Row) -> list[bool]:
        return [j < len(row[1]) and kind(row[1][j]) is k for j, k in typed.items()]

    fitting = (i for i, row in enumerate(sample) if all(matches(row)) and not is_comment(row[1]))
    clean = next(fitting, len(sample))
    above = sample[:clean]
    header = _header(above, typed, wanted, separator)
    if header is None:
        start = clean
        while start and not _is_title(sample[start - 1], len(kinds), matches(sample[start - 1])):
            start -= 1
    else:
        start = 1 + next(i for i, row in enumerate(above) if row[0] == header[0])
        while start < clean and _is_units(sample[start], typed):
            start += 1
    data = [row for row in sample[start:] if not is_comment(row[1])]
    if not data:
        raise ValueError("found no rows of numbers")
    if header is None:
        _check_headless(sample, start, len(kinds), separator)

    usual = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    size = max(len(kinds), len(header[1]) if header else usual)
    body = [(line, (cells + [""] * size)[:size]) for line, cells in data]
    return Layout(separator, header, [_held(body, j) for j in range(size)], body)


def _sample(text: IO[str], separator: str) -> list[Row]:
    sample, size = [], 0
    for row in itertools.islice(rows(text, separator), _SAMPLE_ROWS):
        if len(row[1]) > MAX_COLUMNS:
            raise ValueError(
                f"row {row[0]} has more columns than the limit of {MAX_COLUMNS:,}; "
                "a record has a row for each step"
            )
        sample.append(row)
        size += len(row[1])
        if size > _SAMPLE_CELLS:
            break
    return sample


def _numeric_tail(sample: list[Row]) -> list[list[str]]:
    """The later half of the rows with a number in them, which titles are unlikely to reach."""
    numeric = [cells for _, cells in sample if any(map(marks, cells)) and not is_comment(cells)]
    return numeric[len(numeric) // 2 :]


def _separator(text: IO[str], decimal: str | None, width: int | None) -> str:
    lines = _sample(text, _ONE_COLUMN)
    last = {line for line, _ in lines[-max(1, len(lines) // 2) :]}
    for separator in "\t;|, ":  # a comma or a space may be part of a number, so they come last
        sample = _sample(text, separator)
        tail = [cells for line, cells in sample if line in last] or [c for _, c in sample[-1:]]
        split = [
            cells
            for cells in tail
            if len(cells) > 1 and any(map(marks, cells)) and not cells[0].endswith((",", ";"))
        ]
        if separator == "," and _is_one_column(sample, decimal, width):
            break
        if split and 2 * len(split) >= len(tail):
            return separator
    return _ONE_COLUMN


def _is_one_column(sample: list[Row], decimal: str | None, width: int | None) -> bool:
    """Whether rows such as `6,25` are each one number with a decimal comma."""
    numeric = [row for row in sample if marks(row[1][0])]
    pairs = [row for row in numeric if len(row[1]) > 1]
    if not pairs or decimal == ".":
        return False
    if not all("," in marks(",".join(cells)) and marks(cells[0]) == ".," for _, cells in pairs):
        return False
    if decimal == ",":
        return True
    above = [cells for line, cells in sample if line < numeric[0][0]]
    if width == 2 or (above and len(above[-1]) > 1):
        return False
    if above:  # one name, so one column
        return True
    line, cells = pairs[0]
    raise ValueError(
        f"row {line}, column 1: {show(','.join(cells))} could be one number or two; "
        f"give the decimal mark with {option('decimal', ',', '.')}"
    )


def _column_kinds(sample: list[Row]) -> list[Kind]:
    """The commonest kind in each column, up to the last one that holds numbers or dates."""
    kinds = []
    for cells in itertools.zip_longest(*_numeric_tail(sample), fillvalue=""):
        counts = Counter(map(kind, cells))
        kinds.append(max(Kind, key=counts.__getitem__))  # a tie goes to NUMBER
    while kinds and kinds[-1] not in _TYPED:
        kinds.pop()
    if not kinds:
        raise ValueError("found no rows of numbers")
    return kinds


def _held(body: list[Row], column: int) -> Kind:
    """The most number-like kind in a column: one with gaps must not pass for a text column."""
    found = set()
    for _, cells in body:
        found.add(kind(cells[column]))
        if Kind.NUMBER in found:
            break
    return next(k for k in Kind if k in found)


def _header(
    above: list[Row], typed: dict[int, Kind], wanted: Collection[str], separator: str
) -> Row | None:
    """The row that names most of the wanted columns, or else the fullest and lowest."""
    keys, best, header = set(map(key, wanted)), None, None
    for line, cells in above:
        cells = [cells[0].removeprefix("# ").strip(), *cells[1:]]
        if separator == " " and cells[0] == "#":
            cells = cells[1:]
        if len(cells) <= max(typed) or (separator == " " and len(cells) != max(typed) + 1):
            continue
        if len(cells) > 1 and not "".join(cells[1:]).strip() and key(cells[0]) not in keys:
            continue  # a title, padded to the table's width
        found = {j: kind(cells[j]) for j in typed}
        words = [j for j in typed if found[j] is Kind.TEXT]
        values = [j for j in typed if found[j] is typed[j]]
        labelled = any(typed[j] is Kind.STAMP for j in words)  # "date,1,2,3"
        indexed = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]  # pandas
        if len(words) > len(values) or labelled or indexed:
            named = sum(not keys.isdisjoint(map(key, spellings(cell))) for cell in cells)
            score = (named, len(words), not _is_units((line, cells), typed))
            if best is None or score > best or (score == best and score[-1]):
                best, header = score, (line, cells)
    return header


def _is_units(row: Row, typed: dict[int, Kind]) -> bool:
    cells = [(tidy(cell), typed[j]) for j, cell in enumerate(row[1]) if j in typed]
    # Dashes mean "no unit" only beside a real unit or a missing date; else they are gaps.
    return any(kind(cell) is Kind.TEXT or held is Kind.STAMP for cell, held in cells) and all(
        is_unit(cell) if held is Kind.NUMBER else kind(cell) is not Kind.STAMP
        for cell, held in cells
    )


def _is_title(row: Row, size: int, matches: Sequence[bool]) -> bool:
    """Whether a row above headless data is a title, rather than data with a fault."""
    first = row[1][0]
    return kind(first) is Kind.TEXT and (len(row[1]) < size or not any(matches))


def _check_headless(sample: list[Row], start: int, size: int, separator: str) -> None:
    """Refuse data that seems to have a header after all."""
    line, cells = sample[start]
    if start:
        before, names = sample[start - 1]
        is_title = separator == " " or is_comment(names) or not "".join(names[1:]).strip()
        if before == line - 1 and not is_title:
            raise ValueError(
                f"row {before} has {len(names)} cells but row {line} has {len(cells)}; give "
                "each column a name, or put a blank row below a title"
            )
    counted = size > 1 and cells == [str(j) for j in range(size)]
    following = sample[start + 1][1] if start + 1 < len(sample) else [""]
    if counted and all(re.search("[.,]", cell) for cell in following):
        raise ValueError(
            f"row {line} (0, 1, ...) could be a header or data; put names in its place or above it"
        )
