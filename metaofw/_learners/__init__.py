"""Online learners: one native ensemble, with Frank-Wolfe or projected experts."""

from .base import Learner
from .kinds import OFW, OGD, Ader, MetaOFW, Scream
from .tuning import Tuning

__all__ = ["KINDS", "OFW", "OGD", "Ader", "Learner", "MetaOFW", "Scream", "Tuning"]

KINDS: dict[str, type[Learner]] = {kind._name: kind for kind in (MetaOFW, OFW, Scream, Ader, OGD)}
