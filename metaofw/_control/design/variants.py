"""The warning that a method's name, as a string, runs a variant of the default instead."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..._learners import KINDS

_warned: dict[str, object] = {}
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(learner: object) -> None:
    """Warn of each such name once in a process, at the nearest line outside this package."""
    if not isinstance(learner, str) or (name := learner.lower()) not in KINDS:
        return
    if (names := _held.get()) is not None:
        names.append(name)
        return
    claim = object()
    if _warned.setdefault(name, claim) is not claim:  # Of several threads, only one succeeds.
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("metaofw."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f'learner="{name}" runs a variant of the least-squares default. For the method of that '
        f'name, pass the class metaofw.{KINDS[name].__name__}. The default\'s name is "auto"',
        UserWarning,
        stacklevel=level,
    )


@contextmanager
def held() -> Iterator[list[str]]:
    """Gather the names that this thread would warn of, and leave the warning filters alone."""
    names: list[str] = []
    token = _held.set(names)
    try:
        yield names
    finally:
        _held.reset(token)
