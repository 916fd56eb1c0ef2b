"""Cost over LQR's of each self-tuned learner: python bench/quality/defaults.py [FOLDER]

It runs on the built-in plants, or on every plant file in a folder, with Q = I and R = I. A plant
file that does not say it is discrete is sampled at --discretize seconds. With --model-error, the
true plant differs from the model by a tenth instead, and peaks are reported too: a
run's largest input over LQR's on the same true plant.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.signal

import metaofw
from metaofw._cli.problem import sampled_plant
from metaofw._files import read_plant

LEARNERS = {
    "default": "auto",
    **{kind: getattr(metaofw, kind) for kind in ("MetaOFW", "Scream", "Ader", "OFW", "OGD")},
}
STEPS = 5000
Plants = Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]


def signals(width: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Disturbances from none to much structure, a column for each disturbance input."""

    def noise() -> np.ndarray:
        return rng.standard_normal((STEPS, width))

    def waves(regimes: int, shortest: float) -> np.ndarray:
        rates = np.repeat(1 / rng.uniform(shortest, 200, (regimes, width)), STEPS // regimes, 0)
        return np.sin(2 * np.pi * (rng.random(width) + rates.cumsum(0))) + 0.1 * noise()

    return {
        "white": noise(),
        "sine": waves(1, 40),
        "bias": 1 + 0.3 * noise(),
        "switching": waves(5, 8),
        "drift": scipy.signal.lfilter([0.2], [1, -0.98], noise(), axis=0),
    }


def built_in() -> Plants:
    for make in (
        metaofw.plants.quadrotor,
        lambda: metaofw.plants.mass_spring_chain(5),
        metaofw.plants.building,
    ):
        plant = make()
        yield plant.name, plant.A, plant.B, plant.E


def from_folder(folder: Path, period: float) -> Plants:
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in (".mat", ".npz", ".json"):
            try:
                plant = sampled_plant(
                    str(path), None if read_plant(path).discrete else period, False
                )
                metaofw.Controller(plant.A, plant.B, learner=None)
            except (ValueError, OSError) as error:
                print(f"skipped {path.name}: {error}")
                continue
            yield path.stem, plant.A, plant.B, np.eye(len(plant.A)) if plant.E is None else plant.E


def run(controller: metaofw.Controller, w: np.ndarray, **truth: np.ndarray) -> metaofw.Run:
    controller.reset()
    return metaofw.simulate(controller, w, **truth)


def compare(plants: Plants, rng: np.random.Generator) -> None:
    table = []
    for name, A, B, E in plants:
        records = {kind: signal @ E.T for kind, signal in signals(E.shape[1], rng).items()}
        controllers = [
            metaofw.Controller(A, B, learner=kind) for kind in (None, *LEARNERS.values())
        ]
        costs = np.array([[run(c, w).total_cost for w in records.values()] for c in controllers])
        table.append(costs[1:] / costs[0])
        print(f"{name:>20}", *(f"{ratio:9.3f}" for ratio in table[-1][0]), " (default)", flush=True)
    if not table:
        raise SystemExit("there is no usable plant")
    print(f"\n{'geometric mean':>20}", *(f"{kind:>9}" for kind in (*records, "worst")))
    for name, ratios in zip(LEARNERS, np.swapaxes(table, 0, 1), strict=True):
        figures = (*np.exp(np.log(ratios).mean(0)), ratios.max())
        print(f"{name:>20}", *(f"{ratio:9.3f}" for ratio in figures))


def model_error(plants: Plants, rng: np.random.Generator, learner: type | str) -> None:
    """Each entry is off by 10 % (one standard deviation), or all of A or B is; LQR stays stable."""
    ratios, peaks = [], []
    for _, A, B, E in plants:
        ours, plain = (metaofw.Controller(A, B, learner=kind) for kind in (learner, None))
        truths = [(a * A, b * B) for a in (0.9, 1, 1.1) for b in (0.9, 1.1)]
        truths += [[X * rng.normal(1, 0.1, X.shape) for X in (A, B)] for _ in range(30)]
        stable = [(a, b) for a, b in truths if np.abs(np.linalg.eigvals(a - b @ plain.K)).max() < 1]
        for a, b in stable[:8]:
            for signal in signals(E.shape[1], rng).values():
                learned, lqr = (run(c, signal @ E.T, true_A=a, true_B=b) for c in (ours, plain))
                ratios.append(learned.total_cost / lqr.total_cost)
                peaks.append(np.abs(learned.inputs).max() / np.abs(lqr.inputs).max())
    above = ", ".join(f"{np.mean(np.array(ratios) > r):.1%} above {r}" for r in (1.05, 2, 10))
    print(f"{len(ratios)} runs: median {np.median(ratios):.2f}, {above}, worst {max(ratios):.3g}")
    median, high, worst = np.percentile(peaks, [50, 99, 100])
    print(
        f"peak input over LQR's: median {median:.2f}, 99th percentile {high:.2f}, worst {worst:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--discretize", type=float, default=0.1, metavar="SECONDS")
    parser.add_argument("--model-error", nargs="?", const="default", choices=LEARNERS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    plants = from_folder(options.folder, options.discretize) if options.folder else built_in()
    rng = np.random.default_rng(options.seed)
    if options.model_error:
        model_error(plants, rng, LEARNERS[options.model_error])
    else:
        compare(plants, rng)


if __name__ == "__main__":
    main()
