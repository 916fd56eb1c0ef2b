"""The methods of `Controller` that a control loop calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native import core
from .._support import checks
from .._support.checks import Array
from . import episode
from .lifecycle import Lifecycle

# cost(x, u) returns the value, its gradient by x and its gradient by u.
CostFunction = Callable[[Array, Array], tuple[float, ArrayLike, ArrayLike]]


class Stepping(Lifecycle):
    __slots__ = ()

    def step(
        self,
        x: ArrayLike,
        *,
        applied: ArrayLike | None = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        measured: ArrayLike | None = None,
    ) -> Array:
        """Choose the input for this state, and learn from the standing cost.

        This is `act` and then `learn`, in one call.

        Parameters
        ----------
        x : array_like, shape (dx,)
            The state. With C it is the outputs y, of shape (dy,).
        applied, x_ref, u_ref, measured : array_like, optional
            As in `act`.

        Returns
        -------
        ndarray, shape (du,)
            The input.

        Raises
        ------
        TypeError, ValueError, OverflowError
            As in `act`.
        """
        return self._core.step(x, applied, x_ref, u_ref, measured)

    def act(
        self,
        x: ArrayLike,
        *,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        K: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        measured: ArrayLike | None = None,
    ) -> Array:
        """Choose the input for this state. A previous step that had no `learn` teaches nothing.

        Parameters
        ----------
        x : array_like, shape (dx,)
            The state. With C it is the outputs y, of shape (dy,).
        A, B : array_like, optional
            The plant that carries this state to the next. They stand until replaced.
        K : array_like, optional
            The gain from now on, which is then never recomputed. It is not checked for
            stability, which no single step of a varying plant decides.
        applied : array_like, shape (du,), optional
            The input that really reached the plant in the previous step, after saturation for
            instance. It is ignored in the first step.
        x_ref, u_ref : array_like, optional
            This step's feedback is ``u_ref - K (x - x_ref)``, and its cost is taken about them.
            With the paper's controller, only the cost is, and the state may never reach the
            reference: give it ``x - x_ref``, and add `u_ref` yourself.
        measured : array_like, shape (measured,), optional
            The measured disturbances at this step, if the controller was made with any. Like a
            bad x, one that is missing or not finite is refused.

        Returns
        -------
        ndarray, shape (du,)
            The input.

        Raises
        ------
        TypeError, ValueError
            If an argument is not finite numbers of the right shape, if no gain stabilises a new
            plant, or if A, B or K is given to a controller with C or a delay.
        OverflowError
            If a signal is too large to compute with.
        """
        if self._design.sensing is not None:
            require_fixed_plant(A=A, B=B, K=K)
        try:
            return self._core.act(x, A, B, K, applied, x_ref, u_ref, measured, None)
        except core.NoGain:
            pass
        return self._core.act(x, A, B, K, applied, x_ref, u_ref, measured, self._solve_gain(A, B))

    def _solve_gain(self, A: Any, B: Any) -> Array:
        """The gain from scratch, for a plant that the last one does not stabilise."""
        plant = (
            old if new is None else checks.shaped(name, new, old.shape)
            for name, new, old in zip("AB", (A, B), self._core.plant(), strict=False)
        )
        return self._design.gain_for(*plant)

    def learn(
        self,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        cross: ArrayLike | None = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        cost: CostFunction | None = None,
    ) -> None:
        """Learn from the cost of the step that `act` has just taken.

        The arguments hold for this step only; what is left out is the standing cost's.

        Parameters
        ----------
        Q, R, cross : float or array_like, optional
            The weights, as in `Controller`.
        x_ref, u_ref : array_like, optional
            The cost is taken of ``x - x_ref`` and ``u - u_ref``. The next step's feedback is
            also centred on them, unless it has its own or the controller is the paper's.
        cost : callable, optional
            Any convex cost instead: ``cost(x, u)`` returns the value and the gradients by x and
            by u. It is called at points other than the real one, up to four times a step, so
            it must have no side effects.

        Raises
        ------
        RuntimeError
            If there has been no `act` since the last `learn`.
        TypeError, ValueError
            If an argument is of the wrong kind or shape, or `cost` comes with any other.
        OverflowError
            If the cost is too large to compute with.
        """
        if cost is not None:
            require_cost_alone([cost], Q=Q, R=R, cross=cross, x_ref=x_ref, u_ref=u_ref)
        self._core.learn(Q, R, cross, x_ref, u_ref, cost)

    def reset(self, *, keep_policy: bool = False) -> None:
        """Begin a new episode, with the plant and gain that it was made with.

        Parameters
        ----------
        keep_policy : bool, optional
            Whether the learner carries on from what it has learned, or returns to its start.
            Either way the past states and disturbances are forgotten, so the jump to the new
            initial state is no disturbance.
        """
        if not isinstance(keep_policy, bool | np.bool_):
            raise TypeError(f"keep_policy must be True or False, got {keep_policy!r}")
        self._core.gain()  # refuses a controller that is in the middle of a call
        if self._learner is not None and not keep_policy:
            self._learner._core.reset()
        fresh = self._new_core()
        if self._design.tuning is not None and keep_policy:
            fresh.restore(episode.carried_over(self._design, fresh.state(), self._core.state()))
        self._core = fresh


def require_fixed_plant(**changes: Any) -> None:
    """Refuse what a controller with outputs or a delay cannot follow."""
    if given := [name for name, value in changes.items() if value is not None]:
        raise ValueError(
            f"{given[0]} cannot change in a controller with C or a delay, whose observer is built "
            "for one plant; list the other plants in alternatives"
        )


def require_cost_alone(functions: list[Any], **quadratic: Any) -> None:
    """Refuse cost functions that are not callable, or that come with a quadratic cost's parts."""
    for function in functions:
        if not callable(function):
            raise TypeError(f"cost must be a function of (x, u), got {type(function).__name__}")
    if given := [name for name, value in quadratic.items() if value is not None]:
        raise ValueError(f"cost replaces the quadratic cost, so {given[0]} cannot come with it")
