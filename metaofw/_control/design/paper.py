"""The paper's learners, with a set and steps that come from the plant (docs/algorithm.md)."""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._learners import KINDS, Learner, domains
from ..._sets import SpectralBall
from .features import Preview

MEMORY = 10
DECAY = 0.8  # of the radii, a lag
# Shares of the way across the set in one settling time, which is how late a gradient tells of a
# move. A lone expert takes SINGLE.
POOL, SINGLE = 2.0 ** np.arange(-8, 0), 2.0**-5


def is_class(given: Any) -> bool:
    """Whether this is a learner's class, or a `functools.partial` of one."""
    kind = given.func if isinstance(given, partial) else given
    return isinstance(kind, type) and issubclass(kind, tuple(KINDS.values()))


def tune(given: Any, ahead: Preview, memory: int | None) -> Learner:
    """A learner of the given class. Whatever a `functools.partial` binds is left as it is."""
    make = partial(given)
    if not make.args and make.keywords.get("domain") is None:
        # The radii add up to the gain that best answers a disturbance which stays for a while.
        gain = np.linalg.norm(ahead.units @ ahead.taps.cumsum(0), 2, axis=(1, 2)).max()
        shape = DECAY ** np.arange(memory or MEMORY)
        radii = gain * shape / shape.sum()
        make = partial(make, domain=SpectralBall((len(radii), *ahead.taps.shape[1:]), radii))
    single = "step_size" in inspect.signature(make.func).parameters
    name = "step_size" if single else "step_sizes"
    own = make.keywords.get(name) is not None
    steps = {} if own else {name: (SINGLE if single else POOL) / len(ahead.taps)}
    learner: Learner = make(**steps)
    return learner if own or not learner._projected else _normalised(learner)


def _normalised(learner: Learner) -> Learner:
    """A gradient step has units. This makes it as long as the Frank-Wolfe step of that size."""
    domain, shape, start = learner._domain, learner._shape, learner._start
    steps = learner.step_sizes * domains.extent(domain, shape, start) / 2
    tuning = replace(learner._tuning, step_sizes=tuple(steps.tolist()), step_rule="rmsprop")
    return learner._made(domain, tuning, shape, start)
