"""The robustness tables hold what an action does to the residual on each alternative."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

from metaofw._control.design import echoes


def by_simulation(A, B, K, lags, frequencies):
    """The transform of the residuals after a unit action. `lags` spread an input over time."""
    dx, du = B.shape
    x, sent, residuals = np.zeros((dx, du)), [np.zeros((du, du))] * len(lags), []
    for t in range(200):
        sent = [np.eye(du) * (t == 0) - K @ x, *sent[:-1]]
        predicted = A @ x + B @ sent[0]
        x = A @ x + B @ np.tensordot(lags, sent, 1)
        residuals.append(x - predicted)
    return np.tensordot(np.exp(-1j * np.outer(frequencies, np.arange(200))), residuals, 1)


@pytest.mark.parametrize(("dx", "count"), [(3, 5), (26, 5), (26, 31)])  # the three ways to solve
def test_built_in_echoes_match_a_simulation(dx, count, rng):
    A, B, K = literal.random_plant(dx, 2, rng)
    units, sensing = rng.standard_normal((2, 2)), rng.standard_normal((4, dx))
    frequencies, eye = np.linspace(0, np.pi, count), np.eye(dx)
    plants = [[0.7], [1.4], [0.5, 0.5], [0, 1], [0, 0, 0, 1]]
    found = echoes.built_in(echoes.Loop(A, B, K, dx, (A, B, eye)), units, sensing)
    for echo, lags in zip(found, plants, strict=True):
        truth = sensing @ by_simulation(A, B, K, lags, frequencies) @ units
        T = echo.response(frequencies) * echo.scale(frequencies)[:, None, None]
        assert_allclose(T, truth, atol=1e-5)
