"""The record of a game, and its judgement in hindsight."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._sets.base import length
from .._support import checks
from .._support.checks import Array
from .losses import Losses
from .region import Region
from .search import minimise
from .variation import loss_variation


@dataclass(frozen=True, eq=False, repr=False)
class Game:
    """The result of `play`. What needs hindsight is computed on request, by calling the loss again.

    Attributes
    ----------
    decisions : ndarray, shape (T, *shape)
        The points played.
    losses : ndarray, shape (T,)
        The losses suffered, ``f_t(x[t-m], ..., x[t])``.
    gradient_variation : float
        The paper's D_T: the sum of the squared distances between successive unary gradients,
        each at its round's decision.

    Notes
    -----
    `best_fixed` and `round_minimisers` are found by projected gradient descent, to 1e-6 of the
    gradients' size times the set's width. They raise ValueError if they find a unary loss below its
    own tangent, and so not convex. If they cannot certify their answer, as on a loss with kinks,
    they give a RuntimeWarning and the best that they found.
    """

    decisions: Array
    losses: Array
    gradient_variation: float
    _losses: Losses = field(repr=False)
    _domain: Any = field(repr=False)
    _slope: float = field(repr=False)  # the mean norm of the learner's gradients

    @property
    def total_loss(self) -> float:
        """The sum of `losses`."""
        return float(self.losses.sum())

    @property
    def switching_cost(self) -> float:
        """The sum of the Euclidean distances between successive decisions."""
        return _travel(self.decisions)

    @cached_property
    def best_fixed(self) -> Array:
        """The point of the set with the least total loss, if played in every round."""
        start = self.decisions.mean(axis=0)
        x, converged = minimise(self._losses.mean_unary, self._region, start, self._slope)
        if not converged:
            _warn("the best fixed decision")
        return checks.frozen(x)

    @cached_property
    def round_minimisers(self) -> Array:
        """For each round, a point of the set that minimises its unary loss."""
        found, x, unsure = np.empty_like(self.decisions), self.decisions[0], 0
        for t in range(len(found)):
            try:
                x, converged = minimise(
                    partial(self._losses.unary, t), self._region, x, self._slope
                )
            except ValueError as error:
                error.add_note(f"while minimising the unary loss of round {t}")
                raise
            found[t], unsure = x, unsure + (not converged)
        if unsure:
            _warn(f"the minimisers of {unsure} of the {len(found)} rounds")
        found.flags.writeable = False
        return found

    def static_regret(self, against: ArrayLike | None = None) -> float:
        """`total_loss` less that of one point, played in every round.

        Parameters
        ----------
        against : array_like, optional
            The point, shaped like one decision. By default `best_fixed`.

        Returns
        -------
        float
        """
        shape = self._losses.shape
        x = self.best_fixed if against is None else checks.shaped("against", against, shape)
        return self.dynamic_regret(np.broadcast_to(x, self.decisions.shape))

    def dynamic_regret(self, against: ArrayLike | None = None) -> float:
        """`total_loss` less that of a sequence of points.

        Parameters
        ----------
        against : array_like, optional
            The sequence, shaped like `decisions`. By default `round_minimisers`. It pays the losses
            with their memory, and its first point fills the rounds before 0. It need not lie in the
            set.

        Returns
        -------
        float
        """
        points = self._sequence("against", against)
        theirs = [self._losses.along(t, points) for t in range(len(points))]
        return float((self.losses - theirs).sum())

    def path_length(self, of: ArrayLike | None = None) -> float:
        """The paper's C_T: the sum of the Euclidean distances between a sequence's neighbours.

        Parameters
        ----------
        of : array_like, optional
            The sequence, shaped like `decisions`. By default `round_minimisers`.

        Returns
        -------
        float
        """
        return _travel(self._sequence("of", of))

    def loss_variation(self, samples: int = 16) -> float:
        """The paper's V_T, from below: the sum of the largest changes of the unary loss in the set.

        Each change is evaluated at the round's decision and at extreme points in random directions,
        and a local search of up to 20 calls starts from the highest and from the lowest. That finds
        the supremum of an affine change, as between quadratics with the same Hessian.

        Parameters
        ----------
        samples : int, optional
            The number of those extreme points, from 0 to 1,000,000.

        Returns
        -------
        float
        """
        samples = checks.count("samples", samples, least=0, most=10**6)
        return loss_variation(self._losses, self._region, self.decisions, samples)

    @cached_property
    def _region(self) -> Region:
        return Region(self._domain, self.decisions[0])

    def _sequence(self, name: str, points: ArrayLike | None) -> Array:
        if points is None:
            return self.round_minimisers
        return checks.shaped(name, points, self.decisions.shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_region"}

    def __repr__(self) -> str:
        return (
            f"Game(rounds={len(self.losses)}, memory={self._losses.memory}, "
            f"total_loss={self.total_loss:.6g})"
        )


def _travel(points: Array) -> float:
    return float(sum(length(points[t] - points[t - 1]) for t in range(1, len(points))))


def _warn(what: str) -> None:
    warnings.warn(
        f"the search could not certify {what}, so the regret may be understated; "
        "a loss with kinks, or very unequal units, can cause this",
        RuntimeWarning,
        stacklevel=4,
    )
