import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, sine

import metaofw
from metaofw import Box, L1Ball, L2Ball, NuclearBall, Simplex, SpectralBall

KINDS = ["l2", "l1", "box", "simplex", "nuclear", "spectral"]


def make(kind, shape):
    """A set, its constraints for CVXPY, and the least of <g, .> over it in closed form."""
    lower = np.linspace(-2, 0.5, np.prod(shape)).reshape(shape)
    upper = lower + 1.5
    return {
        "l2": lambda: (
            L2Ball(shape, 1.5),
            lambda x: [cp.norm(x, "fro") <= 1.5],
            lambda g: -1.5 * np.linalg.norm(g),
        ),
        "l1": lambda: (
            L1Ball(shape, 1.5),
            lambda x: [cp.sum(cp.abs(x)) <= 1.5],
            lambda g: -1.5 * np.abs(g).max(),
        ),
        "box": lambda: (
            Box(lower, upper),
            lambda x: [x >= lower, x <= upper],
            lambda g: np.minimum(g * lower, g * upper).sum(),
        ),
        "simplex": lambda: (Simplex(shape), lambda x: [x >= 0, cp.sum(x) == 1], np.min),
        "nuclear": lambda: (
            NuclearBall(shape, 1.5),
            lambda x: [cp.normNuc(x) <= 1.5],
            lambda g: -1.5 * np.linalg.norm(g, 2),
        ),
        "spectral": lambda: (
            SpectralBall(shape, 1.5),
            lambda x: [cp.sigma_max(x) <= 1.5],
            lambda g: -1.5 * np.linalg.norm(g, "nuc"),
        ),
    }[kind]()


def with_spectrum(values, shape, rng):
    U, V = (np.linalg.qr(rng.standard_normal((n, len(values))))[0] for n in shape)
    return U * values @ V.T


@pytest.fixture(scope="module", params=[(k, s) for k in KINDS for s in [(1, 7), (3, 6), (7, 5)]])
def solved(request):
    """A set, and random points with CVXPY's least linear value and projection for each."""
    domain, constraints, _ = make(*request.param)
    x, y = cp.Variable(domain.shape), cp.Parameter(domain.shape)
    linear = cp.Problem(cp.Minimize(cp.sum(cp.multiply(y, x))), constraints(x))
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(x - y)), constraints(x))
    rng, answers = np.random.default_rng(1), []
    for size in (0.05, 0.4, 3):
        y.value = size * rng.standard_normal(domain.shape)
        least = linear.solve(cp.CLARABEL)
        nearest.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        answers.append((y.value, least, x.value))
    return domain, answers


@pytest.mark.usefixtures("kernels")
def test_oracle_and_projection_agree_with_cvxpy(solved):
    domain, answers = solved
    for y, least, nearest in answers:
        vertex, projection = domain.lmo(y), domain.project(y)
        assert domain.contains(vertex, 1e-12)
        assert domain.contains(projection, 1e-12)
        assert np.vdot(y, vertex) == pytest.approx(least, abs=1e-6)
        assert_allclose(projection, nearest, atol=3e-4)  # the root of the solver's tolerance
        assert np.sum((projection - y) ** 2) == pytest.approx(
            np.sum((nearest - y) ** 2), rel=1e-6, abs=1e-7
        )


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (9, 13), (45, 31)])
def test_extreme_gradients_give_an_optimal_vertex(kind, shape, rng):
    domain, _, least = make(kind, shape)
    k = min(shape)
    for values in (np.zeros(k), np.eye(k)[0], np.ones(k), np.logspace(0, -18, k), rng.random(k)):
        gradient = with_spectrum(values, shape, rng)
        for scale in (1, 1e-200, 1e200):
            vertex = domain.lmo(scale * gradient)
            assert domain.contains(vertex)
            accuracy = 1e-7 if kind == "spectral" else 1e-12  # which drops values below 1e-8
            assert np.vdot(gradient, vertex) == pytest.approx(least(gradient), rel=accuracy)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1), (4, 3), (20, 33)])
def test_points_of_any_size_are_projected(kind, shape, rng):
    domain, _, least = make(kind, shape)
    direction = rng.uniform(-1, 1, shape)
    for scale in (0, 1e-320, 1e-200, 0.02, 1, 1e3, 1e17, 1e200, 1.7e308):
        projection = domain.project(scale * direction)
        assert domain.contains(projection, 1e-11)
        # The projection is the point of the set that is furthest along the residual.
        inward = (projection - scale * direction) / max(scale, 1)
        assert np.vdot(inward, projection) == pytest.approx(least(inward), rel=1e-10, abs=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_gradient_gives_the_start_which_has_the_least_norm(kind):
    domain, zero = make(kind, (3, 4))[0], np.zeros((3, 4))
    assert_allclose(domain.lmo(zero), domain.project(zero), atol=1e-15)
    assert_allclose(metaofw.OFW(domain).decision, domain.project(zero), atol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
def test_the_diameter_is_reached_and_what_lies_beyond_is_outside(kind, rng):
    domain, gradient = make(kind, (3, 4))[0], rng.standard_normal((3, 4))
    first, second = domain.lmo(gradient), domain.lmo(-gradient)
    assert np.linalg.norm(first - second) == pytest.approx(domain.diameter)
    assert not domain.contains(first + 1e-6 * (first - second))
    assert not domain.contains(np.full((3, 4), 1.7e308))


def test_ties_far_away_and_long_tails_on_the_simplex(rng):
    assert_array_equal(Simplex(3).project([1e308, -1e308, 1e308]), [0.5, 0, 0.5])
    assert_array_equal(L1Ball(3, 1e-300).project([-1e308, 0, 1e308]), [-5e-301, 0, 5e-301])
    x = np.append(0.9, 1e-7 * rng.random(500_000))
    assert Simplex(x.size).project(x).sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("ball", [L2Ball, L1Ball, NuclearBall])
@pytest.mark.parametrize("radius", [0, 1e-200, 1e200])
def test_a_radius_only_scales_the_answers(ball, radius, rng):
    unit, scaled, x = ball((3, 4), 1), ball((3, 4), radius), rng.standard_normal((3, 4))
    assert_allclose(scaled.lmo(x), radius * unit.lmo(x), atol=1e-12 * radius)
    assert_allclose(
        scaled.project((radius or 1) * x), radius * unit.project(x), atol=1e-12 * radius
    )


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("shape", [(150, 90), (61, 203)])
@pytest.mark.parametrize("density", [0.0005, 0.02, 0.099, 0.101, 1])
def test_the_nuclear_oracle_on_sparse_and_dense_gradients(shape, density, rng):
    ball = NuclearBall(shape, 2)
    gradient = rng.standard_normal(shape) * (rng.random(shape) < density)
    U, _, Vt = np.linalg.svd(gradient, full_matrices=False)
    vertex = ball.lmo(gradient)
    assert_allclose(vertex, -2 * np.outer(U[:, 0], Vt[0]), atol=1e-7)
    ball.lmo(rng.standard_normal(shape))
    assert_array_equal(ball.lmo(gradient), vertex)  # nothing is carried between calls


def test_the_nuclear_oracle_finds_a_top_pair_that_hides(rng):
    n = 60
    faint = np.zeros((n, n))  # the largest entries, rows and columns are all in the other block
    faint[:10, :10], faint[10:, 10:] = np.eye(10), 1.000001 / 50 * (-1) ** np.arange(50)
    laplacian = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    close = [with_spectrum([1, 1 - gap, 0.5], (n, n), rng) for gap in np.logspace(-16, -2, 15)]
    for gradient in (faint, laplacian, np.eye(n), *close):
        value = np.vdot(gradient, NuclearBall((n, n), 1).lmo(gradient))
        assert value == pytest.approx(-np.linalg.norm(gradient, 2), rel=1e-8)


def test_the_nuclear_oracle_falls_back_on_a_crowded_spectrum(rng):
    gradient = with_spectrum(1 - np.linspace(0, 1, 200) ** 4, (200, 210), rng)
    vertex = NuclearBall((200, 210), 1).lmo(gradient)
    assert np.vdot(gradient, vertex) == pytest.approx(-1, abs=1e-13)


@pytest.mark.parametrize("shape", [(30, 40), (40, 30)])
@pytest.mark.parametrize("threshold", [-1e-3, 0, 1e-12, 1e-7, 2e-5, 1e-2, 0.9])
def test_the_nuclear_projection_is_accurate_on_a_wide_spectrum(shape, threshold):
    values = np.logspace(0, -18, 30)
    kept = np.maximum(values - threshold, 0)
    x, expected = (
        with_spectrum(v, shape, np.random.default_rng(0))
        for v in (values, np.minimum(kept, values))
    )
    assert_allclose(NuclearBall(shape, kept.sum()).project(x), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "domain",
    [L2Ball((4, 1, 2), 1), L1Ball((4, 1, 2), 1), Simplex((4, 1, 2)), Box(-1, np.ones((4, 1, 2)))],
    ids=lambda domain: type(domain).__name__,
)
def test_a_controller_on_the_set_is_saved_and_resumes(domain, tmp_path):
    controller = metaofw.Controller(A, B, learner=metaofw.MetaOFW(domain))
    metaofw.simulate(controller, sine(30))
    controller.save(tmp_path / "saved")
    twins = metaofw.Controller.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller))
    expected = metaofw.simulate(controller, sine(30)).inputs
    for twin in twins:
        assert_array_equal(metaofw.simulate(twin, sine(30)).inputs, expected)


def test_reprs_and_a_callers_arrays():
    upper = np.array([1.0, 2])
    box = Box(0, upper)
    upper[:] = box.upper[:] = 5
    assert repr(box) == "Box([0., 0.], [1., 2.])"
    assert repr([L2Ball(3, 1), Simplex(2), NuclearBall((2, 3), 4)]) == (
        "[L2Ball(3, 1.0), Simplex(2), NuclearBall((2, 3), 4.0)]"
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: L2Ball(0, 1), "at least 1"),
        (lambda: L1Ball(3, -1), "radius must be 0 or more"),
        (lambda: NuclearBall(5, 1), r"\(rows, columns\)"),
        (lambda: Box([0, 2], 1), r"2.0 > 1.0 at index \[1\]"),
        (lambda: Box([0, 0], [1, 1, 1]), "broadcast"),
        (lambda: Box(0, np.inf), "upper must be finite"),
        (lambda: Box([], []), "at least 1"),
        (lambda: Simplex(3).project([1, 2]), r"shape \(3,\), got \(2,\)"),
        (lambda: NuclearBall((2, 2), 1).lmo(np.full((2, 2), np.inf)), "gradient must be finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
