"""From records of unit size to delays and modes.

Each round whitens by a model of what is left, fits an impulse response to it, adds that response's
modes, and tunes and prunes them all. The rounds end when the input explains no more.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from . import delays, signals, taps
from .delays import Delays
from .likelihood import Likelihood, Point
from .modes import Modes
from .signals import Pair

ROUNDS = 4
_MARGIN = 2  # samples by which a response may start before it shows
_FIRST_STATES, _NEW_STATES = 48, 12  # in the first round, and in each later one
_MOST_STATES = 96


class Estimate(NamedTuple):
    delays: Delays
    modes: Modes
    whiteners: Array  # of each output's disturbance
    rest: Array  # the impulse response that the modes miss, (outputs, inputs, lags)

    def residuals(self, records: Sequence[Pair], share: float = 1) -> list[Array]:
        """Of records without their delays. Only the first `share` of each sets its state."""
        found = []
        for u, y in records:
            record = Pair(u, y - _convolved(self.rest, u))
            found.append(self.modes.residual(record, self.whiteners, int(share * u.shape[1])))
        return found


def search(records: Sequence[Pair], start: Estimate | None, tick: Callable[[], None]) -> Estimate:
    (du, dy), lengths = map(len, records[0]), [u.shape[1] for u, _ in records]
    count, lags = sum(lengths), min(delays.LONGEST, min(lengths) // 3) + 2
    most = max(2, min(_MOST_STATES, count // (6 * (du + len(records) + 1))))
    nothing = Modes.of(np.zeros((0, 0)), np.zeros((0, du)), np.zeros((dy, 0)))
    news = signals.innovations([u for u, _ in records])
    none = np.zeros((dy, du, 0))
    if start is None or not start.modes.order:
        outputs = [y for _, y in records]
        onsets = delays.onsets(signals.scores(signals.innovations(outputs), news, lags))
        start = Estimate(Delays.before(onsets).less(_MARGIN), nothing, np.ones((dy, 1)), none)
    best = start._replace(rest=none)

    def likelihood(lag: Delays) -> Likelihood:
        return Likelihood(lag.removed(records), best.whiteners, count, tick)

    point = None
    for turn in range(ROUNDS + 1):
        aligned = best.delays.removed(records)
        left = best.residuals(aligned)
        best = best._replace(whiteners=signals.whiteners(left))
        judge = likelihood(best.delays)
        point = judge.descend(judge.at(best.modes), 6)
        best = best._replace(modes=point.modes)
        left = best.residuals(aligned)

        lag, reach = _extent(best.delays, left, news, lags)
        if (lag.paths() != best.delays.paths()).any():
            left, aligned = _moved(left, best.delays, lag), lag.removed(records)
            judge = likelihood(lag)
        inputs = [u for u, _ in aligned]
        rest = taps.estimate(inputs, left, best.whiteners, reach)
        if rest.evidence < (3 if best.modes.order else 1) * judge.price:
            return best
        if not best.modes.order:  # the response itself was taken for the disturbance
            after = [x - _convolved(rest.response, u) for x, u in zip(left, inputs, strict=True)]
            best = best._replace(whiteners=signals.whiteners(after))
            rest = taps.estimate(inputs, left, best.whiteners, reach)
            judge = likelihood(lag)
            point = judge.at(nothing)
        total = _total(best, rest.response, lag)
        if turn == ROUNDS:
            break
        order = min(most, best.modes.order + _NEW_STATES if best.modes.order else _FIRST_STATES)
        added = Modes.of(*taps.realise(total, 0.01 if turn == 0 else 1e-4, order))
        trial = judge.descend(judge.at(added), 25)
        lag, trial = _retimed(lag, judge.simplify(trial), likelihood, lags - 2)
        DEBUG and print(turn, rest.response.shape, round(rest.evidence), added.order, trial.modes.order, round(point.cost - trial.cost), lag)
        if trial.cost > point.cost - 1:
            break
        best = best._replace(delays=lag, modes=trial.modes)
    DEBUG and print("rest", rest.response.shape, rest.evidence / count / dy)
    if rest.evidence > 0.02 * count * dy or not best.modes.order:
        return Estimate(lag, nothing, best.whiteners, total)
    return best

DEBUG = False

def _convolved(response: Array, u: Array) -> Array:
    y = np.zeros((len(response), u.shape[1]))
    for j, k in np.ndindex(response.shape[:2]):
        y[j] += np.convolve(u[k], np.append(0, response[j, k]))[: u.shape[1]]
    return y


def _moved(outputs: Sequence[Array], old: Delays, new: Delays) -> list[Array]:
    """Signals that are aligned for the `old` delays, as for the `new`. Zeros fill the ends."""
    starts, span = old.inputs.max() + old.outputs, old.span()
    whole = [
        np.array([np.pad(row, (k, span - k)) for row, k in zip(x, starts, strict=True)])
        for x in outputs
    ]
    return [y for _, y in new.removed([Pair(np.zeros((len(new.inputs), x.shape[1])), x) for x in whole])]


def _total(estimate: Estimate, rest: Array, lag: Delays) -> Array:
    """The modes' impulse response plus `rest`, both after the delays `lag`."""
    shifts = estimate.delays.paths() - lag.paths()
    lags = max(rest.shape[2], 8 * estimate.modes.order + shifts.max())
    total, response = np.pad(rest, ((0, 0), (0, 0), (0, lags - rest.shape[2]))), estimate.modes.response(lags)
    for path, shift in np.ndenumerate(shifts):
        total[path][max(shift, 0) :][: lags + shift] += response[path][max(-shift, 0) :][: lags - shift]
    return total


def _extent(
    lag: Delays, left: Sequence[Array], news: Sequence[Array], lags: int
) -> tuple[Delays, int]:
    """The delays that miss none of the response in `left`, and how long after them it lasts."""
    restored = _moved(signals.innovations(left), lag, Delays(0 * lag.inputs, 0 * lag.outputs))
    scores = signals.scores(restored, news, lags)
    onsets = delays.onsets(scores)
    if (onsets < lag.paths()).any():
        lag = Delays.before(np.minimum(onsets, lag.paths())).less(_MARGIN)
    since = np.arange(lags) - lag.paths()[..., None]
    return lag, int(since[scores > signals.SIGNIFICANT].max(initial=0))


def _retimed(
    lag: Delays, point: Point, likelihood: Callable[[Delays], Likelihood], longest: int
) -> tuple[Delays, Point]:
    """Search near each delay, since the start of a smooth response is lost in the noise."""
    du, start = len(lag.inputs), point
    for channel in np.flatnonzero(np.concatenate(lag)):
        step, failures = -1, 0
        while failures < 2:
            both = np.concatenate(lag)
            both[channel] = max(both[channel] + step, 0)
            other = Delays(both[:du], both[du:])
            if other.span() <= longest and (both != np.concatenate(lag)).any():
                judge = likelihood(other)
                trial = judge.descend(judge.at(point.modes), 5)
                if trial.cost < point.cost:
                    lag, point, step, failures = other, trial, 2 * step, 0
                    continue
            step, failures = (step // abs(step), 0) if abs(step) > 1 else (-step, failures + 1)
    return lag, point if point is start else likelihood(lag).simplify(point)
