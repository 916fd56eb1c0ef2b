"""``metaofw paper``: the paper's experiments, beside its printed figures."""

import argparse
import json
from functools import partial

from .. import _bench
from .._bench import paper as experiments
from .._bench.paper.printed import LONG
from . import commands, outputs

# Fewer seeds miss the occasional plant on which a method does very badly.
SEEDS, STEPS = 10, LONG


def paper(options: argparse.Namespace) -> None:
    experiments.require_memory(options.steps)
    if options.plot:
        outputs.check_plot(options.plot, {})
    if options.json and outputs.is_standard_output(options.plot):
        raise ValueError("--json needs standard output to itself; write the plot to a file")

    info, results = _bench.environment(), experiments.Results(options.seeds, options.steps)
    try:
        results.measure()
    finally:  # Ctrl-C loses none of the finished rows.
        if results.regrets:
            if options.json:
                text = json.dumps(experiments.record(info, results), indent=2, allow_nan=False)
            else:
                text = experiments.tables(info, results)
            save = partial(outputs.save_plot, draw=partial(experiments.figure, results))
            commands.deliver(text, {options.plot: save})
