"""MATLAB's version 7.3, which is HDF5.

Damage can crash the HDF5 library or hang it, so `hdf5_child.py` runs it in another process.
"""

import importlib.util
import pickle
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from . import matlab, source

_SECONDS = 120


def read_hdf5(data: bytes, needed: re.Pattern[str], depth: int) -> dict[str, Any]:
    """As `read_mat`."""
    if importlib.util.find_spec("h5py") is None:
        raise ValueError(
            "MATLAB's version 7.3 needs h5py (the extra 'hdf5'): pip install h5py, or save the "
            "file with '-v7'"
        )
    job = SimpleNamespace(
        path=[entry for entry in sys.path if isinstance(entry, str)],
        needed=needed,
        depth=depth,
        values=source.MAX_VALUES,
        size=source.MAX_BYTES,
        elements=matlab.MAX_ELEMENTS,
        label=matlab.MAX_LABEL,
        text=matlab.TEXT,
        object=matlab.OBJECT,
        other=matlab.OTHER,
    )
    command = [sys.executable, "-P", str(Path(__file__).with_name("hdf5_child.py"))]
    with source.damaged("version 7.3 .mat"):
        try:
            request = pickle.dumps(job) + data
            done = subprocess.run(command, input=request, capture_output=True, timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"HDF5 had not read it after {_SECONDS} s") from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"{said or 'it crashed HDF5'}; try saving it again with '-v7'")
        variables, spent = pickle.loads(done.stdout)  # the child's own, and no part of the file
    source.Budget().spend(*spent)
    return dict(variables)
