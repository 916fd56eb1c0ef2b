"""The program that `hdf5.py` starts. It imports nothing from the package, so it starts quickly.

It is sent a job and the file. It answers with the variables, and with the numbers and bytes that
they unpack to. Once those pass the limits, it unpacks no more.
"""

import io
import math
import pickle
import re
import sys
from typing import Any

_NUMERIC = re.compile(r"double|single|logical|u?int\d+|")
_spent = [0, 0]


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _members(group: Any) -> dict[str, Any]:
    """Without MATLAB's own tables, or a link that may lead to another file."""
    names = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in names if not name.startswith("#")}


def _value(node: Any, name: str, depth: int) -> Any:
    held, is_group = _class(node), isinstance(node, h5py.Group)
    if held == "struct" and is_group and depth:
        return _struct(_members(node), depth - 1)
    if held == "char":
        if is_group or node.size > JOB.label or depth == JOB.depth:
            return JOB.text
        text = _numbers(node).astype("<u2").tobytes().decode("utf-16-le", "replace")
        return np.array(text)  # which drops the zeros that stand for an empty one
    if not _NUMERIC.fullmatch(held) or (is_group and "MATLAB_sparse" not in node.attrs):
        return JOB.other if held in ("struct", "cell", "function_handle") else JOB.object
    if not JOB.needed.fullmatch(name):
        return None
    if node.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    if not is_group and node.dtype.kind == "O":
        return JOB.other
    values = _sparse(node) if is_group else _numbers(node).T  # MATLAB's are in column order
    return values != 0 if held == "logical" else values


def _values(fields: dict[str, Any], depth: int) -> dict[str, Any]:
    return {name: _value(node, name, depth) for name, node in fields.items()}


def _struct(fields: dict[str, Any], depth: int) -> Any:
    """In an array of structs, each field is an array of references, and has no class."""
    parts = list(fields.values())
    if not parts or any(_class(part) or getattr(part, "dtype", None) != "O" for part in parts):
        return _values(fields, depth)
    if max(part.size for part in parts) > JOB.elements:
        return JOB.other
    elements = zip(*(map(part.file.get, _numbers(part).flat) for part in parts), strict=True)
    return [_values(dict(zip(fields, nodes, strict=True)), depth) for nodes in elements]


def _spend(values: int, size: int) -> None:
    _spent[:] = _spent[0] + values, _spent[1] + size
    if _spent[0] > JOB.values or _spent[1] > JOB.size:
        raise OverflowError


def _numbers(node: Any, are_values: bool = True) -> Any:
    if node.external or node.is_virtual:
        raise ValueError("a variable's numbers are in another file")
    count = math.prod(node.shape)
    _spend(count * are_values, max(count, math.prod(node.chunks or ())) * node.dtype.itemsize)
    values = np.asarray(node[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(node: Any) -> Any:
    shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    _spend(abs(math.prod(shape)), 0)
    lengths = np.diff(_numbers(node["jc"], False).astype(np.int64))
    entries = _numbers(node["data"], False) if "data" in node else np.empty(0)
    if lengths.sum() != len(entries):
        raise ValueError("a sparse matrix's columns are out of order")
    values = np.zeros(shape, entries.dtype)
    if len(entries):
        values[_numbers(node["ir"], False), np.repeat(np.arange(shape[1]), lengths)] = entries
    return values


if __name__ == "__main__":
    JOB = pickle.load(sys.stdin.buffer)
    sys.path[:] = JOB.path
    import h5py
    import numpy as np

    with h5py.File(io.BytesIO(sys.stdin.buffer.read()), "r") as file:
        try:
            found = _values(_members(file), JOB.depth)
        except OverflowError:
            found = {}
    pickle.dump((found, _spent), sys.stdout.buffer)
