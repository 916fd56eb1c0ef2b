"""Each part of a step, and the whole of it: pytest bench"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import metaofw
from metaofw._bench import CONTROLLERS, FAIR, PAPER, H, N, Problem, teach

REPEATS = 1000  # of parts that take less time than a call from Python
sizes = pytest.mark.parametrize("dx", [2, 14, 64])


@pytest.fixture(autouse=True)
def one_thread() -> Iterator[None]:
    with threadpool_limits(1):
        yield


@sizes
@pytest.mark.parametrize("operation", ["lmo", "project"])
def test_set(benchmark: Any, operation: str, dx: int) -> None:
    """Meta-OFW makes one oracle call a step, and Scream makes N projections."""
    benchmark.group = f"oracle and projection, {dx} states"
    ball = Problem.random(dx, dx // 2).learner().domain
    x = np.random.default_rng(0).standard_normal(ball.shape) / np.sqrt(dx)
    assert ball.contains(benchmark(getattr(ball, operation), x))


@pytest.mark.parametrize("rate", [1e-3, None], ids=["fixed", "adaptive"])
def test_hedge(benchmark: Any, rate: float | None) -> None:
    benchmark.group = f"{REPEATS} Hedge updates"
    learner = metaofw.MetaOFW(metaofw.L2Ball(1, 1), step_sizes=np.zeros(N), hedge_rate=rate)
    losses = np.random.default_rng(0).standard_normal((REPEATS, N))
    benchmark(learner._core.probe_hedge, losses - losses.mean(0))
    assert learner.weights.sum() == pytest.approx(1)


@sizes
@pytest.mark.parametrize("varying", [False, True], ids=["fixed", "varying"])
def test_rollout(benchmark: Any, varying: bool, dx: int) -> None:
    benchmark.group = f"{REPEATS} rollouts with their adjoints, {dx} states"
    problem = Problem.random(dx, dx // 2)
    controller = problem.controller()
    noise = problem.noise().take(3 * H)
    metaofw.simulate(controller, noise, A=0.9 * problem.A if varying else None)
    assert benchmark(controller._core.probe_rollout, REPEATS).any()


@pytest.mark.parametrize("dx", [2, 14, 64, 256])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_step(benchmark: Any, name: str, dx: int) -> None:
    benchmark.group = f"step, {dx} states"
    problem = Problem.random(dx, dx // 2)
    controller = CONTROLLERS[name](problem)
    race = FAIR if name in FAIR.names else PAPER
    contender = teach(problem, race, {name: controller}, limit=5).contenders[name]
    x = np.zeros(dx)

    def advance() -> None:
        x[:] = controller._core.expected_state() + contender.disturbances.take(1)[0]

    u = benchmark.pedantic(
        lambda: controller.step(x), setup=advance, rounds=max(5, 20_000 // dx**2)
    )
    assert np.isfinite(u).all()
