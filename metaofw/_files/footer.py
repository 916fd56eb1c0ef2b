"""Rows among or below the data that are not steps: legends, totals and a repeated header."""

import re
from collections.abc import Iterable, Iterator, Sequence

from .cells import Kind, Row, is_comment, is_gap, is_word, kind, marks, tidy
from .source import show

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


def _is_summary(cells: list[str], column: int) -> bool:
    return column < len(cells) and _SUMMARY.fullmatch(tidy(cells[column])) is not None


class Footer:
    """Holds back rows that may be a footer. If steps follow, they were steps with faults."""

    MOST = 10_000  # rows

    def __init__(self, header: list[list[str]], typed: dict[int, Kind], sample: list[Row]) -> None:
        self.header, self.typed = header, typed
        self.is_labelled = 0 not in typed and bool(sample[0][1][0].strip())
        self.held: list[Row] = []
        self.previous = self.repeat = 0  # the lines of the last row, and of a repeated header
        top = [row for _, row in sample[:-8][:20] or sample[:1]]
        self.labels = [  # the columns in which a word such as "total" is out of place
            j for j in range(min(3, len(top[0]))) if not any(_is_summary(row, j) for row in top)
        ]

    def steps(self, found: Iterable[Row]) -> Iterator[Row]:
        for row in found:
            line, cells = row
            is_apart, self.previous = 0 < self.previous < line - 1, line
            if is_comment(cells):
                continue
            if len(self.held) < self.MOST and self.is_aside(cells, is_apart):
                self.held.append(row)
                continue
            if self.held and any(other in self.header[:1] for _, other in self.held):
                self.repeat = self.repeat or self.held[0][0]
            else:
                yield from self.held
            self.held = []
            yield row

    def is_aside(self, cells: list[str], is_apart: bool) -> bool:
        typed, first = self.typed, cells[0]
        if typed.get(0) is Kind.NUMBER and _PLAIN.fullmatch(first):
            return False  # as nearly all rows do
        if cells in self.header:
            return True
        if any(_is_summary(cells, j) for j in self.labels):
            return True
        is_apart = is_apart or bool(self.held)
        is_short = len(cells) <= max(typed)
        is_remark = _ENDING.fullmatch(first[:200]) or (
            is_word(first) and _PROSE.search(first[:200])
        )
        if any(j < len(cells) and kind(cells[j]) is held for j, held in typed.items()):
            is_odd = is_apart or is_short or typed.get(0) is Kind.STAMP
            return not self.is_labelled and is_word(first) and bool(is_odd or is_remark)
        if self.is_labelled:
            return is_short or (is_apart and not is_gap(cells[max(typed)]))
        return bool(self.held or is_remark or (is_word(first) and (is_apart or is_short)))

    def notes(self, signals: Sequence[int], width: int) -> list[str]:
        """Once the file has ended. A legend needs no note, but what may be a step does."""
        joined = "the header is repeated, and the steps on both sides of it were joined"
        notes = [f"row {self.repeat}: {joined}"] if self.repeat else []
        for line, cells in self.held:
            is_cell = width == 1 and len(cells[0].split()) < 3 and ":" not in cells[0]
            has_number = any(j < len(cells) and marks(cells[j]) for j in signals)
            if has_number or (is_cell and not _ENDING.fullmatch(cells[0][:200])):
                label = next(filter(str.strip, cells), "")
                return [*notes, f"row {line}: {show(label)} was taken for a footer, and left out"]
        return notes
