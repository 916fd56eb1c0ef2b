"""State-space models of python-control and SciPy, read by their attributes alone."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .sampling import zero_order_hold

_SAME_PERIOD = 1e-9  # relative


def require_matrices(A: Any, B: Any) -> None:
    """Refuse a whole model in the place of `Controller`'s A, and a missing B."""
    kind = type(A).__name__
    if not hasattr(A, "__array__"):  # a data frame's columns are attributes too
        if hasattr(A, "dt"):
            raise TypeError(
                f"Controller takes the matrices A and B, got a {kind}; "
                "for a model, use Controller.from_system(system)"
            )
        if _has_matrices(A):
            raise TypeError(
                f"Controller takes the matrices A and B, got a {kind}; if it is in discrete "
                "time, use Controller(plant.A, plant.B), with its Q and R if it has them"
            )
    if B is None:
        raise TypeError("Controller needs both matrices, A and B; B is missing")


def discrete_plant(system: Any, sample_time: Any, controls: Any) -> tuple[Array, Array]:
    """A and B in discrete time, with B cut down to the inputs that the controller sets."""
    _require_state_space(system)
    if isinstance(sample_time, bool | np.bool_):
        raise TypeError(f"sample_time must be a period, such as 0.1, got {sample_time}")
    period = None if sample_time is None else checks.scalar("sample_time", sample_time)
    A, B = checks.plant(system.A, system.B)
    if controls is not None:
        B = B[:, _columns(controls, B.shape[1], list(getattr(system, "input_labels", ())))]

    dt = _time_base(system)
    if dt == 0:
        if period is None:
            raise ValueError(
                "the model is in continuous time; give the controller's period as sample_time=..."
            )
        return zero_order_hold(A, B, period)
    if dt is not None and period is not None and not math.isclose(dt, period, rel_tol=_SAME_PERIOD):
        raise ValueError(
            f"the model is already sampled with dt={dt!r}, which contradicts "
            f"sample_time={period!r}; leave sample_time out, or pass the continuous model"
        )
    return A, B


def _has_matrices(system: Any) -> bool:
    return hasattr(system, "A") and hasattr(system, "B")


def _require_state_space(system: Any) -> None:
    if _has_matrices(system):
        return
    if any(hasattr(system, name) for name in ("den", "gain", "omega")):
        advice = (
            "the controller must measure the state, and this model does not say what its states "
            "are. Write a state-space model in states that you measure or estimate"
        )
    elif hasattr(system, "linearize"):
        advice = "for a nonlinear system, pass system.linearize(x0, u0)"
    else:
        advice = "for matrices in discrete time, use Controller(A, B)"
    raise TypeError(f"system must be a state-space model, got {type(system).__name__}: {advice}")


def _time_base(system: Any) -> float | None:
    """0 in continuous time; in discrete time the period, or None if the model gives none."""
    if not hasattr(system, "dt"):
        raise TypeError(
            f"this {type(system).__name__} has no dt to say whether it is in continuous time; "
            "if it is in discrete time, use Controller(system.A, system.B)"
        )
    dt = system.dt
    if dt is None:
        # None means "continuous" to SciPy, whose continuous models alone have this method,
        # and "either" to python-control.
        if hasattr(system, "to_discrete"):
            return 0.0
        raise ValueError(
            "the model has dt=None, which leaves open whether it is in continuous time; "
            "build it with dt=0 if it is, and with its period or dt=True if it is discrete"
        )
    if isinstance(dt, bool | np.bool_) and dt:
        return None
    return checks.scalar("the model's dt", dt, zero=True)


def _columns(controls: Any, count: int, labels: list[str]) -> list[int]:
    one = isinstance(controls, str) or not np.iterable(controls)
    columns = []
    for control in [controls] if one else controls:
        if not isinstance(control, str):
            columns.append(checks.count("each of controls", control, least=0))
        elif control in labels:
            columns.append(labels.index(control))
        else:
            known = f"its inputs are {labels}" if labels else "its inputs have only positions"
            raise ValueError(f"the model has no input named {control!r}; {known}")
    if not columns or max(columns) >= count or len(set(columns)) < len(columns):
        raise ValueError(
            f"controls must list different inputs from 0 to {count - 1}, got {columns}"
        )
    return columns
