"""The methods and properties of `Controller` that read it and change nothing."""

from __future__ import annotations

import warnings
from typing import Any

from .._learners import Learner
from .._support.checks import Array
from . import diagnosis, freezing
from .lifecycle import Lifecycle


class Inspection(Lifecycle):
    __slots__ = ()

    def frozen(self, *, dt: float | bool = True) -> Any:
        """Today's feedback and policy as a fixed linear filter, which learns nothing.

        It includes the observer and the share `alpha`, but not the input limits or the
        safeguards. With a reference, it maps ``x - x_ref`` to ``u - u_ref``, if those are a rest
        of the model. Its sign is that of `step`, so for a result ``f`` the closed loop is
        ``control.feedback(plant, control.ss(f.A, f.B, f.C, f.D, f.dt), sign=1)``. Read margins from
        a frequency response, since the polynomials of so long a filter are ill-conditioned.

        Parameters
        ----------
        dt : float, optional
            The period. By default it is left open.

        Returns
        -------
        scipy.signal.StateSpace
            Discrete, from the measurement and then any measured disturbances, to the input.

        Warns
        -----
        UserWarning
            If the safeguards now let less than half of the learned action through.

        Examples
        --------
        >>> Controller(A=0.9, B=0.1, learner=None).frozen().D.round(3)
        array([[-0.384]])
        """
        M = self.alpha * self.M
        if self.alpha < 0.5 and self.M.any():
            warnings.warn(
                f"the safeguards now let {self.alpha:.0%} of the learned action through, and the "
                "frozen filter has only that; see diagnose()",
                stacklevel=2,
            )
        if (
            self._design.tuning is not None
            and self._core.state()["limited"].item() > diagnosis.OFTEN
        ):
            warnings.warn(
                "the input often meets its limits, which the frozen filter does not know: "
                "clipped outside, it may wind up",
                stacklevel=2,
            )
        return freezing.state_space(*self._core.plant(), M, self._design.measured, dt)

    def diagnose(self) -> diagnosis.Diagnosis:
        """Say what has been saved so far, and what holds that back. It changes nothing.

        Print the result for a line on each cause, with the argument to change. The causes are
        estimates from the last thousand steps or fewer. This takes far longer than a step.

        Returns
        -------
        saving : float or None
            An attribute of the result, as is `causes`. The share of the plain run's cost that was
            saved, since the start or a `reset` that dropped the policy. The plain run is worked
            out from the model, without input limits, so this is exact only if the model is. It is
            None before any cost, while the model looks wrong, and for the paper's controller.
        causes : tuple of str
            Most important first. With a saving of a third or more, only an alarm is named.

            - "input-weight": inputs cost too much to be worth using; lower `R`.
            - "memory": a longer `memory` would predict the disturbance better.
            - "robustness": the policy is at its bound for the `alternatives`.
            - "input-limits": the input is clipped, or kept from the `input_limits`.
            - "model": an alarm has cut the learner back; mend the model or give `alternatives`.
            - "pause": an alarm is telling a larger disturbance from a wrong model.
            - "unpredictable": the disturbance's past says little of its future.
            - "feedback": the plain loop already rejects it, at the cost of the input needed.
            - "unreachable": the inputs cannot move what it disturbs.
            - "learning": there have been too few steps of this disturbance.
            - "no-disturbance": there has been none lately.

        Examples
        --------
        >>> import numpy as np
        >>> controller, x = Controller(A=0.9, B=0.01), np.zeros(1)
        >>> for t in range(1000):
        ...     x = 0.9 * x + 0.01 * controller.step(x) + np.sin(t / 10)
        >>> controller.diagnose().causes
        ('input-weight',)
        """
        if self._design.tuning is None:
            return diagnosis.unaccounted(learns=self._learner is not None)
        return diagnosis.diagnose(self._design, self._core.state(), self._core.disturbance())

    @property
    def K(self) -> Array:
        """The current feedback gain, of shape (du, dx). There is none with C.

        With a delay it has further columns, for the inputs on their way, oldest first.

        Raises
        ------
        AttributeError
            If the controller was made with C.
        """
        if (sensing := self._design.sensing) is not None and sensing.C is not None:
            raise AttributeError(
                "a controller with C has no gain K: its feedback acts through an observer. "
                "The same controller with learner=None plays that feedback alone"
            )
        return self._core.gain()

    @property
    def M(self) -> Array:
        """The current policy (H, du, dx): ``u = -K x + alpha * sum(M[b] @ w[t-1-b])``.

        With C its shape is (H, du, dy), and w is the `disturbance` in y. With `measured`, the
        last axis goes on with their columns, and ``M[b]`` takes those of step ``t - b``.
        """
        return self._core.policy()

    @property
    def learner(self) -> Learner | None:
        """The paper's learner, whose decision is `M`; None for the default and plain feedback."""
        return self._learner

    @property
    def alpha(self) -> float:
        """The share of the learned action that the safeguards let through last; 1 with no guard."""
        return self._core.alpha()

    @property
    def weights(self) -> Array:
        """The experts' weights; empty with no learner."""
        return self._core.weights()

    @property
    def disturbance(self) -> Array:
        """The latest disturbance recovered: the one that led to the last state given.

        With C it is the innovation: the last y less the observer's prediction of it.
        """
        return self._core.disturbance()

    @property
    def memory(self) -> int:
        """H, the number of past disturbances that an input depends on."""
        return self._design.memory

    @property
    def rollout(self) -> int:
        """The steps over which an action's effect is followed."""
        return self._design.rollout

    def __repr__(self) -> str:
        sensing = self._design.sensing
        dx, du = (sensing or self._design).B.shape
        sizes = f"states={dx}, inputs={du}"
        if sensing is not None:
            sizes += "" if sensing.C is None else f", outputs={len(sensing.C)}"
            sizes += f", delay={sensing.delay}" if sensing.delay else ""
        sizes += f", measured={self._design.measured}" if self._design.measured else ""
        learner = self._learner if self._design.tuning is None else self._design.tuning.name
        return (
            f"Controller({sizes}, learner={learner!r}, memory={self.memory}, "
            f"rollout={self.rollout}, steps={self._core.steps()})"
        )
