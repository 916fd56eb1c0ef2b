"""Write results as CSV."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._support.atomic import atomic_write
from .cells import tidy

_BLOCK = 65_536  # cells


def write_table(
    path: str | os.PathLike[str], names: Sequence[str], columns: Iterable[ArrayLike]
) -> None:
    """Write one-dimensional columns of numbers under their names, completely or not at all.

    Floats get the fewest digits that read back exactly. A name ending in .tsv gets tabs.
    """
    arrays = [np.asarray(column) for column in columns]
    if len(arrays) != len(names) or not arrays:
        raise ValueError(f"expected a name for each column, got {len(names)} for {len(arrays)}")
    for name, array in zip(names, arrays, strict=True):
        if array.dtype.kind not in "iuf" or array.shape != (arrays[0].size,):
            raise ValueError(
                f"column {name!r} must be {arrays[0].size} real numbers, "
                f"got {array.dtype} of shape {array.shape}"
            )
    separator = "\t" if os.fspath(path).lower().endswith(".tsv") else ","
    header = io.StringIO()
    csv.writer(header, delimiter=separator, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(
        map(_as_text, names)
    )
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    encoding = "ascii" if header.getvalue().isascii() else "utf-8-sig"
    step = max(1, _BLOCK // len(arrays))
    with atomic_write(path) as file:
        file.write(header.getvalue().encode(encoding))
        for start in range(0, len(arrays[0]), step):
            block = [map(str, array[start : start + step].tolist()) for array in arrays]
            file.write("\n".join(map(separator.join, zip(*block, strict=True))).encode() + b"\n")


def _as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula, number or date."""
    return f"'{name}" if re.match(r"[-=+@'.\d]", tidy(name)) else name
