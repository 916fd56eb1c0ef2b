"""Loops through long delay lines, against their eigenvalues."""

import numpy as np
import pytest

from metaofw._control.design import stability, systems


def delayed_loop(rng, gain):
    """A stable plant under a gain on its state and on the queue of its inputs."""
    n, du = rng.integers(1, 6), rng.integers(1, 3)
    a, b = rng.normal(size=(n, n)), rng.normal(size=(n, du))
    a *= rng.uniform(0.5, 0.98) / abs(np.linalg.eigvals(a)).max()
    A, B, _ = systems.delayed((a, b, np.eye(n)), rng.integers(200, 260) // du)
    K = rng.normal(size=(du, len(A))) * np.where(np.arange(len(A)) < n, gain, 0.01)
    units = 10 ** rng.uniform(-3, 3, len(A))
    return (A - B @ K) * units / units[:, None]


@pytest.mark.parametrize("gain", [0.02, 0.1, 0.5])
def test_verdicts_and_resonances_are_those_of_the_eigenvalues(gain):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(8):
        A = delayed_loop(rng, gain)
        truth, found = np.linalg.eigvals(A), stability.by_nyquist(A)
        decays = abs(truth).max() < 1
        assert stability.decays(A) == decays != stability.grows(A)
        verdicts.append(found)
        if found:
            assert found.decay == decays
        if found and decays:
            for pole in truth[(abs(truth) > 1 - 0.3 / len(A)) & (truth.imag > 1e-3)]:
                assert abs(found.nearest - pole).min() < 0.3 * (1 - abs(pole))
    assert verdicts.count(None) <= 1


def test_a_lightly_damped_mode_is_found():
    rng, pole = np.random.default_rng(0), 0.9995 * np.exp(0.3j)
    a = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    A, B, _ = systems.delayed((a, np.eye(2, 1), np.eye(2)), 300)
    A -= 1e-6 * B @ rng.normal(size=(1, len(A)))
    assert abs(stability.by_nyquist(A).nearest - pole).min() < 1e-5


@pytest.mark.parametrize("twins", [2, 3, 4])
@pytest.mark.parametrize("radius", [0.99999, 1.00001])
def test_identical_axes_are_judged_wherever_their_mode_falls(radius, twins):
    rng = np.random.default_rng(0)
    for angle in 0.6 + np.linspace(0, 8e-4, 12):  # across a step of the first grid
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        a = np.kron(np.eye(twins), radius * turn)
        A, B, _ = systems.delayed((a, rng.normal(size=(len(a), 1)), np.eye(len(a))), 200)
        A -= 1e-9 * B @ rng.normal(size=(1, len(A)))
        assert stability.decays(A) == (radius < 1)


@pytest.mark.parametrize("gain", [1, -1])
def test_modes_on_the_circle_are_left_to_the_eigenvalues(gain):
    A = np.eye(250, k=-1)
    A[0, -1], A[0, 0] = gain, 1e-300
    assert stability.by_nyquist(A) is None
    assert not stability.grows(A)
    assert not stability.decays(A)


def test_a_dense_matrix_is_left_to_the_eigenvalues():
    assert stability.by_nyquist(np.random.default_rng(0).normal(size=(200, 200)) / 20) is None
