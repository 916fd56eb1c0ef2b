"""Balance Gymnasium's MuJoCo inverted pendulum in a wind, with a model whose masses are wrong.

It needs the extra `mujoco`. The model comes from the simulator's own finite differences. The
pendulum that is then run is 20 % lighter or heavier, and a steady force plus a tone pushes its
pole. Integral action is tuned on the model for this very wind; the default is not tuned.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import gymnasium
import mujoco
import numpy as np
import scipy.linalg

import metaofw

STEPS = 3000  # of 0.04 s
MASSES = (0.8, 1.0, 1.2)
# The state is the cart's position, the pole's angle and their rates. An input of 1 is 100 N.
Q, R = np.diag([100.0, 100, 1, 1]), np.array([[10.0]])
TIME = 0.04 * np.arange(STEPS)
WIND = np.minimum(TIME, 1) * (2 + np.sin(2 * np.pi * TIME / 2))  # N, at the middle of the pole

Policy = Callable[[np.ndarray], np.ndarray]


class Outcome(NamedTuple):
    cost: float
    peak: float  # the largest input asked for
    fell: bool  # by Gymnasium's rule, a tilt of 0.2 rad


def pendulum(mass: float = 1.0) -> gymnasium.Env:
    env = gymnasium.make("InvertedPendulum-v5", max_episode_steps=STEPS, reset_noise_scale=0.0)
    model = env.unwrapped.model
    model.body_mass[:] *= mass
    model.body_inertia[:] *= mass
    mujoco.mj_setConst(model, env.unwrapped.data)
    return env


def linearise(env: gymnasium.Env, parts: int = 1000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and the wind's E at upright, over one step of the environment.

    That step is several frames of Runge-Kutta, which `mjd_transitionFD` does not support. So a
    copy takes one short Euler step, and a matrix power joins as many of those as fill the time.
    """
    model = copy.copy(env.unwrapped.model)
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
    model.opt.timestep = env.unwrapped.dt / parts
    A, B = np.zeros((4, 4)), np.zeros((4, 1))
    mujoco.mjd_transitionFD(model, mujoco.MjData(model), 1e-6, True, A, B, None, None)

    def pushed(force: float) -> np.ndarray:
        data = mujoco.MjData(model)
        data.body("pole").xfrc_applied[0] = force
        mujoco.mj_step(model, data)
        return np.concatenate([data.qpos, data.qvel])

    short = np.eye(6)
    short[:4] = np.column_stack([A, B, (pushed(1) - pushed(-1)) / 2])
    whole = np.linalg.matrix_power(short, parts)
    return whole[:4, :4], whole[:4, 4:5], whole[:4, 5]


def integral_gain(A: np.ndarray, B: np.ndarray, E: np.ndarray) -> np.ndarray:
    """The LQR gain for the state and the sum of the cart's positions.

    Of 33 weights on that sum, it takes the one that costs least on the model in the wind, among
    those that keep a disk margin of 6 dB and 37 degrees, or 80 % of LQR's if that is less.
    """

    def margin(A: np.ndarray, B: np.ndarray, K: np.ndarray) -> float:
        points = np.exp(1j * np.geomspace(1e-3, np.pi, 400))[:, None, None]
        loop = K @ np.linalg.solve(points * np.eye(len(A)) - A, B[None])
        return 1 / np.abs(1 / (1 + loop) - 0.5).max()

    def cost(K: np.ndarray) -> float:
        controller = metaofw.Controller(summed, push, weight(0), R, K=K, learner=None)
        return metaofw.simulate(controller, np.outer(WIND, [*E, 0])).total_cost

    def weight(on_sum: float) -> np.ndarray:
        return scipy.linalg.block_diag(Q, on_sum)

    summed, push = np.block([[A, np.zeros((4, 1))], [np.eye(1, 4), 1]]), np.vstack([B, 0])
    needed = min(2 / 3, 0.8 * margin(A, B, metaofw.Controller(A, B, Q, R, learner=None).K))
    gains = [
        metaofw.Controller(summed, push, weight(on_sum), R, learner=None).K
        for on_sum in np.geomspace(1e-4, 1e4, 33)
    ]
    return min((K for K in gains if margin(summed, push, K) >= needed), key=cost)


def integral_action(K: np.ndarray) -> Policy:
    total = 0.0

    def step(x: np.ndarray) -> np.ndarray:
        nonlocal total
        u = -K @ [*x, total]
        total += x[0]
        return u

    return step


def episode(policy: Policy, mass: float) -> Outcome:
    with pendulum(mass) as env:
        x, _ = env.reset(seed=0)
        cost, peak, fell = 0.0, 0.0, False
        for force in WIND:
            u = policy(x)
            cost, peak = cost + x @ Q @ x + u @ R @ u, max(peak, abs(u[0]))
            env.unwrapped.data.body("pole").xfrc_applied[0] = force
            x, _, fell, _, _ = env.step(u)
            if fell:
                break
    return Outcome(float(cost), float(peak), fell)


def compare() -> dict[float, dict[str, Outcome]]:
    """Each controller's outcome, for each factor on the masses."""
    with pendulum() as env:
        A, B, E = linearise(env)
    K = integral_gain(A, B, E)
    return {
        mass: {
            "LQR": episode(metaofw.Controller(A, B, Q, R, learner=None).step, mass),
            "integral action": episode(integral_action(K), mass),
            "default": episode(metaofw.Controller(A, B, Q, R).step, mass),
        }
        for mass in MASSES
    }


if __name__ == "__main__":
    for mass, outcomes in compare().items():
        for name, (cost, peak, fell) in outcomes.items():
            print(
                f"masses {mass:4.0%}  {name:15}  cost {cost:7.1f}, "
                f"peak input {100 * peak:5.1f} N, {'fell' if fell else 'stayed up'}"
            )
