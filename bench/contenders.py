"""The same controller step in the package, in batched NumPy and in JAX.

Each contender is a function that takes disturbances, advances its closed loop, and returns the
inputs. All use H = 10, N = 8, a rollout of H + 1 and the cost |x|² + |u|².
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import metaofw

H, N = 10, 8
Runner = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    radii: np.ndarray
    step_sizes: np.ndarray
    hedge_rate: float = 1e-4
    switching_weight: float = 1.0

    @classmethod
    def random(cls, dx: int, du: int, slack: bool = False) -> Problem:
        """A stable plant. The set is small enough that Scream must project, unless `slack`."""
        rng = np.random.default_rng(0)
        A = 0.7 * np.linalg.qr(rng.standard_normal((dx, dx)))[0]
        B = rng.standard_normal((dx, du)) / (np.sqrt(dx) + np.sqrt(du))
        radii, steps = 0.1 * 0.8 ** np.arange(H), 2.0 ** np.arange(-10, -10 + N)
        if slack:
            radii, steps = 1e4 * radii, steps / (64 * dx)
        return cls(A, B, 0.2 * B.T @ A, radii, steps)

    def learner(self, kind: Any = metaofw.MetaOFW) -> Any:
        return kind(
            metaofw.SpectralBall((H, *self.K.shape), self.radii),
            step_sizes=self.step_sizes,
            hedge_rate=self.hedge_rate,
            switching_weight=self.switching_weight,
        )

    def controller(self, kind: Any = metaofw.MetaOFW) -> metaofw.Controller:
        return metaofw.Controller(self.A, self.B, K=self.K, learner=self.learner(kind))

    def noise(self, steps: int, seed: int = 0) -> np.ndarray:
        return np.random.default_rng(seed).standard_normal((steps, len(self.A)))

    def constants(self) -> tuple[np.ndarray, ...]:
        """What a fixed plant lets an array version compute once."""
        loop = self.A - self.B @ self.K
        markov = [self.B]
        for _ in range(H):
            markov.append(loop @ markov[-1])
        leaving = np.linalg.matrix_power(loop, H + 1)
        return self.A, self.B, self.K, loop, leaving, np.hstack(markov), self.radii

    def initial_state(self) -> tuple[np.ndarray, ...]:
        du, dx = self.K.shape
        order = np.arange(1.0, N + 1)
        experts, history = np.zeros((N, H, du, dx)), np.zeros((2 * H + 1, dx))
        return (
            np.zeros(dx),
            np.zeros(dx),
            history,
            experts,
            -np.log(order * (order + 1)),
            np.zeros(N),
        )


def compiled(problem: Problem, kind: Any) -> Runner:
    controller = problem.controller(kind)
    return lambda noise: metaofw.simulate(controller, noise).inputs


_WINDOWS = np.add.outer(np.arange(H), np.arange(H + 2))


def _step(xp: Any, problem: Problem, constants: Any, projected: bool, state: Any, w: Any) -> Any:
    """One step for NumPy or JAX. With NumPy, the augmented assignments work in place."""
    A, B, K, loop, leaving, markov, radii = constants
    x, free, history, experts, scores, moves = state
    weights = xp.exp(scores - scores.max())
    flat = experts.reshape(N, -1)
    M = (weights / weights.sum() @ flat).reshape(experts.shape[1:])
    windows = history[_WINDOWS]  # block, time, state
    actions = (windows @ M.swapaxes(1, 2)).sum(0)
    u = actions[0] - K @ x

    y = free + markov @ actions[1:].ravel()
    by_input = 2 * (actions[0] - K @ y)
    adjoints = xp.concatenate([by_input, (2 * y - by_input @ K) @ markov]).reshape(H + 2, -1)
    gradient = adjoints.T @ windows
    scores = scores - problem.hedge_rate * (
        flat @ gradient.ravel() + problem.switching_weight * moves
    )

    steps = problem.step_sizes.reshape(N, 1, 1, 1)
    if projected:
        U, values, Vt = xp.linalg.svd(experts - steps * gradient, full_matrices=False)
        change = U * xp.minimum(values, radii[:, None])[:, :, None] @ Vt
        change -= experts
    else:
        U, values, Vt = xp.linalg.svd(gradient, full_matrices=False)
        change = U * (-radii[:, None] * (values > 1e-8 * values[:, :1]))[:, None] @ Vt - experts
        change *= steps
    experts += change
    moves = xp.sqrt(xp.einsum("ij,ij->i", change.reshape(N, -1), change.reshape(N, -1)))

    free = loop @ free + w - leaving @ history[H]
    history = xp.concatenate([w[None], history[:-1]])
    return (A @ x + B @ u + w, free, history, experts, scores, moves), u


def numpy_version(problem: Problem, projected: bool = False) -> Runner:
    constants, state = problem.constants(), problem.initial_state()

    def run(noise: np.ndarray) -> np.ndarray:
        nonlocal state
        inputs = np.empty((len(noise), len(problem.K)))
        for t, w in enumerate(noise):
            state, inputs[t] = _step(np, problem, constants, projected, state, w)
        return inputs

    return run


def jax_version(problem: Problem) -> Runner:
    """The whole loop as one `scan`, compiled anew for each length of run."""
    import jax

    jax.config.update("jax_enable_x64", True)
    constants, state = jax.device_put((problem.constants(), problem.initial_state()))

    def loop(state: Any, constants: Any, noise: Any) -> Any:
        return jax.lax.scan(
            lambda *now: _step(jax.numpy, problem, constants, False, *now), state, noise
        )

    jitted = jax.jit(loop, donate_argnums=0)

    def run(noise: np.ndarray) -> np.ndarray:
        nonlocal state
        state, inputs = jitted(state, constants, noise)
        return np.asarray(inputs)

    return run
