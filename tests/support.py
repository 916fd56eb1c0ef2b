"""Small builders that several test files share."""

import os
from collections import namedtuple

import numpy as np
import scipy.linalg

import metaofw

SEEDS = int(os.environ.get("METAOFW_TEST_SEEDS", "3"))  # more make the random tests longer
TUNING = {"step_sizes": [0.002, 0.01, 0.05, 0.1, 0.2], "hedge_rate": 0.01, "switching_weight": 1.5}

# A slow, unstable plant on which a learner has much to gain.
A = np.array([[1, 0.95], [0, -0.9]])
B = np.array([[0.0], [1.0]])


NAMES = ["meta-ofw", "scream", "ader", "ofw", "ogd"]


class Plant(namedtuple("Plant", "A B Q R")):
    """The arguments of `Controller`, and in `E` the way that a load enters."""


def held(A, B, E, period, Q, R):
    generator = np.pad(np.column_stack([A, B, E]), ((0, 2), (0, 0)))
    sampled = scipy.linalg.expm(period * generator)[: len(A)]
    plant = Plant(sampled[:, :-2], sampled[:, -2:-1], np.diag(Q).astype(float), np.array([[R]]))
    plant.E = sampled[:, -1]
    return plant


def cart_pole(cart=1.0, pole=0.3, length=0.4, g=9.81):
    """A point mass on a light rod, pushed sideways at the top."""
    A = np.eye(4, k=2)
    A[2:, 1] = -pole * g / cart, (cart + pole) * g / (cart * length)
    A[3, 3] = -2
    B, E = 8 * np.array([0, 0, 1, -1 / length]) / cart, [0, 0, 0, 0.1 / (pole * length)]
    return held(A, B, E, 0.04, [100, 100, 4, 4], 1.0)


MASS = held(np.eye(2, k=1), [0, 1], [0, 1], 0.1, [1, 1], 0.1)  # the README's
CART = cart_pole()


def tone(steps, plant, scale=20):
    return np.outer(np.sin(np.arange(steps) / scale), plant.E)


def delayed(A, B, delay):
    """The plant whose input arrives this share of a step late."""
    dx, du = B.shape
    late = np.block([[A, delay * B], [np.zeros((du, dx + du))]])
    return late, np.vstack([(1 - delay) * B, np.eye(du)])


def closed_loop(controller, plant, pushes, B=None, late=0, noise=None):
    """States and inputs, with another true B, a state that arrives late, or sensor noise."""
    states, inputs = [np.zeros(len(plant.A))] * (late + 1), []
    for t, w in enumerate(pushes):
        inputs.append(controller.step(states[t] + (0 if noise is None else noise[t])))
        states.append(plant.A @ states[-1] + (plant.B if B is None else B) @ inputs[-1] + w)
    return np.array(states[late:-1]), np.array(inputs)


def resonator(frequency, radius):
    """A, B and C of one mode, with a peak gain near 1."""
    cos, sin = radius * np.cos(frequency), radius * np.sin(frequency)
    return np.array([[cos, sin], [-sin, cos]]), np.array([[0], [2 - 2 * radius]]), np.eye(1, 2)


def sensed_loop(step, plant, offsets, delay=0):
    """The output and chosen input of a plant with one of each, whose output has these offsets."""
    A, B, C = (np.atleast_2d(np.array(each, float)) for each in plant)
    x, b, c, outputs, inputs = np.zeros(len(A)), B[:, 0], C[0], [], [0.0] * delay
    for t, offset in enumerate(offsets):
        outputs.append(c.dot(x) + offset)
        inputs.append(step(outputs[-1]).item())
        x = A.dot(x) + b * inputs[t]
    return np.array(outputs), np.array(inputs[delay:])


def power_left(outputs, offsets, steps=2000):
    return np.square(outputs[-steps:]).sum() / np.square(offsets[-steps:]).sum()


def cost_of(plant, states, inputs):
    return np.vdot(states @ plant.Q, states) + np.vdot(inputs @ plant.R, inputs)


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
        if first[name].tobytes() != second[name].tobytes():  # NumPy's own check is slow
            np.testing.assert_array_equal(first[name], second[name], err_msg=name)
