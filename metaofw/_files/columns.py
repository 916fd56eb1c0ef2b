"""Which columns of a record the caller means."""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress

from .cells import tidy
from .source import listing, printable, show

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac-roman", "gbk", "cp932", "cp949", "cp950")


def clean(name: str) -> str:
    """A header's cell without stray spaces or the apostrophe that marks text in a spreadsheet."""
    name = printable(" ".join(tidy(name).split()))
    return name[1:-1] if re.fullmatch("'.+'", name) else name.removeprefix("'")


def key(name: str) -> str:
    return "".join(clean(name).split()).casefold()


def is_undecoded(name: str) -> bool:
    return re.search("[\udc80-\udcff]", name) is not None


def spellings(name: str) -> list[str]:
    """The name, or what it reads as in the common code pages if it did not decode.

    One of these that equals a name that the caller gave is no longer a guess.
    """
    if not is_undecoded(name):
        return [name]
    readings = []
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            readings.append(name.encode("utf-8", "surrogateescape").decode(page))
    return readings


def label(names: Sequence[str], column: int) -> str:
    """A column as messages name it."""
    return f"column {column + 1}" + (f" ({show(clean(names[column]))})" if names[column] else "")


def choose(names: Sequence[str], wanted: Sequence[str | int]) -> list[tuple[int, str]]:
    """The index and name of each wanted column; a column with no name has "" in `names`."""
    known: dict[str, dict[int, str]] = {}
    for j, name in enumerate(names):
        for spelling in filter(key, spellings(name)):
            known.setdefault(key(spelling), {}).setdefault(j, clean(spelling))

    chosen = []
    for column in wanted:
        found = list(known.get(key(column), {}).items()) if isinstance(column, str) else []
        if len(found) > 1:  # "T" and "t" are told apart by whoever spells one exactly
            found = [item for item in found if item[1] == clean(str(column))] or found
        if len(found) > 1:
            raise ValueError(
                f"columns {listing([str(j + 1) for j, _ in found])} are all called "
                f"{show(column)}; choose one by its number"
            )
        if found:
            chosen += found
        elif isinstance(column, str) and not re.fullmatch(r"-?\d{1,9}", column.strip()):
            raise ValueError(f"no column is called {show(column)}; {_advice(names, column)}")
        elif 1 <= int(column) <= len(names):
            chosen.append((int(column) - 1, clean(names[int(column) - 1])))
        else:
            raise ValueError(f"there is no column {column}; they count from 1 to {len(names)}")
    return chosen


def _advice(names: Sequence[str], wanted: str) -> str:
    known = {key(name): show(clean(name)) for name in names if key(name)}
    if not known:
        return f"the file has no header, so choose by number, from 1 to {len(names)}"
    close = [k for k in known if key(wanted) in k][:3]
    close = close or difflib.get_close_matches(key(wanted), known)
    if close:
        return f"did you mean {' or '.join(known[k] for k in close)}?"
    return f"the columns are {listing(list(known.values()))}"
