"""The numbers and structs of a MAT file of version 4 to 7.

SciPy reads version 4, in Python. Its compiled reader of later versions trusts a file's types,
indices and sizes, and damage crashes it, so those are read here, by calls that check their bounds.
"""

import io
import math
import re
import struct
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .source import Budget, TooLarge

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1"}
_MATRIX, _COMPRESSED = 14, 15  # types of element
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17  # classes of array
_NUMERIC = range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_VARIABLES, _MAX_NAME = 100_000, 4096
MAX_ELEMENTS, MAX_LABEL = 1024, 256  # of an array of structs, and of a text, to be read

# What stands for a value that is not numbers.
TEXT, OBJECT, OTHER = "text", "a MATLAB object", "a cell array, a struct or a function"


def is_mat(data: bytes) -> bool:
    return data[124:128] in (b"\0\1IM", b"\1\0MI") or _is_version_4(data)


def read_mat(data: bytes, needed: re.Pattern[str], depth: int) -> dict[str, Any]:
    """Every name, with None for numbers that are not `needed`. Structs open `depth` deep.

    A struct is a dict, an array of them is a list, and a field's short text is an array of no axes.
    """
    if _is_version_4(data):
        return _read_4(data, needed)
    if data[126:128] not in (b"IM", b"MI"):
        raise ValueError("it has no MAT header")
    reader = _Reader("<" if data[126:128] == b"IM" else ">", needed)
    variables, start = {}, 128
    while start < len(data):
        kind, size = struct.unpack_from(reader.order + "II", data, start)
        end = start + 8 + size
        packed = kind == _COMPRESSED
        stream = _Stream(memoryview(data)[start + 8 * packed : end], packed, reader.budget)
        name, value = reader.array(stream, depth)
        if isinstance(value, dict | list) or needed.fullmatch(name):
            stream.verify()
        if name:  # MATLAB keeps its objects' contents in a last, nameless array
            variables[name] = value
        start = end
    return variables


class _Stream:
    """One variable's bytes, unpacked only as far as they are read."""

    def __init__(self, data: memoryview, packed: bool, budget: Budget) -> None:
        self.data, self.budget, self.position = data, budget, 0
        self.inflater = zlib.decompressobj() if packed else None

    def read(self, size: int) -> bytes:
        self.budget.spend(size=size)
        self.position += size
        found = self._take(size)
        if len(found) < size:
            raise EOFError("a variable ends too soon")
        return found

    def _take(self, size: int) -> bytes:
        if self.inflater is None:
            found, self.data = self.data[:size], self.data[size:]
            return bytes(found)
        parts = []
        while size and not self.inflater.eof:
            if not (packed := self.inflater.unconsumed_tail):
                packed, self.data = bytes(self.data[: 1 << 16]), self.data[1 << 16 :]
            parts.append(self.inflater.decompress(packed, size))
            size -= len(parts[-1])
            if not (packed or parts[-1]):
                break
        return b"".join(parts)

    def align(self) -> None:
        """Pass an element's padding, which some writers leave off the last one."""
        self.position += len(self._take(-self.position % 8))

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, 1 << 20))

    def verify(self) -> None:
        """Reach the checksum, which follows any padding."""
        if self.inflater is not None:
            self._take(1 << 16)


class _Reader:
    def __init__(self, order: str, needed: re.Pattern[str]) -> None:
        self.order, self.needed, self.budget, self.arrays = order, needed, Budget(), 0

    def numbers(self, stream: _Stream, most: int, flags: bool = False) -> NDArray[Any]:
        """The next element, of at most this many numbers."""
        tag = stream.read(8)
        kind, size = struct.unpack(self.order + "II", tag)
        if small := kind >> 16:
            kind, size = kind & 0xFFFF, small
        if kind not in _TYPES:
            raise ValueError(f"unknown type of number {kind}")
        dtype = np.dtype(self.order + _TYPES[kind])
        if flags and size < most * dtype.itemsize:  # MATLAB labels sparse flags as doubles
            dtype = np.dtype("u1")
        if size > most * dtype.itemsize or small > 4:
            raise ValueError("an element is longer than its array")
        data = tag[4:] if small else stream.read(size)
        stream.align()
        return np.frombuffer(data, dtype, size // dtype.itemsize)

    def array(self, stream: _Stream, depth: int, field: str | None = None) -> tuple[str, Any]:
        """The name and value of a variable, or of a struct's field, which is then passed whole."""
        self.arrays += 1
        if self.arrays > _MAX_VARIABLES:
            raise TooLarge(f"there are more variables than the limit of {_MAX_VARIABLES:,}")
        kind, size = struct.unpack(self.order + "II", stream.read(8))
        end = stream.position + size
        if kind != _MATRIX:
            raise ValueError(f"expected an array, got an element of type {kind}")
        if size == 0:
            return field or "", np.empty((0, 0))
        flags, room = struct.unpack(self.order + "8xII", stream.read(16))
        group = flags & 0xFF
        shape = () if group == _OPAQUE else tuple(map(int, self.numbers(stream, 32)))
        name = self.numbers(stream, _MAX_NAME).tobytes().decode("latin-1")
        name = name if field is None else field
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")

        value: Any = {_CHAR: TEXT, _OBJECT: OBJECT, _OPAQUE: OBJECT}.get(group, OTHER)
        count = math.prod(shape)
        if depth and 0 < count <= {_STRUCT: MAX_ELEMENTS, _OBJECT: 1}.get(group, 0):
            if group == _OBJECT:
                self.numbers(stream, _MAX_NAME)
            value = self.structs(stream, count, depth - 1)
        elif group == _SPARSE or group in _NUMERIC:
            value = None
            if name and self.needed.fullmatch(name):
                self.budget.spend(max(count, *shape))
                value = self.matrix(stream, shape, flags, room)
        elif group == _CHAR and field is not None:  # as SciPy does, trust the text's own size
            kind, size = struct.unpack(self.order + "II", tag := stream.read(8))
            small, kind = divmod(kind, 1 << 16)
            end = stream.position + (0 if small else size + -size % 8)
            if small or size <= 2 * MAX_LABEL:
                text = tag[4 : 4 + small] or stream.read(size)
                wide = "utf-16-le" if self.order == "<" else "utf-16-be"
                value = np.array(text.decode(wide if kind in (4, 17) else "utf-8", "replace"))
        elif group not in range(_CELL, _OPAQUE + 2):
            raise ValueError(f"unknown class of array {group}")
        if field is not None:
            stream.skip_to(end)
        return name, value

    def structs(self, stream: _Stream, count: int, depth: int) -> Any:
        length = int(self.numbers(stream, 1)[0])
        text = self.numbers(stream, 64 * _MAX_VARIABLES).tobytes().decode("latin-1")
        names = [text[i : i + length].partition("\0")[0] for i in range(0, len(text), length or 1)]
        if count > 1 and self.arrays + count * len(names) > _MAX_VARIABLES // 10:
            return OTHER  # a log with an element for each step, rather than for each signal
        elements = [dict(self.array(stream, depth, name) for name in names) for _ in range(count)]
        return elements if count > 1 else elements[0]

    def matrix(self, stream: _Stream, shape: tuple[int, ...], flags: int, room: int) -> Any:
        count, sparse = math.prod(shape), flags & 0xFF == _SPARSE
        if sparse:
            rows = self.numbers(stream, max(room, count, 1))
            starts = self.numbers(stream, shape[1] + 1).astype(np.int64)
            count = len(rows)
        values = self.numbers(stream, count, sparse and bool(flags & _LOGICAL))
        if flags & _COMPLEX:
            values = values + 1j * self.numbers(stream, count)
        elif flags & _LOGICAL:
            values = values != 0
        if not sparse:
            return values.reshape(shape, order="F")
        lengths = np.diff(starts)
        if starts[0] != 0 or starts[-1] > count or (lengths < 0).any():
            raise ValueError("a sparse matrix's columns are out of order")
        columns = np.repeat(np.arange(shape[1]), lengths)
        values = values[: len(columns)].astype(values.dtype.newbyteorder("="))
        # This constructor, unlike that of compressed columns, checks that each entry is inside.
        return scipy.sparse.coo_array((values, (rows[: len(columns)].astype(int), columns)), shape)


def _is_version_4(data: bytes) -> bool:
    """It has no signature, but few other bytes make sense as a variable's header."""
    for machine, order in enumerate("<>" if len(data) >= 20 else ""):
        code, imaginary, length = struct.unpack_from(order + "I8x2I", data)
        precision, form = divmod(code - 1000 * machine, 10)
        if 0 <= precision < 6 and form < 3 and imaginary < 2 and 0 < length < _MAX_NAME:
            return True
    return False


def _read_4(data: bytes, needed: re.Pattern[str]) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", UserWarning)  # that the numbers may be corrupt
        found, budget = loadmat(io.BytesIO(data), chars_as_strings=False), Budget()
    variables = dict.fromkeys(found)
    for name, value in found.items():
        if value.dtype.kind == "U":
            variables[name] = TEXT
        elif needed.fullmatch(name):
            budget.spend(max(math.prod(value.shape), *value.shape))
            variables[name] = value
    return variables
