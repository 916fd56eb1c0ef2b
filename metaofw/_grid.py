"""Many runs: every controller on every plant with every seed, on any executor."""

from __future__ import annotations

import copy
import functools
import itertools
import math
import os
import queue
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

import numpy as np

from . import _checks, _learners
from ._control.controller import Controller
from ._control.simulation import simulate
from ._progress import ProgressBar

Outcome = tuple[float, str | None]  # the total cost, and the error


def run_grid(
    controllers: Mapping[Any, Any] | Iterable[str | None],
    plants: Mapping[Any, Any] | Iterable[Any],
    seeds: Iterable[int] = (0,),
    *,
    steps: int,
    executor: Executor | None = None,
    progress: bool | Callable[[int, int], object] = True,
) -> list[dict[str, Any]]:
    """Simulate every controller on every plant with every seed.

    Parameters
    ----------
    controllers : mapping from labels, or a list of learners' names and None
        Each is one of: what `Controller` takes as ``learner`` (a name, None or a learner object);
        a dict of keywords for `Controller`; a `Controller`; or a function from the plant to a
        new `Controller`. Every run has its own copy. In a list, None is labelled "lqr".
    plants : mapping from labels, or a list of plants with a ``name``
        Each is an object or a dict with ``A``, ``B``, a function ``disturbances(steps, seed)``
        and optionally ``Q`` and ``R``, like those of `metaofw.plants`. Its matrices move the
        state and its weights score the run, whatever the controller was designed with.
    seeds : iterable of int
    steps : int
        The length of each run.
    executor : concurrent.futures.Executor, optional
        By default, a thread for each core. One that is given is left running.
    progress : bool or callable
        True draws a bar if standard error is a terminal. A function is called in this thread
        with the runs done and the total.

    Returns
    -------
    list of dict
        A row for each run, in the order of the arguments, with the keys ``controller``,
        ``plant``, ``seed``, ``total_cost`` and ``error``. The error is None, or says why the run
        failed, and the cost is then NaN. ``pandas.DataFrame`` takes the list as it is.

    Examples
    --------
    >>> from metaofw import plants
    >>> table = run_grid(["meta-ofw", None], [plants.quadrotor()], range(3), steps=100)
    >>> len(table), table[-1]["controller"], table[-1]["seed"]
    (6, 'lqr', 2)
    """
    if executor is not None and (isinstance(executor, type) or not isinstance(executor, Executor)):
        hint = "; pass client.get_executor()" if hasattr(executor, "get_executor") else ""
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}{hint}")
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be a bool or a function of (done, total), got {progress!r}")
    recipes = _labelled("controllers", controllers, _controller_label)
    recipes = {label: _recipe(label, given) for label, given in recipes.items()}
    plants = _labelled("plants", plants, lambda plant: _part(plant, "name"))
    for label, plant in plants.items():
        _require_plant(label, plant)
    if not np.iterable(seeds):
        raise TypeError(f"seeds must be a list of integers, such as range(10), got {seeds!r}")
    seeds = [_checks.count("each seed", seed, least=0) for seed in seeds]
    steps = _checks.count("steps", steps)

    cells = list(itertools.product(recipes, plants, seeds))
    tasks = [_Task(recipes[label], plants[plant], seed, steps) for label, plant, seed in cells]
    with ProgressBar("runs") as bar:
        batch = _Batch(tasks, bar if progress is True else progress or None)
        batch.run(executor)
    keys = ("controller", "plant", "seed", "total_cost", "error")
    return [dict(zip(keys, cell + batch.outcomes[i], strict=True)) for i, cell in enumerate(cells)]


def _labelled(argument: str, given: Any, label_of: Callable[[Any], Any]) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"{argument} must be a list or a dict, got {type(given).__name__}")
    labelled = {}
    for item in given:
        label = label_of(item)
        if label is None or label in labelled:
            fault = f"a {type(item).__name__} has none" if label is None else f"two are {label!r}"
            raise ValueError(f"{argument} need different labels, but {fault}; pass a dict")
        labelled[label] = item
    return labelled


def _controller_label(given: Any) -> str | None:
    return "lqr" if given is None else given if isinstance(given, str) else None


def _recipe(label: Any, given: Any) -> Any:
    """Keywords, a controller or a factory, apart from whatever the caller does with its own."""
    if isinstance(given, str) and given.lower() not in _learners.KINDS:
        names = ", ".join(map(repr, _learners.KINDS))
        raise ValueError(f"a learner's name must be one of {names}, or None for LQR; got {given!r}")
    if given is None or isinstance(given, str | _learners.Learner):
        given = {"learner": given}
    elif isinstance(given, Mapping):
        given = dict(given)
    elif not (isinstance(given, Controller) or callable(given)):
        raise TypeError(
            f"controller {label!r} must be a learner or its name, None, a dict of keywords, "
            f"a Controller or a function of the plant, got {type(given).__name__}"
        )
    return _own(given)


_COPYING = threading.Lock()  # a learner serves one call at a time, even to be copied


def _own(recipe: Any) -> Any:
    if not isinstance(recipe, dict | Controller | functools.partial):
        return recipe
    with _COPYING:
        return copy.deepcopy(recipe)


def _part(plant: Any, name: str) -> Any:
    return plant.get(name) if isinstance(plant, Mapping) else getattr(plant, name, None)


def _require_plant(label: Any, plant: Any) -> None:
    if any(_part(plant, name) is None for name in "AB") or not callable(
        _part(plant, "disturbances")
    ):
        raise TypeError(
            f"plant {label!r} must have A, B and a function disturbances(steps, seed), "
            f"as attributes or keys; got {type(plant).__name__}"
        )


class _Task:
    """One run, as it is sent to a worker."""

    def __init__(self, recipe: Any, plant: Any, seed: int, steps: int) -> None:
        self.recipe, self.plant, self.seed, self.steps = recipe, plant, seed, steps
        self.identity = uuid.uuid4()  # Dask would share one result among tasks that look alike

    def controller(self) -> Controller:
        recipe = _own(self.recipe)
        if isinstance(recipe, dict):
            return Controller(**{name: _part(self.plant, name) for name in "ABQR"} | recipe)
        if isinstance(recipe, Controller):
            return recipe
        made = recipe(self.plant)
        if not isinstance(made, Controller):
            raise TypeError(f"the function must return a Controller, got {type(made).__name__}")
        own: Controller = _own(made)  # it may hand out the same one each time
        return own

    def total_cost(self, progress: Callable[[int, int], object]) -> float:
        A, B = _checks.plant(_part(self.plant, "A"), _part(self.plant, "B"))
        controller = self.controller()
        if (sizes := controller.K.T.shape) != B.shape:
            raise ValueError(f"the plant has (states, inputs) = {B.shape}, the controller {sizes}")
        w = _checks.real_array(
            "disturbances", _part(self.plant, "disturbances")(self.steps, self.seed)
        )
        if w.shape[:1] != (self.steps,):
            raise ValueError(f"disturbances must have {self.steps} rows, got shape {w.shape}")
        model = controller._core.plant()
        exact = np.array_equal(model[0], A) and np.array_equal(model[1], B)
        true_A, true_B = (None, None) if exact else (A, B)
        run = simulate(controller, w, true_A=true_A, true_B=true_B, progress=progress)
        return self._weighed("Q", run.states[:-1]) + self._weighed("R", run.inputs)

    def _weighed(self, name: str, signal: _checks.Array) -> float:
        given, size = _part(self.plant, name), signal.shape[1]
        weight = _checks.weight(name, 1 if given is None else given, size)
        # einsum calls no BLAS, whose rounding can depend on a worker's number of threads.
        weighted = np.einsum("ti,ij->tj", signal, weight) if weight.ndim else weight * signal
        return float(np.sum(weighted * signal))


def _perform(task: _Task, stop: threading.Event | None = None) -> Outcome:
    """Errors go back as text, since an exception may not survive pickling."""

    def look(done: int, total: int) -> None:
        if stop is not None and stop.is_set():
            raise CancelledError

    try:
        return task.total_cost(look), None
    except (Exception, SystemExit) as error:
        return _failure(error)


def _failure(error: BaseException) -> Outcome:
    kind = type(error).__name__
    return math.nan, f"{kind}: {error}" if str(error) else kind


class _Batch:
    """Sees tasks through an executor, and gathers their outcomes by position."""

    def __init__(self, tasks: list[_Task], progress: Callable[[int, int], object] | None) -> None:
        self.outcomes: dict[int, Outcome] = {}
        self._tasks, self._progress = tasks, progress

    def run(self, executor: Executor | None) -> None:
        everything = list(range(len(self._tasks)))
        if executor is None:
            with ThreadPoolExecutor(_cores(), "metaofw") as threads:
                self._gather(threads, everything)
            return
        lost = self._gather(executor, everything)
        # One dead process takes its whole pool with it. Runs start in order, so the culprit is
        # among the first that were lost: each of those runs alone, and the rest side by side.
        workers = getattr(executor, "_max_workers", 1)
        while lost:
            for index in lost[:workers]:
                if self._in_new_pool(executor, 1, [index]):
                    self._record(index, _failure(BrokenProcessPool("the run's process died")))
            lost = self._in_new_pool(executor, workers, lost[workers:])

    def _in_new_pool(self, like: Executor, workers: int, indices: list[int]) -> list[int]:
        """`_gather` in a pool of our own. A pool's settings have no public accessors."""
        pool = ProcessPoolExecutor(
            workers,
            getattr(like, "_mp_context", None),
            getattr(like, "_initializer", None),
            getattr(like, "_initargs", ()),
        )
        try:
            lost = self._gather(pool, indices)
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return lost

    def _gather(self, executor: Executor, indices: list[int]) -> list[int]:
        """Record the outcomes of these tasks, and return those lost to a broken process pool."""
        stop = threading.Event()
        extra = (stop,) if type(executor) is ThreadPoolExecutor else ()
        finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        pending: dict[Future[Outcome], int] = {}
        lost = []
        try:
            for index in indices:
                try:
                    future = executor.submit(_perform, self._tasks[index], *extra)
                except Exception as refusal:
                    future = Future()
                    future.set_exception(refusal)
                pending[future] = index
                future.add_done_callback(finished.put)
            while pending:
                future = _next(finished)
                index = pending.pop(future)
                error = CancelledError() if future.cancelled() else future.exception()
                if isinstance(error, KeyboardInterrupt):
                    raise error
                if isinstance(error, BrokenProcessPool):
                    lost, pending = [index, *pending.values()], {}
                else:
                    self._record(index, future.result() if error is None else _failure(error))
        finally:
            for future in pending:
                future.cancel()
            stop.set()
        return sorted(lost)

    def _record(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        if self._progress is not None:
            self._progress(len(self.outcomes), len(self._tasks))


def _next(finished: queue.SimpleQueue[Future[Outcome]]) -> Future[Outcome]:
    while True:  # on Windows, a wait with no timeout is deaf to Ctrl-C
        with suppress(queue.Empty):
            return finished.get(timeout=0.1)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
