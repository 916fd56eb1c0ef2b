"""The arguments of `simulate`, converted and checked, with room for its results."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._control import Controller, CostFunction, require_cost_alone
from .._support import checks, ram, stacks
from .._support.checks import Array, Shape
from .scenario import Scenario


class Job:
    """What `Core.run` reads and fills. Inputs are copies, because the `Run` keeps them."""

    def __init__(self, controller: Controller, disturbances: Any, x0: Any, **given: Any) -> None:
        native, design = controller._core, controller._design
        dx, du = design.B.shape
        self.disturbances = _record(disturbances, dx)
        self.steps, self.step = len(self.disturbances), 0

        def stack(name: str, shape: Shape) -> Array | None:
            value = given[name]
            return None if value is None else self._timed(name, stacks.stack(name, value, shape))

        self.A, self.B, self.K = stack("A", (dx, dx)), stack("B", (dx, du)), stack("K", (du, dx))
        self.true_A, self.true_B = stack("true_A", (dx, dx)), stack("true_B", (dx, du))
        self.Q, self.R = self._weights("Q", given["Q"], dx), self._weights("R", given["R"], du)
        self.cross = stack("cross", (dx, du))
        self.x_ref, self.u_ref = stack("x_ref", (dx,)), stack("u_ref", (du,))
        self.functions = self._functions(given)
        self.input_limits = checks.limits(given["input_limits"], du)

        T, experts = self.steps, len(controller.weights)
        solves = native.computes_gain() and self.K is None
        new_gains = solves and not (self.A is None and self.B is None)
        ram.require(f"a run of {T} steps", 8 * T * (dx + du + 2 + experts + new_gains * du * dx))
        self.states, self.inputs, self.costs = np.empty((T + 1, dx)), np.empty((T, du)), np.empty(T)
        self.states[0] = native.expected_state() if x0 is None else checks.shaped("x0", x0, (dx,))
        self.gains = np.empty((T, du, dx)) if new_gains else None
        self.alphas = None if design.tuning is None else np.empty(T)
        self.weights = np.empty((T, experts)) if experts and given["trace"] else None
        self._design, self._learner = design, controller._learner
        self._plant = native.plant() if native.varying() else (design.A, design.B, design.K)

    def _timed(self, name: str, stack: Array) -> Array:
        if len(stack) not in (1, self.steps):
            raise ValueError(
                f"{name} must be one value or one for each of the {self.steps} steps, "
                f"got {len(stack)}"
            )
        return checks.frozen(stack)

    def _weights(self, name: str, value: Any, size: int) -> Array | None:
        if value is None:
            return None
        array = checks.real_array(name, value)
        if array.ndim < 2 or (size == 1 and array.size == len(array)):
            return self._timed(name, array.reshape(-1))
        matrices = checks.symmetric(stacks.stack(name, array, (size, size)))
        checks.semidefinite(name, matrices)
        return self._timed(name, matrices)

    def _functions(self, given: dict[str, Any]) -> tuple[CostFunction, ...] | None:
        cost = given["cost"]
        if cost is None:
            return None
        functions = list(cost) if isinstance(cost, Iterable) and not callable(cost) else [cost]
        quadratic = {name: given[name] for name in ("Q", "R", "cross", "x_ref", "u_ref")}
        require_cost_alone(functions, **quadratic)
        self._timed("cost", np.empty(len(functions)))
        return tuple(functions)

    def scenario(self) -> Scenario:
        """What the finished run faced."""
        design = self._design

        def either(stack: Array | None, standing: Array) -> Array:
            return standing[None] if stack is None else stack

        A, B = either(self.A, self._plant[0]), either(self.B, self._plant[1])
        explicit = self._learner is not None
        return Scenario(
            x0=self.states[0].copy(),
            disturbances=self.disturbances,
            A=A,
            B=B,
            K=either(self.gains if self.K is None else self.K, self._plant[2]),
            true_A=A if self.true_A is None else self.true_A,
            true_B=B if self.true_B is None else self.true_B,
            Q=either(self.Q, design.Q),
            R=either(self.R, design.R),
            cross=self.cross if design.cross is None else either(self.cross, design.cross),
            x_ref=self.x_ref,
            u_ref=self.u_ref,
            functions=self.functions,
            input_limits=self.input_limits,
            memory=design.memory,
            radii=getattr(self._learner and self._learner.domain, "radii", None)
            if explicit
            else None,
        )


def _record(value: Any, dx: int) -> Array:
    array = checks.real_array("disturbances", value)
    if array.ndim == 1 and dx == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != dx:
        raise ValueError(
            f"disturbances must have shape (steps, {dx}), a row for each step and a column for "
            f"each state, got {array.shape}"
        )
    return checks.frozen(array)
