"""The named values in a .mat, .npz, Octave or JSON file."""

from __future__ import annotations

import io
import json
import re
import zipfile
from typing import Any

import numpy as np

from .columns import is_undecoded
from .formats import refuse_foreign_text
from .hdf5 import read_hdf5
from .matlab import OTHER, is_mat, read_mat
from .source import PICKLED, ZIP, Budget, Pickled, as_text, damaged, listing, read_npy, show

MAX_JSON_BYTES = 1 << 28
OCTAVE = b"# Created by Octave"


def holds_variables(data: bytes) -> bool:
    return data.startswith((ZIP, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or is_mat(data)


def read_variables(data: bytes, needed: re.Pattern[str], depth: int) -> dict[str, Any]:
    """Every name in a .mat or .npz file, with None for what is not `needed`.

    A struct is a dict, down to `depth`, and anything but numbers is a few words that describe it.
    """
    if data.startswith(ZIP):
        return _read_npz(data, needed)
    if data.startswith(b"MATLAB 7.3"):
        return read_hdf5(data, needed, depth)
    with damaged(".mat"):
        return read_mat(data, needed, depth)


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
            except Pickled:
                variables[name] = PICKLED
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    return variables


def read_octave(data: bytes) -> dict[str, Any]:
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


def read_json(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_JSON_BYTES:
        raise ValueError(f"JSON is limited to {MAX_JSON_BYTES:,} bytes; use .npz or .mat")
    text = as_text(data).read()
    try:
        variables = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        refuse_foreign_text(data, record=False)
        if is_undecoded(text[: error.pos]):
            raise ValueError(f"line {error.lineno}: not UTF-8; save the file as UTF-8") from None
        rest = text[error.pos : error.pos + 20]
        raise ValueError(
            f"line {error.lineno}, column {error.colno}: not valid JSON at "
            f"{show(rest) if rest else 'the end'} ({error.msg}); a plant is a .mat or .npz "
            "file, or JSON without comments or trailing commas"
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a plant") from None
    if not isinstance(variables, dict):
        raise ValueError('expected a JSON object, such as {"A": [[1]], "B": [[1]]}')
    return variables


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, value in pairs:
        if variables.setdefault(name.strip(), value) is not value:
            raise ValueError(f"{show(name)} is given twice")
    return variables
