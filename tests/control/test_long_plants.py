"""Delays, taps and many sensors take short cuts in set-up, which must give the dense answers."""

import io
import itertools
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from metaofw import Controller
from metaofw._control.design import echoes, riccati, stability, systems
from metaofw._support import progress, ram

RNG = np.random.default_rng(0)
LAGS = np.array([[0.9, 0, 0], [0.1, 0.8, 0], [0, 0.2, 0.95]]), np.eye(3, 1)
PAIR = 0.4 * RNG.standard_normal((4, 4)), RNG.standard_normal((4, 2))
SENSORS, TAPS = RNG.standard_normal((60, 4)), RNG.standard_normal(60) * 0.95 ** np.arange(60)
SHIFT = np.eye(60, k=-1), np.eye(60, 1)
ORDER = RNG.permutation(60)
SHUFFLED = (SHIFT[0] * RNG.uniform(0.9, 1.1, 60))[np.ix_(ORDER, ORDER)], 3 * SHIFT[1][ORDER]
PLANTS = {
    "dead time before lags": (LAGS, {"C": [0, 0, 1], "delay": 50}),
    "delay without C": (PAIR, {"delay": 25}),
    "delay with a cross term": (PAIR, {"delay": 25, "cross": 0.1 * PAIR[1]}),
    "unstable with delay": ((1.02, 1), {"C": 1, "delay": 60}),
    "taps": (SHIFT, {"C": TAPS, "R": 1e-3}),
    "taps behind a delay": (SHIFT, {"C": TAPS, "delay": 5}),
    "taps with an observer": (SHIFT, {"C": TAPS, "E": SHIFT[1], "sensor_noise": 1}),
    "taps in any order": (SHUFFLED, {"Q": TAPS**2, "cross": 0.05 * TAPS[:, None]}),
    "sensors": (PAIR, {"C": SENSORS, "cross": 0.01 * SENSORS[:, :2]}),
    "noisy sensors": (PAIR, {"C": SENSORS, "E": PAIR[1], "sensor_noise": 1 + TAPS**2, "delay": 2}),
}


@pytest.fixture(scope="module", params=PLANTS)
def design(request):
    plant, options = PLANTS[request.param]
    return Controller(*plant, **options)._design


def assert_close(found, truth, tolerance=1e-9):
    assert_allclose(found, truth, rtol=0, atol=tolerance * np.abs(truth).max())


def test_the_gain_is_scipys(design):
    A, B, dy = design.A, design.B, len(design.features.sizes)
    Q, N = np.zeros_like(A), np.zeros_like(B)
    Q[:dy, :dy] = design.Q if design.Q.ndim else design.Q * np.eye(dy)
    N[:dy], R = 0 if design.cross is None else design.cross, design.R * np.eye(B.shape[1])
    P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N)
    assert_close(design.safeguards.P, P)
    assert_close(design.K, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T))


def test_echoes_and_poles_are_those_of_the_whole_loop(design):
    A, B, K, dy = design.A, design.B, design.K, len(design.features.sizes)
    a, b, c = design.sensing.delayed() if design.sensing else (A, B, np.eye(dy))
    loop, frequencies = echoes.Loop(A, B, K, dy, (a, b, c)), np.linspace(0, np.pi, 31)
    units, sensing, model = np.eye(len(K)), np.eye(dy), A - B @ K
    # On the true plant, whose gain is 0.7: its state, and then the model's unmeasured one.
    seen = scipy.linalg.block_diag(c, np.eye(len(A) - dy))
    closed = np.vstack(
        [np.pad(a, ((0, 0), (0, len(A) - dy))) - 0.7 * b @ K @ seen, model[dy:] @ seen]
    )
    entry, residual = np.vstack([0.7 * b, B[dy:]]), (seen @ closed - model @ seen)[:dy]
    truth = [
        residual @ np.linalg.solve(z * np.eye(len(closed)) - closed, entry) + 0.7 * c @ b - B[:dy]
        for z in systems.point(frequencies)
    ]
    weaker = systems.undelayed((a, b, c))
    weaker = systems.delayed((weaker[0][0], 0.7 * weaker[0][1], weaker[0][2]), weaker[1])
    assert_close(echoes.given(loop, weaker, units, sensing).response(frequencies), truth)
    for power in (1, 2, 7, 60):
        trace = np.linalg.matrix_power(closed, power).trace()
        assert_allclose((loop.poles(weaker) ** power).sum(), trace, atol=1e-7)
    if not stability.grows(closed):
        echo = echoes.built_in(loop, units, sensing)[0]
        assert_close(0.3 * echo.response(frequencies), truth)


@pytest.mark.parametrize("delay", [15, 22, 40])
def test_the_echo_of_a_quick_plant_behind_a_delay_has_its_closed_form(delay):
    """The gain's entries span dozens of decades, and the feedback is next to nothing."""
    design, frequencies = Controller(0.05, 1, delay=delay)._design, np.linspace(0, np.pi, 40)
    loop = echoes.Loop(design.A, design.B, design.K, 1, design.sensing.delayed())
    echo = echoes.given(
        loop, design.sensing.delayed((np.eye(1) / 25, *np.ones((2, 1, 1)))), *np.ones((2, 1, 1))
    )
    z, pole = systems.point(frequencies), 0.05 - design.K[0, -1]
    assert_close(
        echo.response(frequencies).ravel(), -0.01 * z**-delay / (z - 0.04) * (z - 0.05) / (z - pole)
    )


def test_many_sensors_get_kalmans_gain():
    (A, B), noise = PAIR, 1 + TAPS**2
    S = scipy.linalg.solve_discrete_are(A.T, SENSORS.T, B @ B.T, np.diag(noise**2))
    L = A @ S @ SENSORS.T @ np.linalg.inv(SENSORS @ S @ SENSORS.T + np.diag(noise**2))
    assert_close(Controller(A, B, C=SENSORS, E=B, sensor_noise=noise)._design.A[60:, :60], L)


@pytest.mark.parametrize("seed", range(8))
def test_any_network_of_delays_has_its_dense_response_and_modes(seed):
    """Lines that branch, rings that nothing feeds, and states that nothing moves."""
    rng, n = np.random.default_rng(seed), 70
    A, B, C = np.zeros((n, n)), np.zeros((n, 2)), rng.standard_normal((3, n))
    A[np.arange(n), rng.integers(n, size=n)] = rng.uniform(-0.99, 0.99, n)
    A[:3], A[3:6], B[:5] = 0.05 * rng.standard_normal((3, n)), 0, rng.standard_normal((5, 2))
    A[6:9], A[[6, 7, 8], [7, 8, 6]] = 0, 0.9
    frequencies = np.linspace(0, np.pi, 7)
    truth = [C @ np.linalg.solve(z * np.eye(n) - A, B) for z in systems.point(frequencies)]
    assert_close(systems.resolvent(A, B, C)(frequencies), truth)
    radius = np.abs(np.linalg.eigvals(A)).max()
    assert_allclose(stability.spectral_radius(A), radius)
    for factor in (0.99, 1.01):
        assert stability.decays(factor / radius * A) is (factor < 1)
        assert stability.grows(factor / radius * A) is (factor > 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("plant", "options"),
    [
        ((0.9, 1), {"C": 1, "delay": 500}),
        ((np.eye(512, k=-1), np.eye(512, 1)), {"C": np.resize(TAPS, 512), "R": 1e-3}),
        ((np.eye(128, k=-1), np.eye(128, 1)), {}),
        (PAIR, {"C": np.resize(SENSORS, (500, 4)), "E": PAIR[1], "sensor_noise": 1}),
    ],
)
def test_a_long_plant_gets_no_warning_and_no_large_riccati_equation(plant, options, monkeypatch):
    sizes, solve = [0], riccati.Problem.solve
    monkeypatch.setattr(riccati.Problem, "solve", lambda p: sizes.append(len(p.A)) or solve(p))
    Controller(*plant, **options)
    assert max(sizes) <= 4


def test_a_delay_that_rounding_cannot_bridge_is_named():
    with pytest.raises(ValueError, match=r"delay of 100 steps.*1e30"):
        Controller(2, 1, delay=100)


def test_alternatives_that_cannot_fit_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 4e9)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="1000 alternatives"):
            Controller(0.9, 1, C=1, delay=1000, alternatives=[(0.8, 1, 1)] * 1000)
        assert tracemalloc.get_traced_memory()[1] < 4e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("alternatives", [None, [(0.8, 1), (0.7, 1)]])
def test_a_slow_set_up_shows_progress_and_erases_it(alternatives, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class Clock:
        monotonic = itertools.count().__next__

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "time", Clock)
    Controller(0.9, 1, alternatives=alternatives)
    for stage in ("the gain", "stability", "poles", "responses"):
        assert f"set-up: {stage} [" in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r")
    terminal.close()
    monkeypatch.setattr(sys, "stderr", closed := io.StringIO())
    closed.close()
    Controller(0.9, 1)
