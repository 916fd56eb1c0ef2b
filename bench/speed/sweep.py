"""Time a closed-loop step from 2 states to 512: python bench/speed/sweep.py [--quick]

The contenders of `metaofw bench` run beside batched NumPy, and beside JAX if that is installed.
Everything is held to one core.
"""

from __future__ import annotations

import argparse
import json
import os
from importlib import metadata, util
from pathlib import Path

import numpy as np
from contenders import jax_version, numpy_version
from threadpoolctl import threadpool_limits

from metaofw import _bench

PAPER = [2, 4, 6, 8, 10, 12, 14]
QUICK, FULL = [*PAPER, 32, 64, 128], [*PAPER, 32, 64, 128, 256, 512]
LARGEST_NUMPY_SCREAM = 256  # beyond it, eighty SVDs a step take minutes
TOLERANCE = 1e-6
WITNESS = "NumPy Scream, slack"  # vouches for its twin, and is not timed
TWINS = {
    "NumPy Meta-OFW": "paper",
    "JAX Meta-OFW": "paper",
    "NumPy Scream": "scream-active",
    WITNESS: "scream-slack",
}


def measure(dx: int, seconds: float) -> tuple[_bench.Timing, float]:
    """The times, and the most by which an array version's inputs differ from its twin's."""
    problem = _bench.Problem.random(dx, dx // 2)
    contenders = _bench.compiled(problem) | {"NumPy Meta-OFW": numpy_version(problem)}
    if util.find_spec("jax"):
        contenders["JAX Meta-OFW"] = jax_version(problem)
    if dx <= LARGEST_NUMPY_SCREAM:
        contenders["NumPy Scream"] = numpy_version(problem, projected=True)
        contenders[WITNESS] = numpy_version(problem.slackened(), projected=True)

    inputs = _bench.warm_up(contenders, problem.size)
    gaps = [inputs[name] - inputs[twin] for name, twin in TWINS.items() if name in inputs]
    deviation = float(np.abs(gaps).max())
    if not deviation <= TOLERANCE:
        raise SystemExit(f"at {dx} states the contenders' inputs differ by {deviation:.1e}")
    contenders.pop(WITNESS, None)
    times = _bench.best_times(contenders, problem.size, seconds)
    return _bench.Timing(dx, dx // 2, times), deviation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at 128 states, and time less")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="DX", help="numbers of states")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    options = parser.parse_args()
    sizes = options.sizes or (QUICK if options.quick else FULL)
    if min(sizes) < 2:
        parser.error("a size needs at least 2 states")
    _bench.require_memory(max(sizes), max(sizes) // 2)
    options.out.mkdir(parents=True, exist_ok=True)
    if hasattr(os, "sched_setaffinity"):  # JAX has no thread limit that it always obeys
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with threadpool_limits(1):
        jax = metadata.version("jax") if util.find_spec("jax") else None
        info, timings, deviations = _bench.environment() | {"jax": jax}, [], []
        for dx in sizes:
            timing, deviation = measure(dx, 1.5 if options.quick else 8)
            timings.append(timing)
            deviations.append(deviation)
            record = _bench.record(info, timings) | {"deviations": deviations}
            (options.out / "sweep.json").write_text(json.dumps(record, indent=1) + "\n")
    print(_bench.table(info, timings))
    _bench.figure(info, timings).savefig(options.out / "sweep.png", dpi=110)
    print(f"wrote sweep.json and sweep.png in {options.out}")


if __name__ == "__main__":
    main()
