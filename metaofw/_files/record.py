"""Records: signals in columns, with a row for each step."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._support import checks
from .._support.checks import Array
from . import arrays, formats
from .delimited import open_delimited
from .layout import Options
from .selection import select
from .signals import Signals
from .source import NPY, contents
from .variables import OCTAVE, holds_variables

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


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
    separator: str | None = None,
    header: int | None = None,
    sample_time: float | None = None,
) -> Record:
    """Read signals from a text, ``.npy``, ``.npz``, ``.mat`` or WAV file, a row for each step.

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
    separator : str, optional
        One character, ``"tab"`` or ``"space"``, where the file leaves it in doubt.
    header : int, optional
        The line that holds the names, counted from 1, or 0 if there is none.
    sample_time : float, optional
        The seconds that should pass between rows, to check against the file's own time.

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

    Warns
    -----
    UserWarning
        If time has a gap, a repeat, a step back or another period, a value looks like a code
        for a missing one, or a doubtful row was left out. The message names the row.
    """
    record, notes = read_with_notes(
        path, columns, width, decimal, encoding, separator, header, sample_time
    )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return record


def read_with_notes(
    path: str | os.PathLike[str],
    columns: str | int | Iterable[str | int] | None = None,
    width: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    sample_time: float | None = None,
) -> tuple[Record, list[str]]:
    """`read_record`, with its notes returned in place of warnings."""
    wanted: Sequence[str | int] | None = None if columns is None else _wanted(columns)
    width = None if width is None else checks.count("width", width)
    header = None if header is None else checks.count("header", header, least=0)
    sample_time = None if sample_time is None else checks.scalar("sample_time", sample_time)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    separator = None if separator is None else as_separator(separator)
    names = [column for column in wanted or () if isinstance(column, str)]

    with contents(path) as data:
        formats.refuse_foreign(data)
        file: Signals | None = None
        if data.startswith(NPY):
            file = arrays.open_npy(data, wanted, width)
        elif arrays.is_wav(data):
            file = arrays.open_wav(data)
        elif holds_variables(data) or (data.startswith(OCTAVE) and data.count(b"# name:") > 1):
            file, wanted = arrays.open_variables(data, wanted, width)
        try:
            options = Options(names, width, decimal, separator, header)
            signals = file or open_delimited(data, os.fsdecode(path), encoding, options)
            chosen, values, notes = select(signals, wanted, width, sample_time)
        except ValueError:
            if file is None:
                formats.refuse_foreign_text(data, record=True)
            raise
    record = Record(tuple(name or f"column {j + 1}" for j, name in chosen), values)
    return record, [f"{os.fspath(path)}: {note}" for note in notes]


def as_separator(separator: str) -> str:
    found = _SEPARATORS.get(separator, separator) if isinstance(separator, str) else ""
    if len(found) != 1 or found.isalnum() or found in '"\r\n\0.+-':
        raise ValueError(
            "separator must be 'tab', 'space' or one character that is no part of a number, "
            f"got {separator!r}"
        )
    return found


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
