"""The paper's V_T, whose suprema can only be estimated."""

from functools import partial

import numpy as np

from .._support.checks import Array
from .losses import Losses
from .region import Region
from .search import descend

_CALLS = 20  # in one climb


def loss_variation(losses: Losses, region: Region, decisions: Array, samples: int) -> float:
    """A lower bound on the sum over t of the largest |f_t - f_{t-1}| in the set."""
    rng = np.random.default_rng(0)
    probes = [region.extreme(rng.standard_normal(losses.shape)) for _ in range(samples)]

    def change(t: int, sign: int, x: Array) -> tuple[float, Array]:
        now, before = losses.unary(t, x), losses.unary(t - 1, x)
        return sign * (now[0] - before[0]), sign * (now[1] - before[1])

    total, earlier = 0.0, np.array([losses.unary(0, x)[0] for x in probes])
    for t in range(1, losses.rounds):
        values = np.array([losses.unary(t, x)[0] for x in probes])
        changes = np.append(values - earlier, change(t, 1, decisions[t])[0])
        starts, earlier = [*probes, decisions[t]], values
        total -= min(
            descend(
                partial(change, t, sign), region, starts[np.argmin(sign * changes)], 0.0, _CALLS
            )[0].value
            for sign in (1, -1)
        )
    return total
