"""A controller with a learner object is the paper's Algorithm 3, by every route through the C."""

import copy

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TUNING, drive, explicit, radii

from metaofw import OGD, Controller, MetaOFW, Scream, SpectralBall, simulate

# dx, du, memory, rollout. Where both sizes exceed rollout + 1, Meta-OFW's experts are deferred.
SIZES = [(1, 1, 1, None), (2, 1, 4, None), (3, 5, 3, 7), (9, 2, 2, 1), (9, 7, 3, None),
         (6, 11, 8, 2), (13, 5, 1, 3)]  # fmt: skip


def literal_twin(kind, dx, du, memory, rollout, start=None):
    rule = {"lmo": lambda g: literal.vertex(g, radii(memory))}
    if kind is Scream:
        rule = {"project": lambda x: literal.project(x, radii(memory))}
    start = np.zeros((memory, du, dx)) if start is None else start
    return literal.PaperController(literal.Ensemble(start, **TUNING, **rule), rollout)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(("dx", "du", "memory", "rollout"), SIZES)
@pytest.mark.parametrize("kind", [MetaOFW, Scream])
@pytest.mark.parametrize("varies_from", [0, 9, None])
def test_inputs_match_the_literal_paper(kind, dx, du, memory, rollout, varies_from, rng):
    first, second = literal.random_plant(dx, du, rng), literal.random_plant(dx, du, rng)
    learner = explicit(dx, du, memory, kind)
    controller = Controller(*first[:2], K=first[2], learner=learner, rollout=rollout)
    paper, x = literal_twin(kind, dx, du, memory, rollout), rng.standard_normal(dx)
    for t in range(22):
        share = 0 if varies_from is None or t < varies_from else np.cos(t / 5) ** 2
        A, B, K = (a + share * (b - a) for a, b in zip(first, second, strict=True))
        u = controller.act(x, A=A, B=B, K=K)
        assert_allclose(u, paper.act(x, A, B, K), atol=1e-7)
        assert_allclose(controller.M, paper.ensemble.decision, atol=1e-7)
        if t % 7 != 6:  # some steps go without a cost
            controller.learn(Q=1 + share, R=0.5)
            paper.learn(literal.quadratic(1 + share, 0.5))
        assert_allclose(learner.decision, paper.ensemble.decision, atol=1e-7)
        assert_allclose(controller.weights, paper.ensemble.weights, atol=1e-7)
        x = A @ x + B @ u + 0.5 + rng.standard_normal(dx)


@pytest.mark.parametrize("rollout", [11, 12, 13])
def test_a_response_that_is_carried_in_strides_matches_the_literal_paper(rollout, rng):
    dx, du, memory = 110, 60, 2
    A, B = 0.97 * np.linalg.qr(rng.standard_normal((dx, dx)))[0], rng.standard_normal((dx, du)) / 50
    K, x = 0.2 * B.T @ A, np.zeros(dx)
    controller = Controller(A, B, K=K, learner=explicit(dx, du, memory), rollout=rollout)
    paper = literal_twin(MetaOFW, dx, du, memory, rollout)
    for _ in range(rollout + 8):
        u = controller.step(x)
        assert_allclose(u, paper.act(x, A, B, K), atol=1e-7)
        paper.learn(literal.quadratic(1, 1))
        x = A @ x + B @ u + 0.5 + rng.standard_normal(dx)


def smooth_cost(x, u):
    value = np.logaddexp(x, -x).sum() + (u**4).sum() + x[0] * u[0] / 9
    by_x, by_u = np.tanh(x), 4 * u**3
    by_x[0] += u[0] / 9
    by_u[0] += x[0] / 9
    return value, by_x, by_u


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
def test_the_gradient_matches_finite_differences(varying, quadratic, rng):
    dx, du, H, step = 3, 2, 3, 1e-3
    A, B, K = literal.random_plant(dx, du, rng)
    root = rng.standard_normal((dx + du, dx + du))
    W = root @ root.T
    parts = {"Q": W[:dx, :dx], "R": W[dx:, dx:], "cross": W[:dx, dx:],
             "x_ref": rng.standard_normal(dx), "u_ref": rng.standard_normal(du)}  # fmt: skip
    M = 0.3 * rng.standard_normal((H, du, dx))
    learner = OGD(SpectralBall(M.shape, 1e6), step_size=step, start=M)
    controller, paper = (
        Controller(A, B, K=K, learner=learner),
        literal_twin(MetaOFW, dx, du, H, None),
    )
    x = np.zeros(dx)
    for t in range(12):
        plant = [X * (1 + varying * 0.2 * np.sin(t + k)) for k, X in enumerate((A, B, K))]
        paper.ensemble.experts = [M] * len(paper.ensemble.experts)
        paper.act(x, *plant)
        u = controller.act(x, A=plant[0], B=plant[1], K=plant[2])
        x = plant[0] @ x + plant[1] @ u + rng.standard_normal(dx)
    controller.learn(**(parts if quadratic else {"cost": smooth_cost}))

    cost, differences = literal.quadratic(**parts) if quadratic else smooth_cost, np.zeros(M.size)
    for i, nudge in enumerate(1e-6 * np.eye(M.size).reshape(-1, *M.shape)):
        up, down = (paper.truncated_loss(M + sign * nudge, cost) for sign in (1, -1))
        differences[i] = (up - down) / 2e-6
    assert_allclose((M - learner.decision).ravel() / step, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", ["full", "rank one", "constant", "bursts"])
def test_deferred_experts_equal_dense_ones_over_a_long_run(kind, rng):
    dx, du, steps = 37, 19, 300
    A, B, K = literal.random_plant(dx, du, rng)
    w = rng.standard_normal((steps, dx))
    w = {
        "full": w,
        "rank one": np.outer(w[:, 0], w[0]),
        "constant": np.tile(w[0], (steps, 1)),
        "bursts": w * (np.arange(steps) % 90 < 30)[:, None],
    }[kind]
    start = 0.002 * rng.standard_normal((10, du, dx))
    deferred, dense = (Controller(A, B, K=K, learner=explicit(dx, du, start=start)) for _ in "12")
    dense._learner._release = None
    dense._build(dense._design, dense._learner, deferred=False)
    assert "deferred.phase" in deferred._core.state()
    assert "deferred.phase" not in dense._core.state()
    assert_allclose(simulate(deferred, w).inputs, simulate(dense, w).inputs, atol=1e-6)
    assert_allclose(deferred.weights, dense.weights, atol=1e-6)
    assert deferred._learner.domain.contains(deferred.M)


@pytest.mark.parametrize(("dx", "du"), [(3, 2), (9, 8)])
def test_a_learner_moves_on_to_another_controller(dx, du, rng):
    A, B, K = literal.random_plant(dx, du, rng)
    learner, w = explicit(dx, du, 3), rng.standard_normal((40, dx))
    first = Controller(A, B, K=K, learner=learner)
    _, x = drive(first, A, B, w[:20])
    twin, trained = copy.deepcopy(first), copy.deepcopy(learner)
    with pytest.raises(RuntimeError, match="a controller is driving"):
        learner.update(np.zeros((3, du, dx)))

    second = Controller(A, B, K=K, learner=learner)
    assert_allclose(second.M, twin.M, atol=1e-15)
    fresh = Controller(A, B, K=K, learner=trained)
    assert_array_equal(drive(second, A, B, w)[0], drive(fresh, A, B, w)[0])
    assert_array_equal(drive(first, A, B, w[20:], x)[0], drive(twin, A, B, w[20:], x)[0])

    del second
    before = learner.decision
    learner.update(np.ones((3, du, dx)))
    assert 0 < np.abs(learner.decision - before).max() < 0.2
