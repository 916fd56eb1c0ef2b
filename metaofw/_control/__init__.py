"""A controller, its design and its saved form."""

from .bank import Bank
from .controller import Controller, CostFunction, require_cost_alone, require_fixed_plant

__all__ = ["Bank", "Controller", "CostFunction", "require_cost_alone", "require_fixed_plant"]
