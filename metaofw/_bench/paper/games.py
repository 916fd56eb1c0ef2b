"""Games on which the measured regret is set against the theorems' bounds."""

import math
from dataclasses import dataclass

import numpy as np

from ..._learners import OFW, MetaOFW
from ..._online import play
from ..._sets import L2Ball
from ..._support.checks import Array
from ...theory import regret_bound

# Each game has a method, and a number of earlier decisions that its losses depend on.
GAMES = (("OFW", 0), ("Meta-OFW", 0), ("Meta-OFW", 2))
_RADIUS = 0.5  # The target keeps this distance from the centre of the unit disc.


@dataclass(frozen=True)
class Regret:
    method: str
    memory: int
    rounds: int
    regret: float
    bound: float


def horizons(most: int) -> list[int]:
    return sorted({max(1, most // share) for share in (100, 30, 10, 3, 1)})


def chase(method: str, memory: int, rounds: int) -> Regret:
    """The mean of the latest decisions follows a target once round a circle.

    The loss is half the squared error, and the comparator is the target itself.
    """
    angles = 2 * math.pi * np.arange(rounds) / rounds
    targets = _RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    share = np.full((memory + 1, 1), 1 / (memory + 1))

    def loss(t: int, window: Array) -> tuple[float, Array]:
        error = share[:, 0] @ window - targets[t]
        return float(error @ error) / 2, share * error

    G = 1 + _RADIUS
    learner = (OFW if method == "OFW" else MetaOFW).from_bounds(
        L2Ball(2, 1),
        horizon=rounds,
        gradient_bound=G,
        loss_range=G * G / 2,
        memory=memory,
        lipschitz=G / (memory + 1),
    )
    game = play(learner, loss, rounds, memory=memory)
    # In the unit disc, the most that the loss changes is the distance that the target moves.
    path = game.path_length(targets)
    bound = regret_bound(
        learner, loss_variation=path, gradient_variation=game.gradient_variation, path_length=path
    )
    return Regret(method, memory, rounds, game.dynamic_regret(targets), bound)
