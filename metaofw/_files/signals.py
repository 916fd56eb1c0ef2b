"""What every kind of record offers, before any columns are chosen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array


class Body(NamedTuple):
    values: Array  # (steps, columns asked for), not finite where a cell is bad
    stamps: list[NDArray[np.bytes_]]  # the cells of each column of dates or times asked for
    faults: dict[int, tuple[int, str]]  # a column's first bad row, and what is wrong there
    row: Callable[[int], int]  # the number by which messages name a step's row


@dataclass
class Signals:
    names: list[str]  # "" where a column has none
    numeric: list[int]  # the columns that hold numbers
    # Takes the columns of numbers in rising order, those of them that are surely signals, and
    # the columns of stamps.
    read: Callable[[Sequence[int], Sequence[int], Sequence[int]], Body]
    is_named: bool = True  # whether the file has names at all
    doubtful: list[int] = field(default_factory=list)  # columns that should have held numbers
    stamps: list[int] = field(default_factory=list)  # columns of dates or times of day
    units: list[str] = field(default_factory=list)
    period: tuple[str, float] | None = None  # where the file states its period, and that
    notes: list[str] = field(default_factory=list)  # `read` may add some
    place: str = ""  # of the names, as a message starts
