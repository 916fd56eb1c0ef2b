"""A model of records of unit size: delays, modes or taps, and the disturbance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .delays import Delays
from .modes import Modes
from .signals import Pair, convolved


class Estimate(NamedTuple):
    delays: Delays
    modes: Modes
    whiteners: Array  # of each output's disturbance
    taps: Array  # an impulse response in place of the modes, (outputs, inputs, lags)

    def residuals(self, records: Sequence[Pair], held: Sequence[int] | None = None) -> list[Array]:
        """Of records without their delays. The last `held` samples do not help to set the state."""
        pairs = [Pair(u, y - convolved(self.taps, u)) for u, y in records]
        return [
            self.modes.residual(pair, self.whiteners, pair.u.shape[1] - count)
            for pair, count in zip(pairs, held or [0] * len(pairs), strict=True)
        ]

    def response(self, lags: int, delays: Delays) -> Array:
        """The impulse response that follows other `delays`."""
        shifts = self.delays.paths() - delays.paths()
        own, found = self.modes.response(lags), np.zeros((*shifts.shape, lags))
        own[..., : self.taps.shape[2]] += self.taps[..., :lags]
        for path, shift in np.ndenumerate(shifts):
            kept = max(lags - abs(shift), 0)
            found[path][max(shift, 0) :][:kept] = own[path][max(-shift, 0) :][:kept]
        return found

    def simulated(self, u: Array) -> Array:
        """From rest."""
        return convolved(self.response(min(u.shape[1], 2**14), self.delays.none()), u)


def moved(outputs: Sequence[Array], old: Delays, new: Delays) -> list[Array]:
    """Signals that are aligned for the `old` delays, as for the `new`. Zeros fill the ends."""
    starts, span, pairs = old.inputs.max() + old.outputs, old.span(), []
    for x in outputs:
        y = np.array([np.pad(row, (k, span - k)) for row, k in zip(x, starts, strict=True)])
        pairs.append(Pair(np.zeros((len(new.inputs), y.shape[1])), y))
    return [y for _, y in new.removed(pairs)]
