"""Meta-OFW and the default beside a filtered-x LMS, none tuned, on freshly drawn stable plants.

All know the same model, and cancel one to three tones on it and on three plants that it is wrong
about. Noise of 1 % limits the attenuation to 40 dB. The LMS has one rate for every plant: the one
that --rates finds best on exact models of the first three kinds. The platform and the speaker are
held out: tune no controller on them.
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from drawn import KINDS, TRUTHS, Case, Plant, draw
from fxlms import BOUND

import metaofw

STEPS = 12_000
TAPS = 128
RATE = 0.01  # from --rates --seed 1000 --plants 12; at twice this, some exact models diverge
RATES = (0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1)
FLOOR = 0.01  # added to the filtered reference's power a tap, which starts from nothing

Step = Callable[[np.ndarray], np.ndarray]  # from every run's sensors to every run's inputs


class Bank:
    """Plants that advance together, each in `copies` columns. They are padded to one size."""

    def __init__(self, plants: Sequence[Plant], copies: int = 1) -> None:
        dx, du = np.max([plant.B.shape for plant in plants], axis=0)
        self.A, self.B, self.C = (
            np.array([padded(matrix, shape) for matrix in part])
            for part, shape in zip(
                zip(*plants, strict=True), [(dx, dx), (dx, du), (du, dx)], strict=True
            )
        )
        self.x = np.zeros((len(plants), dx, copies))

    def outputs(self) -> np.ndarray:
        return self.C @ self.x

    def advance(self, u: np.ndarray) -> None:
        self.x = self.A @ self.x + self.B @ u


def padded(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    return np.pad(array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)])


def filtered_x(models: Sequence[Plant], rate: float = RATE) -> Step:
    """Normalised filtered-x LMS, with a filter from every reference to every input.

    The references are the sensors less what the model makes of the past inputs.
    """
    own = Bank(models)
    runs, _, du = own.B.shape
    paths = Bank(models, du * du)  # a column for each pair of an input and a reference
    weights = np.zeros((runs, du, du, TAPS))
    references, filtered = np.zeros((runs, du, 2 * TAPS)), np.zeros((runs, du, du * du, 2 * TAPS))
    newest = 0

    def step(y: np.ndarray) -> np.ndarray:
        nonlocal newest, weights
        newest = (newest - 1) % TAPS
        window, reference = slice(newest, newest + TAPS), y - own.outputs()[..., 0]
        references[..., newest] = references[..., newest + TAPS] = reference
        filtered[..., newest] = filtered[..., newest + TAPS] = paths.outputs()
        through = filtered[..., window].reshape(runs, du, -1)
        power = TAPS * FLOOR + np.einsum("rsw,rsw->r", through, through)
        weights -= ((rate * y / power[:, None])[:, None] @ through).reshape(weights.shape)
        u = np.einsum("rijt,rjt->ri", weights, references[..., window]).clip(-BOUND, BOUND)
        own.advance(u[..., None])
        paths.advance((np.eye(du)[..., None] * reference[:, None, None]).reshape(runs, du, -1))
        return u

    return step


def ours(learner: type | str, models: Sequence[Plant]) -> Step:
    controllers = [metaofw.Controller(A, B, 1, 1e-3, C=C, learner=learner) for A, B, C in models]

    def step(y: np.ndarray) -> np.ndarray:
        u = np.zeros_like(y)
        for run, (controller, model) in enumerate(zip(controllers, models, strict=True)):
            u[run, : len(model.C)] = controller.step(y[run, : len(model.C)])
        return u.clip(-BOUND, BOUND)

    return step


def scores(step: Step, runs: Sequence[tuple[Case, int]]) -> np.ndarray:
    """For each case on one of its truths: settled and whole-run attenuation, and peak input."""
    plants = Bank([case.truths[truth] for case, truth in runs])
    d = np.stack([padded(case.disturbance, (STEPS, plants.C.shape[1])) for case, _ in runs], axis=1)
    y, u = d.copy(), np.zeros_like(d)
    for t in range(STEPS):
        y[t] += plants.outputs()[..., 0]
        u[t] = step(y[t])
        plants.advance(u[t, ..., None])
    settled, whole = (
        10 * np.log10((d[start:] ** 2).sum(axis=(0, 2)) / (y[start:] ** 2).sum(axis=(0, 2)))
        for start in (2 * STEPS // 3, 0)
    )
    needed = [case.needed[truth] for case, truth in runs]
    return np.c_[settled, whole, abs(u).max(axis=(0, 2)) / needed]


def row(*cells: str) -> None:
    names = (f"{name:<11}" for name in cells[:2])
    print("|", " | ".join([*names, *(f"{cell:>24}" for cell in cells[2:])]), "|", flush=True)


def summary(results: np.ndarray) -> list[str]:
    """The cells of a row, from an array over controllers, runs and scores."""
    settled, whole, peak = np.moveaxis(results, -1, 0)
    decibels = np.median(settled, axis=1), np.median(whole, axis=1), settled.min(axis=1)
    cells = [" / ".join(f"{figure:6.1f}" for figure in column) for column in decibels]
    peaks = (f"{most:6.1f}" if most < 1000 else f"{most:6.0e}" for most in peak.max(axis=1))
    return [*cells, " / ".join(peaks)]


def heading(*names: str) -> None:
    print("Attenuation in dB, settled over the last third; peak input over that which cancels.\n")
    row(*names, "median settled", "median whole", "least settled", "worst peak")
    row(*["---"] * 6)


def compare(cases: dict[str, list[Case]]) -> None:
    print("Cells give Meta-OFW / the default / the LMS.")
    heading("kind", "true plant")
    table = []
    for kind, drawn in cases.items():
        runs = [(case, truth) for truth in range(len(TRUTHS)) for case in drawn]
        models = [case.model for case, _ in runs]
        steps = ours(metaofw.MetaOFW, models), ours("auto", models), filtered_x(models)
        table.append(np.array([scores(step, runs) for step in steps]))
        for truth, results in zip(TRUTHS, np.split(table[-1], len(TRUTHS), axis=1), strict=True):
            row(kind, truth, *summary(results))
    row("all", "all", *summary(np.hstack(table)))


def search(cases: dict[str, list[Case]]) -> None:
    """The best rate is that of the highest mean attenuation over whole runs."""
    heading("rate", "mean whole")
    runs = [(case, 0) for drawn in cases.values() for case in drawn]
    for rate in RATES:
        results = scores(filtered_x([case.model for case, _ in runs], rate), runs)
        row(str(rate), f"{results[:, 1].mean():.1f}", *summary(results[None]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--drift", type=float, default=0.0, help="of the tones over a run: 0.01 is 1 %%"
    )
    parser.add_argument("--plants", type=int, default=4, help="of each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS)
    parser.add_argument("--rates", action="store_true", help="score the LMS's rates instead")
    options = parser.parse_args()
    if options.seed < 0 or options.plants < 1 or not 0 <= options.drift <= 0.2:
        parser.error("--seed must be at least 0, --plants at least 1, and --drift from 0 to 0.2")
    cases = {
        kind: [draw(kind, options.seed, i, STEPS, options.drift) for i in range(options.plants)]
        for kind in options.kinds or list(KINDS)[: 3 if options.rates else None]
    }
    print(f"Seed {options.seed}, drift {options.drift:g}, plants of each kind: {options.plants}.")
    (search if options.rates else compare)(cases)


if __name__ == "__main__":
    main()
