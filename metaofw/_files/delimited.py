"""The numbers of a CSV or TSV file.

NumPy parses a block of lines at a time. Python walks only the last lines, where a footer may be,
and any block that NumPy refuses.
"""

from __future__ import annotations

import array
import bisect
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .cells import Kind, marks, number, tidy
from .columns import clean, is_undecoded, label
from .footer import Footer
from .layout import Layout, Options, find_layout
from .rows import Row, UnclosedQuote, check_length, is_comment, rows
from .signals import Body, Signals
from .source import Budget, option, show

_BLOCK, _LAST = 1 << 16, 1 << 12  # characters that are parsed at once, and walked at the end
_SWAP_MARKS = str.maketrans(".,", ",.")
_COMMENT = re.compile(r'^ *"?#', re.MULTILINE)
_REMARKS = re.compile(r"comments?|notes?|remarks?", re.IGNORECASE)
_ASCII, _STAMP = bytes(range(128)), "S40"

Parsed = tuple[Array, list[NDArray[np.bytes_]], Sequence[int]]  # numbers, stamps and their lines


def open_delimited(text: IO[str], options: Options) -> Signals:
    layout = find_layout(text, options)
    header, kinds = layout.header, layout.kinds
    names = header.names or [""] * len(kinds)
    # Some oscilloscopes put their settings beside the first rows, and others in the header.
    last = layout.sample[-1][1]
    beside = {j for j, name in enumerate(names) if not (name or j in layout.typed or last[j])}
    empty = [j for j, held in enumerate(kinds) if held is Kind.EMPTY and j < layout.cells]
    doubtful = [j for j, held in enumerate(kinds) if held is Kind.FLAWED and j not in beside]
    doubtful += [j for j in empty if clean(names[j]) and not _REMARKS.fullmatch(clean(names[j]))]
    beside = beside if len(layout.sample) > 8 and not header.names else set()

    def read(columns: Sequence[int], signals: Sequence[int], stamps: Sequence[int]) -> Body:
        return _Reader(text, layout, columns, signals, stamps, options.decimal).read()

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
        self.names = layout.header.names or [""] * len(layout.kinds)
        self.least = 1 + max(j for j, held in enumerate(layout.kinds) if held is Kind.NUMBER)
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
            parsed = self.parse(block, line) if block and not self.footer.held else None
            if parsed:
                line, result = parsed
                self.footer.previous = result[2][-1]
                yield result
                continue
            lines, found = block.split("\n")[:-1], []
            try:
                found += rows(lines, self.layout.separator, line)
                line += len(lines)
            except UnclosedQuote as quote:  # it may close in the next block
                held = "\n".join([*lines[quote.line - line :], held])
                line = quote.line
            yield self.walk(found)
        yield self.walk(rows(held.split("\n"), self.layout.separator, line))
        self.layout.header.notes += self.footer.notes()

    def parse(self, block: str, line: int) -> tuple[int, Parsed] | None:
        """The following line's number and the block's contents, if it has nothing unusual."""
        separator, mark = self.layout.separator, self.mark or self.elsewhere or "."
        is_doubtful = not (self.mark or self.elsewhere) and separator in ";\t" and "." in block
        has_quotes = '"' in block
        if is_doubtful or block.isspace() or ("#" in block and _COMMENT.search(block)):
            return None
        if has_quotes and block.count('"') % 2:
            return None
        if mark == ",":
            block, separator = block.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
        try:
            count, parsed = self.parse_joined(block, separator, line) or self.parse_lines(
                block, separator, line
            )
        except ValueError:
            return None
        if not np.isfinite(parsed[0]).all():
            return None
        if not self.mark and (parsed[0][:, self.is_signal] % 1).any():
            self.mark = mark
        return line + count, parsed

    def parse_joined(self, block: str, separator: str, line: int) -> tuple[int, Parsed] | None:
        """Short rows go much faster as one long line, once their lengths are known to agree."""
        size = len(self.layout.kinds)
        if len(self.columns) != size or not (block.isascii() and separator.isascii()):
            return None
        others = _ASCII.translate(None, f"\n{separator}".encode())
        outline = block.encode().translate(None, others)
        count = len(outline) // size
        if outline != (separator * (size - 1) + "\n").encode() * count:
            return None
        try:
            joined = block[:-1].replace("\n", separator)
            numbers = np.loadtxt([joined], delimiter=separator, comments=None).reshape(count, size)
        except ValueError:
            return None
        return count, (numbers, [], range(line, line + count))

    def parse_lines(self, block: str, separator: str, line: int) -> tuple[int, Parsed]:
        lines, size = block.split("\n")[:-1], self.layout.cells
        types = dict.fromkeys(self.stamps, _STAMP) | dict.fromkeys(self.columns, "f8")
        if max(types) >= size or size < self.least or not set(self.stamps).isdisjoint(self.columns):
            raise ValueError("a usual row lacks what is needed")
        table = np.loadtxt(
            lines,
            [(str(j), types.get(j, "U1")) for j in range(size)],
            comments=None,
            delimiter=None if separator == " " else separator,
            quotechar='"',
            ndmin=1,
        )
        where: Sequence[int] = range(line, line + len(lines))
        if len(table) != len(lines):
            where = array.array("q", (n for n, text in enumerate(lines, line) if text))
        extra = (table[str(j)] != "" for j in range(len(self.layout.kinds), size))
        if len(table) != len(where) or any(cells.any() for cells in extra):
            raise ValueError("a cell spans lines, or has no column")
        numbers = np.empty((len(table), len(self.columns)))
        for k, j in enumerate(self.columns):
            numbers[:, k] = table[str(j)]
        return len(lines), (numbers, [table[str(j)].copy() for j in self.stamps], where)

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
            np.array([cells[j].encode("ascii", "replace") for _, cells in steps], _STAMP)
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
        doubt = None
        for line, cells in steps:
            for j in self.signals or self.columns:
                cell = cells[j] if j < len(cells) else ""
                if ("." in cell or "," in cell) and (possible := marks(cell)):
                    if len(possible) == 1:
                        return possible, doubt
                    # Programs that write 1.234 for a thousand separate with semicolons or tabs.
                    if "." in cell and self.layout.separator not in ";\t":
                        return ".", doubt
                    doubt = doubt or f"row {line}, {label(self.names, j)}: {show(tidy(cell))}"
        return None, doubt

    def settle_mark(self, doubt: str) -> str:
        """Look through the whole file."""
        place, start = self.text.tell(), self.layout.header.start
        self.text.seek(0)
        lines = itertools.islice(iter(self.text.readline, ""), start - 1, None)
        found = (row for row in rows(lines, self.layout.separator, start) if not is_comment(row[1]))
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
