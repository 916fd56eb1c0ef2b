"""The default controller beside a tuned filtered-x LMS, on the built-in steering mirror.

Both know the same model and see the same sensor. The filter is leaky and normalised, and takes
its reference from an internal model. Its modified form, which bears longer steps, descends the
error that the present weights would have left. The form, length, step and leak are searched on the
very runs that are scored: once for the exact plant, and once for the geometric mean over all.
"""

import argparse
import itertools
from typing import Any

import numpy as np

import metaofw

MODEL = metaofw.plants.steering_mirror()
NOISE = 0.05  # µrad
TAPS = (16, 64, 128, 256)
STEPS = (1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0)
LEAKS = (1e-4, 1e-3, 0.01, 0.1)  # the share of the weights lost in a step, over the step size
SETTINGS = list(itertools.product((False, True), STEPS, LEAKS))  # the first: whether modified
BOUND = 1e6  # on a filter's input, so that one that diverges stays finite

System = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # A, B, C, E


def mirror(gain: float = 1.0, late: bool = False, resonance: float = 120.0) -> System:
    """A plant that the model may be wrong about. Its sixth state is the last input."""
    plant = metaofw.plants.steering_mirror(resonance=resonance)
    A, B = np.pad(plant.A, (0, 1)), np.eye(6, 1, k=-5)
    (A[:5, 5:] if late else B[:5])[:] = gain * plant.B
    return A, B, np.pad(plant.C, ((0, 0), (0, 1))), np.pad(plant.E, ((0, 1), (0, 0)))


PLANTS = {
    "exact": mirror(),
    "gain 1.3": mirror(gain=1.3),
    "a step later": mirror(late=True),
    "resonance 5 % lower": mirror(resonance=114),
    "resonance 10 % higher": mirror(resonance=132),
}


def filtered_x(plants: list[System], load: np.ndarray, noise: np.ndarray, taps: int) -> np.ndarray:
    """The mean cost and peak input for each plant and each of the settings."""
    A, B, C, E = (np.array(part).transpose(0, 2, 1) for part in zip(*plants, strict=True))
    modified, step, leak = np.transpose(SETTINGS)
    shape = len(plants), len(SETTINGS)
    x, model = np.zeros((*shape, A.shape[1])), np.zeros((2, *shape, len(MODEL.A)))
    weights, history = np.zeros((*shape, taps)), np.zeros((2, *shape, 2 * taps))
    queue, (cost, peak) = [np.zeros((2, *shape))] * MODEL.delay, np.zeros((2, *shape))
    for t, (torque, v) in enumerate(zip(load, noise, strict=True)):
        clean = (x @ C)[..., 0]
        y, (own, filtered) = clean + v, model @ MODEL.C[0]
        newest = -t % taps
        history[..., newest] = history[..., newest + taps] = y - own, filtered
        reference, through = history[..., newest : newest + taps]
        weights *= (1 - step * leak)[:, None]
        power = taps * NOISE**2 + np.einsum("...i,...i", through, through)
        error = np.where(modified, y - own + np.einsum("...i,...i", weights, through), y)
        weights -= (step * error / power)[..., None] * through
        u = np.einsum("...i,...i", weights, reference).clip(-BOUND, BOUND)
        cost, peak = cost + clean**2 + MODEL.R.item() * u**2, np.maximum(peak, abs(u))
        queue.append(np.array([u, y - own]))
        arrived = queue.pop(0)[..., None]
        x, model = x @ A + arrived[0] * B + torque * E, model @ MODEL.A.T + arrived * MODEL.B.T
    return np.stack([cost / len(load), peak], axis=-1)


def learned(plant: System, load: np.ndarray, noise: np.ndarray, **options: Any) -> list[float]:
    """The mean cost and peak input of a `Controller` with these options."""
    A, B, C, E = plant
    controller = metaofw.Controller(
        MODEL.A, MODEL.B, MODEL.Q, MODEL.R, C=MODEL.C, delay=MODEL.delay, **options
    )
    run = metaofw.simulate(
        controller, load[:, None] * E.T, true_A=A, true_B=B, true_C=C, sensor_noise=noise[:, None]
    )
    return [run.costs.mean(), abs(run.inputs).max()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    steps = parser.parse_args().steps
    signals = MODEL.signal(steps)[:, 0], NOISE * np.random.default_rng(1).standard_normal(steps)
    plants = list(PLANTS.values())
    alone = np.array([learned(plant, *signals, learner=None)[0] for plant in plants])

    options: dict[str, dict[str, Any]] = {
        "default": {},
        "these five as `alternatives`": {"alternatives": [plant[:3] for plant in plants]},
        "`alternatives=()`": {"alternatives": ()},
    }
    columns = {name: [learned(p, *signals, **o) for p in plants] for name, o in options.items()}
    scores = np.hstack([filtered_x(plants, *signals, taps) for taps in TAPS])
    merits = {"exact": scores[0, :, 0], "all five": np.log(scores[..., 0]).mean(0)}
    for name, merit in merits.items():
        best = int(merit.argmin())
        columns[f"LMS tuned on {name}"] = scores[:, best].tolist()
        taps, (modified, step, leak) = list(itertools.product(TAPS, SETTINGS))[best]
        print(f"Tuned on {name}: {'modified, ' * modified}{taps} taps, step {step}, leak {leak}")

    print("\nCost over that of the mirror left alone / peak input (µrad)\n")
    print("| true plant |", " | ".join(columns), "|\n|" + " --- |" * (len(columns) + 1))
    for row, name in enumerate(PLANTS):
        cells = (
            f"{cost / alone[row]:.3f} / {peak:.0f}" if peak < BOUND else "diverges"
            for cost, peak in (column[row] for column in columns.values())
        )
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
