"""The LQR gain, a gain's cost-to-go and the test of decay, against closed forms and SciPy."""

import warnings
from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import lqr_gain

from metaofw import Controller, plants, simulate
from metaofw._control.design import gains, riccati

pytestmark = pytest.mark.filterwarnings("error")


def integrators(n):
    return np.eye(n) + 0.1 * np.eye(n, k=1)


def scalar_lqr(a, b, q, r):
    """The gain and the cost-to-go, from the larger root of the quadratic."""
    middle = r * (1 - a * a) - q * b * b
    p = (np.sqrt(middle**2 + 4 * b * b * q * r) - middle) / (2 * b * b)
    return a * b * p / (r + b * b * p), p


def in_coordinates(S, A, B, W):
    """The same problem for the state S x."""
    back = np.linalg.inv(S)
    pair = block_diag(back, np.eye(B.shape[1]))
    W = pair.T @ W @ pair
    return S @ A @ back, S @ B, (W + W.T) / 2


MASS, PUSH, SPEED = integrators(2), np.array([[0.005], [0.1]]), np.diag([0, 1, 0.1])
SPEED_GAIN = scalar_lqr(1, 0.1, 1, 0.1)[0]
TURN = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
ON_THE_CIRCLE = {
    "integrator": integrators(1),
    "alternating": -integrators(1),
    "oscillator": TURN,
    "double": integrators(2),
    "triple": integrators(3),
    "two doubles": block_diag(integrators(2), integrators(2)),
}
COORDINATES = {
    "same": lambda n, rng: np.eye(n),
    "units": lambda n, rng: np.diag(10 ** rng.uniform(-8, 8, n)),
    "rotated": lambda n, rng: np.linalg.qr(rng.standard_normal((n, n)))[0],
}


def with_unseen(modes, rng):
    """Three weighted states, which drive others that have no weight and drive nothing."""
    n = 3 + len(modes)
    A = block_diag(0.5 * np.eye(3), modes)
    A[:, :3] += 0.2 * rng.standard_normal((n, 3))
    return A, rng.standard_normal((n, 2)), block_diag(np.eye(3), 0 * modes, np.eye(2))


@pytest.mark.parametrize("coordinates", ["same", "units"])
def test_random_problems_agree_with_scipy(coordinates, rng):
    for _ in range(30):
        dx, du = rng.integers(1, 9), rng.integers(1, 4)
        A, B = rng.standard_normal((dx, dx)) / np.sqrt(dx), rng.standard_normal((dx, du))
        root = rng.standard_normal((dx + du + 1, dx + du))
        W, S = root.T @ root, COORDINATES[coordinates](dx, rng)
        Q, N, R = W[:dx, :dx], W[:dx, dx:], W[dx:, dx:]
        problem = in_coordinates(S, A, B, W)
        K, P = gains.lqr(*problem)
        assert_allclose(K @ S, lqr_gain(A, B, Q, R, N), rtol=1e-9, atol=1e-10)
        for found in (P, gains.cost_to_go(*problem[:2], K, problem[2])):
            assert_allclose(S @ found @ S, scipy.linalg.solve_discrete_are(A, B, Q, R, s=N), 1e-8)


def test_the_inputs_units_do_not_matter():
    plant, units = plants.quadrotor(), np.array([1e-9, 1, 1e9, 1e3])
    K, _ = gains.lqr(plant.A, plant.B * units, block_diag(plant.Q, plant.R * units**2))
    assert_allclose(K * units[:, None], lqr_gain(plant.A, plant.B, plant.Q, plant.R), atol=1e-9)


def exact_gain(A, B, q, r):
    """The Riccati recursion, doubled in 200 digits."""

    def inverse(M):
        M = np.hstack([M, exact(np.eye(len(M)))])
        for i in range(len(M)):
            pivot = i + np.abs(M[i:, i]).argmax()
            M[[i, pivot]] = M[[pivot, i]]
            row = M[i] / M[i, i]
            M = M - np.outer(M[:, i], row)
            M[i] = row
        return M[:, len(M) :]

    (dx, du), exact = B.shape, np.vectorize(Decimal, otypes=[object])
    with localcontext(prec=200):
        A, B, R = exact(A), exact(B), exact(r * np.eye(du))
        F, G, P = A, B @ inverse(R) @ B.T, exact(q * np.eye(dx))
        for _ in range(40):
            V = inverse(exact(np.eye(dx)) + G @ P)
            F, G, P = F @ V @ F, G + F @ V @ G @ F.T, P + F.T @ P @ V @ F
        return (inverse(R + B.T @ P @ B) @ B.T @ P @ A).astype(float)


@pytest.mark.parametrize(("q", "r"), [(1e20, 1), (1, 1e16), (1e100, 1e100)])
def test_extreme_weights_give_the_optimal_gain(q, r):
    plant = plants.quadrotor()
    truth = exact_gain(plant.A, plant.B, q, r)
    K, _ = gains.lqr(plant.A, plant.B, block_diag(q * np.eye(12), r * np.eye(4)))
    assert_allclose(K, truth, rtol=1e-5, atol=1e-9 * np.abs(truth).max())


@pytest.mark.parametrize(("order", "pole"), [(6, 0.999), (8, 0.9), (8, 1)])
def test_slow_companion_forms_with_a_dear_input_get_the_optimal_gain(order, pole):
    A, B = scipy.linalg.companion(np.poly([pole] * order)), np.eye(order, 1)
    assert_allclose(Controller(A, B, R=1e14, learner=None).K, exact_gain(A, B, 1, 1e14), rtol=1e-5)


def test_a_poor_answer_from_the_fallback_is_refined(monkeypatch):
    truth = lqr_gain(MASS, PUSH)
    poor = scipy.linalg.solve_discrete_are(MASS, PUSH, 50 * np.eye(2), np.eye(1))
    monkeypatch.setattr(riccati.Problem, "_limits", lambda *_: iter(()))
    monkeypatch.setattr(scipy.linalg, "solve_discrete_are", lambda *_, **__: poor)
    assert_allclose(gains.lqr(MASS, PUSH, np.eye(3))[0], truth, rtol=1e-11)


def test_an_ordinary_plant_needs_no_eigenvalues_and_no_warning_filters(monkeypatch):
    plant = plants.mass_spring_chain(16)
    truth, W = lqr_gain(plant.A, plant.B), block_diag(plant.Q, plant.R)
    with monkeypatch.context() as patch:
        patch.delattr(np.linalg, "eigvals")
        patch.delattr(scipy.linalg, "schur")
        patch.delattr(scipy.linalg, "solve_discrete_are")
        patch.delattr(warnings, "catch_warnings")
        K, P = gains.lqr(plant.A, plant.B, W)
        gains.require_stabilising(plant.A, plant.B, K)
        summed = gains.cost_to_go(plant.A, plant.B, K, W)
        assert not gains.decays(plant.A + plant.B @ K)
    assert_allclose(K, truth, atol=1e-11)
    assert_allclose(summed, P, atol=1e-9)


@pytest.mark.parametrize("coordinates", COORDINATES)
@pytest.mark.parametrize("modes", ON_THE_CIRCLE.values(), ids=ON_THE_CIRCLE)
def test_unseen_modes_on_the_circle_are_left_alone(modes, coordinates, rng):
    A, B, W = with_unseen(modes, rng)
    S = COORDINATES[coordinates](len(A), rng)
    truth = np.hstack([lqr_gain(A[:3, :3], B[:3]), np.zeros((2, len(modes)))])
    cost = scipy.linalg.solve_discrete_are(A[:3, :3], B[:3], np.eye(3), np.eye(2))
    A, B, W = in_coordinates(S, A, B, W)
    K, P = gains.lqr(A, B, W)
    assert_allclose(K @ S, truth, atol=1e-9)
    given = truth @ np.linalg.inv(S)
    gains.require_stabilising(A, B, given, W)
    for found in (P, gains.cost_to_go(A, B, given, W)):
        assert_allclose(S.T @ found @ S, block_diag(cost, 0 * modes), atol=1e-9)
    with pytest.raises(ValueError, match="the cost sees a mode that does not decay"):
        gains.require_stabilising(A, B, given, W + np.diag(np.diag(W) + 1))


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_an_unseen_mode_that_grows_is_stabilised_beside_one_that_is_left(coordinates, rng):
    A, B, W = with_unseen(np.diag([1.2, 1]), rng)
    S = COORDINATES[coordinates](5, rng)
    truth = np.hstack([lqr_gain(A[:4, :4], B[:4], W[:4, :4]), np.zeros((2, 1))])
    assert_allclose(gains.lqr(*in_coordinates(S, A, B, W))[0] @ S, truth, atol=1e-9)


def test_unseen_modes_that_rounding_cannot_tell_apart_get_a_gain_of_the_least_cost(rng):
    for _ in range(20):
        A, B, W = with_unseen(block_diag(1.01, integrators(2)), rng)
        S = COORDINATES["rotated"](6, rng)
        _, P = gains.lqr(*in_coordinates(S, A, B, W))
        cost = scipy.linalg.solve_discrete_are(A[:4, :4], B[:4], W[:4, :4], np.eye(2))
        assert np.trace(P) == pytest.approx(np.trace(cost), rel=0.01)


@pytest.mark.parametrize("pole", [1 + 1e-6, 1.01, -3])
def test_an_unseen_mode_that_grows_is_never_left(pole):
    A, B, W = np.diag([pole, 1]), np.eye(2), np.diag([0.0, 0, 1, 1])
    assert_allclose(gains.lqr(A, B, W)[0], np.diag([pole - 1 / pole, 0]), rtol=1e-8, atol=1e-15)
    with pytest.raises(ValueError, match="K does not stabilise"):
        gains.require_stabilising(A, B, np.zeros((2, 2)), W)
    with pytest.raises(ValueError, match="no input reaches it"):
        gains.lqr(A, B[:, 1:], W[:3, :3])


def test_a_mode_that_the_cross_term_hides_is_left_alone():
    """The cost is (u + 0.3 x)², so u = -0.3 x is free, and leaves the pole at 1."""
    K, P = gains.lqr(np.array([[1.3]]), np.ones((1, 1)), np.outer([0.3, 1], [0.3, 1]))
    assert_allclose([K.item(), P.item()], [0.3, 0], atol=1e-12)


def test_a_faint_weight_still_counts():
    K, _ = gains.lqr(np.eye(2), np.eye(2), np.diag([1e-18, 1, 1, 1]))
    assert_allclose(np.diag(K), [1e-9, scalar_lqr(1, 1, 1, 1)[0]], rtol=1e-6)


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_a_constant_load_that_the_cost_feels_is_refused(coordinates, rng):
    A, B, W = np.array([[0.5, 1], [0, 1]]), np.array([[1.0], [0]]), np.diag([1.0, 0, 1])
    with pytest.raises(ValueError, match="cannot be stabilised"):
        gains.lqr(*in_coordinates(COORDINATES[coordinates](2, rng), A, B, W))


@pytest.mark.parametrize("stray", [0, 1e-16, -1e-16])
def test_a_users_gain_for_speed_control(stray):
    K = np.array([[stray, 2.7]])
    gains.require_stabilising(MASS, PUSH, K, SPEED)
    cost = (1 + 0.1 * 2.7**2) / (1 - 0.73**2)
    assert_allclose(gains.cost_to_go(MASS, PUSH, K, SPEED), np.diag([0, cost]), atol=1e-12)
    with pytest.raises(ValueError, match="-K does, so negate it"):
        gains.require_stabilising(MASS, PUSH, -K, SPEED)


def test_with_no_cost_every_mode_must_decay():
    with pytest.raises(ValueError, match=r"spectral radius 1\. "):
        gains.require_stabilising(MASS, PUSH, np.array([[0, 2.7]]))


@pytest.mark.parametrize("varying", [False, True])
def test_speed_control_learns(varying):
    scales = 1 + varying * 0.2 * (np.arange(1500) // 100 % 2)
    changes = {"B": scales[:, None, None] * PUSH} if varying else {}
    w = np.sin(np.arange(1500) / 20)[:, None] * PUSH.T
    ours, plain = (Controller(MASS, PUSH, SPEED[:2, :2], 0.1, learner=x) for x in ("auto", None))
    assert_allclose(ours.K, [[0, SPEED_GAIN]], rtol=1e-13)
    costs = [simulate(controller, w, **changes).total_cost for controller in (ours, plain)]
    assert costs[0] < 0.8 * costs[1]


def test_speed_control_follows_a_varying_plant():
    controller = Controller(MASS, PUSH, SPEED[:2, :2], 0.1)
    for scale in (1.1, 1.1, 0.5, -2, 1):
        controller.act([1, 1], B=scale * PUSH)
        assert_allclose(controller.K, [[0, scalar_lqr(1, 0.1 * scale, 1, 0.1)[0]]], rtol=1e-12)


@pytest.mark.parametrize("coordinates", COORDINATES)
@pytest.mark.parametrize("radius", [0, 0.5, 1 - 1e-6, 1 - 1e-10, 1, 1 + 1e-10, 1.01, 1e200])
def test_decay_follows_the_spectral_radius(radius, coordinates, rng):
    for modes in (np.eye(1), TURN, np.roll(np.eye(3), 1, 0)):
        matrix = block_diag(radius * modes, 0.3 * np.eye(3))
        matrix[:-3, -3:] = rng.standard_normal((len(modes), 3))
        S = COORDINATES[coordinates](len(matrix), rng)
        assert gains.decays(S @ matrix @ np.linalg.inv(S)) is (radius < 1)


def test_what_is_not_finite_does_not_decay():
    assert not gains.decays(np.array([[0, np.inf], [0, 0]]))
    assert not gains.decays(np.array([[np.nan]]))


@pytest.mark.parametrize(("order", "pole"), [(4, 0.99), (6, 0.95), (3, 0.999)])
def test_slow_companion_forms(order, pole):
    A, B = scipy.linalg.companion(np.poly([pole] * order)), np.eye(order, 1)
    assert gains.decays(A)
    assert not gains.decays(A / pole**2)
    x, cost = B[:, 0], 0
    for _ in range(int(30 / (1 - pole))):
        x, cost = A @ x, cost + x @ x
    P = gains.cost_to_go(A, B, 0 * B.T, np.eye(order + 1))
    assert P[0, 0] == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("input_unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("state_unit", [1e-8, 1, 1e8])
def test_a_changed_plant_gets_its_lqr_gain_whatever_the_units(state_unit, input_unit):
    x, u = np.array([state_unit, 1.0]), np.array([input_unit, 1.0])
    A, B = np.diag([0.9, 1]), np.diag(x * u)
    controller = Controller(A, B * [1, 0.1], np.diag(x**-2), np.diag(u**2), learner=None)
    controller._core.act([0, 0], None, B, None, None, None, None, None, None)  # by C alone
    truth = np.diag([scalar_lqr(a, 1, 1, 1)[0] for a in (0.9, 1)])
    assert_allclose(u[:, None] * controller.K * x, truth, atol=1e-12)


def test_a_changed_plants_cost_is_summed_whatever_the_units():
    """The loop is nilpotent, and small only in these units."""
    A, B, units = np.eye(2, k=1), np.array([[0.0], [1]]), np.array([1e-9, 1])
    controller = Controller(0.5 * np.eye(2), units[:, None] * B, np.diag(units**-2))
    controller.act([0, 0], A=units[:, None] * (A + 1e-8 * np.eye(2)) / units)
    assert_allclose(controller.K * units, lqr_gain(A + 1e-8 * np.eye(2), B), rtol=1e-6, atol=1e-15)


def test_a_lossless_wave_is_refused_without_the_slow_solvers_and_damping_cures_it(monkeypatch):
    n = 32  # the input is at a node of every third mode
    generator = np.zeros((2 * n + 1, 2 * n + 1))
    generator[:n, n:-1], generator[n + 10, -1] = np.eye(n), 1
    generator[n:-1, :n] = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    A, B = np.hsplit(scipy.linalg.expm(0.5 * generator)[:-1], [2 * n])
    monkeypatch.setattr(riccati.Problem, "_by_qz", lambda _: pytest.fail("it was tried"))
    with pytest.raises(ValueError, match=r"no input reaches it.*a little damping") as refusal:
        Controller(A, B, learner=None)
    assert abs(complex(str(refusal.value).split("eigenvalue ")[1].split()[0])) == pytest.approx(
        1, 1e-5
    )
    assert gains.decays(0.999 * A - B @ Controller(0.999 * A, B, learner=None).K)
