"""Units for a matrix's states that even out its rows and columns."""

import numpy as np
import scipy.linalg

from .checks import Array


def balanced(A: Array) -> tuple[Array, Array]:
    """``A * scale / scale[:, None]``, and the scale, whose powers of two make that exact.

    SciPy's `matrix_balance` casts the scale to integers, and warns where it is large.
    """
    if not len(A):
        return A, np.ones(0)
    A, _, _, scale, _ = scipy.linalg.lapack.dgebal(np.asarray_chkfinite(A), scale=1)
    return A, scale
