import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from metaofw import SpectralBall

# Rows and columns, lanes and LAPACK, with counts of blocks that do and do not fill the lanes.
SHAPES = [
    (1, 1, 1), (3, 1, 5), (4, 6, 1), (10, 2, 2), (9, 7, 14), (5, 13, 3), (17, 3, 61),
    (3, 31, 33), (1, 12, 12), (2, 23, 15), (3, 40, 37), (3, 50, 71), (1, 38, 45), (2, 61, 57),
]  # fmt: skip

pytestmark = pytest.mark.usefixtures("kernels")


def ball_of(shape, rng):
    return SpectralBall(shape, rng.uniform(0.5, 2, shape[0]))


def with_values(shape, values, rng):
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    return (U * values) @ Vt


def assert_optimal(ball, gradient, vertex):
    nuclear = np.linalg.svd(gradient, compute_uv=False).sum(axis=-1)
    assert_allclose(np.sum(gradient * vertex, axis=(1, 2)), -ball.radii * nuclear, rtol=1e-7)
    assert ball.contains(vertex, tolerance=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rank", [1, 2, None])
def test_oracle_matches_the_svd(shape, rank, rng):
    ball, k = ball_of(shape, rng), min(shape[1:])
    gradient = with_values(shape, rng.uniform(0.1, 1, k) * (np.arange(k) < (rank or k)), rng)
    vertex = ball.lmo(gradient)
    assert_optimal(ball, gradient, vertex)
    assert_allclose(vertex, literal.vertex(gradient, ball.radii), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [1e-300, 1e-200, 1e200, 1e300])
def test_oracle_ignores_scale(shape, scale, rng):
    ball, gradient = ball_of(shape, rng), rng.standard_normal(shape)
    assert_allclose(ball.lmo(scale * gradient), ball.lmo(gradient), atol=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
def test_oracle_keeps_exactly_the_values_above_the_cutoff(shape, rng):
    ball, values = ball_of(shape, rng), np.geomspace(1, 1e-18, min(shape[1:]))
    values[np.abs(np.log10(values) + 8) < 0.1] = 3e-8
    gradient = with_values(shape, values, rng)
    vertex = ball.lmo(gradient)
    assert_optimal(ball, gradient, vertex)
    expected = ball.radii[:, None] * (values > 1e-8)
    assert_allclose(np.linalg.svd(vertex, compute_uv=False), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(9, 4, 4), (9, 7, 14), (9, 12, 12), (9, 31, 20)])
@pytest.mark.parametrize("condition", [1, 10, 150, 1e3, 1e5, 1e7, 4e7, 9e7])
def test_oracle_is_as_accurate_as_the_condition_allows(shape, condition, rng):
    ball, k = ball_of(shape, rng), min(shape[1:])
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    for exponents in (np.linspace(0, 1, k), np.arange(k) > 0, np.arange(k) == k - 1):
        vertex = ball.lmo(U * (1 / condition) ** exponents @ Vt) / -ball.radii[:, None, None]
        assert_allclose(vertex, U @ Vt, rtol=0, atol=1e-14 + 1e-15 * condition)
        assert_allclose(np.linalg.svd(vertex, compute_uv=False), 1, rtol=1e-13)


@pytest.mark.parametrize("side", [12, 20, 30])
def test_oracle_sees_a_small_value_that_no_pivot_shows(side):
    triangle = np.eye(side) - np.tril(np.ones((side, side)), -1)
    gradient = np.stack([triangle, triangle.T, np.eye(side)] * 3)
    vertex = SpectralBall(gradient.shape, 1).lmo(gradient)
    assert_allclose(vertex, literal.vertex(gradient, np.ones(9)), atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_oracle_with_repeated_values_and_a_zero_block(shape, rng):
    ball, gradient = ball_of(shape, rng), with_values(shape, 1.0, rng)
    gradient[-1] = 0
    assert_allclose(ball.lmo(gradient), -ball.radii[:, None, None] * gradient, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [0.01, 0.3, 1, 10, 1e6, 1e200])
def test_projection_matches_the_svd(shape, scale, rng):
    ball, x = ball_of(shape, rng), scale * rng.standard_normal(shape)
    assert_allclose(ball.project(x), literal.project(x, ball.radii), atol=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
def test_projection_of_sparse_clustered_and_singular_blocks(shape, rng):
    ball, k = SpectralBall(shape, 1), min(shape[1:])
    for x in (
        rng.integers(-2, 3, shape) * (rng.random(shape) < 2 / k),
        rng.integers(0, 4, (shape[0], 1, shape[2])) * np.eye(*shape[1:]),
        np.ones(shape),
        with_values(shape, 1 + 1e-9 * rng.standard_normal(k), rng),
        with_values(shape, rng.choice([0, 1, 3], k), rng),
        with_values(shape, np.geomspace(5, 1e-30, k), rng),
    ):
        assert_allclose(ball.project(x), literal.project(x, ball.radii), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_projection_keeps_a_point_on_the_boundary(shape, rng):
    ball = ball_of(shape, rng)
    vertex = ball.lmo(rng.standard_normal(shape))
    assert_allclose(ball.project(vertex), vertex, atol=1e-13)
    assert not ball.contains(1.001 * vertex)


def test_one_matrix_and_a_zero_radius(rng):
    gradient = rng.standard_normal((3, 4))
    ball = SpectralBall((3, 4), 2.0)
    assert_allclose(ball.lmo(gradient), literal.vertex(gradient[None], 2.0)[0], atol=1e-14)
    assert ball.diameter == pytest.approx(2 * np.linalg.norm(ball.lmo(gradient)))
    point = SpectralBall((3, 4), 0)
    assert not point.lmo(gradient).any()
    assert not point.project(gradient).any()


@pytest.mark.parametrize(
    ("shape", "radii", "message"),
    [
        ((3,), 1, "shape must be"),
        ((2, 0, 3), 1, "at least 1"),
        ((2, 2, 3), [1, 2, 3], r"radii must have shape \(2,\)"),
        ((2, 2, 3), -1, "0 or more"),
        ((2, 2, 3), np.nan, "radii must be finite"),
    ],
)
def test_bad_sets_are_refused(shape, radii, message):
    with pytest.raises(ValueError, match=message):
        SpectralBall(shape, radii)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_non_finite_input_never_reaches_lapack(bad):
    ball, x = SpectralBall((50, 60), 1), np.ones((50, 60))
    x[49, 59] = bad
    with pytest.raises(ValueError, match=r"gradient must be finite.*\[49, 59\]"):
        ball.lmo(x)
    with pytest.raises(ValueError, match="x must be finite"):
        ball.project(x)
