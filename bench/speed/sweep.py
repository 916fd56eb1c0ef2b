"""Times and costs from 2 states to 576: python bench/speed/sweep.py [--quick]

The races of `metaofw bench` run at more sizes and with a longer limit. In the paper's race, batched
NumPy takes part too, and JAX if that is installed. Everything is held to one core.
"""

import argparse
import json
import os
from importlib import metadata, util
from pathlib import Path

import numpy as np
from contenders import jax_version, numpy_version
from threadpoolctl import threadpool_limits

from metaofw import _bench
from metaofw._cli.bench import seconds, square

PAPER = [2, 4, 6, 8, 10, 12, 14]
QUICK, FULL = [*PAPER, 32, 64, 128], [*PAPER, 32, 64, 128, 256, 512]
QUICK_PDE = [(256, 4), (256, 32)]
FULL_PDE = [*QUICK_PDE, (256, 64), (256, 128), (576, 64)]
LARGEST_NUMPY_SCREAM = 256  # beyond it, eighty SVDs a step take minutes
TOLERANCE = 1e-6
WITNESS = "NumPy Scream, slack"  # vouches for its twin, and is not timed
TWINS = {
    "NumPy Meta-OFW": "paper",
    "JAX Meta-OFW": "paper",
    "NumPy Scream": "scream-active",
    WITNESS: "scream-slack",
}


def array_versions(problem: _bench.Problem) -> tuple[dict[str, _bench.Contender], float]:
    """The warm contenders, and the most by which one's inputs differ from its compiled twin's."""
    versions = {"NumPy Meta-OFW": numpy_version(problem)}
    if util.find_spec("jax"):
        versions["JAX Meta-OFW"] = jax_version(problem)
    if len(problem.A) <= LARGEST_NUMPY_SCREAM:
        versions["NumPy Scream"] = numpy_version(problem, projected=True)
        versions[WITNESS] = numpy_version(problem.slackened(), projected=True)
    twins = {
        twin: _bench.Contender.native(_bench.CONTROLLERS[twin](problem), problem.noise())
        for twin in {TWINS[name] for name in versions}
    }
    inputs = _bench.warm_up(versions | twins, problem.size)
    deviation = float(np.abs([inputs[name] - inputs[TWINS[name]] for name in versions]).max())
    if not deviation <= TOLERANCE:
        raise SystemExit(f"at {problem.size} the contenders' inputs differ by {deviation:.1e}")
    versions.pop(WITNESS, None)
    return versions, deviation


def measure(dx: int, timed: float, limit: float) -> tuple[_bench.Timing, float]:
    """An array version plays the inputs of its twin, so it is given that one's cost."""
    problem = _bench.Problem.random(dx, dx // 2)
    versions, deviation = array_versions(problem)
    timing = _bench.measure(problem, timed, limit, versions)
    for found in (timing.cost_over_lqr, timing.steps):
        found.update({name: found[TWINS[name]] for name in versions})
    return timing, deviation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at 128 states, and time less")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="DX", help="numbers of states")
    parser.add_argument("--pde", type=square, nargs="+", metavar="SIZE", help="such as 576x64")
    parser.add_argument("--limit", type=seconds, help="seconds for a run (600; 10 with --quick)")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    options = parser.parse_args()
    sizes, grids, timed, limit = (
        (QUICK, QUICK_PDE, 1.5, 10.0) if options.quick else (FULL, FULL_PDE, 8.0, 600.0)
    )
    if options.sizes or options.pde:
        sizes, grids = options.sizes or [], options.pde or []
    limit = limit if options.limit is None else options.limit
    for dx in sizes:
        if dx < 2:
            parser.error("a size needs at least 2 states")
        _bench.require_memory(dx, dx // 2)
    for dx, du in grids:
        _bench.require_memory(dx, du, paper=False)
    options.out.mkdir(parents=True, exist_ok=True)
    if hasattr(os, "sched_setaffinity"):  # JAX has no thread limit that it always obeys
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with threadpool_limits(1):
        jax = metadata.version("jax") if util.find_spec("jax") else None
        info, timings, deviations = _bench.environment() | {"jax": jax}, [], []

        def keep(timing: _bench.Timing) -> None:
            timings.append(timing)
            record = _bench.record(info, timings) | {"deviations": deviations}
            (options.out / "sweep.json").write_text(json.dumps(record, indent=1) + "\n")

        for dx, du in grids:
            keep(_bench.measure(_bench.Flow.square(dx, du), timed, limit))
        for dx in sizes:
            timing, deviation = measure(dx, timed, limit)
            deviations.append(deviation)
            keep(timing)
    print(_bench.table(info, timings))
    _bench.figure(info, timings).savefig(options.out / "sweep.png", dpi=110)
    print(f"wrote sweep.json and sweep.png in {options.out}")


if __name__ == "__main__":
    main()
