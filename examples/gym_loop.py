"""Balance a pendulum in a gusty wind with a weak motor, in a Gymnasium-style loop.

The controller knows only the model linearised at upright. `applied=` tells it the torque that the
motor really gave, so that it does not take the missing torque for wind.
"""

import numpy as np

import metaofw

PERIOD, GRAVITY, FRICTION = 0.05, 9.81, 0.1  # s; for 1 kg on a rod of 1 m
LIMIT = 3.0  # N m
Q, R = np.diag([100.0, 1.0]), 0.1
STEPS = 4000


class Pendulum:
    """The observation is the angle from upright and its rate; the action is a torque."""

    def reset(self, seed: int) -> tuple[np.ndarray, dict]:
        self.rng, self.t = np.random.default_rng(seed), 0
        self.state = np.array([0.1, 0.0])
        return self.state, {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        torque = np.clip(action, -LIMIT, LIMIT)
        cost = self.state @ Q @ self.state + R * torque @ torque
        wind = 0.8 + 1.2 * np.sin(PERIOD * self.t) + 0.3 * self.rng.standard_normal()
        angle, rate = self.state
        acceleration = GRAVITY * np.sin(angle) - FRICTION * rate + torque[0] + wind
        self.state = self.state + PERIOD * np.array([rate, acceleration])
        self.t += 1
        fallen = abs(self.state[0]) > np.pi / 2
        return self.state, -cost, fallen, self.t == STEPS, {"torque": torque}


def episode(learner: str | None, seed: int = 0) -> tuple[float, int, bool]:
    """The total cost, the number of saturated steps, and whether the pendulum fell."""
    A = np.eye(2) + PERIOD * np.array([[0, 1], [GRAVITY, -FRICTION]])
    controller = metaofw.Controller(A, [0, PERIOD], Q, R, learner=learner)
    env = Pendulum()
    observation, info = env.reset(seed=seed)
    cost, saturated, terminated, truncated = 0.0, 0, False, False
    while not (terminated or truncated):
        action = controller.step(observation, applied=info.get("torque"))
        observation, reward, terminated, truncated, info = env.step(action)
        cost -= reward
        saturated += abs(action[0]) > LIMIT
    return cost, saturated, terminated


if __name__ == "__main__":
    for name, learner in {"LQR": None, "default": "auto"}.items():
        cost, saturated, fell = episode(learner)
        ending = "fell" if fell else "stayed up"
        print(f"{name:9} cost {cost:7.1f}, {ending}, saturated in {saturated} steps")
