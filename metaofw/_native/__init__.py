"""The compiled core, bound to SciPy's LAPACK and set to this machine's best kernels."""

import os
import re
from importlib.util import find_spec
from pathlib import Path

from scipy.linalg import cython_blas, cython_lapack

if find_spec(f"{__name__}._core") is None:
    raise ImportError(
        f"metaofw was imported from its source folder, {Path(__file__).parents[1]}, which has no "
        "compiled core and shadows any installed copy. Run Python from another folder or with "
        "-P, run the tests as `pytest` rather than `python -m pytest`, or make an editable "
        "install as docs/contributing.md describes."
    )

from . import _core as core

__all__ = ["core"]

# The members of `mo_lapack_table`, in its order.
_ROUTINES = (
    "dgemm", "dsyrk", "dgesdd", "dgesvd", "dsyevd", "dpotrf", "dtrsm", "dtrsv", "dsytrd", "dorgtr",
    "dstevx",
)  # fmt: skip


def _bind_lapack() -> None:
    # Looked up now and not at build time, so that one wheel serves every version of SciPy.
    exported = {**vars(cython_blas)["__pyx_capi__"], **vars(cython_lapack)["__pyx_capi__"]}
    capsules = [exported[name] for name in _ROUTINES]
    for signature in map(core.capsule_signature, capsules):
        arguments = signature[signature.index("(") + 1 : -1].split(", ")
        if not all(re.fullmatch(r"(char|int|double|\w+_d) \*", kind) for kind in arguments):
            raise ImportError(
                "metaofw needs a SciPy whose cython_lapack takes 32-bit integers, as the wheels "
                f"on PyPI do; this one has a routine with the signature {signature}"
            )
    core.bind_lapack(capsules)


def _choose_kernels() -> None:
    supported = core.instruction_sets()
    name = os.environ.get("METAOFW_INSTRUCTION_SET") or supported[0]
    if name not in supported:
        raise ImportError(
            f"METAOFW_INSTRUCTION_SET is {name!r}, but this machine runs {', '.join(supported)}"
        )
    core.use_instruction_set(name)


_bind_lapack()
_choose_kernels()
