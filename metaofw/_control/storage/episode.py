"""What the default takes from one episode into the next."""

from __future__ import annotations

import numpy as np

from ..design import Design
from .migration import State

# The policy with its experts and its robustness, the verdict on it, and the signals' usual sizes.
_LEARNED = ("decision", "experts", "whitening.", "robustness.", "hedge.", "guard.", "alarm.")
_SIZES = ("features.envelope", "features.levels", "cap.")
# The guard's own trajectories belong to the episode that has ended.
_ENDED = ("guard.deviations", "guard.bold", "guard.spend")


def carried_over(design: Design, fresh: State, used: State) -> State:
    """A new controller's state, with what a used one of the same design has learned.

    The policy is played at once, but rests from learning until its record of disturbances is full
    again: fitted to the empty part, which looks like a sudden onset, it would kick.
    """
    state = {
        name: used[name] if name.startswith(_LEARNED + _SIZES) and name not in _ENDED else array
        for name, array in fresh.items()
    }
    if used["decision"].any():
        state["resting"] = np.full((1, 1), float(design.memory + 2 * design.rollout))
    return state
