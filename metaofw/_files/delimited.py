"""Read the numbers of a CSV or TSV file, a block of rows at a time."""

from __future__ import annotations

import array
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from .._support.checks import Array
from .cells import Kind, kind, marks, number, numbers, tidy
from .columns import check_width, choose, clean, is_undecoded, label
from .layout import Layout, Row, find_layout, is_comment, rows
from .source import check_size, option, show

_BLOCK = 4096  # cells
_CLOCK = re.compile(
    r"(?:t|(?i:time|date|date ?time|time ?stamp|elapsed(?:[ _]?time)?|step|index|sample"
    r"|zeit|datum))"
    r"(?:[ _]*[\[(].*|[ _](?:[mnuμ]?s|secs?|seconds|min|minutes|h|hours))?"
)
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def read_delimited(
    text: IO[str], wanted: Sequence[str | int] | None, width: int | None, decimal: str | None
) -> tuple[list[tuple[int, str]], Array]:
    """The index and name of each column that was read, and their values."""
    layout = find_layout(text, [c for c in wanted or () if isinstance(c, str)], decimal, width)
    names = layout.header[1] if layout.header else [""] * len(layout.kinds)
    if wanted is None:
        chosen = [(j, clean(names[j])) for j in _signals(layout, names, width)]
    else:
        chosen = choose(names, wanted)
    columns = [j for j, _ in chosen]
    check_width(names, columns, width)
    for j, name in chosen:
        if layout.header and is_undecoded(name):
            raise ValueError(
                f"row {layout.header[0]}, column {j + 1}: cannot decode the name {show(name)}; "
                f"save the file as UTF-8, or give its encoding, as {option('encoding', 'cp1252')}"
            )

    mark = decimal or _decimal_mark(text, layout, names, columns)
    values, body = array.array("d"), _body(text, layout)
    while block := list(itertools.islice(body, max(1, _BLOCK // len(names)))):
        cells = [row[j] for _, row in block for j in columns]
        parsed = numbers(cells, mark)
        finite = np.isfinite(parsed)
        if not finite.all():
            first = int(finite.argmin())
            i, j = divmod(first, len(columns))
            where = f"row {block[i][0]}, {label(names, columns[j])}"
            raise ValueError(f"{where}: {_fault(cells[first], mark)}")
        values.frombytes(parsed.tobytes())
        check_size(len(values))
    return chosen, np.frombuffer(values, np.float64).reshape(-1, len(columns))


def _signals(layout: Layout, names: Sequence[str], width: int | None) -> list[int]:
    """The columns to read when the caller names none: all but text, dates and counters."""
    numeric = [j for j, held in enumerate(layout.kinds) if held is Kind.NUMBER]
    signals = [j for j in numeric if not _is_clock(layout, j)] or numeric
    if len(signals) == width:
        return signals
    # A column that should have held numbers is read, so that its fault is reported.
    return sorted(
        signals
        + [j for j, held in enumerate(layout.kinds) if held is Kind.FLAWED]
        + [j for j, held in enumerate(layout.kinds) if held is Kind.EMPTY and clean(names[j])]
    )


def _is_clock(layout: Layout, column: int) -> bool:
    """Whether a column is named like a time, or is an unnamed index, and runs one way."""
    if layout.header is None:
        return False
    name = clean(layout.header[1][column])
    if not (_CLOCK.fullmatch(name) or (column == 0 and not name)):
        return False
    cells = [row[column] for _, row in layout.sample]
    changes = (np.diff(numbers(cells, mark)) for mark in ".,")
    return any((change >= 0).all() or (change <= 0).all() for change in changes)


def _body(text: IO[str], layout: Layout) -> Iterator[Row]:
    """The rows of data. One with too many or too few cells may have them in the wrong columns."""
    size = len(layout.kinds)
    least = 1 + max(j for j, held in enumerate(layout.kinds) if held is Kind.NUMBER)
    line, cells = layout.sample[0]
    before = cells
    for line, row in rows(text, layout.separator, layout.sample[0][0]):
        if is_comment(row):
            continue
        if len(row) != size:
            if len(row) < least or "".join(row[size:]).strip():
                raise ValueError(
                    f"row {line}, column {min(len(row), size) + 1}: expected {size} "
                    f"cell{'s' * (size != 1)} in the row, got {len(row)}"
                )
            row += [""] * (size - len(row))
        before, cells = cells, row
        yield line, row
    for j, (above, cell) in enumerate(zip(before, cells, strict=False)):
        is_total = _SUMMARY.fullmatch(tidy(cell)) and not _SUMMARY.fullmatch(tidy(above))
        if is_total or (kind(above) is Kind.STAMP and kind(cell) is Kind.TEXT):
            raise ValueError(
                f"row {line}, column {j + 1}: {show(cell)} marks a summary rather than a step; "
                "delete that row"
            )


def _decimal_mark(text: IO[str], layout: Layout, names: Sequence[str], columns: list[int]) -> str:
    """The mark of the first number that can be read in only one way."""
    doubt = None
    for line, row in _body(text, layout):
        for j in columns:
            cell = row[j]
            if "." in cell or "," in cell:
                possible = marks(cell)
                if len(possible) == 1:
                    return possible
                # Programs that write 1.234 for a thousand separate with semicolons or tabs.
                if possible and "." in cell and layout.separator not in ";\t":
                    return "."
                if possible and doubt is None:
                    doubt = f"row {line}, {label(names, j)}: {show(tidy(cell))}"
    if doubt is None:
        return "."
    elsewhere = {marks(cell) for _, row in layout.sample for cell in row} & {".", ","}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    raise ValueError(
        f"{doubt} could have a decimal mark or a thousands separator; "
        f"give the decimal mark with {option('decimal', '.', ',')}"
    )


def _fault(cell: str, mark: str) -> str:
    if not tidy(cell):
        return "the cell is empty"
    if np.isinf(number(cell, mark)):
        return f"{show(cell)} is too large"
    if marks(cell):
        return (
            f"{show(cell)} is not a number with the decimal mark {mark!r}; use one mark "
            f"throughout, or change it with {option('decimal', marks(cell))}"
        )
    if is_undecoded(cell):
        return f"cannot decode {show(cell)}; give the encoding, as {option('encoding', 'cp1252')}"
    return f"{show(cell)} is not a number"
