"""What a record of any format offers, before its columns are chosen."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array


class Body(NamedTuple):
    values: Array  # (steps, columns asked for)
    row: Callable[[int], int]  # the number by which messages name a step's row
    stamps: Sequence[NDArray[np.bytes_]] = ()  # the cells of the first columns of dates or times
    gapped: Collection[int] = ()  # other columns that were seen to hold both numbers and gaps
    notes: Sequence[str] = ()


@dataclass
class Sheet:
    names: list[str]  # "" where a column has none
    numeric: list[int]  # the columns that hold numbers
    # Takes columns in rising order, and the signals among them. A bad cell raises ValueError in
    # a signal, and is not finite elsewhere.
    read: Callable[[Sequence[int], Sequence[int]], Body]
    units: dict[int, str] = field(default_factory=dict)
    stamps: list[int] = field(default_factory=list)  # columns of dates or times of day
    empty: list[int] = field(default_factory=list)  # named columns that start with no cells
    nested: list[int] = field(default_factory=list)  # columns from an array inside an array
    period: tuple[str, float] | None = None  # where the file states its period, and that
    notes: list[str] = field(default_factory=list)
    header_row: int = 0
