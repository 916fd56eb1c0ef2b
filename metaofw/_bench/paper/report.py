"""The results as tables, and as a record for JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from statistics import median
from typing import Any

from . import printed
from .results import NO_CONTROL, OURS, RIVAL, Figures, Results, Row, ratio

_LEGEND = """\
The experiments of Zhou, Xu and Tzoumas, on {seeds} random plants a case
metaofw {metaofw}, {processor}

"printed" is the paper's figure, and "here" is the median over the plants (and the range).
A rival's figure is a multiple of Meta-OFW's, with a * if a paired t-test tells it from 1 at 5 %.
"Same steps" are the authors'. At "best scales", each method's steps are multiplied by the
power of 2 that is cheapest for it on that run. Policies start at random, except "from M = 0".
The paper's sine weights go negative as printed; as in the authors' code, 1 is added to them."""


def record(info: dict[str, Any], results: Results) -> dict[str, Any]:
    return {"environment": info, **_finite(asdict(results))}


def _finite(value: Any) -> Any:
    """JSON has no infinity, so the figures of a run that diverged become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tables(info: dict[str, Any], results: Results) -> str:
    parts = [_LEGEND.format(seeds=results.seeds, **info)]
    if results.by_noise:
        parts += _by_noise(results.by_noise)
    if results.by_size:
        parts += _by_size(results.by_size)
    lines = [
        [r.method, str(r.memory), f"{r.rounds:,}", f"{r.regret:,.1f}", f"{r.bound:,.0f}"]
        for r in results.regrets
    ]
    title = "Dynamic regret in following a target round a circle, with the theorems' tuning"
    parts.append(_table(title, ["method", "memory", "rounds", "regret", "bound"], lines))
    return "\n\n".join(parts)


def _by_noise(rows: Sequence[Row]) -> list[str]:
    rivals, same, best = printed.METHODS[1:], [], []
    for row in rows:
        name, theirs = f"{row.weights}, {row.noise}", row.printed_cost
        same.append(
            [name, f"{theirs[OURS]:,.0f}", _spread(row.cost["same_steps"][OURS])]
            + [f"{theirs[rival] / theirs[OURS]:.2f} " for rival in rivals]
            + [_over(row.cost, "same_steps", rival) for rival in rivals]
        )
        best.append(
            [name, f"{median(row.cost['best_scales'][OURS]):,.0f}"]
            + [_over(row.cost, "best_scales", rival) for rival in rivals]
            + _others(row)
        )
    steps = _steps(rows[0].steps, printed.LONG)
    same_heads = ["weights, noise", f"printed\n{OURS}", f"here\n{OURS}"]
    same_heads += [f"{source}\n{rival}" for source in ("printed", "here") for rival in rivals]
    return [
        _table(f"Cost by noise over {steps}: same steps", same_heads, same),
        _table("Cost by noise: best scales", ["weights, noise", OURS, *rivals, *_OTHERS], best),
    ]


def _by_size(rows: Sequence[Row]) -> list[str]:
    same, best = [], []
    for row in rows:
        name, cost, seconds = f"{row.states}x{row.inputs}", row.printed_cost, row.printed_seconds
        same.append(
            [
                name,
                f"{cost[OURS]:,.0f}",
                _spread(row.cost["same_steps"][OURS]),
                f"{cost[RIVAL] / cost[OURS]:.2f} ",
                _over(row.cost, "same_steps", RIVAL),
                f"{seconds[OURS]:,.0f} s",
                _milliseconds(row, "same_steps"),
                f"{seconds[RIVAL] / seconds[OURS]:.2f} ",
                _over(row.seconds, "same_steps", RIVAL),
            ]
        )
        best.append(
            [
                name,
                f"{median(row.cost['best_scales'][OURS]):,.0f}",
                _over(row.cost, "best_scales", RIVAL),
                _milliseconds(row, "best_scales"),
                _over(row.seconds, "best_scales", RIVAL),
                *_others(row),
            ]
        )
    heads = [f"{what}\n{method}" for what in ("cost", "time") for method in (OURS, RIVAL)]
    pairs = [f"{source}\n{head}" for head in heads for source in ("printed", "here")]
    steps, first = _steps(rows[0].steps, printed.SHORT), "states x\ninputs"
    return [
        _table(f"Cost and time by size over {steps}: same steps", [first, *pairs], same),
        _table("Cost and time by size: best scales", [first, *heads, *_OTHERS], best),
    ]


_OTHERS = (f"self-tuned\n{RIVAL}", NO_CONTROL, f"from M = 0\n{RIVAL}")


def _others(row: Row) -> list[str]:
    ours = row.cost["best_scales"][OURS]
    return [
        _multiple(row.cost["self_tuned"][RIVAL], ours),
        _multiple(row.cost["none"][NO_CONTROL], ours),
        _over(row.cost, "from_zero", RIVAL),
    ]


def _steps(steps: int, theirs: int) -> str:
    text = f"{steps:,} step{'s' * (steps != 1)}"
    return text if steps == theirs else f"{text} (the printed figures are for {theirs:,})"


def _spread(costs: Sequence[float]) -> str:
    middle, least, most = (
        f"{cost:,.0f}" if cost < 1e9 else f"{cost:.1e}"
        for cost in (median(costs), min(costs), max(costs))
    )
    return f"{middle} ({least}-{most})"


def _milliseconds(row: Row, tuning: str) -> str:
    return f"{1e3 * median(row.seconds[tuning][OURS]):.2f} ms"


def _over(figures: Figures, tuning: str, rival: str) -> str:
    return _multiple(figures[tuning][rival], figures[tuning][OURS])


def _multiple(values: Sequence[float], reference: Sequence[float]) -> str:
    mean, margin = ratio(values, reference)
    if math.isnan(mean):
        return "diverged" if math.inf in (*values, *reference) else "- "
    return f"{mean:.2f}{'*' if max(mean, 1 / mean) > margin else ' '}"


def _table(title: str, heads: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    """A head may have several lines. The first column is set to the left, and the rest right."""
    split = [head.split("\n") for head in heads]
    height = max(map(len, split))
    rows = [*zip(*([""] * (height - len(head)) + head for head in split), strict=True), *lines]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    text = [
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths, strict=True)])
        for row in rows
    ]
    return "\n".join([title, "", *map(str.rstrip, text)])
