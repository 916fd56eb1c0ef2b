"""What stands above a table's data: titles, settings, the columns' names and their units."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from .cells import Kind, is_gap, is_unit, is_word, kind, marks, number, tidy
from .clocks import Role, role
from .columns import key, spellings
from .rows import Row, is_comment
from .source import show

_PERIOD = re.compile(
    r"(?:delta_x|x?increment|[xt]inc|hresolution|sampl(?:e|ing)(?:interval|period))(?:\(s\))?:?"
)
_SETTING = re.compile(r"start|increment|offset|scale|range|gain|probe|samples|points")
_MOST_TITLES = 3  # that are all numbers
_ADVICE = "header=ROW (--header on the command line) names the header's row, or 0 for none"


@dataclass
class Header:
    start: int  # the line on which the data starts
    line: int = 0  # that of the names, if there are any
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # the names' and those below, as written
    period: tuple[str, float] | None = None  # where an instrument states its period, and that
    notes: list[str] = field(default_factory=list)


def find_header(
    sample: list[Row],
    tail: list[Row],
    typed: dict[int, Kind],
    separator: str,
    wanted: Collection[str],
    given: int | None,
) -> Header:
    """`tail` are rows that are surely data, and `typed` their columns of numbers or dates."""
    table = _Table(sample, tail, typed, separator, set(map(key, wanted)))
    if given == 0:
        return Header(sample[0][0])
    if given and sample[0][0] != given:
        raise ValueError(f"row {given} is blank, so it cannot be the header")
    at = 0 if given else table.names_row()
    header = table.headless() if at is None else table.below(at, bool(given))
    header.period = _stated_period(sample[: table.clean])  # settings may be beside the data
    return header


@dataclass
class _Table:
    sample: list[Row]
    tail: list[Row]
    typed: dict[int, Kind]
    separator: str
    keys: set[str]

    def __post_init__(self) -> None:
        self.size = max(self.typed) + 1
        self.widest = max(_width(cells) for _, cells in self.tail)
        self.end = self.sample.index(self.tail[0])
        self.clean = self.first_clean(0)

    def values(self, cells: list[str]) -> list[bool]:
        """For each typed column, whether this row has what that column should hold."""
        return [j < len(cells) and kind(cells[j]) is held for j, held in self.typed.items()]

    def first_clean(self, start: int) -> int:
        """The first row that is like those of the tail."""
        has_labels = any(is_word(cells[0]) for _, cells in self.tail)
        for i in range(start, self.end):
            cells = self.sample[i][1]
            if is_comment(cells) or (is_word(cells[0]) and not has_labels):
                continue
            is_wider = any(map(marks, cells[self.widest :]))
            if all(self.values(cells)) and not is_wider:
                return i
        return self.end

    def names(self, i: int) -> list[str]:
        """A row's cells as names, without a comment's sign."""
        first, *rest = self.sample[i][1]
        cells = [first.removeprefix("# ").strip(), *rest]
        if self.separator != " ":
            return cells
        cells = cells[1:] if cells[0] in ("#", "%") else cells
        if len(cells) > self.size:  # "Time (s)" is one name
            cells = re.findall(r"\S+(?: \([^()]*\)| \[[^\[\]]*\])?", " ".join(cells))
        if len(cells) == self.size - 1 and self.typed.get(0) is self.typed.get(1) is Kind.STAMP:
            cells.insert(1, "")  # and so is a date and its time
        return cells

    def named(self, cells: list[str]) -> int:
        return sum(not self.keys.isdisjoint(map(key, spellings(cell))) for cell in cells)

    def names_row(self) -> int | None:
        """The row that names most of the wanted columns, or else the fullest and lowest."""
        best, at = (0, 0, False), None
        for i in range(self.clean):
            score = self.score(i)
            if score and (score > best or (score == best and score[-1])):
                best, at = score, i
        # A title or two may be all numbers, and so may a small table of settings.
        labels = {row[0] for _, row in self.tail}
        for i in range(self.clean + 1, self.end):
            cells = self.names(i)
            if is_word(cells[0] if cells else "") and (score := self.score(i)):
                is_full = score[1] == len(self.typed) and len(set(cells) - labels) == len(cells) > 1
                if score[0] > best[0] or (at is None and is_full and i <= self.clean + 2):
                    self.clean = self.first_clean(i + 1)
                    return i
        if at is not None and self.is_setting(at):
            return None
        short = None if best[0] else self.short_row(at)
        return at if short is None else short

    def is_setting(self, i: int) -> bool:
        """Whether a row such as `Mode,Detail` is in a preamble that a row such as `Data:` ends."""
        last, words = self.sample[self.clean - 1][1], list(filter(is_word, self.names(i)))
        is_ended = i < self.clean - 1 and _width(last) < self.size and "data" in key(last[0])
        return is_ended and not self.named(words) and set(map(role, words)) == {Role.SIGNAL}

    def score(self, i: int) -> tuple[int, int, bool] | None:
        cells = self.names(i)
        if len(cells) < self.size or (self.separator == " " and len(cells) > self.widest):
            return None
        named = self.named(cells)
        if self.size > 1 and _width(cells) == 1 and not named:
            return None  # a title, padded to the table's width
        words = [j for j in self.typed if kind(cells[j]) is Kind.TEXT]
        if len(words) > sum(self.values(cells)) or any(self.typed[j] is Kind.STAMP for j in words):
            return named, len(words), not self.is_units(cells)
        if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:  # from pandas
            return named, 0, True
        if words and self.is_numbered(i, cells, words):
            return named, len(self.typed), True
        return None

    def is_numbered(self, i: int, cells: list[str], words: list[int]) -> bool:
        """Whether a row such as `x-axis,1,2` is names, rather than data with a bad cell."""
        labels, others = [cells[j] for j in words], [j for j in self.typed if j not in words]
        if not all(map(is_word, labels)):
            return False
        if fractional := [cells[j] for j in others if not tidy(cells[j]).isdigit()]:
            return self.named(fractional) > 0  # which no column's number could mean
        line, below = self.sample[i + 1]
        is_near = line == self.sample[i][0] + 1 and not is_comment(below)
        if self.named(labels) or (is_near and self.is_units(below) and not any(self.values(below))):
            return True
        above = self.names(i - 1) if i else []
        if all(j < len(above) and is_word(above[j]) for j in self.typed):
            return False
        fractions = any(re.search("[.,]", "".join(row[1:])) for _, row in self.tail)
        return fractions or role(labels[0]) is not Role.SIGNAL

    def short_row(self, other: int | None) -> int | None:
        """A row of names just above the data, with none for the last columns."""
        i = self.clean - 1
        while i > 0 and self.is_units(self.sample[i][1]) and not self.named(self.names(i)):
            i -= 1
        cells = self.names(i) if i >= 0 else []
        if not 0 < len(cells) < self.size or any(marks(cell) for cell in cells):
            return None
        if self.named(cells):
            return i if self.separator != " " or len(cells) == self.size - 1 else None
        is_near = self.sample[i][0] + 1 == self.sample[i + 1][0] and other is None
        is_prose = self.separator == " " or is_comment(self.sample[i][1]) or _width(cells) == 1
        return i if is_near and not is_prose else None

    def is_units(self, cells: list[str]) -> bool:
        found = [(tidy(cell), self.typed[j]) for j, cell in enumerate(cells) if j in self.typed]
        words = [cell for cell, _ in found if kind(cell) is Kind.TEXT]
        is_mostly = len(words) > 2 and 3 * sum(map(is_unit, words)) >= 2 * len(words)
        if is_mostly and role(cells[0]) is not Role.TIME:
            return True
        # Dashes mean "no unit" only beside a real unit or a missing date; else they are gaps.
        return any(kind(cell) is Kind.TEXT or held is Kind.STAMP for cell, held in found) and all(
            is_unit(cell) if held is Kind.NUMBER else kind(cell) is not Kind.STAMP
            for cell, held in found
        )

    def below(self, at: int, is_given: bool) -> Header:
        """The header whose names are in this row, with the rows of units and the like below."""
        line, names, last = self.sample[at][0], self.names(at), at
        header = Header(0, line, names)
        # Settings, units among them, may be labelled in a column that the data leaves empty.
        has_settings = min(self.typed) == 1 and not any(cells[0] for _, cells in self.tail)
        between = self.sample[at + 1 : self.clean]
        has_settings &= any(is_word(cells[0]) and self.is_units(cells) for _, cells in between)
        for i, (row, cells) in enumerate(between, at + 1):
            values = self.values(cells)
            if is_comment(cells):
                continue
            if has_settings and is_word(cells[0]):
                is_text = len(cells) > 1 and not values[0] and not is_gap(cells[1])
                last = i if is_text or self.sample[i + 1][0] > row + 1 else last
            elif self.is_units(cells) and not any(values):
                last = i
            elif values[0] or self.size == 1:
                break
            elif _SETTING.fullmatch(key(cells[0])):
                last = i
            elif not any(values) and any(map(is_word, cells[min(self.typed) :])):
                last = i
                if not any(is_unit(cell) for cell in cells if cell):
                    header.notes += [f"row {row} has no numbers, and was taken for a header"]
        header.start = self.sample[last][0] + 1
        header.rows = [cells for _, cells in self.sample[at : last + 1]]
        for j in range(self.size):
            found = (row[j] for row in header.rows[1:] if j < len(row) and row[j])
            header.units.append(next(filter(is_unit, found), ""))
        if self.size == 1 and not is_given:
            self.check_one_column(header, at)
        if len(names) < self.size:
            self.complete(header, is_given)
        header.notes += [
            f"row {row} was taken for a title, as it is above the names in row {line}"
            for row, cells in self.sample[:at]
            if _width(cells) == self.size and all(map(marks, cells[: self.size]))
        ][:1]
        return header

    def check_one_column(self, header: Header, at: int) -> None:
        """With one column, a failed first reading looks like a name."""
        first = at
        while first >= 0 and is_gap(self.sample[first][1][0]):
            first -= 1
        if first < at:
            row, cells = self.sample[first + 1]
            header.notes += [
                f"row {row}: {show(cells[0])} was taken for a title, and not for a reading that "
                f"failed; the steps start at row {header.start}"
            ]
            header.names = self.names(first) if first >= 0 else header.names

    def complete(self, header: Header, is_given: bool) -> None:
        """Pad names that are too few, unless it is unclear which columns they name."""
        cells = self.tail[0][1]
        missing, problem = self.size - len(header.names), None
        firsts = [row[0] for n, row in self.sample[: self.end + 2] if n >= header.start]
        if self.separator == "," and not any("." in "".join(row) for _, row in self.tail):
            problem = "as if commas were both separators and decimal marks"
        elif missing == 1 and role(header.names[0]) is Role.SIGNAL and not is_given:
            if firsts == [str(i + 1) for i in range(len(firsts))]:  # R's numbers for its rows
                header.names.insert(0, "")
                header.notes += [f"row {header.line} has a name too few; column 1 was left unnamed"]
                return
            if self.typed.get(0) is not Kind.NUMBER and len(header.names) > 1:
                problem = "so the first may be a label"
        if problem and not is_given:
            line = max(header.start, self.sample[self.clean][0])
            raise ValueError(
                f"row {header.line} has {len(header.names)} cells but row {line} has {len(cells)}, "
                f"{problem}; give each column a name, or put a blank row below a title, or give "
                f"header={header.line} (--header on the command line) to name the first columns"
            )
        header.names += [""] * missing

    def headless(self) -> Header:
        start = self.clean
        while start and not self.is_title(self.sample[start - 1][1]):
            start -= 1
        (line, cells), *rest = self.sample[start : self.end + 1] + self.tail[1:]
        header = Header(line)
        following = rest[0][1] if rest else [""]
        is_counted = self.size > 1 and cells == [str(j) for j in range(self.size)]
        if is_counted and all(re.search("[.,]", cell) for cell in following):
            raise ValueError(f"row {line} (0, 1, ...) could be a header or data; {_ADVICE}")
        if self.is_apart(cells, [row for _, row in rest]):
            header.notes += [f"row {line} was taken for a step, but is unlike the rest; {_ADVICE}"]
        numeric = [row for row in self.sample[:start] if all(map(marks, filter(None, row[1])))]
        if len(numeric) > _MOST_TITLES:
            raise ValueError(
                f"row {line} has {_width(cells)} cells, but the rows of numbers above it have "
                f"{_width(numeric[-1][1])}; mend them, or {_ADVICE}"
            )
        if numeric and (len(numeric) > 1 or numeric[0] is self.sample[0]):
            row, title = numeric[0]
            header.notes += [
                f"row {row} was taken for a title, as it has {_width(title)} cells and not "
                f"{_width(cells)}"
            ]
        return header

    def is_title(self, cells: list[str]) -> bool:
        """Whether a row above headless data is a title, rather than data with a fault."""
        if len(cells) < self.size or any(map(marks, cells[self.widest :])):
            return True
        return kind(cells[0]) is Kind.TEXT and not any(self.values(cells))

    def is_apart(self, cells: list[str], rest: list[list[str]]) -> bool:
        """Whether a first row is whole numbers, two of them far outside their columns' ranges."""
        if len(rest) < 8 or not all(cell.isdigit() for cell in cells):
            return False
        far = 0
        for j, cell in enumerate(cells):
            sizes = (abs(number(row[j], ".")) for row in rest if j < len(row))
            far += number(cell, ".") > 10 * max(sizes, default=0) + 10
        return far >= 2


def _width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def _stated_period(above: list[Row]) -> tuple[str, float] | None:
    """A setting's value is beside its name, or else below it."""
    for i, (line, cells) in enumerate(above):
        below = above[i + 1][1] if i + 1 < len(above) else []
        for j, setting in enumerate(cells[:64]):
            name, _, value = setting.partition("=")
            if _PERIOD.fullmatch(key(name)):
                for cell in [value, *cells[j + 1 : j + 2], *below[j : j + 1]]:
                    if (found := marks(cell)) and number(cell, found[0]) > 0:
                        return f"row {line} ({show(tidy(name))})", number(cell, found[0])
    return None
