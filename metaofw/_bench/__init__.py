"""The time of a step and the cost of a run, for ``metaofw bench`` and the scripts in bench/."""

from .contenders import CONTROLLERS, Contender, require_memory
from .figure import figure
from .loops import BankTiming, time_bank
from .problem import Flow, H, N, Problem
from .races import FAIR, LIMIT, PAPER, Timing, measure, teach
from .report import environment, record, table
from .timing import best_times, warm_up

__all__ = [
    "CONTROLLERS",
    "FAIR",
    "LIMIT",
    "PAPER",
    "BankTiming",
    "Contender",
    "Flow",
    "H",
    "N",
    "Problem",
    "Timing",
    "best_times",
    "environment",
    "figure",
    "measure",
    "record",
    "require_memory",
    "table",
    "teach",
    "time_bank",
    "warm_up",
]
