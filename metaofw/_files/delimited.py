"""The numbers of a text file.

NumPy parses many lines at a time. Python walks only the last lines, where a footer may be, and any
lines that NumPy refuses.
"""

import array
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from . import source
from .block import Options
from .cells import (
    Kind,
    Row,
    UnclosedQuote,
    check_length,
    is_word,
    marks,
    number,
    rows,
    tidy,
)
from .columns import is_undecoded, label
from .footer import Footer
from .layout import Layout
from .sheet import Body, Sheet
from .source import Budget, option, show

_BLOCK, _LAST = 1 << 16, 1 << 12  # characters that are parsed at once, and walked at the end
_SWAP_MARKS = str.maketrans(".,", ",.")
_COMMENT = re.compile(r'^ *"?#', re.MULTILINE)

Parsed = tuple[Array, list[NDArray[np.bytes_]], Sequence[int]]  # numbers, stamps and their lines


def open_delimited(data: bytes, encoding: str | None, options: Options) -> Sheet:
    layout = Layout(data, encoding, options)
    return Sheet(
        layout.names,
        layout.holding[Kind.NUMBER],
        lambda columns, signals: _Reader(layout, columns, signals).read(),
        layout.header.units,
        layout.stamps,
        layout.empty,
        period=layout.header.period,
        notes=layout.header.notes,
        header_row=layout.header.line,
    )


class _Reader:
    def __init__(self, layout: Layout, columns: Sequence[int], signals: Sequence[int]) -> None:
        _check_size(layout, max(1, len(signals)))
        self.layout, self.columns, self.signals = layout, columns, signals
        self.stamps = [j for j in layout.stamps[:2] if j not in columns]
        self.mark = layout.decimal or layout.find_mark(signals or columns)
        self.footer = Footer(layout.header.rows, layout.typed, layout.sample)
        self.gapped = set(layout.holding[Kind.FLAWED])

    def read(self) -> Body:
        values, budget, stamps, lines = array.array("d"), Budget(), [], []
        for numbers, cells, where in self.blocks():
            budget.spend(len(numbers) * max(1, len(self.signals)))
            values.frombytes(numbers.tobytes())
            stamps.append(cells)
            lines.append(where)
        if not (steps := sum(map(len, lines))):
            raise ValueError("found no rows of numbers")
        return Body(
            np.frombuffer(values, np.float64).reshape(steps, len(self.columns)),
            lambda step: next(itertools.islice(itertools.chain(*lines), step, None)),
            [np.concatenate(parts) for parts in zip(*stamps, strict=True)],
            self.gapped,
            self.footer.notes(self.signals, self.layout.cells),
        )

    def blocks(self) -> Iterator[Parsed]:
        text, line, held = self.layout.text(), self.layout.header.start, ""
        while more := text.read(_BLOCK):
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
                found += rows(lines, self.layout.separator, line)
                line += len(lines)
            except UnclosedQuote as quote:  # it may close in the next block
                held = "\n".join([*lines[quote.line - line :], held])
                line = quote.line
            yield self.walk(found)
        yield self.walk(rows(held.split("\n"), self.layout.separator, line))

    def parse(self, block: str, line: int) -> Parsed | None:
        """A block's contents, if it has nothing unusual."""
        layout, size = self.layout, self.layout.cells
        types = dict.fromkeys(self.stamps, "S64") | dict.fromkeys(self.columns, "f8")
        if block.isspace() or size < max(layout.least, max(types, default=0) + 1):
            return None
        if ("#" in block and _COMMENT.search(block)) or ('"' in block and block.count('"') % 2):
            return None
        separator = layout.separator
        if self.mark == ",":
            block, separator = block.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
        lines, dtype = block.split("\n")[:-1], [(str(j), types.get(j, "U1")) for j in range(size)]
        try:
            table = np.loadtxt(
                lines, dtype, None, separator.strip(" ") or None, ndmin=1, quotechar='"'
            )
        except ValueError:
            return None
        numbers = np.empty((len(table), len(self.columns)))
        for k, j in enumerate(self.columns):
            numbers[:, k] = table[str(j)]
        where: Sequence[int] = range(line, line + len(lines))
        if len(where) != len(table):  # there are blank lines, or a cell spans lines
            where = array.array("q", (n for n, text in enumerate(lines, line) if text.strip()))
        empty = {*layout.empty, *range(len(layout.names), size)} - self.gapped
        is_filled = any((table[str(j)] != "").any() for j in empty if j < size and j not in types)
        if is_filled or len(where) != len(table) or not np.isfinite(numbers).all():
            return None
        return numbers, [_trimmed(table[str(j)]) for j in self.stamps], where

    def walk(self, found: Iterable[Row]) -> Parsed:
        layout, steps, numbers = self.layout, list(self.footer.steps(found)), []
        size, other_mark = len(layout.names), self.mark.translate(_SWAP_MARKS)
        for line, cells in steps:
            # A row with too many or too few cells may have them in the wrong columns.
            if len(cells) < layout.least or "".join(cells[size:]).strip():
                raise ValueError(
                    f"row {line}, column {min(len(cells), size) + 1}: expected {size} "
                    f"cell{'s' * (size != 1)} in the row, got {len(cells)}"
                )
            cells += [""] * (size - len(cells))
            for j in self.columns:
                if not math.isfinite(value := number(cells[j], self.mark)):
                    if j in self.signals:
                        fault = self.fault(line, cells[j])
                        raise ValueError(f"row {line}, {label(layout.names, j)}: {fault}")
                    value = number(cells[j], other_mark)
                numbers.append(value)
        self.gapped.update(j for j in layout.empty if any(marks(cells[j]) for _, cells in steps))
        stamps = [
            _trimmed(np.array([cells[j].encode("ascii", "replace") for _, cells in steps], "S64"))
            for j in self.stamps
        ]
        where = array.array("q", (line for line, _ in steps))
        return np.reshape(numbers, (len(steps), len(self.columns))), stamps, where

    def fault(self, line: int, cell: str) -> str:
        if not tidy(cell):
            return "the cell is empty"
        if marks(cell) and math.isinf(number(cell, self.mark)):
            return f"{show(cell)} is too large"
        if marks(cell):
            return (
                f"{show(cell)} is not a number with the decimal mark {self.mark!r}; use one mark "
                f"throughout, or change it with {option('decimal', marks(cell))}"
            )
        if is_undecoded(cell):
            return f"cannot decode {show(cell)}; give {option('encoding', 'cp1252')}, or another"
        if is_word(cell) and line < self.layout.header.start + 20:
            return f"{show(cell)} is not a number; if it is a name, give {option('header', line)}"
        return f"{show(cell)} is not a number"


def _check_size(layout: Layout, width: int) -> None:
    """Count the rows of a file that may be over the limit, which is quicker than parsing them."""
    if len(layout.data) > 2 * source.MAX_VALUES:  # a number and its separator take two bytes
        text, budget = layout.text(), Budget()
        budget.values = -Footer.MOST * width
        while more := text.read(1 << 18):
            filled = more.encode("ascii", "replace").translate(None, b' \t,;|"\0')
            signs = np.frombuffer(filled, np.uint8)
            starts = (signs[:-1] == ord("\n")) & (signs[1:] > ord("#"))  # not blank or a comment
            budget.spend(width * int(np.count_nonzero(starts)))


def _trimmed(cells: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
    return cells.astype(f"S{np.char.str_len(cells).max(initial=1)}")
