"""How a wide plant falls apart into loops that are nearly independent.

Least squares pays for every coefficient with noise, and a wide policy has thousands. Where each
input answers only a few channels, the coefficients on the others therefore start slowly, and then
learn in proportion to their size, as in proportionate adaptive filters.
"""

from __future__ import annotations

import numpy as np

from .._support.checks import Array

WIDE = 10  # inputs and channels; fewer do as well with one dense policy
_ALONE = 0.9999  # the share of an input's preview that one mixture of the residual must explain
_FEW = 1 / 8  # of the channels; an input of a dense random plant answers a third


def mixtures(taps: Array, sizes: Array) -> tuple[Array, Array] | None:
    """A lens with a row for each input, and its channels' sizes, if each input needs only one.

    A mirror's inputs are dense in its sensors, say, but share their dynamics.
    """
    lens, channels = [], []
    for own in taps.transpose(1, 0, 2):
        scaled = np.divide(own, sizes, out=np.zeros_like(own), where=sizes > 0)
        _, values, rows = np.linalg.svd(scaled, full_matrices=False)
        if values[0] ** 2 < _ALONE * np.square(values).sum():
            return None
        lens.append(rows[0] * sizes)
        channels.append(values[0])
    return np.array(lens), np.array(channels)


def relevance(taps: Array) -> Array | None:
    """The least that each input learns from each channel, from 0 to 1; None if most count."""
    energy, tiny = np.square(taps).sum(0), np.finfo(float).tiny
    energy /= energy.sum(0).clip(tiny)
    energy /= energy.max(1, keepdims=True).clip(tiny)
    answered = energy.sum(1) ** 2 / np.square(energy).sum(1).clip(1)
    return np.ascontiguousarray(energy) if answered.mean() <= _FEW * energy.shape[1] else None
