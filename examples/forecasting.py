"""Forecast a series several steps ahead, beside persistence and least squares.

A decision holds a linear forecaster for each lead time. A new value scores the forecasts that the
last few decisions made of it, so the loss has memory. The forecasters map recent values, less the
latest, to the coming change; zero is therefore persistence, and the series' units do not matter.
"""

import argparse
from collections.abc import Sequence

import numpy as np

import metaofw

RADIUS = 1.0  # bounds the norm of each forecaster's coefficients
LEARNERS = {"Meta-OFW": metaofw.MetaOFW, "Scream": metaofw.Scream}


def generated(steps: int = 3000) -> np.ndarray:
    """A noisy cycle whose period shortens from 40 steps to 10."""
    phase = 2 * np.pi * np.cumsum(1 / np.linspace(40, 10, steps))
    return np.sin(phase) + 0.1 * np.random.default_rng(0).standard_normal(steps)


def features(series: np.ndarray, lags: int) -> np.ndarray:
    """Row t holds the values before step t, less the value at t."""
    earlier = np.arange(len(series))[:, None] - np.arange(1, lags + 1)
    return series[earlier.clip(0)] - series[:, None]


def online(kind: type, series: np.ndarray, horizon: int, lags: int) -> np.ndarray:
    """Entry [t, k] is the forecast, made at step t, of step t + 1 + k."""
    recent, leads = features(series, lags), np.arange(horizon)

    def loss(t: int, window: np.ndarray) -> tuple[float, np.ndarray]:
        k = leads[: t + 1]  # step t + 1 is revealed, which row k of decision t - k forecast
        errors = series[t - k] + (window[-1 - k, k, 0] * recent[t - k]).sum(axis=1) - series[t + 1]
        gradient = np.zeros_like(window)
        gradient[-1 - k, k, 0] = 2 * errors[:, None] * recent[t - k]
        return errors @ errors, gradient

    learner = kind(metaofw.SpectralBall((horizon, 1, lags), RADIUS))
    game = metaofw.play(learner, loss, len(series) - 1, memory=horizon - 1)
    return series[:-1, None] + np.einsum("tkl,tl->tk", game.decisions[:, :, 0], recent[:-1])


def least_squares(series: np.ndarray, horizon: int, lags: int) -> np.ndarray:
    """The same forecasters, refitted at every step to all the past, with a fading ridge."""
    recent, leads = features(series, lags), np.arange(horizon)
    gram, moment = np.zeros((horizon, lags, lags)), np.zeros((horizon, lags, 1))
    changes = np.zeros((len(series) - 1, horizon))
    for t in range(1, len(series) - 1):
        made = t - 1 - leads[:t]
        gram[:t] += recent[made, :, None] * recent[made, None, :]
        moment[:t, :, 0] += recent[made] * (series[t] - series[made])[:, None]
        ridge = (np.trace(gram[0]) / t or 1.0) * np.eye(lags)  # the weight of about `lags` rows
        changes[t] = np.linalg.solve(gram + ridge, moment)[:, :, 0] @ recent[t]
    return series[:-1, None] + changes


def forecasts(series: np.ndarray, horizon: int, lags: int) -> dict[str, np.ndarray]:
    return {
        "persistence": np.repeat(series[:-1, None], horizon, axis=1),
        "least squares": least_squares(series, horizon, lags),
        **{name: online(kind, series, horizon, lags) for name, kind in LEARNERS.items()},
    }


def report(series: np.ndarray, label: str, horizon: int, lags: int, plot: str) -> None:
    from matplotlib.figure import Figure

    if len(series) <= lags + horizon:
        raise ValueError(f"the series needs over {lags + horizon} rows, got {len(series)}")
    truth = np.lib.stride_tricks.sliding_window_view(series[1:], horizon)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    last = np.arange(len(truth))[-100:]
    left.plot(last + horizon, truth[last, -1], "k", linewidth=2, label="actual")
    print(f"{label}: root-mean-square error, 1 to {horizon} steps ahead")
    for name, made in forecasts(series, horizon, lags).items():
        errors = np.sqrt(np.mean((made[: len(truth)] - truth) ** 2, axis=0))
        print(f"{name:14}", *(f"{error:#9.3g}" for error in errors))
        left.plot(last + horizon, made[last, -1], linewidth=1, label=name)
        right.plot(np.arange(1, horizon + 1), errors, "o-")
    left.set(title=f"The last forecasts, {horizon} ahead", xlabel="step")
    left.set_ylabel(label, parse_math=False)
    right.set(title="Root-mean-square error", xlabel="steps ahead", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(plot)
    print(f"Wrote {plot}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="a row for each step; without it, data is generated")
    parser.add_argument("--column", help="the series' name or number, if the file has several")
    parser.add_argument("--horizon", type=int, default=6, help="steps ahead (6)")
    parser.add_argument("--lags", type=int, default=24, help="past values in a forecast (24)")
    parser.add_argument("--decimal", help="the file's decimal mark, if that is ambiguous")
    parser.add_argument("--encoding", help="the file's encoding, if it is not UTF-8")
    parser.add_argument("--plot", default="forecasting.png", help="the figure (forecasting.png)")
    options = parser.parse_args(arguments)
    if options.horizon < 1 or options.lags < 1:
        parser.error("--horizon and --lags must be at least 1")
    if options.column is not None and options.csv is None:
        parser.error("--column needs a file")
    try:
        label, series = "generated series", generated()
        if options.csv is not None:
            names, values = metaofw.read_record(
                options.csv, options.column, decimal=options.decimal, encoding=options.encoding
            )
            if len(names) > 1:
                raise ValueError(f"choose a series with --column: {', '.join(names)}")
            label, series = names[0], values[:, 0]
        with np.errstate(over="raise"):
            report(series, label, options.horizon, options.lags, options.plot)
    except (ValueError, OSError, ImportError, MemoryError, ArithmeticError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
