"""Learn a mean-reverting portfolio for statistical arbitrage, beside a fixed one.

The portfolio is long one asset and short a basket of the others, of equal value. A decision is the
basket's weights. The loss is the square of the portfolio's drift over the last few days, under the
baskets really held, plus a fee for changing the basket. A simple rule then trades against the
drift. Trades are at the close, and borrowing and the daily return to the weights are free.
"""

import argparse
from collections.abc import Sequence

import numpy as np

import metaofw

LEARNERS = {"Meta-OFW": metaofw.MetaOFW, "Scream": metaofw.Scream}


def generated(days: int = 1500) -> np.ndarray:
    """Eight assets. The first is tied to the second, and from half way to the third."""
    rng = np.random.default_rng(0)
    steps = 0.01 * (rng.standard_normal((days, 1)) + rng.standard_normal((days, 8)))
    noise = np.diff(0.005 * rng.standard_normal(days + 1))
    steps[:, 0] = np.where(np.arange(days) < days / 2, steps[:, 1], steps[:, 2]) + noise
    return 100 * np.exp(steps.cumsum(axis=0))


def baskets(kind: type, returns: np.ndarray, span: int, fee: float) -> np.ndarray:
    """Row t holds the weights that are chosen before row t of the returns is known."""
    padded = np.vstack([np.zeros((span - 1, returns.shape[1])), returns])

    def loss(t: int, window: np.ndarray) -> tuple[float, np.ndarray]:
        long, short = padded[t : t + span, 0], padded[t : t + span, 1:]
        drift, trade = long.sum() - np.vdot(window, short), window[-1] - window[-2]
        gradient = -2 * drift * short
        gradient[-2:] += fee * np.outer([-1, 1], np.sign(trade))
        return drift**2 + fee * np.abs(trade).sum(), gradient

    # The fee cancels in the unary loss, so the learner meets it as a price on Euclidean movement.
    assets = returns.shape[1] - 1
    learner = kind(metaofw.Simplex(assets), switching_weight=fee * np.sqrt(assets))
    return metaofw.play(learner, loss, len(returns), memory=span - 1).decisions


def backtest(
    basket: np.ndarray, returns: np.ndarray, span: int, fee: float
) -> dict[str, np.ndarray]:
    """Daily figures, for one unit long and one short."""
    weights = np.column_stack([np.ones(len(basket)), -basket])
    daily = (weights * returns).sum(axis=1)
    drift = np.convolve(daily, np.ones(span))[: len(daily)]
    usual = np.sqrt(np.cumsum(drift**2) / np.arange(1, len(drift) + 1))
    signal = -np.clip(drift / np.where(usual > 0, usual, 1), -1, 1)
    position = np.append(0, signal[:-1])  # today's drift sets tomorrow's position
    traded = np.abs(np.diff(position[:, None] * weights, axis=0, prepend=0)).sum(axis=1)
    turnover = np.abs(np.diff(basket, axis=0, prepend=basket[:1])).sum(axis=1)
    return {
        "daily": daily,
        "drift": drift,
        "turnover": turnover,
        "loss": drift**2 + fee * turnover,
        "gross": position * daily,
        "net": position * daily - fee * traded,
    }


def compare(prices: np.ndarray, span: int, fee: float) -> dict[str, dict[str, np.ndarray]]:
    if prices.shape[1] < 3 or len(prices) <= span:
        raise ValueError(f"expected over {span} rows of 3 or more prices, got {prices.shape}")
    if prices.min() <= 0:
        raise ValueError(f"prices must be positive, got {prices.min():g}; are these returns?")
    returns = prices[1:] / prices[:-1] - 1
    held = {"fixed": np.full_like(returns[:, 1:], 1 / (returns.shape[1] - 1))}
    held |= {name: baskets(kind, returns, span, fee) for name, kind in LEARNERS.items()}
    return {name: backtest(basket, returns, span, fee) for name, basket in held.items()}


def report(prices: np.ndarray, span: int, fee: float, plot: str) -> None:
    from matplotlib.figure import Figure

    results = compare(prices, span, fee)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True)
    titles = {"daily": "The portfolio's value", "loss": "Loss", "net": "Trading profit after fees"}
    print("             loss  variance ratio  turnover  gross profit  net profit")
    for name, result in results.items():
        total = {key: values.sum() for key, values in result.items()}
        # About 1 for a random walk, and less for a portfolio that reverts.
        ratio = np.sum(result["drift"] ** 2) / (span * np.sum(result["daily"] ** 2) or 1)
        print(
            f"{name:9} {total['loss']:7.3f} {ratio:15.2f} {total['turnover']:9.1f} "
            f"{total['gross']:13.3f} {total['net']:11.3f}"
        )
        for panel, (key, title) in zip(panels, titles.items(), strict=True):
            panel.plot(result[key].cumsum(), linewidth=1, label=name)
            panel.set(title=title, xlabel="day")
    panels[0].set_ylabel("running total, for one unit a side")
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(plot)
    print(f"Wrote {plot}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="prices, oldest row first; or else generated ones")
    parser.add_argument("--columns", nargs="+", help="names or numbers; the first is held long")
    parser.add_argument("--span", type=int, default=10, help="days in the drift (10)")
    parser.add_argument("--fee", type=float, default=0.001, help="share of a trade's value (0.001)")
    parser.add_argument("--decimal", help="the file's decimal mark, if that is ambiguous")
    parser.add_argument("--encoding", help="the file's encoding, if it is not UTF-8")
    parser.add_argument("--plot", default="portfolio.png", help="the figure (portfolio.png)")
    options = parser.parse_args(arguments)
    if options.span < 2 or not 0 <= options.fee <= 1:
        parser.error("--span must be at least 2, and --fee between 0 and 1")
    if options.columns is not None and options.csv is None:
        parser.error("--columns needs a file")
    try:
        prices = generated()
        if options.csv is not None:
            prices = metaofw.read_record(
                options.csv, options.columns, decimal=options.decimal, encoding=options.encoding
            ).values
        with np.errstate(over="raise"):
            report(prices, options.span, options.fee, options.plot)
    except (ValueError, OSError, ImportError, MemoryError, ArithmeticError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
