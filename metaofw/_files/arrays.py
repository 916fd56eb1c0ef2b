"""Records that are arrays: a matrix, an array with fields, or a file's variables."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .clocks import Role, role
from .columns import choose, key, label
from .matlab import OBJECT, OTHER
from .sheet import Body, Sheet
from .source import MAX_COLUMNS, Budget, listing, show
from .variables import read_npy, read_variables

Column = tuple[str, NDArray[Any]]
Wanted = Sequence[str | int] | None

_PERIODS, _RATES = ("ts", "dt", "tinterval"), ("fs",)
_TIMES = r"t|tout|t_\w+|.*(?:time|stamp|zeit).*|ts|dt|tinterval|fs"
_ELEMENT = re.compile(r"\(\d+\)\.")  # in the name of a field of an array of structs


def _sheet(columns: Sequence[Column]) -> Sheet:
    names, arrays = [name for name, _ in columns], [array for _, array in columns]
    usable = [j for j, array in enumerate(arrays) if array.dtype.kind in "biuf" and array.ndim == 1]

    def read(loaded: Sequence[int], signals: Sequence[int]) -> Body:
        if unusable := set(signals if usable else [0]).difference(usable):
            j = min(unusable)
            raise ValueError(f"column {j + 1} must hold real numbers, got {arrays[j].dtype}")
        values = np.stack([arrays[j] for j in loaded], axis=1, dtype=np.float64)
        if (bad := ~np.isfinite(values) & np.isin(loaded, signals)).any():
            i, k = divmod(int(bad.argmax()), len(loaded))
            place = f"row {i + 1}, {label(names, loaded[k])}"
            raise ValueError(f"{place}: {values[i, k]} is not finite")
        return Body(values, lambda step: step + 1)

    return Sheet(names, usable, read)


def _columns(array: NDArray[Any], name: str) -> list[Column]:
    """An array's columns, through any fields and further axes."""
    if fields := array.dtype.names:
        return [column for f in fields for column in _columns(array[f], f"{name}.{f}")]
    if not 0 < array[0:1].size <= MAX_COLUMNS:
        return [(name, array)]
    parts = array.reshape(len(array), -1).T
    return [(name and name + f":{j}" * (len(parts) > 1), part) for j, part in enumerate(parts, 1)]


def _check_shape(array: NDArray[Any], name: str, width: int | None) -> None:
    """`width` is how many columns there should be, if all of them will be read."""
    of, count = f" in {show(name)}" * bool(name), array.shape[1] if array.ndim == 2 else None
    if array.size == 0 or array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise ValueError(f"expected an array of shape (steps, columns){of}, got {array.shape}")
    if count and (len(array) == width != count or count > MAX_COLUMNS):
        raise ValueError(f"expected a row for each step{of}, got shape {array.shape}; transpose it")


def open_matrix(array: NDArray[Any], width: int | None) -> Sheet:
    _check_shape(array, "", width)
    return _sheet(_columns(array, ""))


def open_npy(data: bytes, wanted: Wanted, width: int | None) -> tuple[Sheet, Wanted]:
    """Also returns `wanted`, with each field replaced by its columns."""
    array = read_npy(io.BytesIO(data), len(data), Budget())
    if not (fields := array.dtype.names):
        return open_matrix(array, None if wanted else width), wanted
    _check_shape(array, "", None)
    parts = [_columns(array[field], field) for field in fields]
    sheet, plain = _sheet([column for part in parts for column in part]), set(fields)
    sheet.nested = [j for j in sheet.numeric if sheet.names[j] not in plain]
    inner = {key(sheet.names[j]) for j in sheet.nested}
    starts = [1, *(1 + end for end in itertools.accumulate(map(len, parts)))]
    expanded: list[str | int] = []
    for column in wanted or ():
        j = None if key(str(column)) in inner else choose(fields, [column])[0][0]
        expanded += [column] if j is None else range(starts[j], starts[j + 1])
    return sheet, expanded or None


def open_variables(data: bytes, wanted: Wanted, width: int | None) -> tuple[Sheet, Wanted]:
    """Also returns `wanted`, with each matrix's name replaced by those of its columns."""
    stems = [re.sub(r":\d+$", "", key(str(column))) for column in wanted or ()]
    stems = [] if any(stem.lstrip("-").isdigit() for stem in stems) else stems
    found, units, nested = _load(data, stems)
    arrays = {
        name: value.ravel() if value.size == max(value.shape) else value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.size > 1
    }
    held = listing([show(name) for name in found]) or "nothing"
    picked = [_variable(stem, found, arrays, held) for stem in stems]
    picked = picked or [n for n, a in arrays.items() if a.dtype.kind in "biufV" and a.ndim < 3]
    if not picked:
        raise ValueError(f"found no array of real numbers; the file holds {held}")
    unread = [n for n, v in found.items() if isinstance(v, str) and v in (OBJECT, OTHER)]
    if not stems and len({len(arrays[name]) for name in picked}) > 1 and {*picked} - nested:
        unread += [name for name in picked if name in nested]
        picked = [name for name in picked if name not in nested]
    if len({len(arrays[name]) for name in picked}) > 1:
        sizes = listing([f"{show(name)} {arrays[name].shape}" for name in picked])
        raise ValueError(
            f"the variables differ in their numbers of rows: {sizes}; choose by name with "
            "columns= (--columns on the command line)"
        )

    is_whole = not wanted or [key(str(column)) for column in wanted] == stems[:1]
    steps, parts = len(arrays[picked[0]]), {}
    for name, array in arrays.items():
        is_clock = array.shape == (steps,) and role(name, units[name]) is not Role.SIGNAL
        if name in picked or (is_clock and name not in unread):
            _check_shape(array, name, width if is_whole else None)
            parts[name] = _columns(array, name)
    owners = [name for name, part in parts.items() for _ in part]
    if len(owners) > MAX_COLUMNS:
        raise ValueError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
    sheet = _sheet([column for part in parts.values() for column in part])
    sheet.units = {j: units[name] for j, name in enumerate(owners)}
    sheet.nested = [j for j in sheet.numeric if owners[j] in nested]
    sheet.period = next(_periods(found), None)
    if unread and not wanted:
        sheet.notes.append(f"nothing was read from {listing([show(name) for name in unread])}")
    expanded: list[str | int] = []
    for column, stem, name in zip(wanted or (), stems, picked, strict=False):
        suffix = key(str(column)).removeprefix(stem)
        is_vector = len(parts[name]) == 1 and suffix == ":1"
        expanded += [name + suffix] if suffix and not is_vector else dict(parts[name])
    return sheet, expanded or wanted


def _load(data: bytes, stems: list[str]) -> tuple[dict[str, Any], dict[str, str], set[str]]:
    """The values and units by name, and which of those names come from arrays of structs."""
    leaves = "|".join(re.escape(stem.rpartition(".")[2]) for stem in stems)
    narrow = [f"{leaves}|{_TIMES}"] * leaves.replace("|", "").isidentifier()
    for pattern in [*narrow, ".*"]:  # a signal may be called by a label, which no field is
        needed = re.compile(pattern, re.IGNORECASE | re.DOTALL)
        found = dict(_flat(read_variables(data, needed, depth=3)))
        if all(_matches(stem, found) for stem in stems) or not any(map(_ELEMENT.search, found)):
            break
    texts = {
        name.casefold(): str(value)
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim == 0
    }

    def beside(path: str, *fields: str) -> str:
        parent = path.rpartition(".")[0].casefold()
        return next(filter(None, (texts.get(f"{parent}.{field}") for field in fields)), "")

    # An element's only array goes by the element's label, unless that is taken.
    inner = [
        path for path, v in found.items() if _ELEMENT.search(path) and getattr(v, "size", 0) > 1
    ]
    labels = {path: beside(path, "name", "label") or path for path in inner}
    uses = Counter([*labels.values(), *found])
    names = {path: path for path in found} | {
        p: text for p, text in labels.items() if uses[text] == 1
    }
    return (
        {names[path]: value for path, value in found.items()},
        {names[path]: beside(path, "unit", "units") for path in found},
        {names[path] for path in inner},
    )


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flat(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list):
        for i, element in enumerate(value, 1):
            yield from _flat(element, f"{name}({i})")
    else:
        yield name, value.toarray() if scipy.sparse.issparse(value) else value


def _matches(stem: str, found: dict[str, Any]) -> list[str]:
    """A field's own name will do for the whole, and one outside any array of structs is first."""
    fields = [name for name in found if key(name).endswith(f".{stem}")]
    outer = [name for name in fields if not _ELEMENT.search(name)]
    return [name for name in found if key(name) == stem] or outer or fields


def _variable(stem: str, found: dict[str, Any], arrays: dict[str, Any], held: str) -> str:
    if len(names := _matches(stem, found)) != 1:
        problem = "several variables are" if names else "no variable is"
        raise ValueError(f"{problem} called {show(stem)}; the file holds {held}")
    if names[0] not in arrays:
        value = found[names[0]]
        what = value if isinstance(value, str) else "fewer than two numbers"
        raise ValueError(f"{show(names[0])} is not a signal: it holds {what}")
    return names[0]


def _periods(found: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for name, value in found.items():
        leaf = key(name).rpartition(".")[2]
        is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
        if leaf in _PERIODS + _RATES and is_number and value.item() > 0:
            yield show(name), 1 / value.item() if leaf in _RATES else value.item()
