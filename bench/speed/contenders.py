"""The step of the paper's controller and of Scream, in batched NumPy and in JAX."""

from typing import Any

import numpy as np

from metaofw._bench import Contender, H, N, Problem

_WINDOWS = np.add.outer(np.arange(H), np.arange(H + 2))


def _constants(problem: Problem) -> tuple[np.ndarray, ...]:
    """What a fixed plant lets an array version compute once."""
    A, B, K = problem.A, problem.B, problem.K
    loop = A - B @ K
    markov = [B]
    for _ in range(H):
        markov.append(loop @ markov[-1])
    return A, B, K, loop, np.linalg.matrix_power(loop, H + 1), np.hstack(markov), problem.radii


def _initial_state(problem: Problem) -> tuple[np.ndarray, ...]:
    du, dx = problem.K.shape
    order = np.arange(1.0, N + 1)
    experts, history = np.zeros((N, H, du, dx)), np.zeros((2 * H + 1, dx))
    return np.zeros(dx), np.zeros(dx), history, experts, -np.log(order * (order + 1)), np.zeros(N)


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


def numpy_version(problem: Problem, projected: bool = False) -> Contender:
    constants, state = _constants(problem), _initial_state(problem)

    def run(noise: np.ndarray) -> np.ndarray:
        nonlocal state
        inputs = np.empty((len(noise), len(problem.K)))
        for t, w in enumerate(noise):
            state, inputs[t] = _step(np, problem, constants, projected, state, w)
        return inputs

    return Contender(run, problem.noise())


def jax_version(problem: Problem) -> Contender:
    """The whole loop as one `scan`, compiled anew for each length of run."""
    import jax

    jax.config.update("jax_enable_x64", True)
    constants, state = jax.device_put((_constants(problem), _initial_state(problem)))

    def loop(state: Any, constants: Any, noise: Any) -> Any:
        return jax.lax.scan(
            lambda *now: _step(jax.numpy, problem, constants, False, *now), state, noise
        )

    jitted = jax.jit(loop, donate_argnums=0)

    def run(noise: np.ndarray) -> np.ndarray:
        nonlocal state
        state, inputs = jitted(state, constants, noise)
        return np.asarray(inputs)

    return Contender(run, problem.noise())
