"""Rows among or below the data that are not steps: legends, totals and a repeated header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from .cells import Kind, is_gap, is_word, kind, marks, tidy
from .layout import Layout
from .rows import Row, is_comment
from .source import show

_MOST = 10_000  # rows of a footer
_SUMMARY = re.compile(
    r"(?:(?:grand )?totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|m(?:in|ax)(?:imum)?"
    r"|std\.? ?(?:dev)?|rms|count):?",
    re.IGNORECASE,
)
_ENDING = re.compile(
    r"\W*(?:end|eof)(?:\W.*|_.*)?|([-=*_~])\1{3,}.*|\W*\d* ?(?:rows|records|samples|points)\b.*",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?\d[-+\d.,eE]*")
_PROSE = re.compile(r"[^\W\d]{3}.* \S|\S .*[^\W\d]{3}|:")


class Footer:
    """Holds back rows that may be a footer. If steps follow, they were steps with faults."""

    def __init__(self, layout: Layout, signals: Sequence[int]) -> None:
        self.layout, self.signals = layout, signals
        self.held: list[Row] = []
        self.repeats: list[int] = []
        self.previous = 0
        self.labels = [
            j
            for j in range(min(3, len(layout.kinds)))
            if not any(_SUMMARY.fullmatch(tidy(cells[j])) for _, cells in layout.sample[:-8][:20])
            and not _SUMMARY.fullmatch(tidy(layout.sample[0][1][j]))
        ]

    def steps(self, found: Iterable[Row]) -> Iterator[Row]:
        for row in found:
            line, cells = row
            is_apart, self.previous = 0 < self.previous < line - 1, line
            if is_comment(cells):
                continue
            if len(self.held) < _MOST and self.is_aside(cells, is_apart):
                self.held.append(row)
                continue
            if self.held:
                names = self.layout.header.rows[:1]
                if any(other in names for _, other in self.held):
                    self.repeats.append(self.held[0][0])
                else:
                    yield from self.held
                self.held = []
            yield row

    def is_aside(self, cells: list[str], is_apart: bool) -> bool:
        layout, first = self.layout, cells[0]
        if layout.typed.get(0) is Kind.NUMBER and _PLAIN.fullmatch(first):
            return False  # as nearly all rows do
        if cells in layout.header.rows:
            return True
        if any(j < len(cells) and _SUMMARY.fullmatch(tidy(cells[j])) for j in self.labels):
            return True
        is_apart = is_apart or bool(self.held)
        is_short = len(cells) <= max(layout.typed)
        is_labelled = 0 not in layout.typed and bool(layout.sample[0][1][0].strip())
        is_remark = _ENDING.fullmatch(first[:200]) or (
            is_word(first) and _PROSE.search(first[:200])
        )
        if any(j < len(cells) and kind(cells[j]) is held for j, held in layout.typed.items()):
            is_odd = is_apart or is_short or layout.typed.get(0) is Kind.STAMP
            return not is_labelled and is_word(first) and bool(is_odd or is_remark)
        if is_labelled:
            return is_short or (is_apart and not is_gap(cells[max(layout.typed)]))
        return bool(self.held or is_remark or (is_word(first) and (is_apart or is_short)))

    def notes(self) -> list[str]:
        """Once the file has ended. A legend needs no note, but what may be a step does."""
        notes = [
            f"row {line}: the header is repeated, and the steps on both sides of it were joined"
            for line in self.repeats[:1]
        ]
        for line, cells in self.held:
            is_cell = self.layout.cells == 1 and len(cells[0].split()) < 3 and ":" not in cells[0]
            has_number = any(j < len(cells) and marks(cells[j]) for j in self.signals)
            if has_number or (is_cell and not _ENDING.fullmatch(cells[0][:200])):
                label = next(filter(str.strip, cells), "")
                return [*notes, f"row {line}: {show(label)} was taken for a footer, and left out"]
        return notes
