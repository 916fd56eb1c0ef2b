"""Convex sets, each with a linear oracle and a projection."""

from .base import NativeSet
from .entrywise import Box, L1Ball, L2Ball, Simplex
from .spectral import SpectralBall

__all__ = ["KINDS", "Box", "L1Ball", "L2Ball", "NativeSet", "Simplex", "SpectralBall"]

# The sets that a saved file may name.
KINDS: dict[str, type[NativeSet]] = {
    kind.__name__: kind for kind in (Box, L1Ball, L2Ball, Simplex, SpectralBall)
}
