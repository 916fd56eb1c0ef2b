"""How much memory an object may take, so that one too large is refused before it is touched."""

import contextlib
import functools
import os
import sys

from . import cgroups

if sys.platform != "win32":
    import resource


def available() -> float:
    """The least of the machine's, the container's and the process's limits, in bytes."""
    if sys.platform != "win32" and (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        return min(_installed(), cap)
    return _installed()


@functools.cache
def _installed() -> float:
    limits = [cgroups.memory()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return float(min(limit for limit in limits if limit > 0))


def refusal(what: str, needed: float, limit: float) -> MemoryError:
    reason = (
        f"but at most {limit / 2**30:,.1f} GiB are available"
        if needed > limit
        else "which could not be allocated"
    )
    needed = min(needed, 1e300)  # an integer may exceed every float
    return MemoryError(f"{what} needs {needed:.0f} bytes ({needed / 2**30:,.1f} GiB), {reason}")


def require(what: str, needed: float) -> None:
    if needed > available():
        raise refusal(what, needed, available())
