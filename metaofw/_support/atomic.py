"""Write a file completely or not at all."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends without an exception.

    A replaced file keeps its permissions, and a symbolic link keeps pointing at it. A pipe, a
    device or the process's own output cannot be replaced, and is written to directly.
    """
    path = os.fspath(path)
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".metaofw-{os.urandom(8).hex()}.tmp")
    try:
        old = _status(path)
        stream = None if old is None else _open_stream(path, old)
        with stream or _replacing(target, temporary, old) as file:
            yield file
    except OSError as error:
        if error.errno is None or error.filename not in (None, target, temporary):
            raise
        raise OSError(error.errno, error.strerror, path) from None


def _status(path: str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        if not os.path.basename(path):  # "results/" must not become a file called "results"
            raise
        return None


def _open_stream(path: str, status: os.stat_result) -> BinaryIO | None:
    """`path` opened for writing, unless it is an ordinary file."""
    if not stat.S_ISREG(status.st_mode):
        return open(path, "wb")
    for descriptor in (1, 2):  # /dev/stdout is a regular file when the shell redirects it
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return open(descriptor, "wb", closefd=False)
    return None


@contextmanager
def _replacing(target: str, temporary: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    if old is not None and not os.access(target, os.W_OK):  # a rename would ignore this
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), target)
    try:
        with open(temporary, "xb", buffering=0) as raw:
            if old is not None:
                _inherit(temporary, old)
            with open(raw.fileno(), "wb", closefd=False) as file:  # the caller may close this one
                yield file
            os.fsync(raw.fileno())
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise


def _inherit(path: str, old: os.stat_result) -> None:
    """Copy the owner and permissions, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    with suppress(OSError):
        os.chmod(path, old.st_mode & 0o777)
