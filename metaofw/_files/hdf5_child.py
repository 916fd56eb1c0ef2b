"""The program that `hdf5.py` starts. It imports nothing from the package, so it starts quickly.

It reads a line of JSON and then the file. It writes a line of JSON, with the variables and what
they unpack to, and then, if that is within the limits, an array for each `true` in that line.
"""

from __future__ import annotations

import io
import json
import math
import re
import sys
from typing import Any

_NUMERIC = re.compile(r"double|single|logical|u?int\d+|")


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _survey(group: Any, job: dict[str, Any], depth: int, wanted: list[Any]) -> dict[str, Any]:
    import h5py

    text, an_object, other = job["labels"]
    tree: dict[str, Any] = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue  # MATLAB's own tables, or a link that may lead to another file
        node = group[name]
        held, is_group = _class(node), isinstance(node, h5py.Group)
        if _NUMERIC.fullmatch(held) and (not is_group or "MATLAB_sparse" in node.attrs):
            tree[name] = None
            if re.compile(*job["needed"]).fullmatch(name):
                tree[name] = True if is_group or node.dtype.kind != "O" else other
                wanted += [node] * (tree[name] is True)
        elif held == "struct" and is_group and depth:
            tree[name] = _survey(node, job, depth - 1, wanted)
        else:
            known = {"char": text, "struct": other, "cell": other, "function_handle": other}
            tree[name] = known.get(held, an_object)
    return tree


def _cost(node: Any) -> tuple[int, int]:
    """How many numbers and bytes a variable unpacks to."""
    if "MATLAB_sparse" in node.attrs:
        count = int(node.attrs["MATLAB_sparse"]) * (len(node["jc"]) - 1)
        return abs(count), sum(_cost(part)[1] for part in node.values())
    if node.external or node.is_virtual:
        raise ValueError("a variable's numbers are in another file")
    count = math.prod(node.shape)
    return count, max(count, math.prod(node.chunks or ())) * node.dtype.itemsize


def _numbers(node: Any) -> Any:
    import numpy as np

    values = np.asarray(node[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _load(node: Any) -> Any:
    import numpy as np

    if node.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    if "MATLAB_sparse" in node.attrs:
        lengths = np.diff(node["jc"][()].astype(np.int64))
        entries = _numbers(node["data"]) if "data" in node else np.empty(0)
        if lengths.sum() != len(entries):
            raise ValueError("a sparse matrix's columns are out of order")
        values = np.zeros((int(node.attrs["MATLAB_sparse"]), len(lengths)), entries.dtype)
        if len(entries):
            values[node["ir"][()], np.repeat(np.arange(len(lengths)), lengths)] = entries
    else:
        values = _numbers(node).T  # MATLAB's arrays are in column order
    return values != 0 if _class(node) == "logical" else values


def main() -> None:
    job = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = job["path"]
    import h5py
    import numpy as np

    wanted: list[Any] = []
    with h5py.File(io.BytesIO(sys.stdin.buffer.read()), "r") as file, io.BytesIO() as answer:
        tree = _survey(file, job, job["depth"], wanted)
        costs = [_cost(node) for node in wanted]
        totals = [sum(cost[i] for cost in costs) for i in range(2)]
        answer.write(json.dumps([tree, *totals]).encode() + b"\n")
        if all(total <= limit for total, limit in zip(totals, job["limits"], strict=True)):
            for node in wanted:
                np.save(answer, _load(node), allow_pickle=False)
        sys.stdout.buffer.write(answer.getvalue())


if __name__ == "__main__":
    main()
