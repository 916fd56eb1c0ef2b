"""The exact oracle against the SVD, on both sides of every change of method."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import SpectralBall

WIDE = [
    (1, 10, 10), (1, 11, 11), (2, 16, 20), (2, 17, 20),  # too few blocks for the lanes
    (3, 32, 32), (3, 33, 33), (3, 40, 40), (3, 41, 41), (3, 40, 90),  # the lanes' largest sides
    (3, 2, 128), (3, 2, 129), (3, 7, 384), (3, 7, 385), (3, 36, 400),  # long blocks
    (1, 44, 66), (1, 44, 67),  # the reduction to a triangle
    (1, 48, 200), (1, 49, 200),  # products by the kernels or by BLAS
    (1, 175, 175), (1, 176, 176), (1, 181, 300),  # Halley's iteration or the inverse root
]  # fmt: skip
SHAPES = WIDE + [(blocks, n, m) for blocks, m, n in WIDE if m != n]

pytestmark = pytest.mark.parametrize("shape", SHAPES, ids=str)


def check_spectra(shape, spectra, rng):
    """The vertex is as accurate as the values that count allow, and on the boundary to rounding."""
    ball = SpectralBall(shape, rng.uniform(0.5, 2, shape[0]))
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    for values in spectra:
        kept = values > literal.RANK_CUTOFF
        vertex = ball.lmo(U * values @ Vt) / -ball.radii[:, None, None]
        assert_allclose(vertex, U * kept @ Vt, rtol=0, atol=1e-13 + 1e-14 / values[kept].min())
        found = np.linalg.svd(vertex, compute_uv=False)
        assert np.abs(found - np.sort(kept)[::-1]).max() < (
            5e-13 if values[kept].min() > 1e-7 else 2e-12
        )


@pytest.mark.parametrize("condition", [1, 3, 24, 26, 1e3, 1e4, 1e5, 1e6, 3e6, 9e7, 1.1e8, 1e12])
def test_any_condition(shape, condition, rng):
    k = min(shape[1:])
    places = np.arange(k)
    exponents = [np.linspace(0, 1, k), places > 0, places == k - 1, places >= 0.9 * k]
    spectra = [(1 / condition) ** exponent for exponent in exponents]
    for values in spectra:
        values[np.abs(values / literal.RANK_CUTOFF - 1) < 0.01] *= 2
    check_spectra(shape, [*spectra, np.linspace(1, 1 / condition, k)], rng)


def test_lost_rank(shape, rng):
    k = min(shape[1:])
    ranks = {1, k // 2, k - k // 8 - 1, k - k // 10, k - 1} - {0}
    check_spectra(shape, [np.linspace(1, 0.3, k) * (np.arange(k) < rank) for rank in ranks], rng)


def test_a_few_values_on_each_side_of_the_cutoff(shape, rng):
    values = np.linspace(1, 0.01, min(shape[1:]))
    tail = [1e-3, 1e-6, 2e-8, 5e-9, 1e-12, 0][-(len(values) - 1) :]
    values[-len(tail) :] = tail
    check_spectra(shape, [values], rng)


@pytest.mark.usefixtures("kernels")
def test_extreme_scales_and_radii(shape, rng):
    gradient = rng.standard_normal(shape)
    expected = literal.vertex(gradient, np.ones(shape[0]))
    for radius in (0, 1e-290, 1e99, 1e300):
        ball = SpectralBall(shape, radius)
        for scale in (1e-310, 1e-160, 1e-51, 1, 1e47, 1e154, 3e307 if shape[0] == 1 else 1e300):
            assert_allclose(ball.lmo(scale * gradient), radius * expected, atol=1e-10 * radius)


@pytest.mark.usefixtures("kernels")
def test_blocks_of_different_kinds_in_one_gradient(shape, rng):
    shape = (6, *shape[1:])
    ball, gradient = SpectralBall(shape, rng.uniform(0.5, 2, 6)), rng.standard_normal(shape)
    gradient[1] = 0
    gradient[2] = np.eye(*shape[1:]) * rng.choice(
        [1, -1, 0.04, 0], shape[2], p=[0.5, 0.4, 0.05, 0.05]
    )
    gradient[3] = 1
    gradient[4, 0] = gradient[4, :, 0] = 0
    given = gradient.copy()
    vertex = ball.lmo(gradient)
    assert_allclose(vertex, literal.vertex(gradient, ball.radii), atol=1e-11)
    assert_array_equal(gradient, given)
    assert_array_equal(ball.lmo(gradient), vertex)
