"""Example plants, written from their physics, each with a cost and a typical disturbance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.linalg

from ._interop.sampling import zero_order_hold
from ._support import checks, ram
from ._support.checks import Array

__all__ = ["Plant", "building", "mass_spring_chain", "quadrotor", "steering_mirror"]

_GRAVITY = 9.81  # m/s²
_DAY = 86_400.0  # s
_MOST_PARTS = 4096  # masses or zones, whose sampling takes time as their cube
_PART_BYTES = 8 * 40  # that it takes for each pair of them


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """A sampled plant ``x[t+1] = A x[t] + B u[t] + E d[t]``, as this module's functions build it.

    Attributes
    ----------
    name : str
        Its label in `run_grid`.
    A, B, E : ndarray
        The matrices of the state, the input and the disturbing signal ``d``.
    Q, R : ndarray
        Weights for the cost ``x'Qx + u'Ru``, or ``y'Qy + u'Ru`` if the plant has a C.
    sample_time : float
        The seconds between steps.
    state_names, input_names, disturbance_names : tuple of str
        What each entry of ``x``, ``u`` and ``d`` is, with its unit.
    C : ndarray or None
        The sensors, ``y = C x``, or None if the whole state is measured.
    delay : int
        Whole steps between choosing an input and its arrival.
    """

    name: str
    A: Array
    B: Array
    E: Array
    Q: Array
    R: Array
    sample_time: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    disturbance_names: tuple[str, ...]
    _signal: Callable[[int, float, np.random.Generator], Array] = field(kw_only=True)
    C: Array | None = field(default=None, kw_only=True)
    delay: int = field(default=0, kw_only=True)

    def signal(self, steps: int, seed: int = 0) -> Array:
        """Draw the disturbing signal ``d``, in the units of `disturbance_names`.

        Parameters
        ----------
        steps : int
            The length of the run.
        seed : int
            The same seed and length give the same signal.

        Returns
        -------
        ndarray, shape (steps, len(disturbance_names))
        """
        rng = np.random.default_rng(checks.count("seed", seed, least=0))
        steps = checks.count("steps", steps)
        ram.require(f"a signal of {steps} steps", 8 * steps * (sum(self.E.shape) + 4))
        return self._signal(steps, self.sample_time, rng)

    def disturbances(self, steps: int, seed: int = 0) -> Array:
        """Draw ``w = E d`` for `simulate`, from the `signal` with the same arguments.

        Parameters
        ----------
        steps, seed : int
            As in `signal`.

        Returns
        -------
        ndarray, shape (steps, len(state_names))
        """
        return np.asarray(self.signal(steps, seed) @ self.E.T)

    def __repr__(self) -> str:
        sensing = "" if self.C is None else f", sensors={len(self.C)}, delay={self.delay}"
        return (
            f"Plant({self.name!r}, states={len(self.A)}, inputs={self.B.shape[1]}, "
            f"disturbances={self.E.shape[1]}, sample_time={self.sample_time:g}{sensing})"
        )


def quadrotor(*, sample_time: float = 0.02) -> Plant:
    """A 1.2 kg quadrotor at hover, in a gusty wind that veers and freshens halfway through a run.

    The rigid-body equations are linearised with z up. Rotor drag is proportional to the rotors'
    velocity through the air and acts 5 cm above the centre of mass, so the wind both pushes and
    tilts the craft. The weights follow Bryson's rule: each is the inverse square of the largest
    acceptable value, such as 10 cm of position and 20° of tilt.

    Parameters
    ----------
    sample_time : float
        The seconds between steps.

    Returns
    -------
    Plant
        The 12 states are position, velocity, Euler angles and body rates. The 4 inputs are the
        thrust beyond the craft's weight and three torques. The signal is the wind's velocity.
    """
    mass, inertia = 1.2, np.array([0.012, 0.012, 0.022])  # kg, kg m²
    drag = np.diag([0.5, 0.5, 0.3])  # N per m/s
    up = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])  # up @ v is z × v
    arm = 0.05 * up

    position, velocity, angles, rates = (slice(i, i + 3) for i in range(0, 12, 3))
    A, B, E = np.zeros((12, 12)), np.zeros((12, 4)), np.zeros((12, 3))
    # The drag force is drag @ (wind - velocity + arm @ rates).
    E[velocity], E[rates] = drag / mass, arm @ drag / inertia[:, None]
    A[:, velocity], A[:, rates] = -E, E @ arm
    A[position, velocity] = A[angles, rates] = np.eye(3)
    A[velocity, angles] = -_GRAVITY * up  # tilting turns the thrust sideways
    B[velocity, 0], B[rates, 1:] = [0, 0, 1 / mass], np.diag(1 / inertia)

    states = (
        {f"{axis} (m)": 0.1 for axis in "xyz"}
        | {f"v{axis} (m/s)": 0.5 for axis in "xyz"}
        | {f"{angle} (rad)": np.radians(20) for angle in ("roll", "pitch", "yaw")}
        | {f"{angle} rate (rad/s)": 2.0 for angle in ("roll", "pitch", "yaw")}
    )
    inputs = {
        "thrust (N)": 0.5 * mass * _GRAVITY,
        "roll torque (N m)": 0.5,
        "pitch torque (N m)": 0.5,
        "yaw torque (N m)": 0.1,
    }
    signals = [f"wind {axis} (m/s)" for axis in "xyz"]
    return _sampled("quadrotor", A, B, E, sample_time, states, inputs, signals, _wind)


def _wind(steps: int, period: float, rng: np.random.Generator) -> Array:
    """A mean plus first-order gusts, the form of Dryden's longitudinal spectrum."""
    deviations, durations = np.array([0.7, 0.7, 0.35]), np.array([4, 4, 1.5])  # m/s, s
    gusts = deviations * _filtered_noise(steps, period / durations, rng)
    late = np.arange(steps)[:, None] >= steps / 2
    mean = np.where(late, [-2.0, 4.0, 0.5], [3.0, 1.0, 0.0])
    return np.asarray(mean + np.where(late, 1.5, 1.0) * gusts)


def mass_spring_chain(
    masses: int = 4,
    *,
    mass: float = 1.0,
    stiffness: float = 1.0,
    damping: float = 0.05,
    actuated: Iterable[int] | None = None,
    sample_time: float = 0.1,
) -> Plant:
    """Equal masses in a line between two walls, joined by springs and dampers.

    A wave of force runs along the chain, with a little noise. Its frequency is 0.3 times
    ``sqrt(stiffness / mass)`` at first, and 0.7 times that from halfway through a run.

    Parameters
    ----------
    masses : int
        The number of masses.
    mass, stiffness, damping : float
        Of each mass (kg), spring (N/m) and damper (N s/m).
    actuated : sequence of int, optional
        The masses that an input pushes, counted from 0; by default 0, 2, 4 and so on.
    sample_time : float
        The seconds between steps.

    Returns
    -------
    Plant
        The states are every displacement and then every velocity. The signal is a force on each
        mass. Q and R are identities.
    """
    n = checks.count("masses", masses, most=_MOST_PARTS)
    ram.require(f"a chain of {n} masses", _PART_BYTES * n * n)
    mass, stiffness = checks.scalar("mass", mass), checks.scalar("stiffness", stiffness)
    damping = checks.scalar("damping", damping, zero=True)
    if actuated is None:
        actuated = range(0, n, 2)
    pushed = [checks.count("each of actuated", i, least=0) for i in actuated]
    if not pushed or max(pushed) >= n or len(set(pushed)) < len(pushed):
        raise ValueError(f"actuated must list different masses from 0 to {n - 1}, got {pushed}")

    eye, zero = np.eye(n), np.zeros((n, n))
    links = (2 * eye - np.eye(n, k=1) - np.eye(n, k=-1)) / mass
    A = np.block([[zero, eye], [-stiffness * links, -damping * links]])
    E = np.vstack([zero, eye / mass])
    states = {f"position {i} (m)": 1.0 for i in range(n)}
    states |= {f"velocity {i} (m/s)": 1.0 for i in range(n)}
    inputs = {f"force {i} (N)": 1.0 for i in pushed}
    signals = [f"load {i} (N)" for i in range(n)]
    wave = partial(_wave, n, np.sqrt(stiffness / mass))
    name = "mass-spring chain"
    return _sampled(name, A, E[:, pushed], E, sample_time, states, inputs, signals, wave)


def _wave(
    masses: int, frequency: float, steps: int, period: float, rng: np.random.Generator
) -> Array:
    rate = frequency * np.where(np.arange(steps) < steps / 2, 0.3, 0.7)
    phase = rng.uniform(0, 2 * np.pi) + period * np.cumsum(rate)[:, None] - 0.5 * np.arange(masses)
    noise = rng.standard_normal((steps, masses))
    return np.asarray(np.sin(phase) + 0.1 * noise)


def building(zones: int = 3, *, sample_time: float = 900.0) -> Plant:
    """A row of rooms as a resistance-capacitance network, driven by the weather.

    Each zone has a node for its air (0.5 MJ/K) and one for its walls and floor (8 MJ/K), joined
    by 400 W/K. The air loses 40 W/K to the outside and exchanges 60 W/K with each neighbour. The
    walls lose 25 W/K, or 15 W/K more for each gable. Windows gather the sun over 3 m² in the
    first zone, down to 1 m² in the last; 30 % of it warms the air and the rest the walls. The
    weights follow Bryson's rule, for 0.5 K in the air and 2 kW of heating or cooling.

    Parameters
    ----------
    zones : int
        The number of rooms.
    sample_time : float
        The seconds between steps.

    Returns
    -------
    Plant
        The states are every air temperature and then every wall's. The inputs are the heat given
        to each zone's air. The signal is the outside temperature and the sun, with a daily cycle,
        fronts and clouds. All temperatures are differences from the set point.
    """
    n = checks.count("zones", zones, most=_MOST_PARTS)
    ram.require(f"a building of {n} zones", _PART_BYTES * n * n)
    eye = np.eye(n)
    neighbours = np.eye(n, k=1) + np.eye(n, k=-1)
    between = np.block([[60 * neighbours, 400 * eye], [400 * eye, 0 * eye]])  # W/K
    gables = 2 - neighbours.sum(axis=1)
    outside = np.concatenate([np.full(n, 40.0), 25 + 15 * gables])  # W/K
    sun = np.kron([0.3, 0.7], np.linspace(3, 1, n))  # m²
    capacity = np.repeat([0.5e6, 8e6], n)[:, None]  # J/K

    A = (between - np.diag(between.sum(axis=1) + outside)) / capacity
    B = 1000 * np.eye(2 * n, n) / capacity
    E = np.column_stack([outside, sun]) / capacity
    states = {f"air {i} (K)": 0.5 for i in range(n)}
    states |= {f"walls {i} (K)": np.inf for i in range(n)}
    inputs = {f"heat {i} (kW)": 2.0 for i in range(n)}
    signals = ["outside temperature (K)", "sun (W/m²)"]
    return _sampled("building", A, B, E, sample_time, states, inputs, signals, _weather)


def _weather(steps: int, period: float, rng: np.random.Generator) -> Array:
    """Cool days from midnight on, with the sun highest at noon and the air warmest at 15:00."""
    days = np.arange(steps) * period / _DAY
    fronts, clouds = _filtered_noise(steps, period / (_DAY * np.array([3, 0.25])), rng).T
    temperature = -12 + 5 * np.cos(2 * np.pi * (days - 15 / 24)) + 3 * fronts
    clear_sky = 700 * np.maximum(0, -np.cos(2 * np.pi * days))
    return np.column_stack([temperature, clear_sky * np.clip(0.65 + 0.3 * clouds, 0.1, 1)])


def steering_mirror(
    *, resonance: float = 120.0, delay: int = 2, sample_time: float = 2e-4
) -> Plant:
    """One axis of a mirror on flexures, with a voice coil and one sensor, on a shaking mount.

    The mirror rocks on its flexures with 5 % of critical damping, and bends at 900 Hz with 2 %,
    which adds 1 % to the static deflection. The coil's current follows its command with a
    bandwidth of 1 kHz. Torques are given as the rocking angle that they would hold at rest.

    A pump shakes the mount at 47 Hz and its second and fourth harmonics, and runs 15 % faster
    from halfway through a run. There is also a slow drift, and a little broadband vibration. The
    weights follow Bryson's rule, for an error of 1 µrad and a command of 30 µrad.

    Parameters
    ----------
    resonance : float
        The frequency of rocking (Hz).
    delay : int
        The steps that the sensor and the computer take.
    sample_time : float
        The seconds between steps.

    Returns
    -------
    Plant
        The 5 states are each mode's angle and rate, and the coil's torque. `C` reads the sum of
        the two angles, and `Q` weighs that reading. The signal is the torque from the mount.
    """
    modes = 2 * np.pi * np.array([checks.scalar("resonance", resonance), 900])  # rad/s
    damping, share, coil = np.array([0.05, 0.02]), np.array([1, 0.01]), 2 * np.pi * 1000
    A, B, E = np.zeros((5, 5)), np.zeros((5, 1)), np.zeros((5, 1))
    A[:2, 2:4] = np.eye(2)
    A[2:4, :2], A[2:4, 2:4] = np.diag(-(modes**2)), np.diag(-2 * damping * modes)
    A[2:4, 4] = E[2:4, 0] = share * modes**2
    A[4, 4], B[4] = -coil, coil
    names = "rocking (µrad)", "bending (µrad)", "rocking rate (µrad/s)", "bending rate (µrad/s)"
    states = dict.fromkeys([*names, "coil torque (µrad)"], np.inf)
    inputs, signals = {"command (µrad)": 30.0}, ["mount torque (µrad)"]
    plant = _sampled("steering mirror", A, B, E, sample_time, states, inputs, signals, _shaking)
    C, delay = np.array([[1.0, 1, 0, 0, 0]]), checks.count("delay", delay, least=0)
    return replace(plant, Q=np.eye(1), C=C, delay=delay)


def _shaking(steps: int, period: float, rng: np.random.Generator) -> Array:
    speed = 2 * np.pi * 47 * np.where(np.arange(steps) < steps / 2, 1, 1.15)  # rad/s
    phases = period * np.outer(np.cumsum(speed), [1, 2, 4]) + rng.uniform(0, 2 * np.pi, 3)
    drift, broadband = _filtered_noise(steps, 2 * np.pi * period * np.array([1, 300]), rng).T
    return np.asarray(np.sin(phases) @ [10, 3, 4] + 5 * drift + 0.5 * broadband)[:, None]


def _filtered_noise(steps: int, decays: Array, rng: np.random.Generator) -> Array:
    """Columns of stationary noise with unit variance and correlation exp(-decay * lag)."""
    noise = rng.standard_normal((steps, len(decays)))
    noise[1:] *= np.sqrt(-np.expm1(-2 * decays))
    # y[t] - pole y[t-1] = noise[t] is a banded system. scipy.signal is slow to import.
    for column, pole in zip(noise.T, np.exp(-decays), strict=True):
        bands = np.repeat([[1.0], [-pole]], steps, axis=1)
        column[:] = scipy.linalg.blas.dtbsv(1, bands, column, lower=True)
    return noise


def _sampled(
    name: str,
    A: Array,
    B: Array,
    E: Array,
    sample_time: float,
    states: dict[str, float],
    inputs: dict[str, float],
    signals: list[str],
    signal: Callable[[int, float, np.random.Generator], Array],
) -> Plant:
    """Sample a continuous plant. `states` and `inputs` give each name's largest accepted value."""
    period = checks.scalar("sample_time", sample_time)
    A, both = zero_order_hold(A, np.hstack([B, E]), period)
    B, E = (part.copy() for part in np.hsplit(both, [len(inputs)]))
    Q, R = (np.diag([limit**-2 for limit in limits.values()]) for limits in (states, inputs))
    names = tuple(states), tuple(inputs), tuple(signals)
    return Plant(name, A, B, E, Q, R, period, *names, _signal=signal)
