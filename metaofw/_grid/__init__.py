"""Many runs: every controller on every plant with every seed, on any executor."""

from .table import run_grid

__all__ = ["run_grid"]
