"""From format 1 to today's. docs/state.md says what is carried over."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from . import gains, recipe
from .echoes import Loop

_GRACE = 20.0  # the loop gain that an old policy may have while caution brings it within bounds
_EXAMPLES = 300.0  # the weight of the recorded disturbances in the whitening, against a prior of 1


def from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    """The snapshot in format 2, but for the parts of its state that start afresh."""
    design, state = dict(saved["design"]), dict(saved["state"])
    A, B = checks.plant(design["A"], design["B"])
    dx, du = B.shape
    design |= {"input_limits": None, "sensing": None, "completion": np.empty((0, dx + du))}
    if design["tuning"] is None:
        return {**saved, "design": design, "state": state}

    old, memory = design["tuning"], checks.count("memory", design["memory"])
    depth = checks.count("rollout", design["rollout"]) + memory
    history = checks.shaped("history", state["history"], (depth, dx))
    M = _policy(old, state, memory, du, dx)
    Q, R = checks.weight("Q", design["Q"], dx), checks.weight("R", design["R"], du)
    horizon = checks.count("the preview's length", len(old["preview"]))
    tuning = recipe.tune(
        saved["learner"]["kind"],
        Loop(A, B, checks.shaped("K", design["K"], (du, dx)), dx, (A, B, np.eye(dx))),
        gains.cost_matrix(Q, R, design["cross"], dx, du),
        checks.shaped("P", old["P"], (dx, dx)),
        memory,
        horizon,
    )
    # The units are those of format 1, so that M and the ideal actions keep their meaning.
    design["tuning"] = {**vars(tuning), "units": old["units"]}

    windows = np.stack([history[age : age + memory] for age in range(depth - memory + 1)])
    actions = np.einsum("ubx,tbx->tu", M, windows)
    examples = (windows * tuning.channels).transpose(0, 2, 1)
    power = np.square(examples).sum() / len(examples)
    examples = examples.reshape(len(examples), tuning.groups, -1) / np.sqrt(power or 1)
    covariances = np.einsum("tgi,tgj->gij", examples, examples) * _EXAMPLES / len(examples)
    inverses = checks.symmetric(np.linalg.inv(covariances + np.eye(examples.shape[2])))
    ideals = checks.shaped("features.ideals", state["features.ideals"], (horizon, du))
    delay = np.clip((np.ravel(state["features.seen"])[0] + 1) // 2, 1, horizon)
    rows = np.minimum(np.arange(horizon + memory), depth - 1)
    if "rollout.loops" in state:
        state["rollout.loops"] = state["rollout.loops"][rows[:horizon].clip(0, depth - memory - 1)]
    state |= {
        "alpha": state["guard.alpha"],
        "share": state["guard.alpha"],
        "decision": M.reshape(1, -1),
        "experts": np.tile(M.ravel(), (len(tuning.strides), 1)),
        "experts.count": len(examples) * (power > 0),
        "experts.feature_power": power,
        "experts.ideal_power": np.square(actions).sum() / len(actions),
        "features.signal": history[rows],
        "ideal.sums": ideals,
        "ideal.actions": actions[rows[:horizon].clip(0, len(actions) - 1)],
        "ideal.seen": state["features.seen"],
        "ideal.target": ideals[int(delay) - 1],
        "ideal.envelope": np.linalg.norm(np.vstack([actions, ideals]), axis=1).max(),
        "whitening.inverses": inverses.reshape(-1, inverses.shape[2]),
        "guard.spent": state["guard.curvature"],
        "caution.grace": _GRACE,
    }
    kept = {name: value for name, value in state.items() if not name.startswith("hedge.")}
    return {**saved, "design": design, "learner": None, "state": kept}


def _policy(tuning: dict[str, Any], state: dict[str, Any], memory: int, du: int, dx: int) -> Array:
    """The decision on the lagged disturbances, (du, memory, dx), from that on cosine bands."""
    decision = checks.shaped("decision", state["decision"], (memory * du * dx,))
    powers = checks.shaped("features.powers", state["features.powers"], (memory + 1,))
    floored = powers[:-1] + checks.scalar("power_floor", tuning["power_floor"]) * powers[:-1].sum()
    gain = np.sqrt(np.divide(powers[-1], floored, out=np.zeros(memory), where=floored > 1e-280))
    mixing = gain[:, None] * checks.shaped("bands", tuning["bands"], (memory, memory))
    M = np.einsum("kb,kux->ubx", mixing, decision.reshape(memory, du, dx))
    return np.asarray(M * checks.shaped("channels", tuning["channels"], (dx,)))
