"""The literal version is the truth for other tests, so it is held to first principles."""

from functools import partial

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose


def driven(dx, du, H, rollout, steps, rng):
    """A controller that has played one fixed M on a time-varying plant."""
    M = 0.3 * rng.standard_normal((H, du, dx))
    controller = literal.PaperController(
        literal.Ensemble(M, [0.0], 1.0, 0.0, lmo=np.zeros_like), rollout
    )
    x = np.zeros(dx)
    for _ in range(steps):
        A, B, K = literal.random_plant(dx, du, rng)
        x = A @ x + B @ controller.act(x, A, B, K) + rng.standard_normal(dx)
    return controller, M


def random_quadratic(dx, du, rng):
    shapes = (dx, dx), (du, du), (dx, du), dx, du
    return literal.quadratic(*map(rng.standard_normal, shapes))


def log_cosh(x, u):
    return np.log(np.cosh(x)).sum() + np.log(np.cosh(u)).sum(), np.tanh(x), np.tanh(u)


@pytest.mark.parametrize("steps", [1, 2, 4, 14])
@pytest.mark.parametrize(
    ("dx", "du", "H", "rollout"), [(3, 2, 3, None), (2, 3, 1, 7), (1, 1, 4, 1)]
)
def test_gradient_matches_finite_differences(dx, du, H, rollout, steps):
    rng = np.random.default_rng(0)
    controller, M = driven(dx, du, H, rollout, steps, rng)
    for cost in (random_quadratic(dx, du, rng), log_cosh):
        loss = partial(controller.truncated_loss, cost=cost)
        nudges = 1e-5 * np.eye(M.size).reshape(-1, *M.shape)
        differences = [(loss(M + d) - loss(M - d)) / 2e-5 for d in nudges]
        assert_allclose(controller.gradient(M, cost).ravel(), differences, atol=1e-7)


@pytest.mark.parametrize(("rollout", "length"), [(None, 4), (1, 1), (7, 7), (50, 11)])
def test_truncated_loss_is_a_replay_from_zero(rollout, length):
    rng = np.random.default_rng(1)
    c, M = driven(3, 2, 3, rollout, 12, rng)
    cost, y = random_quadratic(3, 2, rng), np.zeros(3)
    for t in range(11 - length, 12):
        v = -c.K[t] @ y + sum(M[b] @ c.w[t - 1 - b] for b in range(min(3, t)))
        if t < 11:
            y = c.A[t] @ y + c.B[t] @ v + c.w[t]
    assert c.truncated_loss(M, cost) == pytest.approx(cost(y, v)[0], rel=1e-12)


def test_vertex_attains_the_nuclear_norm_and_drops_null_directions():
    rng = np.random.default_rng(2)
    G = np.array([rng.standard_normal((3, 4)), np.ones((3, 4)), np.zeros((3, 4))])
    radii = np.array([2.0, 0.5, 1.0])
    S = literal.vertex(G, radii)
    assert np.sum(G * S) == pytest.approx(-radii @ np.linalg.norm(G, "nuc", axis=(1, 2)))
    assert_allclose(
        np.linalg.svd(S, compute_uv=False), [[2, 2, 2], [0.5, 0, 0], [0, 0, 0]], atol=1e-14
    )


def test_projection_satisfies_the_variational_inequality():
    M, radii = np.random.default_rng(3).standard_normal((3, 3, 4)), np.array([0.1, 1.5, 10.0])
    P = literal.project(M, radii)
    assert np.all(np.linalg.norm(P, 2, axis=(1, 2)) <= radii + 1e-12)
    assert np.sum((M - P) * (literal.vertex(P - M, radii) - P)) < 1e-12


def test_two_rounds_worked_by_hand():
    ensemble = literal.Ensemble([0.0], [0.25, 0.5], 2.0, 3.0, lmo=lambda g: -np.sign(g))
    ensemble.update([1.0])
    assert_allclose(ensemble.weights, [0.75, 0.25])
    assert_allclose(ensemble.decision, [-0.3125])
    ensemble.update([-1.0])  # the losses are 0.25 + 3 * 0.25 and 0.5 + 3 * 0.5
    p = np.array([0.75 * np.exp(-2.0), 0.25 * np.exp(-4.0)])
    assert_allclose(ensemble.decision, [p @ [0.0625, 0.25] / p.sum()])


def test_scream_projects_each_expert():
    ensemble = literal.Ensemble([0.0], [0.1, 1.0], 1.0, 0.0, project=lambda x: x.clip(-1, 1))
    ensemble.update([4.0])
    assert_allclose(ensemble.decision, [0.75 * -0.4 + 0.25 * -1])
