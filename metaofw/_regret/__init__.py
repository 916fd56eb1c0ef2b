"""A run's cost beside that of comparators chosen in hindsight."""

from .regret import PolicyRegret, policy_regret

__all__ = ["PolicyRegret", "policy_regret"]
