"""A controller, its design and its saved form."""

from .controller import Controller, CostFunction, require_cost_alone

__all__ = ["Controller", "CostFunction", "require_cost_alone"]
