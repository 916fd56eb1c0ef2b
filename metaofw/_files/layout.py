"""What a text file's columns hold, and how its numbers are written."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

from .block import Options, find_block
from .cells import Kind, Row, UnclosedQuote, is_comment, is_word, kind, marks, rows, tidy
from .columns import clean, label
from .header import find_header
from .source import as_text, option, show

_SAMPLE_ROWS = 400
_REMARKS = re.compile(r"comments?|notes?|remarks?|", re.IGNORECASE)


class Layout:
    def __init__(self, data: bytes, encoding: str | None, options: Options) -> None:
        self.data, self.encoding, self.decimal = data, encoding, options.decimal
        block = find_block(as_text(data, encoding), options)
        self.separator, self.typed = block.separator, block.typed
        self.header = header = find_header(block, options)
        self.cells = Counter(len(cells) for _, cells in block.sure).most_common(1)[0][0]
        size = max(max(self.typed) + 1, len(header.names) or self.cells)
        self.names = header.names or [""] * size
        self.sample = [
            (line, (cells + [""] * size)[:size])
            for line, cells in block.rows
            if header.start <= line <= block.sure[-1][0] and not is_comment(cells)
        ][:_SAMPLE_ROWS]
        if not self.sample:
            raise ValueError("found no rows of numbers")

        # Some oscilloscopes put their settings beside the first rows.
        (_, first), (_, last) = self.sample[0], self.sample[-1]
        has_settings = not header.names and is_word(first[0]) and not last[0]
        # A column counts as its most number-like cell, so that gaps do not hide it.
        self.holding: dict[Kind, list[int]] = {held: [] for held in Kind}
        for j in range(size):
            if not (has_settings and j < min(self.typed) and not last[j]):
                held = next(k for k in Kind if any(kind(row[j]) is k for _, row in self.sample))
                self.holding[held].append(j)
        self.least = 1 + max(self.holding[Kind.NUMBER], default=0)  # cells in a row
        self.stamps = [j for j, held in self.typed.items() if held is Kind.STAMP]
        self.empty = [
            j for j in self.holding[Kind.EMPTY] if not _REMARKS.fullmatch(clean(self.names[j]))
        ]

    def text(self) -> IO[str]:
        """From the start of the data on."""
        text = as_text(self.data, self.encoding)
        for _ in range(self.header.start - 1):
            text.readline()
        return text

    def find_mark(self, columns: Sequence[int]) -> str:
        """That of these columns' first number to read only one way, or else of the others'."""
        cells = (cell for _, row in self.sample for cell in row if "." in cell or "," in cell)
        shown, doubt = set(map(marks, cells)) & {".", ","}, None
        elsewhere = shown.pop() if len(shown) == 1 else ""
        signs = ".,".replace(elsewhere, "").replace(self.separator, '"')
        for line, row in itertools.chain(self.sample, self.rows_near(signs)):
            for j in columns:
                cell = row[j] if j < len(row) else ""
                if ("." in cell or "," in cell) and (possible := marks(cell)):
                    # Programs that write 1.234 for a thousand separate with semicolons or tabs.
                    if len(possible) == 1 or ("." in cell and self.separator not in ";\t"):
                        return possible[0]
                    doubt = doubt or f"row {line}, {label(self.names, j)}: {show(tidy(cell))}"
        if doubt and not elsewhere:
            raise ValueError(
                f"{doubt} could have a decimal mark or a thousands separator; "
                f"give the decimal mark with {option('decimal', '.', ',')}"
            )
        return elsewhere or "."

    def rows_near(self, signs: str) -> Iterator[Row]:
        """The rows of each stretch of the file that has one of these signs."""
        text, line = self.text(), self.header.start
        while block := text.read(1 << 16) + text.readline():
            if any(sign in block for sign in signs):
                with suppress(UnclosedQuote):
                    found = rows(block.split("\n"), self.separator, line)
                    yield from (row for row in found if not is_comment(row[1]))
            line += block.count("\n")
