"""The loop that plays a learner against losses with memory."""

import numpy as np

from .._learners import Learner
from .._sets.base import length
from .._support import checks, ram
from .game import Game
from .losses import Losses, LossFunction


def play(learner: Learner, loss: LossFunction, rounds: int, *, memory: int = 0) -> Game:
    """Advance a learner against losses ``f_t(x[t-m], ..., x[t])``, as in the paper's Problem 1.

    In each round the learner suffers the loss of the decisions that it really made, and is
    updated with the gradient of the unary loss ``f_t(x, ..., x)`` at its latest one.

    Parameters
    ----------
    learner : MetaOFW, OFW, Scream, Ader or OGD
        It carries on from where it stands.
    loss : callable
        ``loss(t, window)`` returns the value of ``f_t`` and its gradient by `window`, which has
        shape ``(memory + 1, *decision.shape)`` and holds the oldest decision first. The first
        decision also fills the rounds before 0. The function is called more than once for each
        t, and again in hindsight, so it must depend on its arguments alone.
    rounds : int
        T. The rounds are numbered from 0, even if the learner has played before.
    memory : int, optional
        m, the number of earlier decisions that a loss depends on.

    Returns
    -------
    Game
        The decisions and losses, with their regret on request.

    Raises
    ------
    TypeError, ValueError
        If `loss` returns anything but finite numbers of the right shapes. The message gives the
        round, as does a note on any exception from `loss`. The learner keeps the earlier rounds.

    Examples
    --------
    >>> from metaofw import OGD, L2Ball
    >>> def loss(t, window):
    ...     error = window[0] - [0.5, 0.0]  # a decision takes effect one round late
    ...     return error @ error, [2 * error, 0 * error]
    >>> play(OGD(L2Ball(2, 1), step_size=0.5), loss, 10, memory=1).total_loss
    0.5
    """
    if not isinstance(learner, Learner):
        raise TypeError(f"learner must be an object such as MetaOFW(domain), got {learner!r}")
    if not callable(loss):
        raise TypeError(f"loss must be a function of (t, window), got {type(loss).__name__}")
    rounds, memory = checks.count("rounds", rounds), checks.count("memory", memory, least=0)
    first = learner.decision
    ram.require(f"a game of {rounds} rounds", (first.nbytes + 24) * (rounds + memory))
    losses = Losses(loss, rounds, memory, first.shape)
    decisions = np.empty((rounds, *first.shape))
    suffered, norms, changes = np.zeros((3, rounds))
    previous = None
    for t in range(rounds):
        decisions[t] = learner.decision
        value, gradient = losses.unary(t, decisions[t])
        suffered[t] = losses.along(t, decisions) if memory else value
        learner.update(gradient)
        norms[t] = length(gradient)
        changes[t] = 0 if previous is None else length(gradient - previous)
        previous = gradient
    decisions.flags.writeable = suffered.flags.writeable = False
    with np.errstate(over="ignore"):
        variation = float(changes @ changes)
    return Game(decisions, suffered, variation, losses, learner.domain, float(norms.mean()))
