"""MATLAB's version 7.3, which is HDF5.

Damage can crash the HDF5 library or hang it, so `hdf5_child.py` runs it in another process.
"""

from __future__ import annotations

import importlib.util
import io
import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from . import matlab, source

_SECONDS = 120


def read_hdf5(data: bytes, needed: re.Pattern[str], depth: int) -> dict[str, Any]:
    """As `read_mat`."""
    if importlib.util.find_spec("h5py") is None:
        raise ValueError(
            "MATLAB's version 7.3 needs h5py (the extra 'hdf5'): pip install h5py, or save the "
            "file with '-v7'"
        )
    job = {
        "path": [entry for entry in sys.path if isinstance(entry, str)],
        "needed": [needed.pattern, needed.flags],
        "depth": depth,
        "limits": [source.MAX_VALUES, source.MAX_BYTES],
        "labels": [matlab.TEXT, matlab.OBJECT, matlab.OTHER],
    }
    command = [sys.executable, "-P", str(Path(__file__).with_name("hdf5_child.py"))]
    with source.damaged("version 7.3 .mat"):
        try:
            request = json.dumps(job).encode() + b"\n" + data
            done = subprocess.run(command, input=request, capture_output=True, timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"HDF5 had not read it after {_SECONDS} s") from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"{said or 'it crashed HDF5'}; try saving it again with '-v7'")
    answer = io.BytesIO(done.stdout)
    tree, values, size = json.loads(answer.readline())
    source.Budget().spend(values, size)

    def filled(node: Any) -> Any:
        if isinstance(node, dict):
            return {name: filled(value) for name, value in node.items()}
        return np.lib.format.read_array(answer) if node is True else node

    variables: dict[str, Any] = filled(tree)
    return variables
