"""How much memory an object may take, so that one too large is refused before it is touched."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def available() -> float:
    """The machine's or the container's memory in bytes; infinite where neither is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return float(min(limit for limit in limits if limit > 0))


def refusal(what: str, needed: float, limit: float) -> MemoryError:
    reason = (
        f"but at most {limit / 2**30:,.1f} GiB are available"
        if needed > limit
        else "which could not be allocated"
    )
    return MemoryError(f"{what} needs {needed:.0f} bytes ({needed / 2**30:,.1f} GiB), {reason}")


def require(what: str, needed: float) -> None:
    if needed > available():
        raise refusal(what, needed, available())
