"""The paper's experiments, for ``metaofw paper``. docs/evaluation.md gives the method."""

from .figure import figure
from .report import record, tables
from .results import Results
from .setting import require_memory

__all__ = ["Results", "figure", "record", "require_memory", "tables"]
