"""Records: signals in columns, with a row for each step."""

import numbers
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._support import checks
from .._support.checks import Array
from . import arrays, formats, wav
from .block import Options
from .delimited import open_delimited
from .selection import select
from .source import contents
from .variables import NPY, holds_variables

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Record(NamedTuple):
    """Signals read from a file by `read_record`, which unpack as ``names, values``.

    Attributes
    ----------
    names : tuple of str
        A name for each column, such as ``"column 2"`` where the file gives none. Runs of white
        space become one space, and control characters become U+FFFD.
    values : ndarray, shape (steps, len(names))
        Finite float64 numbers, with a row for each step.

    See Also
    --------
    read_record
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

    The content decides the format, and any file may be gzipped. Nothing is resampled or filled in.

    Parameters
    ----------
    path : str or path-like
        A file or a pipe.
    columns : str, int or iterable of them, optional
        The signals, in the order wanted: names, in any letter case and spacing, or numbers counted
        from 1. A name wins over a number. A variable or field ``"w"`` gives all its columns, and
        ``"w:2"`` its second. By default, every column of numbers except times and counters.
    width : int, optional
        The number of columns that the result must have. It also decides on a doubtful column,
        such as a ramp that may be a counter.
    decimal : {".", ","}, optional
        The decimal mark, for text whose numbers (``1,234``) do not show it.
    encoding : str, optional
        The encoding of text with no byte-order mark, if it is not UTF-8.
    separator : str, optional
        One character, ``"tab"`` or ``"space"``. By default, it is found in the text.
    header : int, optional
        The line that holds the names, counted from 1, or 0 if there is none. By default, it is
        found in the text.
    sample_time : float, optional
        The seconds that should pass between rows, to check against the file's own time.

    Returns
    -------
    Record
        The ``names`` of the columns, and their ``values`` with shape (steps, columns).

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or a cell that is needed is not a finite
        number. The message names the row and the column, and any argument that settles it.
    TypeError
        If a column is neither a name nor a whole number.
    OSError
        If the file cannot be opened.

    Warns
    -----
    UserWarning
        If time has a gap, a repeat, a step back or another period, a value looks like a code
        for a missing one, or a doubtful row or column was left out. The message names it.

    See Also
    --------
    simulate : Run a controller under the values.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gusts.csv")
    ...     _ = path.write_text("Mast 4\\ntime;wind\\ns;m/s\\n0;6,25\\n1;5,5\\n")
    ...     names, values = read_record(path, sample_time=1)
    >>> names, values.tolist()
    (('wind',), [[6.25], [5.5]])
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
        sheet = None
        if data.startswith(NPY):
            sheet, wanted = arrays.open_npy(data, wanted, width)
        elif wav.is_wav(data):
            sheet = wav.open_wav(data)
        else:
            formats.refuse_foreign(data)
            if holds_variables(data):
                sheet, wanted = arrays.open_variables(data, wanted, width)
        try:
            options = Options(names, width, decimal, separator, header)
            opened = sheet or open_delimited(data, encoding, options)
            chosen, values, notes = select(opened, wanted, width, sample_time)
        except ValueError:
            if sheet is None:
                formats.refuse_foreign_text(data, record=True)
            raise
    return Record(chosen, values), [f"{os.fspath(path)}: {note}" for note in notes]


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
