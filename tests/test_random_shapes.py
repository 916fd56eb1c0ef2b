"""Seeded random shapes through every route. CI also runs these under the sanitizers."""

import copy

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import metaofw
from metaofw import Controller, MetaOFW, Scream, SpectralBall, simulate

pytestmark = [pytest.mark.usefixtures("kernels"), pytest.mark.parametrize("seed", range(25))]


def size(rng, most):
    return int(np.exp(rng.uniform(0, np.log(most + 1))))


def test_spectral_ball(seed):
    rng = np.random.default_rng(seed)
    for _ in range(4):
        H, m, n = size(rng, 30), size(rng, 45), size(rng, 90)
        rank, radii = size(rng, min(m, n)), rng.uniform(0.1, 2, H)
        x = rng.standard_normal((H, m, rank)) @ rng.standard_normal((H, rank, n))
        ball, scale = SpectralBall(x.shape, radii), 10 ** rng.uniform(-2, 4)
        assert_allclose(ball.lmo(x), literal.vertex(x, radii), atol=1e-9)
        assert_allclose(ball.project(scale * x), literal.project(scale * x, radii), atol=1e-8)


def test_learners(seed):
    rng = np.random.default_rng(seed)
    m, n = size(rng, 40), size(rng, 70)
    for domain in (
        metaofw.L2Ball(n, 1),
        metaofw.L1Ball(n, 1),
        metaofw.Simplex(n),
        metaofw.Box(-np.ones(n), np.ones(n)),
        metaofw.NuclearBall((m, n), 1),
    ):
        for kind in (MetaOFW, Scream):
            learner = kind(domain, step_sizes=rng.random(size(rng, 11)))
            for density in (1, 0.1, 0.01):
                learner.update(
                    rng.standard_normal(domain.shape) * (rng.random(domain.shape) < density)
                )
            assert domain.contains(learner.decision)


@pytest.mark.parametrize("kind", [MetaOFW, Scream, "meta-ofw", "scream", None])
def test_controllers(seed, kind):
    rng = np.random.default_rng(seed)
    dx, du, H, rollout = size(rng, 40), size(rng, 30), size(rng, 12), size(rng, 9)
    A, B, _ = literal.random_plant(dx, du, rng)
    if kind in (MetaOFW, Scream):
        kind = kind(SpectralBall((H, du, dx), 0.05), step_sizes=rng.random(size(rng, 11)))
    controller = Controller(A, B, learner=kind, memory=H, rollout=rollout)
    w = 1 + rng.standard_normal((12, dx))
    for options in (
        {},
        {"Q": np.diag(rng.random(dx)), "cross": B / 99, "x_ref": w, "input_limits": (-1, 1)},
        {"A": A * rng.uniform(0.8, 1, (12, 1, 1)), "true_B": 0.9 * B, "trace": True},
    ):
        twin = copy.deepcopy(controller)
        assert_array_equal(
            simulate(controller, w, **options).states, simulate(twin, w, **options).states
        )
        assert np.isfinite(controller.M).all()
    if not isinstance(kind, str | None):
        assert kind.domain.contains(kind.decision)
