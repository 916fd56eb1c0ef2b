"""Add the learner to a PID loop of which you have only the transfer functions.

A steering mirror on a shaking mount is held by a PID with two steps of delay. The PID stays as it
is. Give a file's name to save the spectrum of the pointing error, with and without the learner.
"""

import sys
from functools import partial

import control
import numpy as np
import scipy.signal

import metaofw

PERIOD, DELAY, STEPS = 2e-4, 2, 30_000

s = control.tf("s")
rocking, bending, coil, roll_off = 2 * np.pi * np.array([120, 900, 1000, 1500])
MIRROR = (
    rocking**2 / (s**2 + 0.1 * rocking * s + rocking**2)
    + 0.01 * bending**2 / (s**2 + 0.04 * bending * s + bending**2)
) / (s / coil + 1)
PID = 500 * (1 / s + 0.2 / rocking + s / rocking**2) / (s / roll_off + 1)


def pointing_error(addition: metaofw.Controller | None) -> np.ndarray:
    """Run the loop on the built-in mirror, which stands for the hardware."""
    rig, pid = metaofw.plants.steering_mirror(), control.ss(PID).sample(PERIOD, "tustin")
    noise = 0.05 * np.random.default_rng(0).standard_normal((STEPS, 1))
    x, held, on_the_way, errors = np.zeros(5), np.zeros(2), [np.zeros(1)] * DELAY, []
    for w, v in zip(rig.disturbances(STEPS), noise, strict=True):
        y = rig.C @ x + v
        u, held = pid.C @ held - pid.D @ y, pid.A @ held - pid.B @ y
        if addition is not None:
            u += addition.step(y)
        on_the_way.append(u)
        x = rig.A @ x + rig.B @ on_the_way.pop(0) + w
        errors.append(y.item())
    return np.array(errors)


def plot(errors: dict[str, np.ndarray], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for (label, error), colour in zip(errors.items(), ["0.45", "C1", "C0"], strict=True):
        hertz, power = scipy.signal.welch(error[-STEPS // 3 :], 1 / PERIOD, nperseg=2000)
        axes.loglog(hertz[1:-1], np.sqrt(power[1:-1]), colour, label=label, linewidth=1.2)
    axes.set(xlabel="frequency (Hz)", ylabel="pointing error (µrad / √Hz)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main(path: str | None = None) -> None:
    add = partial(
        metaofw.Controller.from_loop, MIRROR, PID, R=1e-3, sample_time=PERIOD, delay=DELAY
    )
    errors = {
        "PID alone": pointing_error(None),
        "with the default": pointing_error(add()),
        # Your own alternatives replace the built-in ones, and never fade.
        "robust only to gains 20 % off": pointing_error(
            add(alternatives=[0.8 * MIRROR, 1.2 * MIRROR])
        ),
    }
    for label, error in errors.items():
        print(f"{label:29} {np.sqrt(np.mean(error**2)):6.2f} µrad rms")
    if path:
        plot(errors, path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
