"""Convex sets, each with a linear oracle and a projection."""

from .base import NativeSet
from .entrywise import Box, L1Ball, L2Ball, Simplex
from .nuclear import NuclearBall
from .spectral import SpectralBall

__all__ = [
    "KINDS",
    "Box",
    "L1Ball",
    "L2Ball",
    "NativeSet",
    "NuclearBall",
    "Simplex",
    "SpectralBall",
]

# The sets that a saved file may name.
KINDS: dict[str, type[NativeSet]] = {
    kind.__name__: kind for kind in (Box, L1Ball, L2Ball, NuclearBall, Simplex, SpectralBall)
}
