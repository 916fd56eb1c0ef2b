"""A discretised PDE: a dye that a swirling flow carries round a square basin."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._support.checks import Array

# These are shares of a cell's content in one step. Their sum keeps the explicit scheme monotone.
_DIFFUSION, _SWIRL, _DECAY = 0.12, 0.15, 0.06
_STRENGTH = 0.25  # the norm of an actuator's or a load's footprint


def swirl(side: int, inputs: int) -> tuple[Any, Any, Any]:
    """Sparse A and B on a grid of `side` by `side` cells, and the matrix by which loads enter.

    The actuators are spread evenly, and each has a load within a fifth of a cell of it.
    """
    # Multiples of the golden ratio fill a square evenly, whatever their number.
    order = np.arange(inputs) + 0.5
    places = (side - 1) * np.array([order / inputs, order * (math.sqrt(5) - 1) / 2 % 1])
    shifts = np.random.default_rng(0).uniform(-0.14, 0.14, places.shape)
    return _transport(side), _footprints(side, places), _footprints(side, places + shifts)


def _transport(side: int) -> Any:
    """One step of upwind finite volumes, inside walls that let nothing through."""
    cells = np.arange(side**2).reshape(side, side)
    # Flows across the faces are differences of a stream function, so no cell gains any volume.
    wave = np.sin(np.linspace(0, np.pi, side + 1))
    stream = _SWIRL * side / np.pi * np.outer(wave, wave)
    flows = np.append(np.diff(stream[1:-1], axis=1), -np.diff(stream[:, 1:-1], axis=0))
    first, second = np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])
    rates = _DIFFUSION + np.maximum(np.append(flows, -flows), 0)
    targets, sources = np.append(second, first), np.append(first, second)
    moved = sparse.csr_array((rates, (targets, sources)), shape=(side**2, side**2))
    return sparse.csr_array(moved + sparse.diags_array(1 - _DECAY - moved.sum(axis=0)))


def _footprints(side: int, places: Array) -> Any:
    """A column for each place: a pyramid that reaches one and a half cells each way."""
    down, across = np.maximum(1.5 - np.abs(np.arange(side)[:, None] - places[:, None]), 0)
    shapes = (down[:, None] * across).reshape(side**2, -1)
    return sparse.csr_array(_STRENGTH * shapes / np.linalg.norm(shapes, axis=0))
