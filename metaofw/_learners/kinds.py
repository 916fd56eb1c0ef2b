"""The five learners. A parameter that is left out tunes itself."""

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

    A parameter that is left out tunes itself, which the paper's regret bound does not cover. With
    all left out, the gradients' units have no effect. `from_bounds` gives the theorem's tuning,
    whose regret is linear under noisy gradients.

    Parameters
    ----------
    domain : set
        A built-in set, or any object with an ``lmo`` method.
    step_sizes : array_like, optional
        One step size in [0, 1] for each expert. By default ``(8t)^-p`` in round t, for
        p = 1, 8/9, ..., 2/9, with the gradients clipped and averaged as in the notes.
    hedge_rate : float, optional
        Hedge's learning rate ε. By default AdaHedge's, with no expert more than a factor of e¹⁰
        behind the leader, priors apart.
    switching_weight : float, optional
        The price λ that Hedge charges an expert for each unit that it moves. Give it if you know
        what movement costs. By default half the gradient's norm, or 0 without `step_sizes`.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.

    Raises
    ------
    TypeError
        If the set lacks the method, or has no ``shape`` and there is no `start`.
    ValueError
        If `start` lies outside the set, or a built-in set's diameter exceeds 1e145.

    See Also
    --------
    OFW : One expert alone.
    Scream : The same with projected experts.

    Notes
    -----
    Two rules come with self-tuned steps. Their constants, like the steps', were chosen on tracking
    and matrix completion.

    - Clipping. A gradient is cut to twice the largest norm before it, and the first to twice the
      second's.
    - Averaging. Noise does not cancel among vertices, so the oracle gets ``m + c (x - x̄)`` with a
      share ``sqrt(r / 2)`` of the fresh gradient g, while Hedge gets g. Here m and x̄ are running
      means of the gradients and of the decisions x, at the rate ``r = max(1/t, 0.7 t^(-2/3))``.
      The slope c ≥ 0 of gradients on decisions makes up for the mean's lag.

    The mean has full rank. A `Controller` with more states and more inputs than its gradient's
    rank defers its experts' updates, and so turns both rules off and steps by ``k / sqrt(t)``.

    Examples
    --------
    >>> from metaofw import L2Ball
    >>> learner = MetaOFW(L2Ball(2, radius=1), step_sizes=[0.5])
    >>> learner.update([-3.0, -4.0])
    >>> learner.decision
    array([0.3, 0.4])
    """

    _name, _projected = "meta-ofw", False


class Scream(_Switching):
    """Hedge over projected gradient experts, with a price on movement (Zhao, Wang and Zhou).

    A round takes one projection for each expert. A parameter that is left out tunes itself.
    `from_bounds` gives the theorem's tuning.

    Parameters
    ----------
    domain : set
        A built-in set, or any object with a ``project`` method.
    step_sizes : array_like, optional
        One step size for each expert, 0 or more, in units of the decision over the gradient. By
        default AdaGrad's ``k D / sqrt(Σ‖g‖²)``, with D the diameter and k = 1/8, 1/4, ..., 16.
    hedge_rate : float, optional
        Hedge's learning rate ε. By default AdaHedge's, with no expert more than a factor of e¹⁰
        behind the leader, priors apart.
    switching_weight : float, optional
        The price λ that Hedge charges an expert for each unit that it moves. By default half the
        gradient's norm.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.

    Raises
    ------
    TypeError, ValueError
        As in `MetaOFW`.

    Notes
    -----
    Self-tuned steps come with the clipping of gradients that `MetaOFW` describes.
    """

    _name, _projected = "scream", True


class Ader(_Configurable):
    """`Scream` with no price on movement (Zhang, Lu and Zhou).

    Parameters
    ----------
    domain : set
        A built-in set, or any object with a ``project`` method.
    step_sizes : array_like, optional
        One step size for each expert. By default they tune themselves, as in `Scream`.
    hedge_rate : float, optional
        Hedge's learning rate ε. By default it tunes itself, as in `Scream`.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.

    Raises
    ------
    TypeError, ValueError
        As in `MetaOFW`.
    """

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
        The share of the way to the oracle's answer, in [0, 1]. By default ``(8t)^(-1/2)`` in round
        t, with the gradients clipped and averaged as in `MetaOFW`.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.

    Raises
    ------
    TypeError, ValueError
        As in `MetaOFW`.
    """

    _name, _projected = "ofw", False


class OGD(_Single):
    """Online gradient descent: one expert of `Scream` alone (Zinkevich).

    Parameters
    ----------
    domain : set
        A built-in set, or any object with a ``project`` method.
    step_size : float, optional
        The factor on the gradient, 0 or more. By default AdaGrad's ``0.35 D / sqrt(Σ‖g‖²)``, with D
        the diameter and the gradients clipped as in `MetaOFW`.
    start : array_like, optional
        The first decision. By default, the set's point of least norm.

    Raises
    ------
    TypeError, ValueError
        As in `MetaOFW`.
    """

    _name, _projected = "ogd", True
