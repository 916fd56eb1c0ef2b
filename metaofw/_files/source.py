"""What every reader shares: the bytes of a file, their encoding, and the wording of errors."""

import codecs
import gzip
import io
import os
import re
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

MAX_BYTES = 1 << 30
MAX_VALUES = 100_000_000
MAX_COLUMNS = 16_384

_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_MARKS = (  # UTF-32 first, since its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


class WrongWidth(ValueError):
    """A record has more or fewer columns than its caller expects."""


@contextmanager
def contents(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """A file's or pipe's bytes, unpacked. A ValueError in the block gets its name in front."""
    path = os.fspath(path)
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported with its place
            yield _unpacked(_read(path))
    except ValueError as error:
        kind = WrongWidth if isinstance(error, WrongWidth) else ValueError
        raise kind(f"{path}: {printable(str(error))}") from None


def _read(path: str) -> bytes:
    with open(path, "rb") as file, io.BytesIO() as buffer:
        size = os.fstat(file.fileno()).st_size
        check_bytes(size)
        data = file.read(size)
        while block := file.read(1 << 20):  # a pipe reports no size
            buffer.write(block)
            check_bytes(size + buffer.tell())
        return data + buffer.getvalue()


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        with damaged("gzip"):
            size = gzip.GzipFile(fileobj=io.BytesIO(data)).seek(MAX_BYTES + 1)  # keeps nothing
        check_bytes(size)
        with damaged("gzip"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(size)
    if not data:
        raise ValueError("the file is empty")
    return data


def as_text(data: bytes, encoding: str | None = None) -> io.TextIOWrapper:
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


class TooLarge(ValueError):
    """A file is over a limit, which is no sign of damage."""


class Budget:
    """Holds the sum of what is taken from one file to the limits."""

    def __init__(self) -> None:
        self.values = self.size = 0

    def spend(self, values: int = 0, size: int = 0) -> None:
        self.values += values
        self.size += size
        if self.values > MAX_VALUES:
            raise TooLarge(f"there are more numbers than the limit of {MAX_VALUES:,}")
        check_bytes(self.size)


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"the file, unpacked, is larger than the limit of {MAX_BYTES:,} bytes")


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Around a parser of binary data, which on a broken file may raise any type of exception."""
    try:
        yield
    except TooLarge, MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"this is not a {kind} file, or it is damaged ({error})") from None


def option(name: str, *values: object) -> str:
    """How to give an option, from Python and from the command line."""
    return f"{' or '.join(f'{name}={value!r}' for value in values)} (--{name} on the command line)"


def show(value: object) -> str:
    """A value as a message quotes it: short, on one line, and printable."""
    if not isinstance(value, str):
        return reprlib.repr(value)
    text = value if len(value) <= 60 else value[:57] + "..."
    return repr(text).replace("\\udc", "\\x")


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey and XML forbids."""
    return _CONTROLS.sub("\ufffd", text)


def listing(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
