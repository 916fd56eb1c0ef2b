"""`metaofw bench` times what it says that it does. The machine's own times are not judged."""

import io
import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import metaofw
from metaofw import _bench
from metaofw._bench import timing
from metaofw._cli import bench, main
from metaofw._support import ram

NAMES = ["default", "untuned", "scream-untuned", "paper", "scream-active", "scream-slack"]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bench, "SECONDS", 0)
    return lambda *arguments: (main(["bench", *arguments]), *capsys.readouterr())


def test_json_has_each_size_once_with_its_ratios(cli):
    status, out, err = cli("--json", "--sizes", "3x2", "1X4", "--sizes", "03×2")
    assert (status, err) == (0, "")
    record = json.loads(out)
    assert metaofw.runtime_info().items() <= record["environment"].items()
    assert [(row["states"], row["inputs"]) for row in record["sizes"]] == [(3, 2), (1, 4)]
    assert min(record["bank"].values()) > 0
    for row in record["sizes"]:
        times = row["seconds_per_step"]
        assert list(times) == NAMES
        assert all(0 < seconds < np.inf for seconds in times.values())
        assert row["time_over_paper"] == {name: times[name] / times["paper"] for name in NAMES}


def test_json_says_which_method_each_key_ran(cli):
    methods = json.loads(cli("--json", "--sizes", "2x1")[1])["method"]
    assert list(methods) == NAMES
    problem = _bench.Problem.random(2, 1)
    kinds = {
        "recursive least squares": type(None),
        "Meta-OFW": metaofw.MetaOFW,
        "Scream": metaofw.Scream,
    }
    for name, make in _bench.CONTROLLERS.items():
        assert type(make(problem).learner) is kinds[methods[name]]


def test_the_table_needs_only_numpy_and_scipy(cli, monkeypatch):
    for name in ("threadpoolctl", "matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)
    times = dict(zip(NAMES, [5e-6, 1e-6, 3e-6, 2e-6, 2.5, 9.9996e-4], strict=True))
    monkeypatch.setattr(_bench, "best_times", lambda *_: times)
    monkeypatch.setattr(_bench, "time_bank", lambda _: _bench.BankTiming(500, 5e-4, 2e-3))
    status, out, _ = cli("--sizes", "2x1")
    info = metaofw.runtime_info()
    assert status == 0
    assert f"{info['instruction_set']} kernels on" in out
    assert f"BLAS: {info['blas']}\n" in out
    assert [" ".join(line.split()) for line in out.splitlines()[-9:]] == [
        "states x inputs 2x1",
        "default 5.00 us",
        "Meta-OFW, untuned 1.00 us",
        "Scream, untuned 3.00 us (3.00x)",
        "Meta-OFW, tight set 2.00 us",
        "Scream, tight set 2.50 s (1250000x)",
        "Scream, slack set 1.00 ms (500x)",
        "",
        "bank of 500 small loops: 500 us; 2.00 ms as separate calls",
    ]


def test_the_plot_is_saved(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("--sizes", "2x1", "--plot", "times.png")[::2] == (0, "metaofw: saved times.png\n")
    assert (tmp_path / "times.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        *(
            (["--sizes", "2x1", text], 2, f"such as 14x7, got {text!r}")
            for text in ("14", "0x1", "4x0", "4x-2", "1.5x2", "4x2x1", "4,2", "", "²x1")
        ),
        (["--sizes", "2x1", "1024x512"], 1, "timing 1024x512 needs"),
        (["--sizes", "20000x1"], 1, "at most 1.0 GiB are available"),
        (["--sizes", "1x" + "9" * 18], 1, "at most 1.0 GiB are available"),
        (["--plot", "missing/times.png"], 1, "cannot write"),
        (["--plot", "times.txt"], 1, "must end in .png"),
    ],
)
def test_refusals_come_before_any_work(cli, monkeypatch, arguments, status, message):
    monkeypatch.setattr(ram, "available", lambda: 2**30)
    monkeypatch.setattr(_bench.Problem, "random", lambda *_: pytest.fail("it ran"))
    code, out, err = cli(*arguments)
    assert (code, out) == (status, "")
    assert message in err


def test_ctrl_c_keeps_the_finished_sizes(cli, monkeypatch):
    def interrupted(contenders, label, seconds):
        if label == "4x2":
            raise KeyboardInterrupt
        return dict.fromkeys(contenders, 1.0)

    monkeypatch.setattr(_bench, "best_times", interrupted)
    status, out, _ = cli("--json", "--sizes", "2x1", "4x2")
    assert status == 130
    assert [row["states"] for row in json.loads(out)["sizes"]] == [2]


def test_progress_is_drawn_on_a_terminal_and_erased(cli, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    assert cli("--sizes", "2x1")[0] == 0
    assert terminal.getvalue().startswith("\r2x1: setting up [")
    assert terminal.getvalue().endswith(" \r")


@pytest.mark.parametrize("size", [(2, 1), (14, 7), (2, 9)])
def test_the_bounds_are_active_and_slack_and_the_default_plays(size):
    problem, runs, reach = _bench.Problem.random(*size), {}, {}
    for name, make in _bench.CONTROLLERS.items():
        controller = make(problem)
        disturbances = _bench.Contender.native(problem, controller).disturbances
        runs[name] = metaofw.simulate(controller, disturbances.take(1000))
        reach[name] = np.linalg.norm(controller.M, 2, axis=(1, 2))
    assert (reach["scream-active"] / problem.radii).max() > 0.5
    assert (reach["scream-slack"] / problem.slackened().radii).max() < 0.01
    assert runs["scream-untuned"].total_cost < 1.1 * runs["untuned"].total_cost  # a fair rival
    assert runs["default"].alphas[500:].mean() > 0.5


def test_a_record_is_the_same_however_it_is_cut():
    whole, cut = (_bench.Problem.random(3, 1).tones() for _ in range(2))
    np.testing.assert_allclose(np.vstack([cut.take(1), cut.take(6)]), whole.take(7), atol=1e-14)


@pytest.mark.parametrize("step", [1e-6, 1e-3, 2.0])
def test_a_steps_time_leaves_out_the_call_and_the_machines_pauses(monkeypatch, step):
    clock = SimpleNamespace(now=0.0, calls=0)

    def run(disturbances):
        clock.calls += 1
        clock.now += 1e-4 + step * len(disturbances) + 0.005 * (clock.calls % 3 == 0)

    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    contender = _bench.Contender(run, _bench.Problem.random(1, 1).noise())
    assert _bench.best_times({"one": contender}, "", 1)["one"] == pytest.approx(step, rel=0.03)
    assert clock.now < 1.2 + 4 * step
