"""Projection-free online learning with memory, and control built on it."""

from ._control.regret import PolicyRegret, policy_regret

__all__ = ["PolicyRegret", "policy_regret"]
