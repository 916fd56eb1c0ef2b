"""Stable plants of five kinds, drawn at random, and tones for them to cancel.

Time is in steps, and frequencies are in radians a step. Each kind is a function of a generator and
a `pitch`, which multiplies all of its frequencies and leaves the draw as it is.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.signal

GRID = np.linspace(0.02, 2.5, 2000)  # where a tone may lie
USEFUL = 0.2  # the least gain at a tone, in any direction
APART = 0.02  # the least distance between tones
NOISE = 0.01  # over the tones, in root mean square
DETUNING = 0.02
TRUTHS = ("exact", "gain 1.3", "2 % off", "a step late")


class Plant(NamedTuple):
    """x' = A x + B u and y = C x + d, with as many sensors as inputs."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    @classmethod
    def sampled(cls, A: np.ndarray, B: np.ndarray, C: np.ndarray) -> Self:
        """From continuous time, with the input held."""
        return cls(*scipy.signal.cont2discrete((A, B, C, 0), 1.0)[:3])

    def times(self, gain: float) -> Plant:
        return Plant(self.A, gain * self.B, self.C)

    def late(self, steps: int) -> Plant:
        """With the inputs that are on their way as further states."""
        dx, waiting = len(self.A), steps * self.B.shape[1]
        whole = scipy.linalg.block_diag(np.hstack([self.A, self.B]), np.eye(waiting))
        return Plant(*np.hsplit(whole, [dx + waiting]), np.pad(self.C, ((0, 0), (0, waiting))))

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        points = np.exp(1j * frequencies)[..., None, None]
        inputs = np.broadcast_to(self.B, frequencies.shape + self.B.shape)
        return self.C @ np.linalg.solve(points * np.eye(len(self.A)) - self.A, inputs)


def spread(rng: np.random.Generator, low: float, high: float, size: int) -> np.ndarray:
    """Even in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def modes(frequencies: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """A in continuous time, over each mode's position times its frequency, then the speeds."""
    rates = np.diag(frequencies)
    return np.block([[0 * rates, rates], [-rates, -2 * damping * rates]])


def structure(rng: np.random.Generator, pitch: float) -> Plant:
    """Two to five modes with 0.5 to 3 % damping, pushed at one place and measured at another."""
    n = int(rng.integers(2, 6))
    frequencies = pitch * spread(rng, 0.1, 1.2, n)
    A = modes(frequencies, spread(rng, 0.005, 0.03, n))
    shapes = rng.choice([-1, 1], n) * rng.uniform(0.4, 1, n)
    return Plant.sampled(A, np.r_[np.zeros(n), frequencies][:, None], np.r_[shapes, [0] * n][None])


def duct(rng: np.random.Generator, pitch: float) -> Plant:
    """A band-limited pulse after 6 to 16 steps of flight, and three echoes between the ends."""
    flight, trip, band = rng.uniform([6, 4, 0.4], [16, 8, 0.8])
    reflection = rng.choice([-1, 1]) * rng.uniform(0.3, 0.6)
    n = int(flight + 3 * trip) + 6
    since = pitch * np.arange(1, n + 1)[:, None] - flight - trip * np.arange(4)
    pulses = pitch * np.sinc(band * since) * np.cos(np.pi * since / 8) ** 2 * (abs(since) < 4)
    return Plant(np.eye(n, k=-1), np.eye(n, 1), (pulses @ reflection ** np.arange(4))[None])


def lags(rng: np.random.Generator, pitch: float) -> Plant:
    """One to three lags of 2 to 15 steps, behind a dead time of 2 to 10 that `pitch` spares."""
    n = int(rng.integers(1, 4))
    rates = pitch / spread(rng, 2, 15, n)[:, None]
    A, B = rates * (np.eye(n, k=-1) - np.eye(n)), rates * np.eye(n, 1)
    return Plant.sampled(A, B, np.eye(1, n, n - 1)).late(int(rng.integers(2, 11)))


def platform(rng: np.random.Generator, pitch: float) -> Plant:
    """A rigid table on four uneven mounts, which couple its heave and two tilts.

    Two or three shakers push its rim through amplifiers that lag, and as many geophones measure
    its speed some way round from them.
    """
    du = int(rng.integers(2, 4))
    gyration = rng.uniform(0.55, 0.9, 2)

    def rim(angles: np.ndarray) -> np.ndarray:
        """How far these points rise with each coordinate, all of unit mass."""
        return np.c_[np.ones(len(angles)), np.c_[np.cos(angles), np.sin(angles)] / gyration]

    mounts = rim(np.pi / 2 * np.arange(4) + rng.uniform(-0.4, 0.4, 4))
    stiffness = (pitch * rng.uniform(0.2, 0.6)) ** 2 * spread(rng, 0.5, 2, 4) / 4
    squares, shapes = np.linalg.eigh(mounts.T * stiffness @ mounts)
    places = 2 * np.pi / 3 * np.arange(du) + rng.uniform(-0.3, 0.3, du)
    shakers, geophones = rim(places) @ shapes, rim(places + rng.uniform(0.3, 1, du)) @ shapes
    amplifiers = np.diag(pitch * rng.uniform(0.6, 1.5, du))
    A = scipy.linalg.block_diag(modes(np.sqrt(squares), rng.uniform(0.04, 0.12, 3)), -amplifiers)
    A[3:6, 6:] = pitch * shakers.T
    B, C = np.pad(amplifiers, ((6, 0), (0, 0))), np.pad(geophones, ((0, 0), (3, du)))
    return Plant.sampled(A, B, C)


def speaker(rng: np.random.Generator, pitch: float) -> Plant:
    """A loudspeaker in a sealed box, heard across a cavity one to three steps later.

    The box is a high-pass of second order, and the coil a low-pass. The cavity has a resonance,
    and a pair of zeros in the right half-plane, as where a reflection outweighs the direct sound.
    """
    box, coil, cavity = pitch * rng.uniform([0.08, 1, 0.4], [0.2, 2, 1])
    dip = cavity * rng.choice([0.6, 1.5]) * rng.uniform(0.9, 1.1)
    of_box, of_cavity, of_dip = rng.uniform([0.35, 0.05, 0.15], [0.7, 0.15, 0.4])
    above = coil * np.array([1, -2 * of_dip * dip, dip**2, 0, 0])
    pairs = np.polymul([1, 2 * of_box * box, box**2], [1, 2 * of_cavity * cavity, cavity**2])
    A, B, C, _ = scipy.signal.tf2ss(above, np.polymul(pairs, [1, coil]))
    return Plant.sampled(A, B, C).late(int(rng.integers(1, 4)))


KINDS: dict[str, Callable[[np.random.Generator, float], Plant]] = {
    kind.__name__: kind for kind in (structure, duct, lags, platform, speaker)
}


class Case(NamedTuple):
    model: Plant
    truths: list[Plant]  # in the order of TRUTHS
    disturbance: np.ndarray  # (steps, sensors), of about unit power in each
    needed: list[float]  # on each truth, the largest amplitude of an input that cancels the tones


def draw(kind: str, seed: int, index: int, steps: int, drift: float = 0.0) -> Case:
    """A model with a peak gain of 1, the plants that it stands for, and one to three tones.

    Over the run, each tone's frequency moves steadily up or down by the share `drift`.
    """
    rng = np.random.default_rng([seed, list(KINDS).index(kind), index])
    band = np.empty(0)
    while not band.size:  # A platform may be too weak in some direction at every frequency.
        key = rng.integers(2**63)
        model = KINDS[kind](np.random.default_rng(key), 1.0)
        gains = np.linalg.svd(model.response(np.r_[GRID, 0, np.pi]), compute_uv=False)
        band = GRID[gains[:-2, -1] >= USEFUL * gains.max()]
    detuned = KINDS[kind](np.random.default_rng(key), 1 + rng.choice([-1, 1]) * DETUNING)
    model, detuned = (plant.times(1 / gains.max()) for plant in (model, detuned))
    truths = [model, model.times(1.3), detuned, model.late(1)]

    tones = []
    for _ in range(rng.integers(1, 4)):
        if band.size:
            tones.append(rng.choice(band))
            band = band[abs(band - tones[-1]) >= APART]
    shape = len(tones), len(model.C)
    phasors = rng.uniform(0.4, 1, shape) * np.exp(2j * np.pi * rng.random(shape))
    phasors *= np.sqrt(2 * len(model.C)) / np.linalg.norm(phasors)
    ends = np.multiply(tones, 1 + drift * rng.choice([-1, 1], len(tones)))
    waves = np.exp(1j * np.linspace(tones, ends, steps).cumsum(0))
    disturbance = (waves @ phasors).real + NOISE * rng.standard_normal((steps, len(model.C)))

    passed = np.linspace(tones, ends, 9)
    cancelling = (np.linalg.inv(truth.response(passed)) @ phasors[..., None] for truth in truths)
    return Case(model, truths, disturbance, [abs(u).sum(axis=1).max() for u in cancelling])
