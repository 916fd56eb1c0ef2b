"""The limit on threads, and a report of what the package runs on."""

import math
import os
import platform
from typing import Any

import numpy as np
import scipy

from ._native import core
from ._support import cgroups, checks


def set_num_threads(count: int) -> int:
    """Limit the threads that one large step may use.

    The limit holds for the whole process, and `threadpoolctl` sets it too. It starts from
    METAOFW_NUM_THREADS, or else OMP_NUM_THREADS, or else the number of usable cores. Results do not
    depend on it.

    Parameters
    ----------
    count : int
        At least 1, since the calling thread counts. It is capped at 8.

    Returns
    -------
    int
        The previous limit.
    """
    before = core.get_num_threads()
    core.set_num_threads(min(checks.count("count", count), 2**16))
    return before


def runtime_info() -> dict[str, Any]:
    """The versions, instruction set, BLAS and thread limit in use, for reports and benchmarks.

    Returns
    -------
    dict
        ``metaofw``, ``numpy``, ``scipy`` and ``python`` are versions. ``instruction_set`` is the
        one in use, of the ``instruction_sets`` that can run here. ``threads`` is the limit of
        `set_num_threads`, ``blas`` is SciPy's BLAS, and ``platform`` is the operating system.
    """
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return {
        "metaofw": core.VERSION,
        "instruction_set": core.instruction_set(),
        "instruction_sets": core.instruction_sets(),
        "threads": core.get_num_threads(),
        "blas": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
    }


def usable_cores() -> int:
    """Those that the process may run on, as far as its quota of processor time fills them."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cgroups.cores()))


def _initial_threads() -> int:
    for name in ("METAOFW_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").partition(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return usable_cores()


def _register_with_threadpoolctl() -> None:
    try:
        from threadpoolctl import LibController, register
    except ImportError:
        return

    class MetaofwThreads(LibController):  # type: ignore[misc]
        user_api = internal_api = "metaofw"
        filename_prefixes = (os.path.basename(core.__file__).lower(),)
        check_symbols = ("metaofw_get_num_threads",)

        def get_num_threads(self) -> int:
            return core.get_num_threads()

        def set_num_threads(self, count: int) -> None:
            core.set_num_threads(count)

        def get_version(self) -> str:
            return core.VERSION

    register(MetaofwThreads)


set_num_threads(_initial_threads())
_register_with_threadpoolctl()
