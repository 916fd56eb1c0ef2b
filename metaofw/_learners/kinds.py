"""The five learners. A parameter that is left out tunes itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._support import checks
from . import domains, tuning
from .base import Learner
from .tuning import Tuning


class _Configurable(Learner):
    def _configure(
        self, domain: Any, start: Any, name: str, steps: Any, rate: Any, switching: Any
    ) -> None:
        domains.require(domain, self._projected, type(self).__name__)
        shape, start = domains.shape_and_start(domain, start)
        single = name == "step_size"
        if steps is None and self._projected:
            chosen = tuning.descent(single, domains.extent(domain, shape, start))
        elif steps is None:
            chosen = tuning.frank_wolfe(single)
        else:
            steps = checks.scalar(name, steps, zero=True) if single else steps
            sizes = tuning.step_sizes(name, steps, self._projected, fixed=True)
            chosen = Tuning(self._projected, sizes)
        if rate is not None:
            rate = checks.scalar("hedge_rate", rate, zero=True)
            chosen = replace(chosen, rate_rule="fixed", hedge_rate=rate)
        else:
            chosen = replace(chosen, handicap=tuning.HANDICAP)
        if switching is None:
            chosen = tuning.priced(chosen)
        else:
            switching = checks.scalar("switching_weight", switching, zero=True)
            chosen = replace(chosen, switching_weight=switching)
        self._build(domain, chosen, shape, start)


class _Switching(_Configurable):
    def __init__(
        self,
        domain: Any,
        *,
        step_sizes: ArrayLike | None = None,
        hedge_rate: float | None = None,
        switching_weight: float | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        self._configure(domain, start, "step_sizes", step_sizes, hedge_rate, switching_weight)


class _Single(_Configurable):
    def __init__(
        self, domain: Any, *, step_size: float | None = None, start: ArrayLike | None = None
    ) -> None:
        self._configure(domain, start, "step_size", step_size, 0, 0)


class MetaOFW(_Switching):
    """Hedge over Frank-Wolfe experts, with one oracle call a round (the paper's Algorithm 2).

    A parameter that is left out tunes itself. Without `step_sizes` the oracle also follows a
    running mean of the gradients, which the paper's bound does not cover. `from_bounds` gives the
    paper's algorithm with the theorem's tuning.

    Parameters
    ----------
    domain : set
        A built-in set, or any object with an ``lmo`` method.
    step_sizes : array_like, optional
        One step size in [0, 1] for each expert.
    hedge_rate : float, optional
        Hedge's learning rate ε.
    switching_weight : float, optional
        The price λ that Hedge charges an expert for each unit that it moves.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.
    """

    _name, _projected = "meta-ofw", False


class Scream(_Switching):
    """Hedge over projected gradient experts, with a price on movement (Zhao, Wang and Zhou).

    The parameters are those of `MetaOFW`. The set needs ``project``, and steps may exceed 1.
    """

    _name, _projected = "scream", True


class Ader(_Configurable):
    """`Scream` with no price on movement (Zhang, Lu and Zhou)."""

    _name, _projected = "ader", True

    def __init__(
        self,
        domain: Any,
        *,
        step_sizes: ArrayLike | None = None,
        hedge_rate: float | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        self._configure(domain, start, "step_sizes", step_sizes, hedge_rate, 0)


class OFW(_Single):
    """Online Frank-Wolfe: one expert of `MetaOFW` alone (the paper's Algorithm 1).

    Parameters
    ----------
    domain : set
        A built-in set, or any object with an ``lmo`` method.
    step_size : float, optional
        The share of the way to the oracle's answer, in [0, 1]. By default it shrinks with time,
        and the oracle follows a running mean of the gradients.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.
    """

    _name, _projected = "ofw", False


class OGD(_Single):
    """Online gradient descent: one expert of `Scream` alone (Zinkevich).

    The parameters are those of `OFW`. The set needs ``project``, and the step may exceed 1.
    """

    _name, _projected = "ogd", True
