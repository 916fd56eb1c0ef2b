"""Control a nonlinear plant by relinearising it at every step.

A mass on a spring that stiffens as it stretches is shaken by a periodic force. Each `act` is given
the Jacobians at the current state, and the controller recomputes its LQR gain from the last one.
What the linear model leaves out is recovered as part of the disturbance.

Each gain stabilises its own frozen model, which proves nothing about the sequence. Stability rests
on the Jacobians changing slowly against the closed loop's settling, and on the neglected terms
staying small. The controller checks neither: simulate your plant over its whole range.
"""

import numpy as np

import metaofw

PERIOD, STIFFENING, DAMPING = 0.05, 1.0, 0.2
Q, R = np.diag([1.0, 0.1]), 0.1
STEPS = 4000


def advance(x: np.ndarray, force: float) -> np.ndarray:
    position, velocity = x
    spring = position + STIFFENING * position**3
    return x + PERIOD * np.array([velocity, force - spring - DAMPING * velocity])


def jacobians(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stiffness = 1 + 3 * STIFFENING * x[0] ** 2
    return np.eye(2) + PERIOD * np.array([[0, 1], [-stiffness, -DAMPING]]), np.array([0, PERIOD])


def total_cost(learner: str | None, relinearise: bool) -> float:
    x, cost = np.zeros(2), 0.0
    A, B = jacobians(x)
    controller = metaofw.Controller(A, B, Q, R, learner=learner)
    for t in range(STEPS):
        if relinearise:
            A, B = jacobians(x)
        u = controller.act(x, A=A, B=B)
        controller.learn()
        cost += x @ Q @ x + R * u @ u
        x = advance(x, u[0] + 3 * np.sin(PERIOD * t))
    return cost


if __name__ == "__main__":
    for title, relinearise in {"relinearised": True, "linearised once": False}.items():
        plain, learned = total_cost(None, relinearise), total_cost("auto", relinearise)
        print(f"{title:15} LQR {plain:7.1f}, default {learned:7.1f}, ratio {learned / plain:.2f}")
