"""A versioned, checksummed file of JSON and float64 arrays. docs/state.md gives the layout."""

import hashlib
import json
import math
import os
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from . import ram
from .atomic import atomic_write
from .checks import Array

_MAGIC = b"\x89METAOFW"
_PREFIX = struct.Struct("<8sQQQ")  # magic, version, bytes of JSON, bytes of arrays
_DIGEST = hashlib.sha256().digest_size
_LONGEST_TEXT = 2**26  # bytes of JSON, which takes many times that once it is parsed


@dataclass(frozen=True)
class Streamed:
    """An array that is never held whole: its parts are made as they are written, in order."""

    shape: tuple[int, ...]
    parts: Iterable[Array]


def write(path: str | os.PathLike[str], version: int, tree: dict[str, Any]) -> None:
    arrays: list[Iterable[Array]] = []
    offsets = [0]

    def locate(array: Array | Streamed) -> dict[str, Any]:
        offsets.append(offsets[-1] + math.prod(array.shape))
        arrays.append(array.parts if isinstance(array, Streamed) else [array])
        return {"$array": offsets[-2], "shape": array.shape}

    text = json.dumps(tree, default=locate, allow_nan=False).encode()
    text += b" " * (-len(text) % 8)
    prefix = _PREFIX.pack(_MAGIC, version, len(text), 8 * offsets[-1])
    numbers = (np.ascontiguousarray(part, "<f8").reshape(-1).data for part in chain(*arrays))
    digest = hashlib.sha256()
    with atomic_write(path) as file:
        for part in chain([memoryview(prefix + text)], numbers):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def read(path: str | os.PathLike[str], newest: int) -> tuple[int, Any]:
    """The file's version and its tree, whose arrays are read-only."""
    name = os.fspath(path)
    with open(name, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix or not prefix.startswith(_MAGIC[: len(prefix)]):
            reason = "it does not begin like one" if prefix else "it is empty"
            raise ValueError(f"{name} is not a file that Controller.save wrote: {reason}")
        ram.require(f"reading {name}", 2 * os.fstat(file.fileno()).st_size)
        rest = memoryview(file.read())
    if len(prefix) < _PREFIX.size:
        raise ValueError(f"{name} is truncated: it has only {len(prefix)} bytes")
    _, version, text_size, array_size = _PREFIX.unpack(prefix)
    if version > newest:
        raise ValueError(
            f"{name} has format version {version}, and this metaofw reads up to {newest}; "
            "it is from a newer release (upgrade to read it) or damaged"
        )
    if (missing := text_size + array_size + _DIGEST - len(rest)) > 0:
        raise ValueError(f"{name} is truncated or damaged: {missing} bytes are missing")
    digest = hashlib.sha256(prefix)
    digest.update(rest[:-_DIGEST])
    if missing or digest.digest() != rest[-_DIGEST:]:
        raise ValueError(f"{name} is damaged or has been altered: its checksum does not match")
    if text_size > _LONGEST_TEXT:
        raise ValueError(f"{name} is malformed: its description exceeds {_LONGEST_TEXT:,} bytes")

    def fetch(node: dict[str, Any]) -> Any:
        if "$array" not in node:
            return node
        start, shape = node["$array"], node["shape"]
        if len(shape) > 8 or not all(type(n) is int and n >= 0 for n in (start, *shape)):
            raise ValueError("an array's place and shape must be a few whole numbers")
        return numbers[start : start + math.prod(shape)].reshape(shape)

    try:
        numbers = np.frombuffer(rest[text_size:-_DIGEST], "<f8")
        return version, json.loads(bytes(rest[:text_size]), object_hook=fetch)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is malformed: {error}") from None
