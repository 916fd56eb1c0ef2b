"""A controller against a simulated plant, and the record of that run."""

from .run import Run, simulate
from .scenario import Scenario

__all__ = ["Run", "Scenario", "simulate"]
