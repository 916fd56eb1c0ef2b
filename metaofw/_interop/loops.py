"""A user's plant under their own linear controller, as the plant that an added input drives."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .._support import checks
from .._support.checks import Array
from . import models, transfer
from .transfer import StateSpace


def discrete_controller(system: Any, period: float | None) -> StateSpace:
    """A continuous one is sampled by Tustin's rule, and its ideal derivative by a difference."""
    name = "the controller"
    if not (transfer.is_transfer(system) or models.has_matrices(system)):
        if hasattr(system, "dt") or isinstance(system, tuple) or callable(system):
            raise TypeError(
                "controller must be a linear model of python-control or SciPy, or a gain, "
                f"got {type(system).__name__}"
            )
        gain = np.atleast_2d(checks.real_array("controller", system))
        if gain.ndim > 2:
            raise ValueError(f"controller must be a model or a matrix, got shape {gain.shape}")
        dy, du = gain.shape[::-1]
        return StateSpace(np.zeros((0, 0)), np.zeros((0, dy)), np.zeros((du, 0)), gain)

    if not transfer.is_transfer(system):
        found = models.matrices(name, system)
        hold = models.hold(name, system, period) if len(found.A) else None
        return found if hold is None else _tustin(found, hold)
    table = transfer.entries(system)
    static = all(len(p) == 1 for row in table for entry in row for ratio in entry for p in ratio)
    hold = None if static else models.hold(name, system, period)
    if hold is None:
        found = transfer.realise(name, table)
    else:
        table, derivative = transfer.without_derivatives(table)
        found = _tustin(transfer.realise(name, table), hold)
        if derivative.any():
            found = _with_difference(found, derivative / hold)
    return found if found.D.size == 1 else transfer.without_repeats(found)


def _tustin(system: StateSpace, period: float) -> StateSpace:
    A, B, C, D = system
    eye = np.eye(len(A))
    back = np.linalg.inv(eye - period / 2 * A)
    return StateSpace(2 * back - eye, period * back @ B, C @ back, D + period / 2 * C @ back @ B)


def _with_difference(system: StateSpace, gain: Array) -> StateSpace:
    A, B, C, D = system
    dy = B.shape[1]
    return StateSpace(np.pad(A, (0, dy)), np.vstack([B, np.eye(dy)]), np.c_[C, -gain], D + gain)


def close(
    name: str, plant: tuple[Array, Array, Array], controller: StateSpace
) -> tuple[Array, Array, Array]:
    """From a to y, where the plant's input is a less the controller's response to y."""
    (A, B, C), (a, b, c, d) = plant, controller
    if d.shape != (B.shape[1], len(C)):
        raise ValueError(
            f"the controller has {d.shape[1]} inputs and {len(d)} outputs, but {name} has "
            f"{len(C)} outputs and {B.shape[1]} inputs; choose them with outputs= and controls="
        )
    closed = np.block([[A - B @ d @ C, -B @ c], [b @ C, a]])
    # The two models' states come in unrelated units.
    closed, (scale, _) = scipy.linalg.matrix_balance(closed, permute=False, separate=True)
    B, C = np.pad(B, ((0, len(a)), (0, 0))), np.pad(C, ((0, 0), (0, len(a))))
    return closed, B / scale[:, None], C * scale
