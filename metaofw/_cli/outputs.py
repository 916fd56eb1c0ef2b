"""The files that the command writes, and their checks before the run."""

from __future__ import annotations

import errno
import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._files import Record, write_table
from .._plots import require_matplotlib
from .._simulation import Run
from .._support.atomic import atomic_write
from .report import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _TrialOver(Exception):
    """Abandons a trial write, which leaves the destination as it was."""


def check_destination(flag: str, path: str, taken: dict[str, str | None]) -> None:
    """Refuse a path that cannot be written, or that is one of the described files in `taken`."""
    for description, other in taken.items():
        if other is not None and _same_file(path, other):
            raise ValueError(f"{flag} {path} would overwrite {description}; choose another name")
    try:
        if os.path.isdir(path):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if os.path.isfile(path) or not os.path.exists(path):
            with suppress(_TrialOver), atomic_write(path):
                raise _TrialOver
        elif not os.access(path, os.W_OK):  # opening a pipe on trial would end it for its reader
            raise OSError(errno.EACCES, os.strerror(errno.EACCES), path)
    except OSError as error:
        raise OSError(f"cannot write {describe(error)}; give {flag} another file") from None


def check_plot(path: str, taken: dict[str, str | None]) -> None:
    check_destination("--plot", path, taken)
    if _format(path) not in ("png", "pdf", "svg"):
        raise ValueError(f"--plot {path}: the name must end in .png, .pdf or .svg")
    require_matplotlib()


def _same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def is_standard_output(path: str | None) -> bool:
    if path is None or _same_file(path, os.devnull):
        return False
    try:
        return os.path.samestat(os.stat(path), os.fstat(1))
    except OSError:
        return False


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower() or "png"


def save_plot(path: str, draw: Callable[[], Figure]) -> None:
    try:
        figure = draw()
        with atomic_write(path) as file:
            figure.savefig(file, format=_format(path), dpi=130)
    except BrokenPipeError:
        raise
    except Exception as error:  # matplotlib's failures have no common type
        raise OSError(f"the plot was not saved: {describe(error)}") from None


def save_trajectory(path: str, record: Record, runs: dict[str, Run], period: float | None) -> None:
    """A row a step: the record, and each controller's state, outputs, input, cost and α."""
    steps = np.arange(len(record.values))
    columns: list[tuple[str, ArrayLike]] = [("step", steps)]
    if period:
        columns.append(("time (s)", steps * period))
    first = len(columns)
    for name, run in runs.items():
        columns += [(f"{name} x[{i}]", x) for i, x in enumerate(run.states[:-1].T)]
        if run.outputs is not None:
            columns += [(f"{name} y[{i}]", y) for i, y in enumerate(run.outputs.T)]
        columns += [(f"{name} u[{i}]", u) for i, u in enumerate(run.inputs.T)]
        columns.append((f"{name} cost", run.costs))
        if run.alphas is not None:
            columns.append((f"{name} alpha", run.alphas))
    taken, signals = {name for name, _ in columns}, []
    for name, values in zip(record.names, record.values.T, strict=True):
        numbered = (f"{name} ({n})" for n in itertools.count(2))
        distinct = next(n for n in itertools.chain([name], numbered) if n not in taken)
        taken.add(distinct)
        signals.append((distinct, values))
    columns[first:first] = signals
    write_table(path, [name for name, _ in columns], [values for _, values in columns])
