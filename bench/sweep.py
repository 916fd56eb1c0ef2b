"""Time a closed-loop step from 2 states to 1024: python bench/sweep.py [--quick]

Meta-OFW runs beside compiled Scream, with its constraint active and slack, beside batched NumPy,
and beside JAX if that is installed. Everything is held to one core.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import time
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np
from contenders import H, Problem, Runner, compiled, jax_version, numpy_version
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import metaofw

PAPER = [2, 4, 6, 8, 10, 12, 14]
QUICK, FULL = [*PAPER, 32, 64, 128], [*PAPER, 32, 64, 128, 256, 512, 1024]
WARM_UP = H + 3  # steps after which the gradients have their full rank
LARGEST_NUMPY_SCREAM = 256  # beyond it, eighty SVDs a step take minutes
TOLERANCE = 1e-6
OURS = "Meta-OFW"


def contenders(dx: int) -> tuple[dict[str, Runner], dict[str, Runner]]:
    """Those to time, and those that only vouch for the one of the same name."""
    active, slack = Problem.random(dx, dx // 2), Problem.random(dx, dx // 2, slack=True)
    timed = {
        OURS: compiled(active, metaofw.MetaOFW),
        "Scream, active": compiled(active, metaofw.Scream),
        "Scream, slack": compiled(slack, metaofw.Scream),
        "NumPy Meta-OFW": numpy_version(active),
    }
    if util.find_spec("jax"):
        timed["JAX Meta-OFW"] = jax_version(active)
    if dx > LARGEST_NUMPY_SCREAM:
        return timed, {}
    timed["NumPy Scream"] = numpy_version(active, projected=True)
    return timed, {"Scream, slack": numpy_version(slack, projected=True)}


def batches(dx: int, quick: bool) -> tuple[float, int]:
    """Their length in seconds, and their number.

    Many short ones give every contender a quiet spell of the machine. At the largest sizes, a short
    one would mostly time the call's copy of the plant.
    """
    if dx > 256:
        return 1, 2
    seconds, rounds = (0.01, 100) if dx <= 64 else (0.05, 15)
    return seconds, rounds // 5 if quick else rounds


def measure(dx: int, seconds: float, rounds: int) -> dict[str, Any]:
    timed, witnesses = contenders(dx)
    rng = np.random.default_rng(1)
    noise = rng.standard_normal((WARM_UP, dx))
    inputs, lengths = {}, {}
    for name, run in timed.items():
        # A step at a time, so that the last one is a fair guess, with JAX compiled.
        for w in noise:
            start = time.perf_counter()
            inputs.setdefault(name, []).append(run(w[None])[0])
        guess = time.perf_counter() - start
        lengths[name] = max(1, int(seconds / guess))
        if lengths[name] > 1:
            for _ in range(2):  # the first compiles; the second shows the cost without the call
                start = time.perf_counter()
                run(rng.standard_normal((lengths[name], dx)))
            lengths[name] = max(1, int(seconds * lengths[name] / (time.perf_counter() - start)))
            run(rng.standard_normal((lengths[name], dx)))

    twins = {"NumPy Meta-OFW": OURS, "JAX Meta-OFW": OURS, "NumPy Scream": "Scream, active"}
    pairs = [(inputs[name], inputs[twin]) for name, twin in twins.items() if name in timed]
    pairs += [(run(noise), inputs[name]) for name, run in witnesses.items()]
    deviation = max(float(np.abs(np.subtract(*pair)).max()) for pair in pairs)
    if not deviation <= TOLERANCE:
        raise SystemExit(f"at {dx} states the contenders' inputs differ by {deviation:.1e}")

    best = dict.fromkeys(timed, np.inf)
    for _ in range(rounds):  # interleaved, so that a noisy spell hits them all
        for name, run in timed.items():
            noise = rng.standard_normal((lengths[name], dx))
            start = time.perf_counter()
            run(noise)
            best[name] = min(best[name], (time.perf_counter() - start) / len(noise))
    return {"dx": dx, "du": dx // 2, "deviation": deviation, "seconds_per_step": best}


def environment() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return {
        **metaofw.runtime_info(),
        "processor": model[1] if model else platform.processor() or platform.machine(),
        "jax": metadata.version("jax") if util.find_spec("jax") else None,
    }


def plot(report: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, rows, info = figure.subplots(), report["sizes"], report["environment"]
    for name in rows[0]["seconds_per_step"]:
        points = [
            (r["dx"], r["seconds_per_step"][name]) for r in rows if name in r["seconds_per_step"]
        ]
        style = "--" if name.startswith(("NumPy", "JAX")) else "-"
        axes.loglog(
            *zip(*points, strict=True), style, marker=".", lw=3 if name == OURS else 1.5, label=name
        )
    ticks = [row["dx"] for row in rows if row["dx"] not in (6, 10, 12)]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="states (with half as many inputs)", ylabel="seconds per step, one core")
    versions = ("metaofw", "numpy", "scipy", "jax", "python")
    details = ", ".join(f"{name} {info[name]}" for name in versions if info[name])
    axes.set_title(f"{info['processor']}, {info['instruction_set']}\n{details}", fontsize=9)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="stop at 128 states; under two minutes"
    )
    parser.add_argument("--sizes", type=int, nargs="+", metavar="DX", help="numbers of states")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    sizes = options.sizes or (QUICK if options.quick else FULL)
    if min(sizes) < 2:
        parser.error("a size needs at least 2 states")
    options.out.mkdir(parents=True, exist_ok=True)
    if hasattr(os, "sched_setaffinity"):  # JAX has no thread limit that it always obeys
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with threadpool_limits(1):
        report: dict[str, Any] = {"environment": environment(), "sizes": []}
        for dx in sizes:
            row = measure(dx, *batches(dx, options.quick))
            times = dict(row["seconds_per_step"])
            ours = times.pop(OURS)
            others = "; ".join(f"{name} {value / ours:.3g}x" for name, value in times.items())
            print(f"({dx}, {dx // 2}): {ours * 1e6:.1f} us; {others}", flush=True)
            report["sizes"].append(row)
            (options.out / "sweep.json").write_text(json.dumps(report, indent=1) + "\n")
    plot(report, options.out / "sweep.png")
    print(f"wrote sweep.json and sweep.png in {options.out}")


if __name__ == "__main__":
    main()
