"""A controller as plain data: what pickles, copies and saved files hold (docs/state.md)."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from .. import _learners, _sets
from .._learners import Learner, Tuning
from .._support import archive, checks
from .._support.checks import Array, Shape
from .design import Design
from .recipe import SelfTuning

VERSION = 1


def take(design: Design, learner: Learner | None, state: dict[str, Array]) -> dict[str, Any]:
    tuning = None if design.tuning is None else dict(vars(design.tuning))
    described = None
    if learner is not None:
        described = {
            "kind": learner._name,
            "domain": learner._domain,
            "tuning": dict(vars(learner._tuning)),
            "start": learner._start,
        }
    return {
        "version": VERSION,
        "design": {**vars(design), "tuning": tuning},
        "learner": described,
        "state": state,
    }


def restore(saved: dict[str, Any]) -> tuple[Design, Learner | None, dict[str, Array]]:
    """The parts of a controller. Every shape is checked, because the C core trusts them."""
    if saved["version"] > VERSION:
        raise ValueError("this controller was stored by a newer metaofw; upgrade to read it")
    given = saved["design"]
    A, B = map(checks.frozen, checks.plant(given["A"], given["B"]))
    dx, du = B.shape
    memory = checks.count("memory", given["memory"])
    design = Design(
        A,
        B,
        _array(given, "K", (du, dx)),
        checks.frozen(checks.weight("Q", given["Q"], dx)),
        checks.frozen(checks.weight("R", given["R"], du)),
        None if given["cross"] is None else _array(given, "cross", (dx, du)),
        bool(given["computes_gain"]),
        memory,
        checks.count("rollout", given["rollout"]),
        None if given["tuning"] is None else _self_tuning(given["tuning"], memory, du, dx),
    )
    # A wrong length is caught here, before it can ask for all the machine's memory or time.
    depth = 1 if saved["learner"] is None else design.rollout + memory
    checks.shaped("history", saved["state"]["history"], (depth, dx))
    if saved["learner"] is None:
        if design.tuning is not None:
            raise ValueError("a self-tuned controller needs a learner")
        return design, None, saved["state"]
    return design, _learner(saved["learner"], (memory, du, dx)), saved["state"]


def _array(given: dict[str, Any], name: str, shape: Shape) -> Array:
    return checks.frozen(checks.shaped(name, given[name], shape))


def _self_tuning(given: dict[str, Any], memory: int, du: int, dx: int) -> SelfTuning:
    shapes = {
        "units": (du, du),
        "channels": (dx,),
        "bands": (memory, memory),
        "preview": (checks.count("the preview's length", len(given["preview"])), du, dx),
        "P": (dx, dx),
    }
    arrays = {name: _array(given, name, shape) for name, shape in shapes.items()}
    return SelfTuning(**{**given, **arrays})


def _learner(given: dict[str, Any], shape: Shape) -> Learner:
    kind, domain = _learners.KINDS[given["kind"]], given["domain"]
    if isinstance(domain, _sets.NativeSet) and domain.shape != shape:
        raise ValueError(f"the learner's set must have shape {shape}, got {domain.shape}")
    steps = _learners.tuning.step_sizes(
        "step_sizes", given["tuning"]["step_sizes"], kind._projected
    )
    tuning = Tuning(**{**given["tuning"], "step_sizes": steps})
    start = None if given["start"] is None else _array(given, "start", shape)
    return kind._made(domain, tuning, shape, start)


def save(path: str | os.PathLike[str], snapshot: dict[str, Any]) -> None:
    if learner := snapshot["learner"]:
        domain = learner["domain"]
        if type(domain) not in _sets.KINDS.values():
            raise TypeError(
                f"a saved file holds no code, so it cannot hold the set {domain!r}; "
                "pickle this controller instead"
            )
        learner["domain"] = {"kind": type(domain).__name__, "arguments": domain._arguments()}
    archive.write(path, snapshot.pop("version"), snapshot)


def load(path: str | os.PathLike[str], use: Callable[[dict[str, Any]], None]) -> None:
    """Pass the file's snapshot to `use`, and name the file in whatever that finds wrong."""
    version, snapshot = archive.read(path, VERSION)
    try:
        if learner := snapshot["learner"]:
            domain = learner["domain"]
            learner["domain"] = _sets.KINDS[domain["kind"]](*domain["arguments"])
        use({**snapshot, "version": version})
    except (ValueError, TypeError, LookupError, OverflowError, AttributeError) as error:
        detail = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{os.fspath(path)} does not describe a controller: {detail}") from None
