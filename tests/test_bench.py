"""The benchmarks' commands still run, at their smallest. Their timings are not judged."""

import json
import subprocess
import sys
from pathlib import Path

BENCH = Path(__file__).parents[1] / "bench"


def run(command, folder):
    script, *arguments = command.split()
    done = subprocess.run(
        [sys.executable, BENCH / script, *arguments], cwd=folder, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def test_the_sweeps_contenders_agree(tmp_path):
    run("sweep.py --quick --sizes 2 4 --out .", tmp_path)
    sizes = json.loads((tmp_path / "sweep.json").read_text())["sizes"]
    assert [row["deviation"] < 1e-9 for row in sizes] == [True, True]
    assert (tmp_path / "sweep.png").exists()


def test_the_evaluation_prints_every_row(tmp_path):
    printed = run(
        "paper.py --seeds 2 --trials 3 --steps 30 --short-steps 20 --most-inputs 1", tmp_path
    )
    assert printed.count(b"| Weibull |") == 3
    assert printed.count(b"| (2, 1) |") == 2
