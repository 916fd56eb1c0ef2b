"""The paper's regret bounds, with the constants that their proofs give."""

import math

from .._learners import OFW, MetaOFW, theorems
from .._learners.theorems import Bounds
from .._support import checks
from ._constants import PaperConstants


def regret_bound(
    tuned: OFW | MetaOFW | PaperConstants,
    *,
    loss_variation: float,
    gradient_variation: float,
    path_length: float,
) -> float:
    """The paper's bound on dynamic regret, as a number.

    The theorems state orders of growth. This evaluates the inequalities in their proofs, at the
    horizon and the tuning of `tuned`. A `Game` measures all three variations.

    Parameters
    ----------
    tuned : OFW, MetaOFW or PaperConstants
        A learner that ``from_bounds`` made with a `horizon`, or the result of `paper_constants`
        for the control theorem. Give ``from_bounds`` a `loss_range` that holds the losses of all
        rounds, since its default covers only one round's.
    loss_variation : float
        V_T, the sum over rounds of the largest change of the unary loss in the set.
    gradient_variation : float
        D_T, the sum of the squared distances between successive gradients.
    path_length : float
        C_T, the distance that the comparator travels. It matters only if losses have memory.

    Returns
    -------
    float
        The bound on the total loss less the comparator's, or infinity if it is beyond float64.

    Raises
    ------
    TypeError
        If `tuned` is of another class. The paper proves no bound for projected learners.
    ValueError
        If the learner was tuned in another way, or a variation is negative.

    Notes
    -----
    The symbols D, G, T, c and λ = m²L are those of ``from_bounds``. Losses lie in [0, c], so the
    paper's α is 2c and its ρ is 4c.

    **OFW** with the step η. This is Theorem 1 if λ = 0. With memory, it is from the proof in the
    appendix on OFW in OCO-M::

        base(η) = (V_T + 2c)/η + D √(T D_T) + 4c + λ (η T D + C_T)

    **Meta-OFW** with the steps η_1, η_2, ... and the Hedge rate ε. The proof of Theorem 2 adds a
    meta-regret to the base-regret of any one expert i::

        meta(i) = ε (2λ + G)(λ + G) D² T + 2 ln(i + 1)/ε
        bound   = the least of meta(i) + base(η_i)

    The proof goes on to choose the expert nearest the ideal step. That one may have been dropped
    for exceeding 1, so this takes the best that remains.

    **Control.** The proof of Theorem 3 applies the bound of Meta-OFW to the truncated losses, with
    D_f for D, ζ for λ and 2βD² for c. To that it adds, from `PaperConstants`::

        2 truncation_bound + imitation_bound

    The variations are those of the truncated losses and of the imitating policies. G is
    ``max(1, D) G_f``, since the paper's G_f lacks a factor of the bound D on states.

    **A gap.** The experts of Meta-OFW see only the linearised losses ``<g_t, x>``, where g_t is the
    gradient at the decision played. The last two bounds are therefore proved only if V_T is the
    variation of those, and if c ≥ GD. The paper uses that of the losses themselves. The linearised
    V_T is at most ``r √(T D_T)`` on a set within r of the origin.

    Examples
    --------
    >>> from metaofw import OFW, L2Ball
    >>> learner = OFW.from_bounds(L2Ball(2, 1), horizon=200, gradient_bound=1, loss_range=2)
    >>> round(regret_bound(learner, loss_variation=1, gradient_variation=2, path_length=0), 6)
    98.0
    """
    V = checks.scalar("loss_variation", loss_variation, zero=True)
    D_T = checks.scalar("gradient_variation", gradient_variation, zero=True)
    C = checks.scalar("path_length", path_length, zero=True)
    if isinstance(tuned, PaperConstants):
        G, c = max(1.0, tuned.D) * tuned.G_f, 2 * tuned.beta * tuned.D * tuned.D
        bounds, T = Bounds(tuned.D_f, G, c, tuned.zeta), tuned.T
        steps, rate = tuned.step_sizes, tuned.epsilon
        approximation = 2 * tuned.truncation_bound + tuned.imitation_bound
    else:
        bounds, T = _theorem(tuned)
        tuning = bounds.tuning(tuned._name, T)
        steps, rate, approximation = tuning.step_sizes, tuning.hedge_rate, 0.0
    D, c, switching = bounds.D, bounds.c, bounds.switching
    shared = D * math.sqrt(T) * math.sqrt(D_T) + 4 * c + switching * C + approximation
    base = [(V + 2 * c) / step + switching * step * T * D + shared for step in steps]
    if isinstance(tuned, OFW):
        return base[0]
    # The ideal rate is √(2 / ((2λ + G)(λ + G) D² T)), which gives meta(i) without a square.
    ideal = theorems.hedge_rate(switching, bounds.G, D, T)
    hedge = 2 * (rate / ideal) / ideal
    return min(hedge + 2 * math.log(i + 1) / rate + own for i, own in enumerate(base, 1))


def _theorem(learner: object) -> tuple[Bounds, int]:
    """The bounds and the horizon that a learner was tuned for."""
    if not isinstance(learner, OFW | MetaOFW):
        name = learner.__name__ if isinstance(learner, type) else type(learner).__name__
        raise TypeError(
            "the paper's bounds are for OFW.from_bounds(...), MetaOFW.from_bounds(...) and "
            f"paper_constants(...), got {'the class ' * isinstance(learner, type)}{name}"
        )
    if learner._theorem is None:
        raise ValueError(
            "the bounds cover only the theorems' tuning for one horizon; make the learner with "
            "from_bounds(..., horizon=T), or for control pass the PaperConstants themselves"
        )
    return learner._theorem
