"""Convex sets, each with a linear oracle and a projection."""

from .base import NativeSet
from .spectral import SpectralBall

__all__ = ["KINDS", "NativeSet", "SpectralBall"]

# The sets that a saved file may name.
KINDS: dict[str, type[NativeSet]] = {kind.__name__: kind for kind in (SpectralBall,)}
