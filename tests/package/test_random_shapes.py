"""Seeded random shapes through every route. CI also runs these under the sanitizers."""

import copy

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import metaofw
from metaofw import OFW, Ader, Controller, MetaOFW, Scream, SpectralBall, simulate

pytestmark = [
    pytest.mark.usefixtures("kernels"),
    pytest.mark.parametrize("seed", range(25)),
    pytest.mark.filterwarnings("ignore:A looks like a model in continuous time"),  # by chance
]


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


@pytest.mark.parametrize("kind", [MetaOFW, Scream, OFW, Ader, "auto", "scream", None])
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
    if controller.learner is not None:
        assert controller.learner.domain.contains(controller.M)


@pytest.mark.parametrize("shape", ["any", "one channel", "many features"])
@pytest.mark.parametrize("named", [True, False])
def test_tuned_learners_with_every_option(seed, shape, named):
    rng = np.random.default_rng(seed)
    dx, du, H = size(rng, 14), size(rng, 9) + (shape == "one channel"), size(rng, 12)
    if shape == "many features":
        dx, H = dx + 16, H + 18
    A, B, _ = literal.random_plant(dx, du, rng)
    A = A * 0.7 / np.linalg.norm(A, 2)
    outputs, noisy, limited, delayed, listed = rng.random(5) < 0.5
    width = {"any": size(rng, dx), "one channel": 1, "many features": dx}[shape]
    C = rng.standard_normal((width, dx)) if outputs else np.eye(dx)
    options = {"delay": size(rng, 3) * int(delayed), "C": C if outputs else None}
    if noisy or not outputs:
        options |= {"E": rng.standard_normal((dx, width)), "sensor_noise": 1 if outputs else None}
    if limited:
        options["input_limits"] = -rng.random(du), np.where(rng.random(du) < 0.3, np.inf, 0.2)
    if listed:
        options["alternatives"] = [(A, gain * B, C) for gain in rng.uniform(0.98, 1, seed % 4)]
    learner = ("auto", "scream", "ofw")[seed % 3] if named else (MetaOFW, Scream)[seed % 2]
    rollout = size(rng, 9) + options["delay"]
    controller = Controller(A, B, learner=learner, memory=H, rollout=rollout, **options)
    x, queue = np.zeros(dx), [np.zeros(du)] * options["delay"]
    for t in range(24):
        if t % 12 == 0:
            twin = copy.deepcopy(controller)
        references = {"x_ref": rng.random(len(C)), "u_ref": rng.random(du)} if t % 5 > 2 else {}
        queue.append(controller.step(C @ x, **references))
        assert_array_equal(twin.step(C @ x, **references), queue[-1])
        lower, upper = options.get("input_limits", (-np.inf, np.inf))
        assert ((lower <= queue[-1]) & (queue[-1] <= upper)).all()
        x = A @ x + B @ queue.pop(0) + 1 + rng.standard_normal(dx)
    assert controller.M.shape == (H, du, len(C))
    assert np.isfinite(controller.M).all()
    assert controller.M.any()
