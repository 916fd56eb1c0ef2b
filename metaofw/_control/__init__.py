"""A controller, its design and its saved form."""

from .bank import Bank
from .controller import Controller, CostFunction, require_cost_alone

__all__ = ["Bank", "Controller", "CostFunction", "require_cost_alone"]
