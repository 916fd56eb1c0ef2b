"""The named values in a .mat, .npz or JSON file."""

from __future__ import annotations

import io
import json
import math
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

import numpy as np

from .columns import is_undecoded
from .source import NPY, ZIP, as_text, check_size, damaged, read_npy, show

MAX_JSON_BYTES = 1 << 28
_SAVE = "save('plant.mat', 'A', 'B', 'Ts', '-v7')"


def read_variables(data: bytes, suffix: str, needed: Collection[str]) -> dict[str, Any]:
    """Every name in the file. One whose lower case is not in `needed` may be left as None."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave", b"Octave-1-")):
        raise ValueError(
            f"MATLAB's version 7.3 and Octave's own formats cannot be read; use {_SAVE}"
        )
    if data.startswith(NPY):
        raise ValueError("this is a single array; use numpy.savez('plant.npz', A=A, B=B)")
    if data.startswith(ZIP) or suffix == ".npz":
        return _read_npz(data, needed)
    if data.startswith(b"MATLAB") or suffix == ".mat":
        return _read_mat(data, needed)
    return _read_json(data)


def _read_npz(data: bytes, needed: Collection[str]) -> dict[str, Any]:
    with damaged(".npz"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    variables: dict[str, Any] = {}
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        variables[name] = None
        if name.lower() in needed:
            with damaged(".npz"):
                file = archive.open(member)
            try:
                variables[name] = read_npy(file)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    return variables


def _read_mat(data: bytes, needed: Collection[str]) -> dict[str, Any]:
    import scipy.io

    try:
        listed = scipy.io.whosmat(io.BytesIO(data))
    except Exception:  # it fails on MATLAB objects; `loadmat` will tell those from damage
        listed = []
    kept = [v for v in listed if v[0].lower() in needed]
    if not any(name.lower() == "a" for name, _, _ in kept):
        kept += [v for v in listed if v[2] in ("struct", "object")]
    for _, shape, _ in kept:
        check_size(math.prod(shape))
    names = [name for name, _, _ in kept] if listed else None

    def load(mat_dtype: bool) -> dict[str, Any]:
        with damaged(".mat"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = scipy.io.loadmat(io.BytesIO(data), variable_names=names, mat_dtype=mat_dtype)
        return _unwrap({name: v for name, v in found.items() if not name.startswith("__")})

    variables = load(mat_dtype=False)
    if any(name.lower() == "a" for name in variables):
        # As stored, `true` and 1.0 are the same byte. MATLAB's own types tell them apart, but
        # asking for those drops imaginary parts, so only the doubtful values are taken so.
        doubtful = [n for n, v in variables.items() if np.shape(v) == (1, 1) and v.dtype == "u1"]
        if doubtful:
            typed = load(mat_dtype=True)
            variables.update({name: typed[name] for name in doubtful})
    elif any(
        isinstance(v, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject)
        for v in variables.values()
    ):
        raise ValueError(
            "it holds a MATLAB object, such as an ss model, which only MATLAB can read; "
            f"there, run [A, B, ~, ~, Ts] = ssdata(sys); {_SAVE}"
        )
    return dict.fromkeys(name for name, _, _ in listed) | variables


def _unwrap(variables: dict[str, Any]) -> dict[str, Any]:
    """Where the matrices are the fields of one struct or JSON object, bring them to the top."""
    if any(name.lower() == "a" for name in variables):
        return variables
    inner = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            value = {field: value[field].item() for field in value.dtype.names}
        if isinstance(value, dict) and any(field.lower() == "a" for field in value):
            inner[name] = value
    if len(inner) > 1:
        raise ValueError(f"it holds several plants ({', '.join(inner)}); save one on its own")
    return variables | next(iter(inner.values()), {})


def _read_json(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_JSON_BYTES:
        raise ValueError(f"JSON is limited to {MAX_JSON_BYTES:,} bytes; use .npz or .mat")
    text = as_text(data).read()
    try:
        variables = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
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
    return _unwrap(variables)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name, value in pairs:
        if variables.setdefault(name.strip(), value) is not value:
            raise ValueError(f"{show(name)} is given twice")
    return variables
