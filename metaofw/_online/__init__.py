"""Online convex optimisation with memory: playing a learner, and judging it in hindsight."""

from .driver import play
from .game import Game

__all__ = ["Game", "play"]
