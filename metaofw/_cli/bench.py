"""``metaofw bench``: its grammar, and the run."""

from __future__ import annotations

import argparse
import json
import re
from functools import partial

from .. import _bench
from . import commands, outputs

SIZES = ((2, 1), (14, 7), (64, 32), (256, 128))
SECONDS = 3.0  # of timing at each size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(command=bench)
    parser.add_argument(
        "--sizes",
        nargs="+",
        action="extend",
        type=size,
        metavar="SIZE",
        help=f"states x inputs (default: {' '.join(f'{dx}x{du}' for dx, du in SIZES)})",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*0*([1-9][0-9]{0,17})\s*[xX×]\s*0*([1-9][0-9]{0,17})\s*", text)
    if not found:
        raise argparse.ArgumentTypeError(
            f"expected counts of states and inputs from 1 up, such as 14x7, got {text!r}"
        )
    return int(found[1]), int(found[2])


def bench(options: argparse.Namespace) -> None:
    sizes = dict.fromkeys(options.sizes or SIZES)
    for dx, du in sizes:
        _bench.require_memory(dx, du)
    if options.plot:
        outputs.check_plot(options.plot, {})
    if options.json and outputs.is_standard_output(options.plot):
        raise ValueError("--json needs standard output to itself; write the plot to a file")

    info, timings, bank = _bench.environment(), [], None
    try:
        for dx, du in sizes:
            timings.append(_measure(dx, du))
        bank = _bench.time_bank(SECONDS / 2)
    finally:  # Ctrl-C at a slow size loses none of those before it
        if timings:
            record = json.dumps(_bench.record(info, timings, bank), indent=2)
            save = partial(outputs.save_plot, draw=partial(_bench.figure, info, timings))
            text = record if options.json else _bench.table(info, timings, bank)
            commands.deliver(text, {options.plot: save})


def _measure(dx: int, du: int) -> _bench.Timing:
    problem = _bench.Problem.random(dx, du)
    contenders = _bench.compiled(problem)
    _bench.warm_up(contenders, problem.size)
    return _bench.Timing(dx, du, _bench.best_times(contenders, problem.size, SECONDS))
