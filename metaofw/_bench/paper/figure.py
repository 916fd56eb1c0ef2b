"""The results as one figure: the tables beside their printed values, and regret under its bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ... import _plots
from . import games
from .results import OURS, RIVAL, Results, Row, ratio

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TUNINGS = {
    "same_steps": "same steps",
    "best_scales": "best scales",
    "from_zero": "best scales, from M = 0",
}


def figure(results: Results) -> Figure:
    drawn = _plots.blank_figure(13, 8)
    title = f"The paper's experiments, on {results.seeds} plants a case (bars: 95 % intervals)"
    drawn.suptitle(title, fontsize=13, fontweight="bold")
    panels = drawn.subplot_mosaic("NNN;CTR")
    noises = [f"{row.weights}\n{row.noise}" for row in results.by_noise]
    sizes = [f"{row.states}x{row.inputs}" for row in results.by_size]
    _ratios(panels["N"], "cost", "noise", results.by_noise, noises)
    _ratios(panels["C"], "cost", "size", results.by_size, sizes)
    _ratios(panels["T"], "time", "size", results.by_size, sizes)
    if results.by_size:
        handles, labels = panels["C"].get_legend_handles_labels()
        panels["N"].legend(handles, labels, frameon=False, fontsize=9, loc="upper left")
    for key in "CT":
        panels[key].set_xlabel("states × inputs")
    _regrets(panels["R"], results.regrets)
    return drawn


def _ratios(axes: Axes, what: str, by: str, rows: Sequence[Row], names: Sequence[str]) -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    _plots.style(axes, f"{RIVAL}'s {what} over {OURS}'s, by {by}")
    if not rows:
        return
    places = np.arange(len(rows))
    theirs = [row.printed_cost if what == "cost" else row.printed_seconds for row in rows]
    ours = [row.cost if what == "cost" else row.seconds for row in rows]
    axes.axhline(1, color="0.45", linewidth=0.9)
    axes.plot(places - 0.24, [pair[RIVAL] / pair[OURS] for pair in theirs], "kx", label="printed")
    for k, (tuning, label) in enumerate(_TUNINGS.items()):
        if tuning in ours[0]:
            mean, margin = np.transpose([ratio(f[tuning][RIVAL], f[tuning][OURS]) for f in ours])
            bars = [mean - mean / margin, mean * margin - mean]
            x, colour = places + 0.16 * k - 0.08, _plots.COLOURS[k]
            axes.errorbar(x, mean, bars, fmt="o", markersize=4, color=colour, label=label)
    axes.set_yscale("log")
    axes.set_xticks(places, names)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, 0.01), min(high, 200))  # Two or three seeds can give vast intervals.
    marks = (1, 1.5, 2, 3, 5, 7) if high < 20 * low else (1, 2, 5)
    axes.yaxis.set_major_locator(LogLocator(subs=marks))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


def _regrets(axes: Axes, regrets: Sequence[games.Regret]) -> None:
    _plots.style(axes, "Dynamic regret, under its bound (dashed)")
    for (method, memory), colour in zip(games.GAMES, _plots.COLOURS[3:], strict=True):
        own = [r for r in regrets if (r.method, r.memory) == (method, memory)]
        rounds, label = [r.rounds for r in own], method + f", memory {memory}" * bool(memory)
        axes.loglog(rounds, [r.regret for r in own], ".-", color=colour, label=label)
        axes.loglog(rounds, [r.bound for r in own], "--", color=colour)
    axes.set_xlabel("rounds")
    axes.legend(frameon=False, fontsize=9, loc="center right")
