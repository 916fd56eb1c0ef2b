"""The benchmarks' commands still run, at their smallest. Their timings are not judged."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

BENCH = Path(__file__).parents[1] / "bench"


def run(command, folder):
    script, *arguments = command.split()
    done = subprocess.run(
        [sys.executable, BENCH / script, *arguments], cwd=folder, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def test_the_sweeps_contenders_agree(tmp_path):
    run("speed/sweep.py --quick --sizes 2 4 --pde 9x2 --limit 0 --out .", tmp_path)
    record = json.loads((tmp_path / "sweep.json").read_text())
    assert [deviation < 1e-9 for deviation in record["deviations"]] == [True, True]
    assert {"default", "paper", "NumPy Scream"} <= record["sizes"][1]["seconds_per_step"].keys()
    for row in (*record["sizes"], *record["pde"]):
        assert row["cost_over_lqr"].keys() == row["seconds_per_step"].keys()
    assert (tmp_path / "sweep.png").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_defaults_step_is_given_in_lms_steps(tmp_path):
    printed = run("speed/default_step.py --sizes 3x2 --seconds 0.1 --memory 3x2", tmp_path).decode()
    row = re.search(r"^\| 3, 2 \|(.*)", printed, re.MULTILINE)[1]
    assert [float(cell.split()[0]) > 0 for cell in row.split("|")[:-1]] == [True] * 7
    assert re.search(r"peak memory \d+ MiB", printed)


def test_the_completion_race_prints_every_learner_and_plots(tmp_path):
    printed = run("speed/completion.py --quick --plot race.png", tmp_path)
    for name in (b"Meta-OFW", b"Scream", b"factored SGD"):
        assert printed.count(b"| %s |" % name) == 2
    assert (tmp_path / "race.png").read_bytes().startswith(b"\x89PNG")


def test_factored_sgd_completes_a_matrix():
    race = runpy.run_path(str(BENCH / "speed/completion.py"))
    truth, learner = race["problem"](100, seed=0)[0], race["Factored"](100, 2**-4)
    rng = np.random.default_rng(0)
    for _ in range(300):
        seen = rng.choice(truth.size, 500, replace=False)
        learner.learn(seen, truth.flat[seen])
    np.testing.assert_allclose(learner.decision, truth, atol=1e-3)


def test_the_regression_race_prints_every_learner(tmp_path):
    printed = run("speed/regression.py --rounds 5", tmp_path).decode()
    errors = re.findall(r"^\| [^|]+ \| (\d+\.\d+) \|", printed, re.MULTILINE)
    assert len(errors) == 7


def test_the_rivals_hold_every_plant_and_beat_lqr_under_a_steady_load(tmp_path):
    printed = run("quality/robustness.py --steps 200", tmp_path).decode()
    cells = (line.strip("| \r").split(" | ") for line in printed.splitlines() if line[:1] == "|")
    rows = {name: rest for name, *rest in cells}
    assert {"exact", "gain 1.3", "delay 1", "entries 10 % off", "cart-pole"} <= rows.keys()
    for cell in rows["steady load"][2:]:
        cost, peak = map(float, cell.split("/"))
        assert cost < 1
        assert peak < 4


def test_model_error_reports_peaks(tmp_path):
    plant = {"A": [[0.9]], "B": [[1.0]], "dt": 0.1}
    (tmp_path / "lag.json").write_text(json.dumps(plant))
    printed = run("quality/defaults.py . --model-error", tmp_path).decode()
    found = re.search(r"LQR's: median (\S+), 99th percentile (\S+), worst (\S+)", printed)
    median, high, worst = map(float, found.groups())
    assert 0 < median <= high <= worst


@pytest.mark.parametrize("name", ["IntegralAction", "DisturbanceObserver"])
def test_a_rival_settles_at_the_cheapest_steady_state(name):
    """With x' = x / 2 + u + 1 at rest, u = x / 2 - 1, and x² + u² is least at x = 0.4."""
    one = np.eye(1)
    rival = runpy.run_path(str(BENCH / "quality/rivals.py"))[name].tuned(
        one / 2, one, one, one, [np.ones((200, 1))]
    )
    x = np.zeros(1)
    for _ in range(500):
        x = x / 2 + rival.step(x) + 1
    assert x.item() == pytest.approx(0.4)


def test_the_disk_margin_of_an_integrator():
    """For L = k / (z - 1), S - 1/2 is largest at z = -1."""
    plain = runpy.run_path(str(BENCH / "quality/rivals.py"))["Feedback"](*[np.eye(1)] * 4)
    k = plain.K.item()
    assert plain.margin() == pytest.approx(1 / (1 / (1 - k / 2) - 0.5))
    z = np.exp(1j * np.linspace(1e-3, np.pi, 10_000))
    late = 1 / np.abs(1 / (1 + k / (z * (z - 1))) - 0.5).max()
    assert plain.margin(late=True) == pytest.approx(late, rel=0.01)


def test_the_tuned_filtered_x_lms_is_a_working_rival(tmp_path):
    printed = run("quality/fxlms.py --steps 2500", tmp_path).decode()
    exact = re.search(r"^\| exact \|(.*)", printed, re.MULTILINE)[1]
    *_, trusting, tuned, _ = map(float, re.findall(r"(\S+) / ", exact))
    assert max(trusting, tuned) < 0.8


def test_the_record_reader_agrees_with_loadtxt(tmp_path):
    assert run("speed/records.py --rows 300 --repeats 1 --growth", tmp_path).count(b"\n") == 8


def test_the_oracle_is_timed_against_numpy(tmp_path):
    for more in ("", "--condition 1e4"):
        printed = run(f"speed/oracle.py --shapes 2x3x4 1x5x2 --repeats 1 {more}", tmp_path)
        assert printed.count(b"\n| (") == 2
