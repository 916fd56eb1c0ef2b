"""What a worker does for one run."""

from __future__ import annotations

import copy
import functools
import math
import threading
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from .._control import Controller
from .._simulation import simulate
from .._support import checks

Outcome = tuple[float, str | None]  # the total cost, and the error


_COPYING = threading.Lock()  # a learner serves one call at a time, even to be copied


def own(recipe: Any) -> Any:
    if not isinstance(recipe, dict | Controller | functools.partial):
        return recipe
    with _COPYING:
        return copy.deepcopy(recipe)


def part(plant: Any, name: str) -> Any:
    return plant.get(name) if isinstance(plant, Mapping) else getattr(plant, name, None)


class Task:
    """One run, as it is sent to a worker."""

    def __init__(self, recipe: Any, plant: Any, seed: int, steps: int) -> None:
        self.recipe, self.plant, self.seed, self.steps = recipe, plant, seed, steps
        self.identity = uuid.uuid4()  # Dask would share one result among tasks that look alike

    def controller(self) -> Controller:
        recipe = own(self.recipe)
        if isinstance(recipe, dict):
            return Controller(**{name: part(self.plant, name) for name in "ABQR"} | recipe)
        if isinstance(recipe, Controller):
            return recipe
        made = recipe(self.plant)
        if not isinstance(made, Controller):
            raise TypeError(f"the function must return a Controller, got {type(made).__name__}")
        fresh: Controller = own(made)  # it may hand out the same one each time
        return fresh

    def total_cost(self, progress: Callable[[int, int], object]) -> float:
        A, B = checks.plant(part(self.plant, "A"), part(self.plant, "B"))
        controller = self.controller()
        if (sizes := controller.K.T.shape) != B.shape:
            raise ValueError(f"the plant has (states, inputs) = {B.shape}, the controller {sizes}")
        w = checks.real_array(
            "disturbances", part(self.plant, "disturbances")(self.steps, self.seed)
        )
        if w.shape[:1] != (self.steps,):
            raise ValueError(f"disturbances must have {self.steps} rows, got shape {w.shape}")
        model = controller._core.plant()
        exact = np.array_equal(model[0], A) and np.array_equal(model[1], B)
        true_A, true_B = (None, None) if exact else (A, B)
        run = simulate(controller, w, true_A=true_A, true_B=true_B, progress=progress)
        return self._weighed("Q", run.states[:-1]) + self._weighed("R", run.inputs)

    def _weighed(self, name: str, signal: checks.Array) -> float:
        given, size = part(self.plant, name), signal.shape[1]
        weight = checks.weight(name, 1 if given is None else given, size)
        # einsum calls no BLAS, whose rounding can depend on a worker's number of threads.
        weighted = np.einsum("ti,ij->tj", signal, weight) if weight.ndim else weight * signal
        return float(np.sum(weighted * signal))


def perform(task: Task, stop: threading.Event | None = None) -> Outcome:
    """Errors go back as text, since an exception may not survive pickling."""

    def look(done: int, total: int) -> None:
        if stop is not None and stop.is_set():
            raise CancelledError

    try:
        return task.total_cost(look), None
    except (Exception, SystemExit) as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    kind = type(error).__name__
    return math.nan, f"{kind}: {error}" if str(error) else kind
