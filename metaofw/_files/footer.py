"""Rows among or below the data that are not steps: legends, totals and a repeated header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from .cells import Kind, is_gap, is_word, kind, marks, tidy
from .clocks import Role, role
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
    r"\W*(?:end|eof).*|([-=*_~])\1{3,}.*|.*(?:\w\w.* \S|\S .*[^\W\d]{3}|:).*", re.I
)


class Footer:
    """Holds back rows that may be a footer. If steps follow, they were steps with faults."""

    def __init__(self, layout: Layout, signals: Sequence[int]) -> None:
        self.layout, self.signals = layout, signals
        self.held: list[Row] = []
        self.repeats: list[int] = []
        self.previous = 0
        header, self.first = layout.header, min(layout.typed)
        self.has_clock = layout.typed[self.first] is Kind.STAMP or (
            bool(header.names) and role(header.names[self.first]) is not Role.SIGNAL
        )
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
        first = cells[self.first] if self.first < len(cells) else ""
        if (self.first == 0 or not cells[0]) and first[-1:].isdigit() and marks(first):
            return False  # as nearly all rows do
        if cells in self.layout.header.rows:
            return True
        if any(j < len(cells) and _SUMMARY.fullmatch(tidy(cells[j])) for j in self.labels):
            return True
        typed = self.layout.typed
        has_values = any(j < len(cells) and kind(cells[j]) is held for j, held in typed.items())
        is_usual = len(cells) == self.layout.cells
        if self.first and self.layout.kinds[0] is not Kind.EMPTY and is_usual and cells[-1]:
            return is_apart and not has_values  # every row starts with a label
        if has_values:
            is_labelled = is_word(cells[0]) and (is_apart or self.held or not is_usual)
            return bool(is_labelled or (self.has_clock and is_word(cells[0])))
        text = " ".join(map(tidy, cells)).strip()
        if self.held or (_ENDING.fullmatch(text[:200]) and not all(map(is_gap, text.split()))):
            return True
        is_rule = len(text) > 3 and len(set(text)) == 1 and not text.isalnum()
        return is_rule or (is_word(cells[0]) and (is_apart or not is_usual or self.has_clock))

    def notes(self) -> list[str]:
        """Once the file has ended. A legend needs no note, but numbers that are left out do."""
        notes = [
            f"row {line}: the header is repeated, and the steps on both sides of it were joined"
            for line in self.repeats[:1]
        ]
        for line, cells in self.held:
            if any(j < len(cells) and marks(cells[j]) for j in self.signals) or (
                self.layout.cells == 1 and " " not in cells[0] and cells[0].isalpha()
            ):
                label = next(filter(str.strip, cells))
                return [*notes, f"row {line}: {show(label)} was taken for a footer, and left out"]
        return notes
