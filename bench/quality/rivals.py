"""The usual answers to a persistent load: integral action, and a disturbance observer.

Both reach the steady state of least cost under any constant load, and each has one knob. `tuned`
sets it once for a plant, on the model alone. It tries 25 values spaced evenly in the logarithm,
drops those without ordinary margins, and keeps the one with the least geometric mean of cost over
the records that it is given.

The margin is the disk margin at the plant's inputs, all at once: the loop must stand any gain from
1/2 to 2, or 37 degrees of phase. Where LQR itself has little more than that, or less, the loop must
keep 80 % of LQR's margin. With one more sample of delay at the input, it must still have half of
the margin that LQR then has.

Neither rival has anti-windup, so they are for runs without input limits.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.linalg

DISK_MARGIN = 2 / 3
SHARE_OF_LQR, SHARE_WHEN_LATE = 0.8, 0.5


def lqr(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, ...]:
    """The gain and its cost-to-go."""
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P


class Feedback:
    """LQR, as u = -K x - L z and z' = F z + G x + H u. Its own state z is empty."""

    def __init__(self, A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> None:
        self.A, self.B, self.Q, self.R = A, B, Q, R
        self.K, self.P = lqr(A, B, Q, R)
        dx, du = B.shape
        self.L, self.F, self.G, self.H = map(np.zeros, [(du, 0), (0, 0), (0, dx), (0, du)])
        self.reset()

    def reset(self) -> None:
        """Start again, with the plant at rest."""
        self.z: np.ndarray | None = None

    def step(self, x: np.ndarray) -> np.ndarray:
        z = np.zeros(len(self.F)) if self.z is None else self.z
        u = -self.K @ x - self.L @ z
        self.z = self.F @ z + self.G @ x + self.H @ u
        return u

    def loop(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the model: the closed loop over (x, z), how a push at the input enters, and u."""
        output = -np.hstack([self.K, self.L])
        free = np.block([[self.A, np.zeros(self.G.T.shape)], [self.G, self.F]])
        entry = np.vstack([self.B, np.zeros(self.H.shape)])
        return free + np.vstack([self.B, self.H]) @ output, entry, output

    def margin(self, late: bool = False) -> float:
        """The disk margin 1 / max ‖S - I/2‖, with inputs in units of their cost; 0 if unstable.

        With `late`, each input arrives one sample later than the model says.
        """
        closed, entry, output = self.loop()
        if late:
            n, du = entry.shape
            closed = np.block([[closed - entry @ output, entry], [output, np.zeros((du, du))]])
            entry, output = np.eye(n + du, du, -n), np.hstack([output, np.zeros((du, du))])
        if np.abs(np.linalg.eigvals(closed)).max() >= 1:
            return 0.0
        points = np.exp(1j * np.geomspace(1e-4, np.pi, 400))[:, None, None]
        root = np.linalg.cholesky(self.R).T
        response = output @ np.linalg.solve(points * np.eye(len(closed)) - closed, entry[None])
        shifted = root @ response @ np.linalg.inv(root) + np.eye(len(root)) / 2
        return float(1 / np.linalg.norm(shifted, 2, axis=(1, 2)).max())

    def costs(self, records: Sequence[np.ndarray]) -> np.ndarray:
        """On the model, the total cost under each of several disturbances of shape (steps, dx)."""
        (closed, _, output), dx = self.loop(), len(self.A)
        states = np.zeros((len(records[0]), len(records), len(closed)))
        states[1:, :, :dx] = np.stack(records, axis=1)[:-1]
        for t in range(1, len(states)):
            states[t] += states[t - 1] @ closed.T
        x, u = states[..., :dx], states @ output.T
        return (x @ self.Q * x).sum(axis=(0, 2)) + (u @ self.R * u).sum(axis=(0, 2))


class Rival(Feedback):
    """Feedback with one knob, which is searched over `KNOBS`."""

    KNOBS: np.ndarray

    def __init__(
        self, A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, knob: float
    ) -> None:
        super().__init__(A, B, Q, R)
        self.knob = knob

    @classmethod
    def tuned(
        cls,
        A: np.ndarray,
        B: np.ndarray,
        Q: np.ndarray,
        R: np.ndarray,
        records: Sequence[np.ndarray],
    ) -> Self:
        """The cheapest on the model under these disturbances, of those with enough margin."""
        plain = Feedback(A, B, Q, R)
        needed = min(DISK_MARGIN, SHARE_OF_LQR * plain.margin())
        when_late = SHARE_WHEN_LATE * plain.margin(late=True)
        tried = (cls(A, B, Q, R, knob) for knob in cls.KNOBS)
        robust = [x for x in tried if x.margin() >= needed and x.margin(late=True) >= when_late]
        if not robust:
            raise ValueError(f"no tuning of {cls.__name__} has the margins asked for")
        return min(robust, key=lambda rival: np.log(rival.costs(records)).sum())


class IntegralAction(Rival):
    """LQR on the plant and one integrator an input. The knob is the integrators' weight.

    They sum the slope of the cost along the plant's steady states: for a cart, its position.
    """

    KNOBS = np.geomspace(1e-6, 1e2, 25)

    def __init__(
        self, A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, knob: float
    ) -> None:
        super().__init__(A, B, Q, R, knob)
        (dx, du), W = B.shape, scipy.linalg.block_diag(Q, R)
        steady = scipy.linalg.null_space(np.hstack([A - np.eye(dx), B]))
        slope = np.linalg.solve(np.linalg.cholesky(steady.T @ W @ steady), steady.T @ W)
        self.F, self.G, self.H = np.eye(du), slope[:, :dx], slope[:, dx:]
        gain, _ = lqr(
            np.block([[A, np.zeros((dx, du))], [self.G, self.F]]),
            np.vstack([B, self.H]),
            scipy.linalg.block_diag(Q, knob * np.eye(du)),
            R,
        )
        self.K, self.L = gain[:, :dx], gain[:, dx:]


class DisturbanceObserver(Rival):
    """LQR, plus the optimal answer to the estimated load, were it to last.

    The estimate is z + knob x, a first-order filter of x' - A x - B u. The knob is the share of
    its error that a step removes, so 1 is deadbeat.
    """

    KNOBS = np.geomspace(1e-3, 1, 25)

    def __init__(
        self, A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, knob: float
    ) -> None:
        super().__init__(A, B, Q, R, knob)
        eye = np.eye(len(A))
        costate = np.linalg.solve(eye - (A - B @ self.K).T, self.P)
        self.L = np.linalg.solve(R + B.T @ self.P @ B, B.T @ costate)
        self.K = self.K + knob * self.L
        self.F, self.G, self.H = (1 - knob) * eye, knob * ((1 - knob) * eye - A), -knob * B
