"""A controller as plain data: what pickles, copies and saved files hold (docs/state.md)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _learners, _sets
from ..._learners import Learner, Tuning
from ..._native import core
from ..._support import checks
from ..._support.checks import Array, Shape
from ..design import Design, arguments, observer, safeguards
from ..design.least_squares import LEARNERS, SelfTuning
from . import format_1, format_2, migration

VERSION = 3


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


def take(design: Design, learner: Learner | None, state: dict[str, Array]) -> dict[str, Any]:
    tuning = None if design.tuning is None else dict(vars(design.tuning))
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
        "design": {**vars(design), "tuning": tuning, "sensing": sensing},
        "learner": described,
        "state": state,
    }


def restore(saved: dict[str, Any]) -> tuple[Design, Learner | None, dict[str, Array]]:
    """The parts of a controller. Every shape is checked, because the C core trusts them.

    The state of an older format lacks what starts afresh.
    """
    if saved["version"] > VERSION:
        raise ValueError("this controller was stored by a newer metaofw; upgrade to read it")
    if saved["version"] == VERSION:
        return _checked(saved)
    with np.errstate(all="ignore"):  # what is not finite is refused by name
        saved, former = (format_2 if saved["version"] == 2 else format_1).read(saved)
        design, learner, state = _checked(saved)
        if (tuning := design.tuning) is not None and former.version == 1:
            state = format_2.safeguarded(state, tuning)
        elif tuning is not None:
            given, (dx, du) = format_2.retuned(design, tuning, state), design.B.shape
            tuning = _self_tuning(given, design.memory, du, dx, len(tuning.sizes))
            design = replace(design, tuning=tuning)
            state = format_2.forward(state, former, tuning)
    migration.remember(design, former)
    return design, learner, state


def _checked(saved: dict[str, Any]) -> tuple[Design, Learner | None, dict[str, Array]]:
    given, state = saved["design"], saved["state"]
    A, B = map(checks.frozen, checks.plant(given["A"], given["B"]))
    dx, du = B.shape
    dy = checks.count("the number of measurements", dx - len(given["completion"]))
    memory = checks.count("memory", given["memory"])
    measured = checks.count("measured", given.get("measured", 0), 0, arguments.MOST_MEASURED)
    tuning = given["tuning"]
    design = Design(
        A,
        B,
        _array(given, "K", (du, dx)),
        checks.frozen(checks.weight("Q", given["Q"], dy)),
        checks.frozen(checks.weight("R", given["R"], du)),
        None if given["cross"] is None else _array(given, "cross", (dy, du)),
        bool(given["computes_gain"]),
        memory,
        checks.count("rollout", given["rollout"]),
        None if tuning is None else _self_tuning(tuning, memory, du, dx, dy, measured),
        checks.limits(given["input_limits"], du),
        _array(given, "completion", (dx - dy, dy + du)),
        None if given["sensing"] is None else _sensing(given["sensing"], dx, dy, du),
        None if given.get("sensor_noise") is None else _array(given, "sensor_noise", (dy,)),
        measured,
    )
    if dy < dx and design.sensing is None:
        raise ValueError("unmeasured states need the plant with its sensors and delay")
    # A wrong length is caught here, before it can ask for all the machine's memory or time.
    if (tuning := design.tuning) is not None:
        if len(tuning.effect) and design.input_limits is None:
            raise ValueError("an outlook needs input_limits")
        width = len(tuning.channels) + measured
        size = memory * width
        checks.shaped("experts", state["experts"], (int(len(tuning.strides) > 1), du * size))
        checks.shaped("decision", state["decision"], (1, du * size))
        side = size // tuning.groups
        shape = tuning.groups, side * (side + 1) // 2
        checks.shaped("whitening", state["whitening.factors"], shape)
        _check_loops(state, len(tuning.preview), dx, du)
        arguments.require_default(memory, len(tuning.preview), width, du)
    if saved["learner"] is None:
        return design, None, state
    if tuning is not None or dy < dx or measured:
        raise ValueError("a learner object cannot come with a self-tuning or an observer")
    arguments.require_explicit(memory, design.rollout)
    checks.shaped("history", state["history"], (design.rollout + memory, dx))
    _check_loops(state, design.rollout, dx, du)
    experts = len(saved["learner"]["tuning"]["step_sizes"])
    checks.shaped("experts", state["experts"], (experts, memory * du * dx))
    return design, _learner(saved["learner"], (memory, du, dx)), state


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


def _self_tuning(
    given: dict[str, Any], memory: int, du: int, dx: int, dy: int, measured: int = 0
) -> SelfTuning:
    def length(name: str) -> int:
        return checks.count(f"the length of {name}", len(given[name]))

    width = dy if given["lens"] is None else length("lens")
    horizon, frequencies, points = length("preview"), length("phases"), len(given["effect"])
    alternatives = np.shape(given["scales"])[1]
    shapes = {
        "strides": (min(length("strides"), core.MOST_STRIDES),),
        "channels": (width,),
        "sizes": (dy,),
        "units": (du, du),
        "preview": (horizon, du, dy),
        "gauge": (du,),
        "closing": (du, (horizon - 1) * du),
        "fading": (alternatives,),
        "P": (dx, dx),
        "phases": (frequencies, 2, memory),
        "echoes": (length("echoes"), du, width + measured, 2, safeguards.padded(alternatives)),
        "table": (frequencies,),
        "scales": (frequencies, alternatives),
        "outlook": (points, du, dx + dy),
        "effect": (points, du, du),
        "lens": (width, dy),
        "relevance": (du, given["groups"]),
    }
    absent = [name for name in ("lens", "closing", "fading", "relevance") if given[name] is None]
    arrays = {name: _array(given, name, at) for name, at in shapes.items() if name not in absent}
    if checks.count("dead_time", given["dead_time"], least=0) >= horizon:
        raise ValueError(f"dead_time must be under the preview's length of {horizon}")
    table = arrays["table"]
    if not ((table >= 0) & (table < len(arrays["echoes"])) & (table % 1 == 0)).all():
        raise ValueError("table must hold positions in echoes")
    if checks.count("groups", given["groups"]) not in (1, width + measured):
        raise ValueError(f"groups must be 1 or {width + measured}, got {given['groups']}")
    if "relevance" in arrays and given["groups"] != width + measured:
        raise ValueError("relevance needs a group for each channel")
    if given["name"] not in LEARNERS:
        raise ValueError(f"there is no learner named {given['name']!r}")
    if not ((arrays["strides"] > 0).all() and (arrays["channels"] >= 0).all()):
        raise ValueError("strides must be positive, and channels 0 or more")
    numbers = {n: checks.scalar(n, given[n], zero=True) for n in ("switching_weight", "ridge")}
    echoes = arrays["echoes"].clip(-1e38, 1e38).astype(np.float32)
    return SelfTuning(**{**given, **arrays, **numbers, "echoes": echoes})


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
