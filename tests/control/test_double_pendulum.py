"""On MuJoCo's double pendulum in a wind, the default is cheaper than tuned integral action."""

import copy

import numpy as np
import pytest
import scipy.linalg
from support import lqr_gain

from metaofw import Controller, simulate

gymnasium = pytest.importorskip("gymnasium")
mujoco = pytest.importorskip("mujoco")

# The state is the cart's position, the two joints' angles, and their rates.
Q, R = np.diag([100.0, 100, 100, 1, 1, 1]), np.array([[10.0]])
TIME = 0.05 * np.arange(2000)
WIND = np.minimum(TIME, 1) * (2 + np.sin(np.pi * TIME))  # N, on the upper pole


def pendulum(mass=1.0):
    with gymnasium.make("InvertedDoublePendulum-v5") as env:
        model, frames = copy.copy(env.unwrapped.model), env.unwrapped.frame_skip
    model.body_mass[:] *= mass
    model.body_inertia[:] *= mass
    data = mujoco.MjData(model)
    mujoco.mj_setConst(model, data)

    def advance(x, u, force):
        data.qpos, data.qvel, data.ctrl = x[:3], x[3:], u
        data.body("pole2").xfrc_applied[0] = force
        mujoco.mj_step(model, data, frames)
        return np.concatenate([data.qpos, data.qvel])

    return advance


@pytest.fixture(scope="module")
def model():
    """A, B and the wind's E, by central differences at upright."""
    advance, nudges = pendulum(), 1e-5 * np.eye(8)
    ahead, behind = (
        np.column_stack([advance(p[:6], p[6:7], p[7]) for p in points])
        for points in (nudges, -nudges)
    )
    slope = (ahead - behind) / 2e-5
    return slope[:, :6], slope[:, 6:7], slope[:, 7]


@pytest.fixture(scope="module")
def integral_gain(model):
    """The cheapest on the model in this wind, of those with most of LQR's disk margin."""
    A, B, E = model
    a, b = np.block([[A, np.zeros((6, 1))], [np.eye(1, 6), 1]]), np.vstack([B, 0])
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 400))[:, None, None]

    def margin(A, B, K):
        return (
            1 / np.abs(1 / (1 + K @ np.linalg.solve(z * np.eye(len(A)) - A, B[None])) - 0.5).max()
        )

    def cost(K):
        plain = Controller(a, b, scipy.linalg.block_diag(Q, 0), R, K=K, learner=None)
        return simulate(plain, np.outer(WIND, [*E, 0])).total_cost

    needed = min(2 / 3, 0.8 * margin(A, B, lqr_gain(A, B, Q, R)))
    gains = (lqr_gain(a, b, scipy.linalg.block_diag(Q, q), R) for q in np.geomspace(1e-4, 1e4, 33))
    return min((K for K in gains if margin(a, b, K) >= needed), key=cost)


def episode_cost(policy, mass):
    """The policy sees the state and the sum of the cart's past positions."""
    advance, x, total, cost = pendulum(mass), np.zeros(6), 0.0, 0.0
    for force in WIND:
        u = policy(x, total)
        cost, total = cost + x @ Q @ x + u @ R @ u, total + x[0]
        x = advance(x, u, force)
        assert np.abs(x[1:3]).max() < 0.5, "it fell"
    return cost


@pytest.mark.parametrize("mass", [0.8, 1.0, 1.2])
def test_the_cost_is_under_integral_actions(model, integral_gain, mass):
    controller = Controller(*model[:2], Q, R)
    ours = episode_cost(lambda x, _: controller.step(x), mass)
    rival = episode_cost(lambda x, total: -integral_gain @ [*x, total], mass)
    assert ours < rival
