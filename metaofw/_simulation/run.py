"""The closed loop, run in C."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from .._control import Controller, CostFunction
from .._native import core
from .._support.checks import Array
from .job import Job
from .scenario import Scenario

_SLICE = 0.05  # seconds in C between looks at Ctrl-C and calls of `progress`


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The result of `simulate`.

    Attributes
    ----------
    states : ndarray, shape (T + 1, dx)
    inputs : ndarray, shape (T, du)
        The inputs that reached the plant.
    costs : ndarray, shape (T,)
    alphas : ndarray of shape (T,), or None
        The guard's α at each step, if there was a guard.
    weights : ndarray of shape (T, N), or None
        The experts' weights at each step, with ``trace=True``.
    """

    states: Array
    inputs: Array
    costs: Array
    alphas: Array | None
    weights: Array | None
    _scenario: Scenario = field(repr=False)

    @property
    def total_cost(self) -> float:
        """The sum of `costs`."""
        return float(self.costs.sum())

    def __repr__(self) -> str:
        return (
            f"Run(steps={len(self.costs)}, states={self.states.shape[1]}, "
            f"inputs={self.inputs.shape[1]}, total_cost={self.total_cost:.6g})"
        )


def simulate(
    controller: Controller,
    disturbances: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    A: ArrayLike | None = None,
    B: ArrayLike | None = None,
    K: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    cross: ArrayLike | None = None,
    x_ref: ArrayLike | None = None,
    u_ref: ArrayLike | None = None,
    cost: CostFunction | Sequence[CostFunction] | None = None,
    true_A: ArrayLike | None = None,
    true_B: ArrayLike | None = None,
    input_limits: tuple[ArrayLike, ArrayLike] | None = None,
    trace: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Run:
    """Advance a controller against a simulated plant, as a loop of `act` and `learn` would.

    The arguments from `A` to `true_B` are each one value for the whole run, or a stack with one
    for each step.

    Parameters
    ----------
    controller : Controller
    disturbances : array_like, shape (T, dx)
    x0 : array_like, shape (dx,), optional
        By default zero for a new controller, and otherwise the state that it has reached. A used
        controller takes a jump to `x0` for a disturbance; `reset` it for a new episode.
    A, B, K : array_like, optional
        As in `Controller.act`.
    Q, R, cross, x_ref, u_ref, cost : optional
        As in `Controller.learn`. A one-dimensional `Q` or `R` has a scalar for each step.
    true_A, true_B : array_like, optional
        The plant that moves the state, where it differs from the controller's model.
    input_limits : (lower, upper), optional
        The actuator clips each input to these, and the controller is told what it applied.
        None or an infinity leaves that side open.
    trace : bool
        Whether to record the experts' weights.
    progress : callable, optional
        Called with the steps done and the total, about twenty times a second.

    Returns
    -------
    Run

    Raises
    ------
    OverflowError
        If the loop diverges; the message gives the step.
    """
    if not isinstance(controller, Controller):
        raise TypeError(f"controller must be a Controller, got {type(controller).__name__}")
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of (done, total), got {progress!r}")
    job = Job(
        controller, disturbances, x0,
        A=A, B=B, K=K, Q=Q, R=R, cross=cross, x_ref=x_ref, u_ref=u_ref, cost=cost,
        true_A=true_A, true_B=true_B, input_limits=input_limits, trace=trace,
    )  # fmt: skip
    dx, du = controller._design.B.shape
    stride = 1 + 20_000 // (dx * (dx + du) * controller.memory)
    while job.step < job.steps:
        started = time.perf_counter()
        _advance(controller, job, min(job.step + stride, job.steps))
        stride = 1 + int(stride * min(16, _SLICE / (time.perf_counter() - started + 1e-9)))
        if progress is not None:
            progress(job.step, job.steps)
    return Run(job.states, job.inputs, job.costs, job.alphas, job.weights, job.scenario())


def _advance(controller: Controller, job: Job, stop: int) -> None:
    gain = None
    while job.step < stop:
        try:
            controller._core.run(job, job.step, stop, gain)
            return
        except core.NoGain:
            pass
        except OverflowError as error:
            raise OverflowError(f"the closed loop overflowed at step {job.step}: {error}") from None
        plant = (X if X is None else X[job.step % len(X)] for X in (job.A, job.B))
        try:
            gain = controller._solve_gain(*plant)
        except ValueError as error:
            raise ValueError(f"at step {job.step}, {error}") from None
