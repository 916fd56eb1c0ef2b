"""Judging a run: its cost beside another policy's, on the same disturbances."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._simulation import Run, Scenario
from .._support import checks, ram, stacks
from .._support.checks import Array
from .clairvoyant import clairvoyant
from .descent import Optimum
from .hindsight import best_fixed
from .replay import Replay


@dataclass(frozen=True, eq=False)
class PolicyRegret:
    """How much more a run cost than a comparator. Negative means that the run was cheaper.

    Attributes
    ----------
    total : float
        The run's total cost less the comparator's.
    cumulative : ndarray, shape (T,)
        That difference up to and including each step, against the one comparator.
    comparator_costs : ndarray, shape (T,)
        The comparator's cost at each step.
    M : ndarray of shape (H, du, dx), or None
        The best fixed policy, if that was the comparator.
    """

    total: float
    cumulative: Array
    comparator_costs: Array
    M: Array | None = None

    def __repr__(self) -> str:
        return (
            f"PolicyRegret(total={self.total:.6g}, steps={len(self.cumulative)}, "
            f"comparator_cost={self.comparator_costs.sum():.6g})"
        )


def policy_regret(
    run: Run, against: Any, *, memory: int | None = None, radii: Any = None
) -> PolicyRegret:
    """A run's cost less that of another policy which meets the same disturbances and costs.

    The comparator starts from the run's first state. It drives the controller's model with
    the disturbances that the run experienced, ``x[t+1] - A x[t] - B u[t]`` with the input that
    reached the plant, so any model error is part of them and does not respond to the comparator.

    Parameters
    ----------
    run : Run
        The result of `simulate`.
    against : array_like, "best-fixed" or "clairvoyant"
        A gain of shape (du, dx) or a stack of T gains, played as ``learner=None`` would:
        ``u = u_ref - K (x - x_ref)``, clipped to the run's input limits. Or "best-fixed": the
        best single M in hindsight, on top of the run's own feedback, which a learner object does
        not centre. That M sees only this run's past disturbances: no earlier run's, and no
        measured ones.
        Or "clairvoyant": the best inputs within the limits, knowing every disturbance and cost in
        advance.
    memory : int, optional
        For "best-fixed", the number of blocks of M. The default is the controller's.
    radii : float or array_like of shape (memory,), optional
        For "best-fixed", bounds on the spectral norms of the blocks; ``math.inf`` for none.
        The default is the set of the run's learner object or partial, or else no bounds.

    Returns
    -------
    PolicyRegret

    Raises
    ------
    ValueError
        If the run has outputs or a delay, if an optimum is asked for and a cost is not convex,
        or if the best fixed M would exceed the input limits, since clipping makes the search
        non-convex.
    OverflowError
        If the comparator's closed loop diverges.

    Warns
    -----
    RuntimeWarning
        If the search for an optimum stops short, as it can on a cost with kinks. The best
        comparator found is used.

    Notes
    -----
    A cost that is not convex can be judged only against gains. The two optima refuse a quadratic
    cost that is indefinite at any step, and a cost function that they find below one of its own
    tangents. That test also catches many wrong gradients, but cannot prove convexity.

    The clairvoyant inputs for a quadratic cost come exactly from one Riccati sweep. Otherwise
    L-BFGS searches, with multipliers for active limits; with active radii, accelerated projected
    gradient does. They stop when the estimated excess is under 1e-7 of the cost, or Frank-Wolfe's
    bound on it is under 1e-5.

    Time and memory are linear in T. The Riccati sweep takes O(dx³) a step until it settles. The
    other methods take tens of passes at O(dx²) a step, or hundreds with active input limits.
    "best-fixed" also factors one T × Hr matrix, where r is the disturbances' rank, which model
    error usually raises.
    """
    if not isinstance(getattr(run, "_scenario", None), Scenario):
        raise TypeError(f"run must be the result of simulate, got {type(run).__name__}")
    if run._scenario.true_C is not None or run._scenario.delay:
        raise ValueError(
            "policy_regret has no meaning for a run with outputs or a delay, since its comparators "
            "see the whole state and act at once; simulate the same controller with learner=None, "
            "and compare total_cost"
        )
    name = against if isinstance(against, str) else None
    if against is None or name not in (None, "best-fixed", "clairvoyant"):
        raise ValueError(
            "against must be a gain (controller.K for LQR), a stack of gains, "
            f'"best-fixed" or "clairvoyant", got {against!r}'
        )
    if name != "best-fixed" and (memory is not None or radii is not None):
        raise ValueError('memory and radii apply only with against="best-fixed"')
    if len(run.costs) == 0:
        raise ValueError("run has no steps to judge")

    replay = Replay(run._scenario.written_out(), run.states, run.inputs)
    if name is None:
        found = _play_gains(replay, against)
    else:
        replay.require_convex_weights()
        if name == "clairvoyant":
            found = clairvoyant(replay)
        else:
            found = best_fixed(replay, *_policy_set(run._scenario, memory, radii))
    if not found.converged:
        warnings.warn(
            f"the search for the {name} comparator stopped short of the optimum, so the regret "
            "is approximate; a cost with kinks, or very unequal units, can cause this",
            RuntimeWarning,
            stacklevel=2,
        )
    costs = replay.costs(found.states, found.inputs)[0]
    cumulative = np.cumsum(run.costs - costs)
    return PolicyRegret(float(cumulative[-1]), cumulative, costs, found.M)


def _play_gains(replay: Replay, against: Any) -> Optimum:
    gains = stacks.stack("against", against, (replay.du, replay.dx))
    if len(gains) not in (1, replay.steps):
        raise ValueError(
            f"against must be one gain of shape {gains.shape[1:]}, or one for each of the "
            f"run's {replay.steps} steps, got {len(gains)}"
        )
    s = replay.scenario
    actions = replay.centring(gains) if s.centred_gains else np.zeros_like(replay.run_inputs)
    return Optimum(*replay.play(stacks.spread(gains, replay.steps), actions, s.input_limits))


def _policy_set(scenario: Scenario, memory: int | None, radii: Any) -> tuple[int, Array | None]:
    """The memory and the radii to search within."""
    if memory is None and scenario.radii is None and np.size(radii) > 1:
        memory = int(np.size(radii))  # the controller chose its own, which the caller need not know
    memory = scenario.memory if memory is None else checks.count("memory", memory)
    ram.require(f"a memory of {memory} steps", 8 * memory * scenario.K[0].size)
    if radii is None:
        if scenario.radii is not None and len(scenario.radii) != memory:
            raise ValueError(
                f"the run's radii are for a memory of {len(scenario.radii)}; "
                f"with memory={memory}, give radii too (math.inf for none)"
            )
        return memory, scenario.radii
    if isinstance(radii, float | np.floating) and radii == math.inf:
        return memory, None
    bounds = checks.real_array("radii", radii)
    if bounds.size == 1:
        bounds = np.full(memory, bounds.item())
    bounds = checks.shaped("radii", bounds, (memory,))
    if bounds.min() < 0:
        raise ValueError(f"radii must be 0 or more, got {bounds.min()}")
    return memory, bounds
