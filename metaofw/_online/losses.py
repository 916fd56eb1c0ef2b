"""A user's loss with memory, called with fresh windows and checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array, Shape

LossFunction = Callable[[int, Array], tuple[ArrayLike, ArrayLike]]


@dataclass(frozen=True)
class Losses:
    """`function(t, window)` for the rounds t of one game."""

    function: LossFunction
    rounds: int
    memory: int
    shape: Shape

    def along(self, t: int, points: Array) -> float:
        """The loss of round t on a sequence, whose first point also fills the rounds before 0."""
        return self._call(t, points[np.maximum(np.arange(t - self.memory, t + 1), 0)])[0]

    def unary(self, t: int, x: Array) -> tuple[float, Array]:
        """f_t(x, ..., x), and its gradient by x."""
        value, partials = self._call(t, x[None].repeat(self.memory + 1, axis=0))
        return value, partials.sum(axis=0)

    def mean_unary(self, x: Array) -> tuple[float, Array]:
        """The mean of `unary` over the rounds."""
        mean, slope = 0.0, np.zeros(self.shape)
        for t in range(self.rounds):
            value, gradient = self.unary(t, x)
            mean += value / self.rounds
            slope += gradient / self.rounds
        return mean, slope

    def _call(self, t: int, window: Array) -> tuple[float, Array]:
        try:
            answer = self.function(t, window)
        except Exception as error:
            error.add_note(f"raised by loss({t}, window), for a window of shape {window.shape}")
            raise
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            length = f" of length {len(answer)}" if isinstance(answer, tuple | list) else ""
            raise TypeError(
                "loss(t, window) must return (value, gradient by the window), "
                f"got {type(answer).__name__}{length} in round {t}"
            )
        (value, gradient), shape = answer, (self.memory + 1, *self.shape)
        # The usual answer needs no conversion, which would cost more than many a loss.
        if not (isinstance(value, float) and math.isfinite(value)):
            value = checks.shaped(f"the loss's value in round {t}", value, ())
        usual = type(gradient) is np.ndarray and gradient.dtype == float and gradient.shape == shape
        if usual and np.isfinite(np.asarray(gradient)).all():
            return float(value), np.asarray(gradient)
        name = f"the loss's gradient by the window in round {t}"
        return float(value), checks.shaped(name, gradient, shape)
