"""Records: signals in columns, with a row for each step."""

from __future__ import annotations

import io
import numbers
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array
from .columns import check_width, choose
from .delimited import read_delimited
from .layout import MAX_COLUMNS
from .source import NPY, ZIP, as_text, contents, read_npy

_OTHER_FORMATS = {
    ZIP: "a workbook or an archive (.xlsx, .ods, .npz, .zip)",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
}


class Record(NamedTuple):
    """Signals read from a file.

    Attributes
    ----------
    names : tuple of str
        A name for each column, such as ``"column 2"`` where the file gives none.
    values : ndarray, shape (steps, len(names))
        Finite float64 numbers.
    """

    names: tuple[str, ...]
    values: Array

    def __repr__(self) -> str:
        return f"Record(names={self.names}, steps={len(self.values)})"


def read_record(
    path: str | os.PathLike[str],
    columns: str | int | Iterable[str | int] | None = None,
    *,
    width: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Record:
    """Read signals from a CSV, TSV or ``.npy`` file with a row for each step.

    Parameters
    ----------
    path : str or path-like
        The format, separator and header are found from the file's content.
    columns : str, int or a sequence of them, optional
        Names, in any letter case and spacing, or numbers counted from 1 as in a spreadsheet.
        By default, every column except text, dates, times and row counters.
    width : int, optional
        The number of columns that the result must have.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers (``1,234``) do not show it.
    encoding : str, optional
        The encoding of a file with no byte-order mark, if it is not UTF-8.

    Returns
    -------
    Record
        The ``names`` of the columns, and their ``values`` with shape (steps, columns).

    Raises
    ------
    ValueError
        If the file is ambiguous or too large, or a cell that is needed is not a finite number.
        The message names the row and the column.
    OSError
        If the file cannot be opened.
    """
    wanted = None if columns is None else _wanted(columns)
    width = None if width is None else checks.count("width", width)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    with contents(path) as data:
        for magic, description in _OTHER_FORMATS.items():
            if data.startswith(magic):
                raise ValueError(f"this is {description}; save the record as CSV or .npy")
        if data.startswith(NPY):
            chosen, values = _read_array(data, wanted, width)
        else:
            chosen, values = read_delimited(as_text(data, encoding), wanted, width, decimal)
    return Record(tuple(name or f"column {j + 1}" for j, name in chosen), values)


def _wanted(columns: str | int | Iterable[str | int]) -> list[str | int]:
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    wanted = list(columns)
    if not wanted:
        raise ValueError("columns is empty; leave it out to read every column of numbers")
    for column in wanted:
        if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
            raise TypeError(f"columns must be names or whole numbers, got {column!r}")
    return wanted


def _read_array(
    data: bytes, wanted: Sequence[str | int] | None, width: int | None
) -> tuple[list[tuple[int, str]], Array]:
    table = read_npy(io.BytesIO(data))
    fields = table.dtype.names
    if table.size == 0 or table.ndim not in ((1,) if fields else (1, 2)):
        raise ValueError(f"expected an array of shape (steps, columns), got {table.shape}")
    if not fields:
        table = table.reshape(len(table), -1)
        is_transposed = wanted is None and len(table) == width != table.shape[1]
        if is_transposed or table.shape[1] > MAX_COLUMNS:
            raise ValueError(f"expected a row for each step, got shape {table.shape}; transpose it")
    names = fields or [""] * table.shape[1]
    signals = [table[name] for name in fields] if fields else list(table.T)
    usable = [j for j, s in enumerate(signals) if s.dtype.kind in "biuf" and s.ndim == 1]
    chosen = [(j, names[j]) for j in usable] if wanted is None else choose(names, wanted)
    columns = [j for j, _ in chosen]
    if unusable := set(columns or [0]).difference(usable):
        j = min(unusable)
        raise ValueError(f"column {j + 1} must hold real numbers, got {signals[j].dtype}")
    check_width(names, columns, width)
    values = np.stack([signals[j] for j in columns], axis=1, dtype=np.float64)
    finite = np.isfinite(values)
    if not finite.all():
        i, j = divmod(int(finite.argmin()), len(columns))
        raise ValueError(f"row {i + 1}, column {columns[j] + 1}: {values[i, j]} is not finite")
    return chosen, values
