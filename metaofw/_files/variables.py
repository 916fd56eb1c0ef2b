"""The named values in a .mat, .npz or Octave file, and the array in a .npy file."""

import io
import math
import re
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .hdf5 import read_hdf5
from .matlab import OTHER, is_mat, read_mat
from .source import Budget, TooLarge, as_text, damaged, listing, show

NPY, ZIP, OCTAVE = b"\x93NUMPY", b"PK\x03\x04", b"# Created by Octave"
PICKLED = "pickled objects, which are never loaded"
_MAX_HEADER = 1 << 19  # bytes of a .npy file, which hold its fields' names


class _Pickled(ValueError):
    """An array holds Python objects."""


def holds_variables(data: bytes) -> bool:
    is_octave = data.startswith(OCTAVE) and data.count(b"# name:") > 1  # one matrix is plain text
    return is_octave or data.startswith((ZIP, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or is_mat(data)


def read_variables(data: bytes, needed: re.Pattern[str], depth: int) -> dict[str, Any]:
    """Every name in the file, with None for what is not `needed`.

    A struct is a dict, down to `depth`, and anything but numbers is a few words that describe it.
    """
    if data.startswith(ZIP):
        return _read_npz(data, needed)
    if data.startswith(OCTAVE):
        return _read_octave(data)
    if data.startswith(b"MATLAB 7.3"):
        return read_hdf5(data, needed, depth)
    with damaged(".mat"):
        return read_mat(data, needed, depth)


def read_npy(file: IO[bytes], size: int, budget: Budget) -> NDArray[Any]:
    """An array in NumPy's format, with its size checked first and nothing unpickled."""
    npy = np.lib.format
    with damaged(".npy"):
        head = file.read(12 + _MAX_HEADER)
        is_old = npy.read_magic(stream := io.BytesIO(head)) == (1, 0)
        if not is_old and _MAX_HEADER < int.from_bytes(head[8:12], "little") < size:
            raise TooLarge(f"its fields' names take more than the limit of {_MAX_HEADER:,} bytes")
        read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        try:
            shape, _, dtype = read_header(stream, max_header_size=_MAX_HEADER)
        except MemoryError:  # as Python's parser reports it
            raise ValueError("its header is nested too deeply") from None
    if dtype.hasobject:
        raise _Pickled(f"it holds {PICKLED}; save plain numbers")
    count = math.prod(shape)
    budget.spend(count * max(1, dtype.itemsize // 8), count * dtype.itemsize)
    with damaged(".npy"):
        if not 0 <= count * dtype.itemsize <= size:
            raise EOFError("it is shorter than its array")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False, max_header_size=_MAX_HEADER)


def _read_npz(data: bytes, needed: re.Pattern[str]) -> dict[str, Any]:
    with damaged(".npz"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members, budget = archive.infolist(), Budget()
    variables: dict[str, Any] = {member.filename.removesuffix(".npy"): None for member in members}
    if not (members := [member for member in members if member.filename.endswith(".npy")]):
        held = listing([show(name) for name in variables])
        raise ValueError(f"this is a zip archive of {held}, and not a .npz file; unpack it first")
    for member in members:
        name = member.filename.removesuffix(".npy")
        if needed.fullmatch(name):
            with damaged(".npz"):
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("NumPy never packs so")  # and zipfile unpacks it unbounded
                file = archive.open(member)
            try:
                variables[name] = read_npy(file, member.file_size, budget)
            except _Pickled:
                variables[name] = PICKLED
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    return variables


def _read_octave(data: bytes) -> dict[str, Any]:
    """The matrices and scalars in Octave's text format."""
    variables: dict[str, Any] = {}
    budget = Budget()
    _, *parts = re.split(r"(?m)^# name: (.*)\n", as_text(data).read())
    for name, text in zip(parts[::2], parts[1::2], strict=True):
        variables[name] = OTHER
        if re.match(r"# type: (?:float )?(?:matrix\n# rows: [1-9]|scalar)", text):
            with damaged("text Octave"):
                if not re.search(r"(?m)^ *[^#\s]", text):
                    raise ValueError(f"{name} has no numbers")
                variables[name] = np.loadtxt(io.StringIO(text), ndmin=2)
            budget.spend(variables[name].size)
    return variables
