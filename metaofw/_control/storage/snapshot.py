"""A controller as plain data: what pickles, copies and saved files hold (docs/state.md)."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse

from ... import _learners, _sets
from ..._learners import Learner, Tuning
from ..._native import core
from ..._support import checks
from ..._support.checks import Array, Shape, Sparse
from ..design import Design, arguments, observer, safeguards
from ..design.features import Features
from ..design.least_squares import LEARNERS, LeastSquares
from ..design.safeguards import Safeguards
from . import format_1, format_2, format_3, migration

VERSION = 4
_PARTS = ("features", "safeguards", "least_squares")  # of a design, stored together as "tuning"


@dataclass(frozen=True)
class SavedSet:
    """A file's set, which is not made until its size is known to be that of the file's experts."""

    kind: str
    arguments: list[Any]

    def made(self, shape: Shape) -> _sets.NativeSet:
        kind = _sets.KINDS[self.kind]
        stated = map(np.shape, self.arguments) if kind is _sets.Box else self.arguments[:1]
        if any(tuple(each) != shape for each in stated):
            raise ValueError(f"the learner's set must have shape {shape}")
        return kind(*self.arguments)


def take(design: Design, learner: Learner | None, state: dict[str, Any]) -> dict[str, Any]:
    tuning = migration.tuning_of(design)
    fixed = {
        f.name: _plain(getattr(design, f.name)) for f in fields(design) if f.name not in _PARTS
    }
    sensing = None if design.sensing is None else dict(vars(design.sensing))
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
        "design": {**fixed, "tuning": tuning and vars(tuning), "sensing": sensing},
        "learner": described,
        "state": state,
    }


def _plain(value: Any) -> Any:
    """A sparse matrix as its compressed rows, in float64; anything else as it is."""
    if not scipy.sparse.issparse(value):
        return value
    starts, columns = (indices.astype(float) for indices in (value.indptr, value.indices))
    return {"width": value.shape[1], "starts": starts, "columns": columns, "values": value.data}


def _sparse(given: dict[str, Any], name: str, shape: Shape | None = None) -> Sparse:
    stored = given[name]
    values, columns, starts = (
        checks.real_array(name, stored[part]).ravel() for part in ("values", "columns", "starts")
    )
    size = len(starts) - 1, checks.count(f"the width of {name}", stored["width"], most=2**31)
    indices = (X.clip(-1, 2**31).astype(np.int64) for X in (columns, starts))
    matrix = scipy.sparse.csr_array((values, *indices), size)
    matrix.check_format()
    if (np.diff(starts) < 0).any():
        raise ValueError(f"the rows of {name} must start in order")
    return checks.sparse(name, matrix, shape)


def restore(saved: dict[str, Any]) -> tuple[Design, Learner | None, dict[str, Array]]:
    """The parts of a controller. Every shape is checked, because the C core trusts them.

    The state of an older format lacks what starts afresh.
    """
    if saved["version"] > VERSION:
        raise ValueError("this controller was stored by a newer metaofw; upgrade to read it")
    if saved["version"] == VERSION:
        return _checked(saved)
    if saved["version"] == 3:
        design, learner, state = _checked(saved)
        shapes = {name: np.shape(value) for name, value in state.items()}
        migration.remember(design, migration.Former(shapes, version=3))
        return design, learner, format_3.forward(state)
    with np.errstate(all="ignore"):  # what is not finite is refused by name
        saved, former = (format_2 if saved["version"] == 2 else format_1).read(saved)
        design, learner, state = _checked(saved)
        if (tuning := migration.tuning_of(design)) is not None and former.version == 1:
            state = format_2.safeguarded(state, tuning)
        elif tuning is not None:
            design = _tuned(design, format_2.retuned(design, tuning, state))
            parts = design.features, design.safeguards, design.least_squares
            state = format_2.forward(state, former, migration.joined(*parts))
    migration.remember(design, former)
    return design, learner, format_3.forward(state)


def _checked(saved: dict[str, Any]) -> tuple[Design, Learner | None, dict[str, Array]]:
    given, state = saved["design"], saved["state"]
    if only_sparse := isinstance(given["A"], dict):
        B = _sparse(given, "B")
        A = _sparse(given, "A", (B.shape[0],) * 2)
    else:
        A, B = map(checks.frozen, checks.plant(given["A"], given["B"]))
    dx, du = B.shape
    dy = checks.count("the number of measurements", dx - len(given["completion"]))
    memory = checks.count("memory", given["memory"])
    measured = checks.count("measured", given.get("measured", 0), 0, arguments.MOST_MEASURED)
    design = Design(
        A,
        B,
        _array(given, "K", (du, dx)),
        _sparse(given, "Q", (dy, dy))
        if only_sparse and isinstance(given["Q"], dict)
        else checks.frozen(checks.weight("Q", given["Q"], dy)),
        checks.frozen(checks.weight("R", given["R"], du)),
        None if given["cross"] is None else _array(given, "cross", (dy, du)),
        bool(given["computes_gain"]),
        memory,
        checks.count("rollout", given["rollout"]),
        None,
        None,
        None,
        checks.limits(given["input_limits"], du),
        _array(given, "completion", (dx - dy, dy + du)),
        None if given["sensing"] is None else _sensing(given["sensing"], dx, dy, du),
        None if given.get("sensor_noise") is None else _array(given, "sensor_noise", (dy,)),
        measured,
        only_sparse or bool(given.get("sparse")),
    )
    if design.sparse and design.sensing is not None:
        raise ValueError("a sparse plant cannot come with sensors or a delay")
    if dy < dx and design.sensing is None:
        raise ValueError("unmeasured states need the plant with its sensors and delay")
    if given["tuning"] is not None:
        design = _tuned(design, given["tuning"])
    # A wrong length is caught here, before it can ask for all the machine's memory or time.
    features, default = design.features, design.least_squares
    width = dx if features is None else len(features.channels) + measured
    if default is not None:
        size = memory * width
        checks.shaped("experts", state["experts"], (int(len(default.step_sizes) > 1), du * size))
        checks.shaped("decision", state["decision"], (1, du * size))
        side = size // default.groups
        shape = default.groups, side * (side + 1) // 2
        checks.shaped("whitening", state["whitening.factors"], shape)
        _check_loops(state, len(default.preview), dx, du)
        arguments.require_default(memory, len(default.preview), width, du)
    if saved["learner"] is None:
        if features is not None and default is None:
            raise ValueError("features need a learner")
        return design, None, state
    if default is not None or (features is None and (dy < dx or measured)):
        raise ValueError(
            "a learner object cannot come with the default's tuning or without its own"
        )
    arguments.require_explicit(memory, design.rollout)
    checks.shaped("history", state["history"], (design.rollout + (1 if features else memory), dx))
    _check_loops(state, design.rollout, dx, du)
    point = memory, du, width
    if features is not None and features.basis is not None:
        point = len(features.basis), du, width
        checks.shaped("bands", state["features.bands"], (design.rollout + 1, point[0] * width))
    elif features is not None and features.units is not None:
        point = 1, du, memory * width
    experts = len(saved["learner"]["tuning"]["step_sizes"])
    checks.shaped("experts", state["experts"], (experts, math.prod(point)))
    return design, _learner(saved["learner"], point), state


def _check_loops(state: dict[str, Array], length: int, dx: int, du: int) -> None:
    if checks.shaped("varying", state["varying"], ()):
        checks.shaped("rollout.loops", state["rollout.loops"], (length, dx * (dx + du)))


def _array(given: dict[str, Any], name: str, shape: Shape) -> Array:
    return checks.frozen(checks.shaped(name, given[name], shape))


def _sensing(given: dict[str, Any], dx: int, dy: int, du: int) -> observer.Sensing:
    A, B = map(checks.frozen, checks.plant(given["A"], given["B"]))
    sensing = observer.checked(A, B, given["C"], None, None, given["delay"])[0]
    seen, copied = (len(A), 0) if sensing.C is None else (len(sensing.C), len(sensing.C))
    if (B.shape[1], seen, copied + len(A) + sensing.delay * du) != (du, dy, dx):
        raise ValueError("the plant with its sensors and delay does not fit the known state")
    return sensing


def _tuned(design: Design, given: dict[str, Any]) -> Design:
    """The design with the features, and any safeguards and default learner, that are given."""
    given = {"basis": None, "metric": None} | given  # format 3 had neither
    design = replace(design, features=(features := _features(design, given)))
    if "gauge" in given:
        design = replace(design, safeguards=_safeguards(design, features, given))
    if "strides" in given:
        design = replace(design, least_squares=_least_squares(design, features, given))
    return design


def _length(given: dict[str, Any], name: str) -> int:
    return checks.count(f"the length of {name}", len(given[name]))


def _arrays(given: dict[str, Any], shapes: dict[str, Shape], *optional: str) -> dict[str, Any]:
    return {
        name: None if name in optional and given[name] is None else _array(given, name, shape)
        for name, shape in shapes.items()
    }


def _features(design: Design, given: dict[str, Any]) -> Features:
    dy, du, _ = design.signals
    width = dy if given["lens"] is None else _length(given, "lens")
    shapes: dict[str, Shape] = {
        "lens": (width, dy),
        "channels": (width,),
        "sizes": (dy,),
        "units": (du, du),
        "basis": (0 if given["basis"] is None else _length(given, "basis"), design.memory),
    }
    features = Features(**migration.renamed(_arrays(given, shapes, "lens", "units", "basis")))
    if features.channels.min() < 0:
        raise ValueError("channels must be 0 or more")
    return features


def _safeguards(design: Design, features: Features, given: dict[str, Any]) -> Safeguards:
    (dy, du, measured), dx = design.signals, design.A.shape[0]
    frequencies, points = _length(given, "phases"), len(given["effect"])
    alternatives, width = np.shape(given["scales"])[1], len(features.channels) + measured
    shapes: dict[str, Shape] = {
        "P": (dx,) if design.sparse and np.ndim(given["P"]) == 1 else (dx, dx),
        "metric": (du, du),
        "gauge": (du,),
        "phases": (
            frequencies,
            2,
            design.memory if features.basis is None else len(features.basis),
        ),
        "echoes": (_length(given, "echoes"), du, width, 2, safeguards.padded(alternatives)),
        "table": (frequencies,),
        "scales": (frequencies, alternatives),
        "fading": (alternatives,),
        "outlook": (points, du, dx + dy),
        "effect": (points, du, du),
    }
    arrays = _arrays(given, shapes, "metric", "fading")
    table = arrays["table"]
    if not ((table >= 0) & (table < len(arrays["echoes"])) & (table % 1 == 0)).all():
        raise ValueError("table must hold positions in echoes")
    if points and design.input_limits is None:
        raise ValueError("an outlook needs input_limits")
    arrays["echoes"] = arrays["echoes"].clip(-1e38, 1e38).astype(np.float32)
    dead_time = checks.count("dead_time", given["dead_time"], 0, arguments.LONGEST_ROLLOUT)
    arrays["plants"] = tuple(_plant(each, dy, du) for each in given.get("plants", ()))
    return Safeguards(
        **migration.renamed(arrays), dead_time=dead_time, open_loop=bool(given["open_loop"])
    )


def _plant(given: Any, dy: int, du: int) -> tuple[Array, Array, Array]:
    A, B, C = given
    n = checks.count("the size of an alternative", len(A))
    return (
        checks.shaped("A", A, (n, n)),
        checks.shaped("B", B, (n, du)),
        checks.shaped("C", C, (dy, n)),
    )


def _least_squares(design: Design, features: Features, given: dict[str, Any]) -> LeastSquares:
    if design.safeguards is None or features.units is None:
        raise ValueError("the default learner needs safeguards and units")
    if design.sparse or features.basis is not None:
        raise ValueError("the default learner takes neither a sparse plant nor a basis")
    dy, du, measured = design.signals
    horizon, width = _length(given, "preview"), len(features.channels) + measured
    if design.safeguards.dead_time >= horizon:
        raise ValueError(f"dead_time must be under the preview's length of {horizon}")
    if (groups := checks.count("groups", given["groups"])) not in (1, width):
        raise ValueError(f"groups must be 1 or {width}, got {groups}")
    if given["relevance"] is not None and groups != width:
        raise ValueError("relevance needs a group for each channel")
    if given["name"] not in LEARNERS:
        raise ValueError(f"there is no learner named {given['name']!r}")
    shapes: dict[str, Shape] = {
        "strides": (min(_length(given, "strides"), core.MOST_STEP_SIZES),),
        "preview": (horizon, du, dy),
        "closing": (du, (horizon - 1) * du),
        "relevance": (du, groups),
    }
    arrays = _arrays(given, shapes, "closing", "relevance")
    if arrays["strides"].min() <= 0:
        raise ValueError("strides must be positive")
    arrays |= {n: checks.scalar(n, given[n], zero=True) for n in ("switching_weight", "ridge")}
    arrays |= {name: bool(given[name]) for name in ("projected", "optimal_gain")}
    return LeastSquares(name=given["name"], groups=groups, **migration.renamed(arrays))


def _learner(given: dict[str, Any], shape: Shape) -> Learner:
    kind, domain = _learners.KINDS[given["kind"]], given["domain"]
    domain = domain.made(shape) if isinstance(domain, SavedSet) else domain
    if isinstance(domain, _sets.NativeSet) and domain.shape != shape:
        raise ValueError(f"the learner's set must have shape {shape}, got {domain.shape}")
    steps = _learners.tuning.step_sizes(
        "step_sizes", given["tuning"]["step_sizes"], kind._projected
    )
    tuning = Tuning(**{**given["tuning"], "step_sizes": steps})
    for name, value in vars(tuning).items():
        if isinstance(value, float | int):
            checks.scalar(name, value, zero=True)
    start = None if given["start"] is None else _array(given, "start", shape)
    return kind._made(domain, tuning, shape, start)
