"""What a disturbance-action policy does to the state, and how it imitates linear gains."""

from typing import Any

import numpy as np

from .._support import checks, ram, stacks
from .._support.checks import Array

_LONGEST = 10**7  # steps, each of which takes some microseconds


def transfer_matrices(A: Any, B: Any, K: Any, M: Any, *, rollout: int | None = None) -> Array:
    """The matrices Ψ that carry past disturbances to the state.

    After `rollout` steps from state 0, of which the last is step t, the state is
    ``x[t+1] = sum(Psi[i] @ w[t-i] for i in range(H + rollout))``.

    Parameters
    ----------
    A, B, K : array_like
        The plant and the gain. Each may be a stack over those steps, oldest first.
    M : array_like, shape (H, du, dx) or (rollout, H, du, dx)
        The policy, or one for each step.
    rollout : int, optional
        The number of steps, which is h + 1 in the paper's proposition. The default is the
        length of the stacks, or the truncated loss's H + 1 if nothing varies.

    Returns
    -------
    ndarray, shape (H + rollout, dx, dx)
    """
    A, B, K = stacks.loop(A, B, K)
    _, dx, du = B.shape
    M = checks.real_array("M", M)
    if M.ndim not in (3, 4) or M.shape[-2:] != (du, dx) or M.size == 0:
        raise ValueError(
            f"M must have shape (H, {du}, {dx}), or be a stack of those, got shape {M.shape}"
        )
    H = M.shape[-3]
    M = M.reshape(-1, H, du, dx)
    given = stacks.length(A=A, B=B, K=K, M=M)
    if rollout is None:
        rollout = given if given > 1 else H + 1
    rollout = checks.count("rollout", rollout, most=max(given, _LONGEST))
    ram.require(f"a rollout of {rollout} steps", 8 * (H + rollout) * dx * dx)
    if given not in (1, rollout):
        raise ValueError(f"rollout is {rollout}, but the stacks cover {given} steps")

    closed, B, M = (stacks.spread(X, rollout)[::-1] for X in (A - B @ K, B, M))
    psi, transition = np.zeros((H + rollout, dx, dx)), np.eye(dx)
    for j in range(rollout):  # from the newest step back
        psi[j] += transition
        psi[j + 1 : j + 1 + H] += transition @ B[j] @ M[j]
        transition = transition @ closed[j]
    return psi


def imitating_policy(A: Any, B: Any, K: Any, gains: Any, *, memory: int = 10) -> Array:
    """The policy M that, played on top of K, imitates ``u[t] = -gains[t] @ x[t]``.

    From state 0, the two respond alike to the last `memory` disturbances, and differ only
    in what is left of older ones. Block b at step t is ``K[t] - gains[t]`` times the
    imitated closed loops of steps t - 1 down to t - b.

    Parameters
    ----------
    A, B, K : array_like
        The plant and the gain under the policy. Each may be a stack over time.
    gains : array_like, shape (du, dx) or (T, du, dx)
        The gain to imitate, or one for each step.
    memory : int, optional
        H, the number of blocks.

    Returns
    -------
    ndarray, shape (H, du, dx) or (T, H, du, dx)
        One policy, or one for each step if anything varies. Blocks that reach back before
        time 0 meet no disturbance; they continue the first step's loop.
    """
    A, B, K = stacks.loop(A, B, K)
    gains = stacks.stack("gains", gains, K.shape[1:])
    memory = checks.count("memory", memory, most=_LONGEST)
    T = stacks.length(A=A, B=B, K=K, gains=gains)
    ram.require(f"a memory of {memory} steps", 8 * T * memory * K[0].size)
    closed = A - B @ gains
    M = np.empty((T, memory, *K.shape[1:]))
    M[:, 0] = K - gains
    for b in range(1, memory):
        M[:, b] = M[:, b - 1] @ closed[np.maximum(np.arange(len(closed)) - b, 0)]
    return M if T > 1 else M[0]
