"""A text file's lines, and their cells."""

from __future__ import annotations

import csv
import itertools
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
    plain = itertools.chain((_plain(line, separator) for line in lines), ["\n"])
    reader = csv.reader(plain, delimiter=separator, skipinitialspace=True)
    line, following, cells = first, first, [""]
    try:
        for cells in reader:
            line, following = following, first + reader.line_num
            # Alone on its line, "" is how programs write an empty cell.
            if "".join(cells).strip() or cells == [""]:
                yield line, cells
    except csv.Error:
        raise ValueError(f"row {following} has an overlong cell or an unclosed quote") from None
    if cells:  # the blank line that was added has been swallowed
        raise UnclosedQuote(line)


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
