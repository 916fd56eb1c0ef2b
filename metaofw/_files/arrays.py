"""Records that are arrays: .npy, the variables of a .mat or .npz file, and WAV."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .clocks import Role, role
from .columns import key
from .signals import Body, Signals
from .source import MAX_COLUMNS, Budget, damaged, listing, read_npy, show
from .variables import OCTAVE, read_octave, read_variables

Column = tuple[str, NDArray[Any]]
Wanted = Sequence[str | int] | None

_PERIODS, _RATES = ("ts", "dt", "tinterval"), ("fs",)
_TIMES = r"t|tout|t_\w+|.*(?:time|stamp|zeit).*|ts|dt|tinterval|fs"
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def _signals(columns: Sequence[Column], is_named: bool) -> Signals:
    arrays = [array for _, array in columns]
    usable = [j for j, array in enumerate(arrays) if array.dtype.kind in "biuf" and array.ndim == 1]

    def read(loaded: Sequence[int], signals: Sequence[int], _: Sequence[int]) -> Body:
        if unusable := set(signals if usable else [0]).difference(usable):
            j = min(unusable)
            raise ValueError(f"column {j + 1} must hold real numbers, got {arrays[j].dtype}")
        values = np.stack([arrays[j] for j in loaded], axis=1, dtype=np.float64)
        bad, faults = ~np.isfinite(values), {}
        for k in np.flatnonzero(bad.any(axis=0)).tolist():
            i = int(bad[:, k].argmax())
            faults[loaded[k]] = i + 1, f"{values[i, k]} is not finite"
        return Body(values, [], faults, lambda step: step + 1)

    return Signals([name for name, _ in columns], usable, read, is_named)


def _split(table: NDArray[Any], name: str, width: int | None) -> list[Column]:
    """An array's columns. `width` is how many there should be, if all of them will be read."""
    fields, of = table.dtype.names, f" in {show(name)}" * bool(name)
    if table.size == 0 or table.ndim not in ((1,) if fields else (1, 2)):
        raise ValueError(f"expected an array of shape (steps, columns){of}, got {table.shape}")
    if fields:
        return [(f"{name}.{field}" if name else field, table[field]) for field in fields]
    table = table.reshape(len(table), -1)
    if len(table) == width != table.shape[1] or table.shape[1] > MAX_COLUMNS:
        raise ValueError(f"expected a row for each step{of}, got shape {table.shape}; transpose it")
    if table.shape[1] == 1:
        return [(name, table[:, 0])]
    return [(name and f"{name}:{j + 1}", column) for j, column in enumerate(table.T)]


def open_npy(data: bytes, wanted: Wanted, width: int | None) -> Signals:
    table = read_npy(io.BytesIO(data), len(data), Budget())
    return _signals(_split(table, "", None if wanted else width), bool(table.dtype.names))


def open_variables(data: bytes, wanted: Wanted, width: int | None) -> tuple[Signals, Wanted]:
    """Also returns `wanted`, with each matrix's name replaced by those of its columns."""
    stems = [re.sub(r":\d+$", "", key(str(column))) for column in wanted or ()]
    by_name = bool(stems) and not any(stem.lstrip("-").isdigit() for stem in stems)
    leaves = "|".join(re.escape(stem.rpartition(".")[2]) for stem in stems)
    is_plain = by_name and leaves.replace("|", "").isidentifier()
    needed = re.compile(f"{leaves}|{_TIMES}" if is_plain else ".*", re.IGNORECASE | re.DOTALL)
    tree = read_octave(data) if data.startswith(OCTAVE) else read_variables(data, needed, depth=3)
    found = dict(_flat(tree))
    arrays = {
        name: value.ravel() if value.size == max(value.shape) else value
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.size > 1
    }
    held = listing([show(name) for name in found]) or "nothing"

    if by_name:
        picked = [_variable(stem, found, arrays, held) for stem in stems]
    else:
        kept = {n: a for n, a in arrays.items() if a.dtype.kind in "biufV" and a.ndim < 3}
        if not kept:
            raise ValueError(f"found no array of real numbers; the file holds {held}")
        picked = list(kept)
    if len({len(arrays[name]) for name in picked}) > 1:
        sizes = listing([f"{show(name)} {arrays[name].shape}" for name in picked])
        raise ValueError(
            f"the variables differ in their numbers of rows: {sizes}; choose by name with "
            "columns= (--columns on the command line)"
        )
    steps = len(arrays[picked[0]])
    columns: dict[str, list[Column]] = {}
    for name, array in arrays.items():
        if name in picked or (array.shape == (steps,) and role(name) is not Role.SIGNAL):
            is_whole = not wanted or [key(str(column)) for column in wanted] == stems[:1]
            columns[name] = _split(array, name, width if is_whole and array.ndim == 2 else None)
    file = _signals([column for part in columns.values() for column in part], is_named=True)
    if len(file.names) > MAX_COLUMNS:
        raise ValueError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
    file.period = next(_periods(found), None)
    if wanted and by_name:
        expanded: list[str | int] = []
        for column, stem, name in zip(wanted, stems, picked, strict=True):
            suffix = key(str(column)).removeprefix(stem)
            is_vector = len(columns[name]) == 1 and suffix == ":1"
            expanded += [name + suffix] if suffix and not is_vector else dict(columns[name])
        wanted = expanded
    return file, wanted


def _flat(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
            yield from ((f"{prefix}{name}.{field}", value[field]) for field in value.dtype.names)
        else:
            yield prefix + name, value.toarray() if scipy.sparse.issparse(value) else value


def _variable(stem: str, found: dict[str, Any], arrays: dict[str, Any], held: str) -> str:
    """A variable's whole name. A field's own name will do, if no other has it."""
    names = [name for name in found if key(name) == stem]
    names = names or [name for name in found if key(name).endswith(f".{stem}")]
    if len(names) != 1:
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


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def open_wav(data: bytes) -> Signals:
    """Whole numbers are scaled so that full scale is 1.

    SciPy's reader would warn of every recorder's metadata, and `wave` reads no floats.
    """
    order, start, cut = ">" if data[3:4] == b"X" else "<", 12, False
    chunks: dict[bytes, memoryview] = {}
    with damaged("WAV"):
        while b"data" not in chunks:
            name, size = struct.unpack_from(order + "4sI", data, start)
            if name == b"data" and b"ds64" in chunks:
                (size,) = struct.unpack_from("<8xQ", chunks[b"ds64"])
            start += 8
            if name in (b"fmt ", b"ds64", b"data"):
                chunks[name] = memoryview(data)[start : start + size]
            cut = len(data) - start < size < 0x7FFF0000  # a pipe's writer puts a huge size
            start += size + size % 2
        form, channels, rate, _, frame = struct.unpack_from(order + "HHIIH", chunks[b"fmt "])
        if form == _EXTENSIBLE:
            (form,) = struct.unpack_from(order + "I", chunks[b"fmt "], 24)
        size, steps, period = frame // channels, len(chunks[b"data"]) // frame, 1 / rate
    if frame % channels or size not in {_PCM: range(1, 9), _FLOAT: (4, 8)}.get(form, ()):
        raise ValueError("this WAV file is compressed or damaged; save it as PCM or as floats")
    Budget().spend(steps * channels)
    samples = np.frombuffer(chunks[b"data"], np.uint8, steps * frame).reshape(-1, size)
    values: NDArray[Any]
    if form == _FLOAT:
        values = samples.view(f"{order}f{size}")
    elif size == 1:
        values = (samples - 128.0) / 128
    else:
        wide = np.zeros((len(samples), 4 if size <= 4 else 8), np.uint8)
        wide[:, -size:] = samples if order == "<" else samples[:, ::-1]
        values = wide.view(f"<i{wide.shape[1]}") / 2.0 ** (8 * wide.shape[1] - 1)
    file = _signals(_split(values.reshape(steps, channels), "", None), is_named=False)
    file.period = f"its rate of {rate} Hz", period
    file.notes += [f"the file is cut short, after {steps:,} samples"] * cut
    return file
