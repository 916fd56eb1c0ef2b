"""A text file's lines, and their cells."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator

MAX_LINE = 1 << 20  # characters
ONE_COLUMN = "\x1f"  # a separator that no text file uses

Row = tuple[int, list[str]]  # the line that it starts on, and its cells


class UnclosedQuote(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(f"row {line} opens a quote that is never closed")
        self.line = line


def rows(lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not blank, where the lines start with number `first`."""
    has_ended = False

    def plain() -> Iterator[str]:
        nonlocal has_ended
        yield from (_plain(line, separator) for line in lines)
        has_ended = True

    reader = csv.reader(plain(), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if has_ended:  # the reader asked for more of this row
                raise UnclosedQuote(line)
            # Alone on its line, "" is how programs write an empty cell.
            if "".join(cells).strip() or cells == [""]:
                yield line, cells
            line = first + reader.line_num
    except csv.Error:
        raise ValueError(f"row {line} has an overlong cell or an unclosed quote") from None


def _plain(line: str, separator: str) -> str:
    check_length(len(line))
    line = line.strip(" \n\x1a\0")  # loggers pad with NULs when the power fails
    if line.startswith(("```", "sep=", '"sep=')):  # a code fence, or a hint to Excel
        line = ""
    return (line.replace("\t", " ").strip(" ") if separator == " " else line) + "\n"


def check_length(characters: int) -> None:
    if characters >= MAX_LINE:
        raise ValueError(f"a row is longer than the limit of {MAX_LINE:,} characters")


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with a hash that is not part of a word such as #N/A."""
    return cells[0][:2] in ("#", "# ")
