"""`run_grid`: its arguments and its table."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .. import _learners
from .._control import Controller
from .._control.design import least_squares, paper, variants
from .._support import checks, ram
from .._support.progress import ProgressBar
from .batch import Batch
from .task import Task, own, part

MOST_RUNS = 10**7
_RUN_BYTES = 2000  # a task, its future and its row


def run_grid(
    controllers: Mapping[Any, Any] | Iterable[str | type | None],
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
    controllers : mapping from labels, or a list of learners' names, learners' classes and None
        Every run has its own copy of one of these:

        - What `Controller` takes as ``learner``, with the plant's matrices. "auto" gives the
          default controller, and a learner's class or object gives the paper's. "lqr" means None,
          and is its label in a list. Any other name gives a variant of the default, and warns
          once in this thread.
        - A dict of keywords for `Controller`, which may also replace ``A``, ``B``, ``Q`` and ``R``.
        - A `Controller`, which carries on from where the original stands.
        - A function from the plant to a `Controller`. Make any learner object inside it.

        A controller that you make needs the plant's delay, and with sensors it may have other
        states than the plant.
    plants : mapping from labels, or a list of plants with a ``name``
        Each is an object or a dict with ``A``, ``B``, a function ``disturbances(steps, seed)``
        and optionally ``Q`` and ``R``, like those of `metaofw.plants`. The function returns ``w``
        itself, with a column for each state. The matrices move the state and the weights score
        the run, whatever the controller was designed with. One that states a ``delay``, even 0,
        may also have sensors ``C``. Controllers are then made with both, and ``Q`` weighs ``C x``.
        A ``C`` with no ``delay`` beside it is ignored.
    seeds : iterable of int
        Each fixes a plant's disturbances for every controller.
    steps : int
        The length of each run.
    executor : concurrent.futures.Executor, optional
        By default, a thread for each core, within any cgroup's quota. One that is given is left
        running.
    progress : bool or callable
        True draws a bar if standard error is a terminal, and False hides it. A function is called
        in this thread with the runs done and the total.

    Returns
    -------
    list of dict
        A row for each run, ordered by controller, then plant, then seed. ``controller``, ``plant``
        and ``seed`` hold the labels. ``total_cost`` is the sum of ``x'Qx + u'Ru`` with the plant's
        weights, or NaN if the run failed. ``error`` is None, or the failure's type and message.
        ``pandas.DataFrame`` takes the list as it is.

    Raises
    ------
    TypeError, ValueError
        If the grid is malformed, before anything runs. A later failure costs only its own row.

    Examples
    --------
    >>> from metaofw import plants
    >>> table = run_grid(["auto", None], [plants.quadrotor()], range(3), steps=100)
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
    plants = _labelled("plants", plants, _plant_label)
    for label, plant in plants.items():
        _require_plant(repr(label), plant)
    if not np.iterable(seeds):
        raise TypeError(f"seeds must be a list of integers, such as range(10), got {seeds!r}")
    seeds = _seeds(seeds, len(recipes) * len(plants))
    steps = checks.count("steps", steps)
    for recipe in recipes.values():
        if isinstance(recipe, dict):
            variants.warn(recipe.get("learner"))

    cells = list(itertools.product(recipes, plants, seeds))
    tasks = [Task(recipes[label], plants[plant], seed, steps) for label, plant, seed in cells]
    with ProgressBar("runs") as bar:
        batch = Batch(tasks, bar if progress is True else progress or None)
        batch.run(executor)
    keys = ("controller", "plant", "seed", "total_cost", "error")
    rows = (cell + batch.outcomes[i][:2] for i, cell in enumerate(cells))
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _seeds(given: Iterable[int], pairs: int) -> list[int]:
    most = MOST_RUNS // max(pairs, 1)
    seeds = given[: most + 1] if isinstance(given, range) else [*itertools.islice(given, most + 1)]
    if len(seeds) > most:
        raise ValueError(
            f"a grid may have at most {MOST_RUNS:,} runs, which is {most:,} seeds for these "
            "controllers and plants; split it"
        )
    ram.require(f"a grid of {pairs * len(seeds)} runs", _RUN_BYTES * pairs * len(seeds))
    return [checks.count("each seed", seed, least=0) for seed in seeds]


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
            raise ValueError(
                f"{argument} need different labels, but {fault}; write {argument}={{label: ...}}"
            )
        labelled[label] = item
    return labelled


def _controller_label(given: Any) -> str | None:
    if isinstance(given, type) and paper.is_class(given):
        return given.__name__
    return "lqr" if given is None else given if isinstance(given, str) else None


def _plant_label(plant: Any) -> Any:
    label = part(plant, "name")
    if label is None:
        _require_plant("in the list", plant)
    return label


def _recipe(label: Any, given: Any) -> Any:
    """Keywords, a controller or a factory, apart from whatever the caller does with its own."""
    if isinstance(given, str) and given.lower() == "lqr":
        given = None
    if isinstance(given, str) and given.lower() not in least_squares.LEARNERS:
        names = ", ".join(map(repr, [*least_squares.LEARNERS, "lqr"]))
        raise ValueError(f"a learner's name must be one of {names}; got {given!r}")
    if given is None or isinstance(given, str | _learners.Learner) or paper.is_class(given):
        given = {"learner": given}
    elif isinstance(given, Mapping):
        given, known = dict(given), inspect.signature(Controller).parameters
        if unknown := [key for key in given if key not in known]:
            raise TypeError(
                f"controller {label!r} has the keyword {unknown[0]!r}; "
                f"Controller takes {', '.join(known)}"
            )
    elif not (isinstance(given, Controller) or callable(given)):
        raise TypeError(
            f"controller {label!r} must be a learner or its name, None, a dict of keywords, "
            f"a Controller or a function of the plant, got {type(given).__name__}"
        )
    return own(given)


def _require_plant(which: str, plant: Any) -> None:
    if any(part(plant, name) is None for name in "AB") or not callable(part(plant, "disturbances")):
        hint = "; call it to make the plant" if callable(plant) else ""
        raise TypeError(
            f"plant {which} must have A, B and a function disturbances(steps, seed), "
            f"as attributes or keys; got {type(plant).__name__}{hint}"
        )
