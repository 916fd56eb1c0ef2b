"""What the default learns towards: the optimum whatever the rollout, over a span from the plant."""

import numpy as np
import pytest
from support import MASS, resonator, sensed_loop

from metaofw import Controller, simulate

STEPS = 8000


def least_cost(G, d, Q, R, frequency):
    """The mean cost of y = G u + d at its best u, for amplitudes at one frequency."""
    u = -np.linalg.solve(G.conj().T @ Q @ G + R, G.conj().T @ Q @ d)
    y = G @ u + d
    return (y.conj() @ Q @ y + u.conj() @ R @ u).real * (0.5 if frequency else 1)


@pytest.mark.parametrize("frequency", [0, 2 * np.pi / 40], ids=["steady", "tone"])
def test_a_short_rollout_reaches_the_optimum_from_the_whole_state(frequency):
    A, B, Q, R = MASS
    controller = Controller(*MASS, rollout=6, alternatives=())
    assert Controller(*MASS).rollout > 4 * controller.rollout
    w = np.outer(np.cos(frequency * np.arange(STEPS)), MASS.E)
    # The mass drifts at rest, so the pairs (x, u) are spanned from a loop that is held.
    K = np.array([[1.0, 2]])
    x = np.linalg.solve(np.exp(1j * frequency) * np.eye(2) - A + B @ K, np.c_[B, MASS.E])
    pairs = np.vstack([x, [1, 0] - K @ x])
    W = np.diag([*np.diag(Q), R.item()])
    best = least_cost(pairs[:, :1], pairs[:, 1], W, np.zeros((1, 1)), frequency)
    assert simulate(controller, w).costs[-2000:].mean() == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("frequency", [0, 2 * np.pi / 40], ids=["steady", "tone"])
def test_a_short_rollout_reaches_the_optimum_from_one_sensor(frequency):
    A, B, C = plant = resonator(0.2, 0.97)
    R = 0.1
    controller = Controller(A, B, 1, R, C=C, rollout=8, alternatives=())
    assert Controller(A, B, 1, R, C=C).rollout > 4 * controller.rollout
    y, u = sensed_loop(controller.step, plant, np.cos(frequency * np.arange(STEPS)))
    G = C @ np.linalg.solve(np.exp(1j * frequency) * np.eye(2) - A, B)
    best = least_cost(G, np.ones(1), np.eye(1), R * np.eye(1), frequency)
    assert np.mean(y[-2000:] ** 2 + R * u[-2000:] ** 2) == pytest.approx(best, rel=0.02)


def test_memory_and_rollout_grow_with_the_delay():
    delays = (0, 8, 16, 200)
    made = [Controller(0.5, 0.5, 1, 1e-3, C=1, delay=d, alternatives=()) for d in delays]
    memories, rollouts = np.transpose([(each.memory, each.rollout) for each in made])
    assert (np.diff(memories) > 0).all()
    assert (np.diff(rollouts) >= 0).all()
    assert (rollouts > delays).all()


def test_memory_and_rollout_grow_with_the_ringing():
    plants = (resonator(0.8, radius) for radius in (0.3, 0.8, 0.95))
    made = [Controller(A, B, 1, 1, C=C) for A, B, C in plants]
    assert made[0].memory < made[1].memory < made[2].memory
    assert made[0].rollout < made[1].rollout < made[2].rollout


def test_a_given_memory_and_rollout_are_kept():
    controller = Controller(0.5, 0.5, C=1, delay=20, memory=7, rollout=33)
    assert (controller.memory, controller.rollout) == (7, 33)
