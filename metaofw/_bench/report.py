"""Timings as a table, a record for JSON and a figure, each with what they were taken on."""

from __future__ import annotations

import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _plots
from .._runtime import runtime_info
from .contenders import BASELINE, LABELS, METHODS
from .loops import BankTiming

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The compiled contenders come first, and their lines cross, so like hues are kept apart.
_COLOURS = (*(_plots.COLOURS[k] for k in (2, 0, 1, 5, 3, 4)), "0.2", "0.45", "0.7")


@dataclass(frozen=True)
class Timing:
    states: int
    inputs: int
    seconds_per_step: dict[str, float]

    @property
    def size(self) -> str:
        return f"{self.states}x{self.inputs}"

    @property
    def ratios(self) -> dict[str, float]:
        times = self.seconds_per_step
        return {name: seconds / times[BASELINE] for name, seconds in times.items()}


def environment() -> dict[str, Any]:
    """`runtime_info`, the processor, and BLAS's threads if threadpoolctl is there to tell."""
    processor, blas_threads = platform.machine(), None
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8")):
            processor = model[1]
    with suppress(ImportError):
        from threadpoolctl import threadpool_info

        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        blas_threads = max((pool["num_threads"] for pool in pools), default=None)
    return {**runtime_info(), "processor": processor, "blas_threads": blas_threads}


def record(
    info: dict[str, Any], timings: Sequence[Timing], bank: BankTiming | None = None
) -> dict[str, Any]:
    sizes = [asdict(timing) | {"time_over_paper": timing.ratios} for timing in timings]
    methods = {name: METHODS.get(name, name) for name in _names(timings)}
    return {"environment": info, "method": methods, "sizes": sizes, "bank": bank and asdict(bank)}


def table(info: dict[str, Any], timings: Sequence[Timing], bank: BankTiming | None = None) -> str:
    rows = [["states x inputs", *(timing.size for timing in timings)]]
    for name in _names(timings):
        rows.append([LABELS.get(name, name), *(_cell(timing, name) for timing in timings)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if bank is not None:
        together, apart = map(_duration, (bank.seconds_per_step, bank.seconds_separately))
        lines += ["", f"bank of {bank.loops} small loops: {together}; {apart} as separate calls"]
    about = "The time of a closed-loop step, and each rival's over that of the Meta-OFW above it"
    return "\n".join([about, _describe(info), "", *lines])


def figure(info: dict[str, Any], timings: Sequence[Timing]) -> Figure:
    """The package's contenders are solid lines, and any others dashed."""
    drawn = _plots.blank_figure(8, 5)
    axes = drawn.subplots()
    _plots.style(axes, "Seconds per closed-loop step")
    axes.set_title(_describe(info), loc="right", fontsize=8, parse_math=False)
    ordered = sorted(timings, key=lambda timing: timing.states * timing.inputs)
    for name, colour in zip(_names(timings), cycle(_COLOURS)):
        timed = [timing for timing in ordered if name in timing.seconds_per_step]
        axes.loglog(
            [timing.states * timing.inputs for timing in timed],
            [timing.seconds_per_step[name] for timing in timed],
            ".-" if name in LABELS else ".--",
            color=colour,
            label=LABELS.get(name, name),
        )
    ticks = {timing.states * timing.inputs: timing.size for timing in ordered}
    axes.set_xticks(list(ticks), list(ticks.values()), rotation=90 if len(ticks) > 6 else 0)
    axes.set_xticks([], minor=True)
    axes.set_xlabel("states × inputs")
    axes.legend(frameon=False, fontsize=9)
    return drawn


def _names(timings: Sequence[Timing]) -> list[str]:
    return list(dict.fromkeys(name for timing in timings for name in timing.seconds_per_step))


def _describe(info: dict[str, Any]) -> str:
    blas_threads = "" if info["blas_threads"] is None else f" on {_threads(info['blas_threads'])}"
    return (
        f"metaofw {info['metaofw']}, {info['processor']}\n"
        f"{info['instruction_set']} kernels on {_threads(info['threads'])}; "
        f"BLAS: {info['blas']}{blas_threads}"
    )


def _threads(limit: int) -> str:
    return "1 thread" if limit == 1 else f"up to {limit} threads"


def _cell(timing: Timing, name: str) -> str:
    times = timing.seconds_per_step
    if name not in times:
        return "-"
    if name in ("default", "untuned", BASELINE):
        return _duration(times[name])
    ours = times["untuned" if name == "scream-untuned" else BASELINE]
    return f"{_duration(times[name])} ({_digits(times[name] / ours)}x)"


def _duration(seconds: float) -> str:
    value, unit = 1e6 * seconds, "us"
    for larger in ("ms", "s"):
        if round(value) >= 1000:
            value, unit = value / 1000, larger
    return f"{_digits(value)} {unit}"


def _digits(value: float) -> str:
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
