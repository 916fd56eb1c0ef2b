"""The certificates, constants and policies of `metaofw.theory`, and the paper's bounds."""

import dataclasses
import re

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from metaofw import theory

JORDAN = 0.9 * np.eye(3) + np.eye(3, k=1)


def norm(X):
    return np.linalg.norm(X, 2, axis=(-2, -1))


def unforced(closed):
    """A, B and K whose closed loop is the given one."""
    dx = np.shape(closed)[-1]
    return closed, np.ones((dx, 1)), np.zeros((1, dx))


def varying_plant(dx, du, steps, rng):
    plants = [literal.random_plant(dx, du, rng) for _ in range(steps)]
    return tuple(np.array(X) for X in zip(*plants, strict=True))


def play(A, B, K, M, w, start=0):
    """States and inputs from state 0 at time `start`, where every argument is a stack."""
    x, states, inputs = np.zeros(w.shape[1]), [], []
    for t in range(start, len(w)):
        u = -K[t] @ x + sum(block @ w[t - 1 - b] for b, block in enumerate(M[t][:t]))
        states.append(x)
        inputs.append(u)
        x = A[t] @ x + B[t] @ u + w[t]
    return np.array(states), np.array(inputs)


def costs(states, inputs):
    return (states**2).sum(axis=-1) + (inputs**2).sum(axis=-1)


def unit_disturbances(steps, dx, rng):
    w = 1 + 0.5 * rng.standard_normal((steps, dx))
    return w / np.linalg.norm(w, axis=1, keepdims=True)


LOOPS = {
    "random": literal.random_plant(6, 2, np.random.default_rng(0)),
    "large": literal.random_plant(15, 4, np.random.default_rng(0)),
    "defective": unforced(JORDAN),
    "nilpotent": unforced(5 * np.eye(12, k=1)),
    "zero": unforced(np.zeros((2, 2))),
    "badly scaled": unforced(np.array([[0.5, 1e5], [-1e-6, 0.5]])),
    "high gain": (np.array([[1.1]]), np.array([[0.01]]), np.array([[60.0]])),
    "varying": unforced(np.array([[[0.5, 3 + s], [0, 0.6]] for s in np.linspace(0, 1, 5)])),
}


@pytest.mark.parametrize("name", LOOPS)
def test_certificate_meets_the_definition(name):
    A, B, K = LOOPS[name]
    c = theory.strong_stability(A, B, K)
    inverse = np.linalg.inv(c.transform)
    assert_allclose(c.transform @ c.contraction @ inverse, A - B @ K, atol=1e-7)
    assert 0 < c.gamma < 1
    assert norm(c.contraction).max() <= 1 - c.gamma + 1e-12
    assert max(norm(K), norm(c.transform), norm(inverse)) <= c.kappa * (1 + 1e-9)


def test_certificate_of_a_normal_loop_is_exact():
    c = theory.strong_stability(*unforced(np.array([[0.6, 0.3], [-0.3, 0.6]])))
    assert (c.kappa, c.gamma) == pytest.approx((1, 1 - np.hypot(0.6, 0.3)))


def test_certificate_is_near_the_best_trade():
    cp = pytest.importorskip("cvxpy")
    closed, best = np.array([[0.8, 1.0], [0, 0.8]]), np.inf
    for gamma in np.linspace(0.04, 0.16, 7):
        P, condition = cp.Variable((2, 2), symmetric=True), cp.Variable()
        bounds = [P >> np.eye(2), P << condition * np.eye(2)]
        decay = closed.T @ P @ closed << (1 - gamma) ** 2 * P
        cp.Problem(cp.Minimize(condition), [*bounds, decay]).solve("CLARABEL")
        best = min(best, np.sqrt(condition.value) / gamma)
    c = theory.strong_stability(*unforced(closed))
    assert c.kappa**2 / c.gamma <= 1.1 * best


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        ((1.1, 1, -0.6), "spectral radius 1.7.*u = -Kx"),
        (([[[0.5]], [[1.5]]], 1, 0), "at step 1"),
        (unforced(np.array([[[0, 2], [0, 0]], [[0, 0], [2, 0]]])), "no one transform"),
        ((np.eye(2), [0, 1], np.eye(3)), r"K must have shape \(1, 2\)"),
        ((np.zeros((3, 1, 1)), np.ones((2, 1, 1)), 0), "3 for A, 2 for B"),
        ((np.nan, 1, 0), "A must be finite"),
    ],
)
def test_certificate_refusals(loop, message):
    with pytest.raises(ValueError, match=message):
        theory.strong_stability(*loop)


GIVEN = {"kappa": 1.5, "gamma": 0.25, "kappa_B": 2.0, "W": 0.5, "beta": 3.0, "G_c": 4.0}
GIVEN |= {"H": 6, "T": 1000, "dx": 5, "du": 3}


def test_constants_follow_the_papers_formulas():
    c = theory.PaperConstants(**GIVEN)
    k, g, kB, W, beta, Gc, H, T, dx, du = GIVEN.values()
    tau = kB * k**3
    D = W * k**3 * (1 + H * kB * tau) / (g * (1 - k**2 * (1 - g) ** (H + 1))) + W * tau / g
    Lf = max(3 * Gc * D * H**0.5 * kB * k**3 * (1 - g) ** (lag - 1) * W for lag in range(H + 2))
    Gf, Df = 3 * H * dx * du * Gc * W * kB * k**3 / g, 2 * du**0.5 * kB * k**3 / g
    zeta, sigma = (H + 2) ** 2 * Lf, 4 * beta * D**2
    N = int(np.ceil(np.log2((2 * beta * D**2 * T + sigma + 2 * beta * D**2) / sigma) / 2)) + 1
    epsilon = np.sqrt(2 / ((2 * zeta + Gf) * (zeta + Gf) * Df**2 * T))
    assert_allclose([c.D, c.L_f, c.G_f, c.D_f, c.N], [D, Lf, Gf, Df, N])
    assert_allclose([c.zeta, c.epsilon], [zeta, epsilon])
    assert_allclose(c.step_sizes, [2**i * np.sqrt(sigma / (zeta * T * Df)) for i in range(N)])
    assert_allclose(c.radii, [tau * (1 - g) ** b for b in range(H)])
    assert_allclose(c.truncation_bound, 2 * T * Gc * D**2 * k**3 * (1 - g) ** (H + 1))
    assert_allclose(c.imitation_bound, 4 * T * Gc * D * W * H * kB**2 * k**6 * 0.75 ** (H - 1) / g)


def test_step_sizes_above_one_are_dropped_but_one_expert_stays():
    c = theory.PaperConstants(**GIVEN)
    some = dataclasses.replace(c, beta=c.beta * (0.3 / c.step_sizes[0]) ** 2)
    assert some.step_sizes == pytest.approx((0.3, 0.6))
    assert dataclasses.replace(some, beta=100 * some.beta).step_sizes == (1.0,)


def test_the_learner_is_the_papers_algorithm_with_these_constants():
    c, rng = theory.PaperConstants(**GIVEN), np.random.default_rng(6)
    learner, shape = c.learner(), (c.H, c.du, c.dx)
    expected = literal.Ensemble(
        np.zeros(shape), c.step_sizes, c.epsilon, c.zeta, lmo=lambda g: literal.vertex(g, c.radii)
    )
    for gradient in c.G_f * rng.standard_normal((10, *shape)):
        learner.update(gradient)
        expected.update(gradient)
    assert_allclose(learner.weights, expected.weights, rtol=1e-9)
    assert_allclose(learner.decision, expected.decision, atol=1e-9)


def test_constants_are_read_from_the_plant_and_the_cost():
    A, B, K = np.diag([0.5, 0.2]), [[0.0], [3.0]], [[0.0, 0.0]]
    c = theory.paper_constants(A, B, K, horizon=50, disturbance_bound=2, Q=np.diag([1, 5]), R=2)
    assert_allclose([c.kappa, c.gamma, c.kappa_B, c.W, c.beta, c.G_c], [1, 0.5, 3, 2, 7, 10])
    assert (c.H, c.T, c.dx, c.du) == (10, 50, 2, 1)


@pytest.mark.parametrize("name", ["defective", "nilpotent", "high gain"])
def test_the_error_names_the_least_workable_memory(name):
    def constants(H):
        return theory.paper_constants(*LOOPS[name], horizon=9, disturbance_bound=1, memory=H)

    with pytest.raises(ValueError, match="least workable memory") as error:
        constants(2)
    least = int(re.search(r"memory is H = (\d+)", str(error.value))[1])
    assert constants(least).D > 0
    with pytest.raises(ValueError, match=f"memory is H = {least}\\b"):
        constants(least - 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kappa": 0.5}, "kappa must be at least 1"),
        ({"gamma": 1}, "gamma below 1"),
        ({"W": 0}, "W must be positive"),
        ({"W": 1e200}, "do not fit in float64"),
        ({"T": 0}, "T must be at least 1"),
        ({"kappa": 2, "gamma": 0.5, "H": 1}, "memory is H = 2"),  # D's denominator is exactly 0
    ],
)
def test_constants_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        theory.PaperConstants(**GIVEN | change)


def test_transfer_matrices_match_the_proposition_and_the_plant():
    rng = np.random.default_rng(1)
    A, B, K = varying_plant(4, 2, 12, rng)
    M, w = rng.standard_normal((12, 3, 2, 4)), rng.standard_normal((12, 4))
    window = [X[5:11] for X in (A, B, K, M)]
    psi = theory.transfer_matrices(*window)
    assert_allclose(psi, [literal.transfer_matrix(i, *window) for i in range(9)], atol=1e-13)
    states, _ = play(A, B, K, M, w, start=5)
    assert_allclose(sum(psi[i] @ w[10 - i] for i in range(9)), states[-1])


@pytest.mark.parametrize(("rollout", "steps"), [(None, 4), (1, 1), (9, 9)])
def test_transfer_matrices_of_a_fixed_loop(rollout, steps):
    rng = np.random.default_rng(2)
    fixed = (*literal.random_plant(3, 1, rng), rng.standard_normal((3, 1, 3)))
    expected = [literal.transfer_matrix(i, *([X] * steps for X in fixed)) for i in range(3 + steps)]
    assert_allclose(theory.transfer_matrices(*fixed, rollout=rollout), expected, atol=1e-13)


def test_policy_refusals():
    with pytest.raises(ValueError, match=r"M must have shape \(H, 1, 3\)"):
        theory.transfer_matrices(*unforced(JORDAN), np.zeros((2, 3, 1)))
    with pytest.raises(ValueError, match="rollout is 3, but the stacks cover 5"):
        theory.transfer_matrices(*unforced(JORDAN), np.zeros((5, 2, 1, 3)), rollout=3)
    with pytest.raises(ValueError, match=r"gains must have shape \(1, 3\)"):
        theory.imitating_policy(*unforced(JORDAN), np.zeros((3, 1)))


def test_imitation_is_exact_within_the_memory():
    rng = np.random.default_rng(3)
    A, B, K = varying_plant(3, 2, 12, rng)
    gains, w = 0.4 * rng.standard_normal(K.shape), rng.standard_normal((12, 3))
    M = theory.imitating_policy(A, B, K, gains, memory=6)
    inputs, wanted = play(A, B, K, M, w)[1], play(A, B, gains, 0 * M, w)[1]
    assert_allclose(inputs[:7], wanted[:7], atol=1e-13)
    assert np.abs(inputs[7] - wanted[7]).max() > 1e-6


def test_imitation_of_a_fixed_gain():
    M = theory.imitating_policy(1.2, 1, 0.9, 0.7, memory=4)
    assert_allclose(M, 0.2 * 0.5 ** np.arange(4).reshape(4, 1, 1))


@pytest.mark.parametrize("H", [2, 6, 14])
def test_truncation_bound_holds(H):
    rng, T = np.random.default_rng(4), 40
    A, B, K = varying_plant(3, 2, T, rng)
    c = theory.paper_constants(A, B, K, horizon=T, disturbance_bound=1, memory=H)
    M = [literal.vertex(1 + rng.standard_normal((H, 2, 3)), c.radii) for _ in range(T)]
    w = unit_disturbances(T, 3, rng)
    x, u = play(A, B, K, M, w)
    replays = [play(A, B, K, M, w[: t + 1], start=max(t - H - 1, 0)) for t in range(T)]
    y, v = (np.array([replay[k][-1] for replay in replays]) for k in (0, 1))
    assert max(np.linalg.norm(z, axis=1).max() for z in (x, u, y, v)) <= c.D
    leak = c.kappa**2 * (1 - c.gamma) ** (H + 1)
    assert np.linalg.norm(x - y, axis=1).max() <= leak * np.linalg.norm(x, axis=1).max()
    assert 0 < np.abs(costs(x, u) - costs(y, v)).sum() <= c.truncation_bound


def test_imitation_bound_holds_and_the_error_decays_as_fast():
    rng, T, shares = np.random.default_rng(5), 60, []
    A, B, K = (np.array([X] * T) for X in literal.random_plant(3, 2, rng))
    gains, w = K * rng.uniform(0, 1, (T, 1, 1)), unit_disturbances(T, 3, rng)
    both = [np.concatenate(pair) for pair in ((A, A), (B, B), (K, gains))]
    for H in (2, 6, 14):
        c = theory.paper_constants(*both, horizon=T, disturbance_bound=1, memory=H)
        M = theory.imitating_policy(A, B, K, gains, memory=H)
        assert np.all(norm(M) <= 2 * c.kappa**3 * (1 - c.gamma) ** np.arange(H))
        error = np.abs(costs(*play(A, B, K, M, w)) - costs(*play(A, B, gains, 0 * M, w))).sum()
        shares.append(error / c.imitation_bound)
    assert 0 < shares[2] < shares[1] < shares[0] < 1


def test_the_printed_gradient_bound_needs_a_factor_D():
    c = theory.paper_constants(0.5, 1, 0, horizon=9, disturbance_bound=100, memory=2)
    M = np.reshape(c.radii, (2, 1, 1))
    controller = literal.PaperController(literal.Ensemble(M, [0], 1, 0, lmo=np.zeros_like))
    x = np.zeros(1)
    for _ in range(9):
        x = 0.5 * x + controller.act(x, [[0.5]], [[1]], [[0]]) + c.W
    assert c.G_f < np.linalg.norm(controller.gradient(M, literal.quadratic(1, 1))) <= c.D * c.G_f
