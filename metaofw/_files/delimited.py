"""The numbers of a CSV or TSV file.

NumPy parses a plain file whole, and any other a block of lines at a time. Python then walks only
the last lines, where a footer may be, and any block that NumPy refuses.
"""

from __future__ import annotations

import array
import bisect
import functools
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from . import source
from .cells import Kind, is_word, marks, number, tidy
from .columns import clean, is_undecoded, label
from .footer import Footer
from .layout import Layout, Options, find_layout
from .rows import MAX_LINE, Row, UnclosedQuote, check_length, is_comment, rows
from .signals import Body, Signals
from .source import Budget, as_text, option, show

_BLOCK, _LAST = 1 << 16, 1 << 12  # characters that are parsed at once, and walked at the end
_SWAP_MARKS = str.maketrans(".,", ",.")
_COMMENT = re.compile(r'^ *"?#', re.MULTILINE)
_REMARKS = re.compile(r"comments?|notes?|remarks?", re.IGNORECASE)

Parsed = tuple[Array, list[NDArray[np.bytes_]], Sequence[int]]  # numbers, stamps and their lines


def open_delimited(data: bytes, path: str, encoding: str | None, options: Options) -> Signals:
    text = as_text(data, encoding)
    layout = find_layout(text, options)
    header, names, kinds = layout.header, layout.names, layout.kinds
    # Some oscilloscopes put their settings beside the first rows, and others in the header.
    (_, first), (_, last) = layout.sample[0], layout.sample[-1]
    has_settings = not header.names and is_word(first[0]) and not last[0]
    beside = {j for j in range(min(layout.typed)) if has_settings and not last[j]}
    settings = {j for row in header.rows[1:] for j, cell in enumerate(row) if marks(cell)}
    empty = [j for j in range(layout.cells)[: len(kinds)] if kinds[j] is Kind.EMPTY]
    empty = [j for j in empty if j not in settings and "=" not in names[j]]
    doubtful = [j for j, held in enumerate(kinds) if held is Kind.FLAWED and j not in beside]
    doubtful += [j for j in empty if clean(names[j]) and not _REMARKS.fullmatch(clean(names[j]))]

    def read(columns: Sequence[int], signals: Sequence[int], stamps: Sequence[int]) -> Body:
        reader = _Reader(text, layout, columns, signals, stamps, options.decimal)
        is_as_stored = text.encoding in ("utf-8", "utf-8-sig") and _is_as_stored(path, data)
        whole = reader.read_whole(os.path.realpath(path), data) if is_as_stored else None
        return whole or reader.read()

    return Signals(
        names,
        [j for j, held in enumerate(kinds) if held is Kind.NUMBER and j not in beside],
        read,
        bool(header.names),
        doubtful,
        [j for j, held in layout.typed.items() if held is Kind.STAMP],
        header.units,
        header.period,
        header.notes,
        f"row {header.line}, ",
    )


def _is_as_stored(path: str, data: bytes) -> bool:
    """Whether NumPy, which unpacks a file by its suffix, would find these bytes at this path."""
    path = os.path.realpath(path)
    if not os.path.isfile(path) or path.endswith((".gz", ".bz2", ".xz", ".lzma")):
        return False
    return os.path.getsize(path) == len(data)


class _Reader:
    def __init__(
        self,
        text: IO[str],
        layout: Layout,
        columns: Sequence[int],
        signals: Sequence[int],
        stamps: Sequence[int],
        decimal: str | None,
    ) -> None:
        self.text, self.layout, self.signals, self.stamps = text, layout, signals, stamps
        self.columns = columns
        self.is_signal = np.isin(columns, signals)
        numeric = [j for j, held in enumerate(layout.kinds) if held is Kind.NUMBER]
        self.least = 1 + max(numeric, default=0)
        longest = max((len(row[j]) for _, row in layout.sample for j in stamps), default=0)
        self.stamp_type = f"S{min(longest + 8, 64)}"
        self.footer = Footer(layout, signals)
        self.faults: dict[int, tuple[int, str]] = {}

        # Until a signal shows the decimal mark, the other columns or the separator suggest it.
        self.mark = decimal or self.find_mark(layout.sample)[0]
        cells = (cell for _, row in layout.sample for cell in row if "." in cell or "," in cell)
        shown = set() if self.mark else set(map(marks, cells)) & {".", ","}
        self.elsewhere = shown.pop() if len(shown) == 1 else None

    def read(self) -> Body:
        values, budget, steps = array.array("d"), Budget(), 0
        stamps: list[list[NDArray[np.bytes_]]] = [[] for _ in self.stamps]
        starts: list[int] = []
        lines: list[Sequence[int]] = []
        for numbers, cells, where in self.blocks():
            budget.spend(len(numbers) * max(1, len(self.signals)))
            if len(where):
                values.frombytes(
                    np.ascontiguousarray(numbers).data.cast("B") if numbers.size else b""
                )
                for found, part in zip(stamps, cells, strict=True):
                    found.append(part)
                starts.append(steps)
                lines.append(where)
                steps += len(where)
            if not self.faults.keys().isdisjoint(self.signals):
                break
        if not steps:
            raise ValueError("found no rows of numbers")

        def row(step: int) -> int:
            block = bisect.bisect(starts, step) - 1
            return int(lines[block][step - starts[block]])

        table = np.frombuffer(values, np.float64).reshape(steps, len(self.columns))
        return Body(table, [np.concatenate(parts) for parts in stamps], self.faults, row)

    def blocks(self) -> Iterator[Parsed]:
        line, held = self.layout.header.start, ""
        self.text.seek(0)
        for _ in range(line - 1):
            self.text.readline()
        while more := self.text.read(_BLOCK):
            held += more
            cut = held.rfind("\n", 0, max(0, len(held) - _LAST)) + 1
            check_length(len(held) - cut - _LAST)
            block, held = held[:cut], held[cut:]
            if block and not self.footer.held and (parsed := self.parse(block, line)):
                self.footer.previous = parsed[2][-1]
                line += block.count("\n")
                yield parsed
                continue
            lines, found = block.split("\n")[:-1], list[Row]()
            try:
                found += self.rows(lines, line)
                line += len(lines)
            except UnclosedQuote as quote:  # it may close in the next block
                held = "\n".join([*lines[quote.line - line :], held])
                line = quote.line
            yield self.walk(found)
        yield self.walk(self.rows(held.split("\n"), line))
        self.layout.header.notes += self.footer.notes()

    def read_whole(self, path: str, data: bytes) -> Body | None:
        """NumPy is fastest on a file that it opens itself, which serves if all rows are plain."""
        layout, start = self.layout, 0
        for _ in range(layout.header.start - 1):
            start = data.find(b"\n", start) + 1
        last = max(start, data.rfind(b"\n", 0, len(data) - _LAST) + 1)
        windows = range(start, len(data) - MAX_LINE // 2, MAX_LINE // 2)
        is_plain = (
            (self.mark == "." or (not self.mark and layout.separator not in ";\t"))
            and len(data) > _BLOCK
            and data.count(b"\r", 0, start) == data.count(b"\r\n", 0, start)
            and all(data.find(sign, start) < 0 for sign in (b'"', b"#"))
            and all(data.find(b"\n", at, at + MAX_LINE // 2) >= 0 for at in windows)
        )
        ending = self.rows(as_text(data[last:], "utf-8")) if is_plain else ()
        if not is_plain or any(self.footer.is_aside(cells, True) for _, cells in ending):
            return None
        if len(data) > 2 * source.MAX_VALUES:  # a number and its separator take two bytes
            most = max(data.count(end) for end in (b"\n", b"\r") if end in data)
            if most * len(layout.kinds) > source.MAX_VALUES:
                return None
        found = self.load(path, layout.separator, layout.header.start - 1)
        if found is None:
            return None

        @functools.cache
        def lines() -> NDArray[np.int64]:  # only a note needs them
            return np.fromiter((n for n, text in self.lines() if self.is_row(text)), np.int64)

        return Body(*found, {}, lambda step: int(lines()[step]))

    def parse(self, block: str, line: int) -> Parsed | None:
        """A block's contents, if it has nothing unusual."""
        separator, mark = self.layout.separator, self.mark or self.elsewhere or "."
        is_doubtful = not (self.mark or self.elsewhere) and separator in ";\t" and "." in block
        if is_doubtful or block.isspace() or ("#" in block and _COMMENT.search(block)):
            return None
        if '"' in block and block.count('"') % 2:
            return None
        if mark == ",":
            block, separator = block.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
        lines = block.split("\n")[:-1]
        if (found := self.load(lines, separator)) is None:
            return None
        where: Sequence[int] = range(line, line + len(lines))
        if len(found[0]) != len(where):
            where = array.array("q", (n for n, text in enumerate(lines, line) if self.is_row(text)))
        if len(found[0]) != len(where):  # a cell spans lines
            return None
        if not self.mark and (found[0][:, self.is_signal] % 1).any():
            self.mark = mark
        return *found, where

    def load(
        self, lines: str | list[str], separator: str, skip: int = 0
    ) -> tuple[Array, list[NDArray[np.bytes_]]] | None:
        """The numbers and stamps of a path or of lines, unless a row is not as the first ones."""
        size = self.layout.cells
        types = dict.fromkeys(self.stamps, self.stamp_type) | dict.fromkeys(self.columns, "f8")
        if size < max(self.least, max(types) + 1):
            return None
        is_numeric = len(self.columns) == size
        try:
            table = np.loadtxt(
                lines,
                "f8" if is_numeric else [(str(j), types.get(j, "U1")) for j in range(size)],
                comments=None,
                delimiter=None if separator == " " else separator,
                skiprows=skip,
                ndmin=2 if is_numeric else 1,
                encoding="utf-8-sig",
                quotechar='"',
            )
        except ValueError:
            return None
        if is_numeric:
            return (table, []) if table.shape[1] == size and np.isfinite(table).all() else None
        numbers = np.empty((len(table), len(self.columns)))
        for k, j in enumerate(self.columns):
            numbers[:, k] = table[str(j)]
        extra = (table[str(j)] != "" for j in range(len(self.layout.kinds), size))
        if any(cells.any() for cells in extra) or not np.isfinite(numbers).all():
            return None
        return numbers, [table[str(j)].copy() for j in self.stamps]

    def is_row(self, line: str) -> bool:
        """Whether NumPy takes a line for a row."""
        return bool(line.strip(None if self.layout.separator == " " else "\n"))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those from the start of the data on, with their numbers."""
        self.text.seek(0)
        numbered = enumerate(iter(self.text.readline, ""), 1)
        return itertools.islice(numbered, self.layout.header.start - 1, None)

    def rows(self, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        return rows(lines, self.layout.separator, first)

    def walk(self, found: Iterable[Row]) -> Parsed:
        steps = list(map(self.padded, self.footer.steps(found)))
        if not self.mark:
            self.mark, doubt = self.find_mark(steps)
            if doubt and not self.mark:
                self.mark = self.settle_mark(doubt)
        mark = self.mark or self.elsewhere or "."
        numbers = np.empty((len(steps), len(self.columns)))
        for k, j in enumerate(self.columns):
            numbers[:, k] = [number(cells[j], mark) for _, cells in steps]
            for i in np.flatnonzero(~np.isfinite(numbers[:, k])):
                line, cell = steps[i][0], steps[i][1][j]
                if j not in self.faults:
                    self.faults[j] = line, _fault(cell, mark)
                if j in self.signals:
                    break
                numbers[i, k] = number(cell, mark.translate(_SWAP_MARKS))
        stamps = [
            np.array([cells[j].encode("ascii", "replace") for _, cells in steps], self.stamp_type)
            for j in self.stamps
        ]
        return numbers, stamps, array.array("q", (line for line, _ in steps))

    def padded(self, row: Row) -> Row:
        """A row with too many or too few cells may have them in the wrong columns."""
        (line, cells), size = row, len(self.layout.kinds)
        if len(cells) == size:
            return row
        if len(cells) < self.least or "".join(cells[size:]).strip():
            raise ValueError(
                f"row {line}, column {min(len(cells), size) + 1}: expected {size} "
                f"cell{'s' * (size != 1)} in the row, got {len(cells)}"
            )
        return line, cells + [""] * (size - len(cells))

    def find_mark(self, steps: Iterable[Row]) -> tuple[str | None, str | None]:
        """The mark of the first number that reads only one way, and the first that reads both."""
        doubt, names = None, self.layout.names
        for line, cells in steps:
            for j in self.signals or self.columns:
                cell = cells[j] if j < len(cells) else ""
                if ("." in cell or "," in cell) and (possible := marks(cell)):
                    if len(possible) == 1:
                        return possible, doubt
                    # Programs that write 1.234 for a thousand separate with semicolons or tabs.
                    if "." in cell and self.layout.separator not in ";\t":
                        return ".", doubt
                    doubt = doubt or f"row {line}, {label(names, j)}: {show(tidy(cell))}"
        return None, doubt

    def settle_mark(self, doubt: str) -> str:
        """Look through the whole file."""
        place, start = self.text.tell(), self.layout.header.start
        lines = (text for _, text in self.lines())
        found = (row for row in self.rows(lines, start) if not is_comment(row[1]))
        mark = self.find_mark(found)[0] or self.elsewhere
        self.text.seek(place)
        if mark is None:
            raise ValueError(
                f"{doubt} could have a decimal mark or a thousands separator; "
                f"give the decimal mark with {option('decimal', '.', ',')}"
            )
        return mark


def _fault(cell: str, mark: str) -> str:
    if not tidy(cell):
        return "the cell is empty"
    if marks(cell) and math.isinf(number(cell, mark)):
        return f"{show(cell)} is too large"
    if marks(cell):
        return (
            f"{show(cell)} is not a number with the decimal mark {mark!r}; use one mark "
            f"throughout, or change it with {option('decimal', marks(cell))}"
        )
    if is_undecoded(cell):
        return f"cannot decode {show(cell)}; give the encoding, as {option('encoding', 'cp1252')}"
    return f"{show(cell)} is not a number"
