"""What `identify` returns."""

from typing import Any

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from .._support.checks import Array
from . import taps
from .estimate import Estimate

_TRUNCATION = 5e-3  # of the largest Hankel singular value

# SciPy does not export the class of its discrete state-space models.
_Discrete: Any = type(scipy.signal.StateSpace(0, 0, 0, 0, dt=True))


class Model(_Discrete):  # type: ignore[misc]
    """A discrete `scipy.signal.StateSpace` from `metaofw.identify`, with its `fit`."""

    _outputs_only = True  # its states are no physical quantities
    fit: float

    def __repr__(self) -> str:
        (dy, du), dx = self.D.shape, len(self.A)
        return f"Model(states={dx}, inputs={du}, outputs={dy}, dt={self.dt}, fit={self.fit:.3f})"


def assemble(
    estimate: Estimate, u_units: Array, y_units: Array, sample_time: float | None, fit: float
) -> Model:
    """The modes or taps, and the delays, as one system, in the user's units."""
    if estimate.modes.order:
        A, B, C = estimate.modes.matrices()
    elif estimate.taps.any():
        A, B, C = taps.balanced(estimate.taps, _TRUNCATION)
    else:
        A, B, C = np.zeros((1, 1)), np.ones((1, len(u_units))), np.zeros((len(y_units), 1))
    A, B, C = _delayed(A, B, C, estimate.delays.inputs)
    A, C, B = (M.T for M in _delayed(A.T, C.T, B.T, estimate.delays.outputs))
    B, C = B / u_units, y_units[:, None] * C
    model = Model(A.copy(), B, C, np.zeros((len(C), len(u_units))), dt=sample_time or True)
    model.fit = fit
    return model


def _delayed(A: Array, B: Array, C: Array, delays: NDArray[np.int_]) -> tuple[Array, Array, Array]:
    """With the inputs that are on their way as further states."""
    first, added = len(A), int(delays.sum())
    A, B = np.pad(A, (0, added)), np.pad(B, ((0, added), (0, 0)))
    for k, delay in enumerate(delays):
        for state in range(first, first + delay):
            A[:, state], B[:, k] = B[:, k], np.arange(len(A)) == state
        first += delay
    return A, B, np.pad(C, ((0, 0), (0, added)))
