"""What every reader shares: the bytes of a file, their encoding, and the wording of errors."""

from __future__ import annotations

import codecs
import io
import math
import os
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 1 << 30
MAX_VALUES = 100_000_000
NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"

_MARKS = (  # UTF-32 first, since its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


class WrongWidth(ValueError):
    """A record has more or fewer columns than its caller expects."""


@contextmanager
def contents(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """The bytes of a file or pipe. A ValueError in the block gets the file's name in front."""
    path = os.fspath(path)
    try:
        yield _read(path)
    except ValueError as error:
        kind = WrongWidth if isinstance(error, WrongWidth) else ValueError
        raise kind(f"{path}: {error}") from None


def _read(path: str) -> bytes:
    with open(path, "rb") as file, io.BytesIO() as buffer:
        size = os.fstat(file.fileno()).st_size  # a pipe reports none
        while size <= MAX_BYTES and (block := file.read(1 << 20)):
            buffer.write(block)
            size = max(size, buffer.tell())
        if size > MAX_BYTES:
            raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
        if size == 0:
            raise ValueError("the file is empty")
        return buffer.getvalue()


def as_text(data: bytes, encoding: str | None = None) -> IO[str]:
    """A text stream in the encoding that the file marks, else `encoding`, else UTF-8.

    Bytes that do not decode become lone surrogates. Numbers are the same in every code page,
    so those bytes matter only if they turn up in something that the caller needs.
    """
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), encoding)
    if encoding is None:
        even, odd = data[0:200:2], data[1:200:2]  # UTF-16 pairs each ASCII letter with a zero
        if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
            encoding = "utf-16-le"
        elif 2 * even.count(0) > len(even) > 4 * odd.count(0):
            encoding = "utf-16-be"
    try:
        codec = codecs.lookup(encoding or "utf-8").name
        errors = "replace" if codec.startswith(("utf-16", "utf-32")) else "surrogateescape"
        return io.TextIOWrapper(io.BytesIO(data), codec, errors)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None


def read_npy(file: IO[bytes]) -> NDArray[Any]:
    """An array in NumPy's format, with its size checked first and nothing unpickled."""
    npy = np.lib.format
    with damaged(".npy"):
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
    check_size(math.prod(shape) * max(1, dtype.itemsize // 8))
    with damaged(".npy"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(f"there are more numbers than the limit of {MAX_VALUES:,}")


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Around a library's parser, which on a broken file may raise any type of exception."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"this is not a {kind} file, or it is damaged ({error})") from None


def option(name: str, *values: str) -> str:
    """How to give an option, from Python and from the command line."""
    return f"{' or '.join(f'{name}={value!r}' for value in values)} (--{name} on the command line)"


def show(value: object) -> str:
    """A value as a message quotes it: short, on one line, and printable."""
    if not isinstance(value, str):
        return reprlib.repr(value)
    text = value if len(value) <= 60 else value[:57] + "..."
    return repr(text).replace("\\udc", "\\x")


def listing(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
