"""A controller in a form that runs without this package."""

from typing import Any

import numpy as np

from .._interop.iosystem import period
from .._support import ram
from .._support.checks import Array


def state_space(A: Array, B: Array, K: Array, M: Array, measured: int, dt: Any) -> Any:
    """The filter from (y, measured) to u, for the model of the known state.

    Its state is the model's prediction, and then the policy's sums in transposed direct form.
    """
    import scipy.signal  # slow to import

    dt, (dx, du), given = period(dt), B.shape, M.shape[2]
    dy = given - measured
    if not M.any() and dx == dy:  # a gain alone
        D = np.pad(-K, ((0, 0), (0, measured)))
        return scipy.signal.StateSpace(np.empty((0, 0)), np.empty((0, given)), D[:, :0], D, dt=dt)
    M = M if M.any() else M[:1]
    n = dx + (len(M) - 1) * du
    ram.require(f"a filter of {n} states", 8 * 4 * (n + given) ** 2)
    # Each signal is the matrix that gives it from the filter's state and input.
    predicted, sums, y, v = np.split(np.eye(n + given), [dx, n, n + dy])
    known = np.vstack([y, predicted[dy:]])
    features = np.vstack([y - predicted[:dy], v])
    terms = M.reshape(-1, given) @ features + np.pad(sums, ((0, du), (0, 0)))
    u = terms[:du] - K @ known
    moved = np.vstack([A @ known + B @ u, terms[du:]])
    return scipy.signal.StateSpace(moved[:, :n], moved[:, n:], u[:, :n], u[:, n:], dt=dt)
