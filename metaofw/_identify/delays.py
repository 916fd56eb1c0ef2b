"""Dead time, as whole samples before each input and after each output."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .signals import SIGNIFICANT, Pair

LONGEST = 2000
UNSEEN = 10**6  # the onset of a path that does not show


class Delays(NamedTuple):
    inputs: NDArray[np.int_]
    outputs: NDArray[np.int_]

    @classmethod
    def before(cls, onsets: NDArray[np.int_]) -> Self:
        """The longest delays that reach past no path's onset, on the side with fewer channels."""
        if len(onsets) < onsets.shape[1]:
            return cls(*cls.before(onsets.T)[::-1])
        inputs = onsets.min(axis=0)
        outputs = np.where(onsets < UNSEEN, onsets - inputs, UNSEEN).min(axis=1)
        return cls(inputs % UNSEEN, outputs % UNSEEN)

    def less(self, samples: int) -> Delays:
        return Delays(*(np.maximum(side - samples, 0) for side in self))

    def none(self) -> Delays:
        return self.less(self.span())

    def paths(self) -> NDArray[np.int_]:
        return self.outputs[:, None] + self.inputs

    def span(self) -> int:
        return int(self.inputs.max() + self.outputs.max())

    def removed(self, records: Sequence[Pair]) -> list[Pair]:
        """The records of the plant between the delays, which are shorter by their `span`."""
        lead, span = self.inputs.max(), self.span()

        def shifted(x: Array, starts: NDArray[np.int_]) -> Array:
            return np.array([row[k:][: len(row) - span] for row, k in zip(x, starts, strict=True)])

        starts = lead - self.inputs, lead + self.outputs
        return [Pair(*map(shifted, record, starts, strict=True)) for record in records]


def onsets(scores: Array) -> NDArray[np.int_]:
    """For each path, the samples of dead time before its correlation starts to rise."""
    found = np.full(scores.shape[:2], UNSEEN)
    for path in np.ndindex(found.shape):
        row = scores[path][1:]
        if row.max() > SIGNIFICANT:
            first = int(np.argmax(row > SIGNIFICANT))
            while first and row[max(first - 3, 0) : first].max() > 0.6 * SIGNIFICANT:
                first -= 1
            found[path] = first
    return found
