"""Small builders that several test files share."""

import numpy as np
import scipy.linalg

import metaofw

TUNING = {"step_sizes": [0.002, 0.01, 0.05, 0.1, 0.2], "hedge_rate": 0.01, "switching_weight": 1.5}

# A slow, unstable plant on which a learner has much to gain.
A = np.array([[1, 0.95], [0, -0.9]])
B = np.array([[0.0], [1.0]])


def radii(memory):
    return 0.4 * 0.8 ** np.arange(memory)


def explicit(dx, du, memory=10, kind=metaofw.MetaOFW, **tuning):
    return kind(metaofw.SpectralBall((memory, du, dx), radii(memory)), **{**TUNING, **tuning})


def sine(steps, dx=2, scale=10):
    return np.sin(np.arange(steps) / scale)[:, None] * np.ones(dx)


def lqr_gain(A, B, Q=None, R=None, cross=None):
    dx, du = B.shape
    Q, R = np.eye(dx) if Q is None else Q, np.eye(du) if R is None else R
    N = np.zeros((dx, du)) if cross is None else cross
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)


def drive(controller, A, B, disturbances, x=None):
    """The inputs of a plain Python loop of `step`, and the last state."""
    x, inputs = np.zeros(len(A)) if x is None else x, []
    for w in disturbances:
        inputs.append(controller.step(x))
        x = A @ x + B @ inputs[-1] + w
    return np.array(inputs), x


def cost_ratio(A, B, disturbances, made=None, **run):
    """The cost of a named learner over that of plain feedback."""
    made = made or {}
    ours, plain = (
        metaofw.simulate(metaofw.Controller(A, B, **options), disturbances, **run).total_cost
        for options in (made, {**made, "learner": None})
    )
    return ours / plain


def assert_same_state(first, second):
    """Two controllers or learners hold the same numbers, bit for bit."""
    first, second = first._core.state(), second._core.state()
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
