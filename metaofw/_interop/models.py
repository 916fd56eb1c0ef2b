"""The models of python-control and SciPy, read by their attributes alone."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from . import transfer
from .sampling import zero_order_hold
from .transfer import StateSpace

_SAME_PERIOD = 1e-9  # relative


class Discrete(np.ndarray):
    """Marks an A that is known to be in discrete time."""


def warn_if_continuous(A: Array) -> None:
    """Sampling puts modes near +1. Those of dx/dt = A x sum to zero or less, as friction does.

    So that a discrete model with some negative modes is passed over, either none may be on the
    right, or one on the left must be well outside the unit circle.
    """
    size = np.abs(A).max()
    if size == 0 or np.trace(A / size) > 1e-12:
        return
    modes = np.linalg.eigvals(A)
    radius = np.abs(modes).max()
    if radius == 0 and len(A) > 6:  # a delay line, since no plant has so many integrators in a row
        return
    left = modes.real <= 1e-6 * radius
    if left.all() or np.abs(modes[left]).max(initial=0) > 1.5:
        warnings.warn(
            "A looks like a model in continuous time, dx/dt = A x + B u, but Controller takes "
            "x[t+1] = A x[t] + B u[t]. If so, sample it: Controller.from_system(model, "
            "sample_time=...), or --discretize on the command line. A discrete model that is "
            "given to from_system gets no warning",
            RuntimeWarning,
            stacklevel=4,
        )


def require_matrices(A: Any, B: Any) -> None:
    """Refuse a whole model in the place of `Controller`'s A, and a missing B."""
    kind = type(A).__name__
    if not hasattr(A, "__array__"):  # a data frame's columns are attributes too
        if hasattr(A, "dt"):
            raise TypeError(
                f"Controller takes the matrices A and B, got a {kind}; "
                "for a model, use Controller.from_system(system)"
            )
        if has_matrices(A):
            raise TypeError(
                f"Controller takes the matrices A and B, got a {kind}; if it is in discrete "
                "time, use Controller(plant.A, plant.B), with its Q and R if it has them"
            )
    if B is None:
        raise TypeError("Controller needs both matrices, A and B; B is missing")


def period(sample_time: Any, *systems: Any) -> float | None:
    """The one that is given, or else the first that a discrete model has."""
    if isinstance(sample_time, bool | np.bool_):
        raise TypeError(f"sample_time must be a period, such as 0.1, got {sample_time}")
    if sample_time is not None:
        return checks.scalar("sample_time", sample_time)
    timed = (system for system in systems if getattr(system, "dt", None) is not None)
    return next(filter(None, map(_time_base, timed)), None)


def hold(name: str, system: Any, period: float | None) -> float | None:
    """The period at which a model must be sampled, or None if it is in discrete time already."""
    dt = _time_base(system)
    if dt == 0:
        if period is None:
            raise ValueError(
                f"{name} is in continuous time; give the controller's period as sample_time=..."
            )
        return period
    if dt is not None and period is not None and not _same_period(dt, period):
        raise ValueError(
            f"{name} is already sampled with dt={dt!r}, which contradicts the period {period!r} "
            "of sample_time or of another model; leave that out, or pass the continuous model"
        )
    return None


def _same_period(first: float, second: float) -> bool:
    """To rounding, which is single precision's if one is exactly the other's in that type."""
    with np.errstate(over="ignore"):
        rounded = float(np.float32(first)) == second or float(np.float32(second)) == first
    return rounded or math.isclose(first, second, rel_tol=_SAME_PERIOD)


def sampled(
    name: str, system: Any, period: float | None, controls: Any, outputs: Any, loaded: bool = False
) -> tuple[StateSpace, Array]:
    """A plant in discrete time, from the chosen inputs to the chosen outputs or else its state.

    If `loaded`, the second result says how the other inputs enter the state.
    """
    sensed, named_states = outputs is not None and outputs is not False, has_matrices(system)
    if named_states:
        A, B = checks.plant(system.A, system.B)
        C, D = matrices(name, system)[2:] if sensed else (np.eye(len(A)), np.zeros(B.shape))
        dy, du = D.shape
    else:
        _require_transfer(name, system, sensed)
        table = transfer.entries(system)
        dy, du = len(table), len(table[0])
    rows = _chosen("outputs", "output", outputs if sensed else True, dy, system)
    if controls is True:
        raise TypeError("controls must list inputs by position or name, got True")
    ours = _chosen("controls", "input", True if controls is None else controls, du, system)
    columns = ours + [j for j in range(du) if loaded and j not in ours]
    if named_states:
        B, C, D = B[:, columns], C[rows], D[np.ix_(rows, columns)]
    else:
        A, B, C, D = transfer.realise(name, [[table[i][j] for j in columns] for i in rows])
    if not len(A):  # a static gain, in any time base
        A, B, C = np.zeros((1, 1)), np.zeros((1, len(columns))), np.zeros((len(rows), 1))
    elif (step := hold(name, system, period)) is not None:
        A, B = zero_order_hold(A, B, step)
    if not named_states and D.size > 1:
        A, B, C, D = transfer.without_repeats(StateSpace(A, B, C, D))
    return StateSpace(A, B[:, : len(ours)], C, D[:, : len(ours)]), B[:, len(ours) :]


def has_matrices(system: Any) -> bool:
    return hasattr(system, "A") and hasattr(system, "B")


def matrices(name: str, system: Any) -> StateSpace:
    """All four of a state-space model, which may have no states; a missing D is zero."""
    if getattr(system, "C", None) is None:
        raise TypeError(f"{name} has no C to say what its outputs are")
    A, B, C = (np.atleast_2d(checks.real_array(X, getattr(system, X))) for X in "ABC")
    if A.size:
        A, B = checks.plant(system.A, system.B)
    C = checks.shaped(f"C of {name}", C, (len(C), len(A)))
    D = np.zeros((len(C), B.shape[1]))
    return StateSpace(A, B, C, checks.shaped(f"D of {name}", getattr(system, "D", D), D.shape))


def _require_transfer(name: str, system: Any, sensed: bool) -> None:
    if transfer.is_transfer(system):
        if sensed:
            return
        advice = "it names no states, so it serves only to control from outputs"
    elif hasattr(system, "omega"):
        advice = "fit a transfer function to this frequency response first"
    elif hasattr(system, "linearize"):
        advice = "for a nonlinear system, pass system.linearize(x0, u0)"
    else:
        advice = "for matrices in discrete time, use Controller(A, B), or wrap them in a model"
    kinds = "a state-space model" + ", a transfer function or a zero-pole model" * sensed
    raise TypeError(f"{name} must be {kinds}, got {type(system).__name__}: {advice}")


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


def _chosen(keyword: str, kind: str, given: Any, count: int, system: Any) -> list[int]:
    """The positions of some inputs or outputs; True stands for all."""
    if given is True:
        return list(range(count))
    labels, positions = list(getattr(system, f"{kind}_labels", ())), []
    for each in [given] if isinstance(given, str) or not np.iterable(given) else given:
        if not isinstance(each, str):
            positions.append(checks.count(f"each of {keyword}", each, least=0))
        elif each in labels:
            positions.append(labels.index(each))
        else:
            known = f"its {kind}s are {labels}" if labels else f"its {kind}s have only positions"
            raise ValueError(f"the model has no {kind} named {each!r}; {known}")
    if not positions or max(positions) >= count or len(set(positions)) < len(positions):
        raise ValueError(
            f"{keyword} must list different {kind}s from 0 to {count - 1}, got {positions}"
        )
    return positions
