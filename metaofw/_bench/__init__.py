"""The timing of a closed-loop step, for ``metaofw bench`` and for the repository's benchmarks."""

from .contenders import CONTROLLERS, Contender, compiled, require_memory
from .loops import BankTiming, time_bank
from .problem import H, N, Problem
from .report import Timing, environment, figure, record, table
from .timing import best_times, warm_up

__all__ = [
    "CONTROLLERS",
    "BankTiming",
    "Contender",
    "H",
    "N",
    "Problem",
    "Timing",
    "best_times",
    "compiled",
    "environment",
    "figure",
    "record",
    "require_memory",
    "table",
    "time_bank",
    "warm_up",
]
