"""`metaofw bench` times what it says that it does. The machine's own times are not judged."""

import io
import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import metaofw
from metaofw import _bench
from metaofw._bench import flow, races, timing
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
    assert record["pde"] == []
    assert min(record["bank"].values()) > 0
    for row in record["sizes"]:
        times = row["seconds_per_step"]
        assert list(times) == list(row["cost_over_lqr"]) == NAMES
        assert list(row["steps"].values()) == [20_000] * 3 + [500] * 3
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
    costs = dict(zip(NAMES, [0.5, 0.8, 0.6, 1.1, 1.21, 1.3], strict=True))
    steps = dict(zip(NAMES, [20_000] * 3 + [40] * 3, strict=True))
    bounds = {"scream-untuned": 0.07, "scream-active": 1}
    found = _bench.Timing("random", 2, 1, times, costs, steps, bounds)
    monkeypatch.setattr(_bench, "measure", lambda *_: found)
    monkeypatch.setattr(_bench, "time_bank", lambda _: _bench.BankTiming(500, 5e-4, 2e-3))
    status, out, _ = cli("--sizes", "2x1")
    info = metaofw.runtime_info()
    assert status == 0
    assert f"{info['instruction_set']} kernels on" in out
    assert f"BLAS: {info['blas']}\n" in out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    fair, paper = (k + 1 for k, line in enumerate(lines) if line == "states x inputs 2x1")
    assert lines[fair : fair + 5] == [
        "default (least squares) 5.00 us 0.500 (5.00x)",
        "Meta-OFW 1.00 us 0.800",
        "Scream 3.00 us 0.600 (3.00x)",
        "blocks at their bounds 7%",
        "steps in the run 20,000",
    ]
    assert lines[paper : paper + 5] == [
        "Meta-OFW, tight set 2.00 us 1.100",
        "Scream, tight set 2.50 s 1.210 (1250000x)",
        "Scream, slack set 1.00 ms 1.300 (500x)",
        "blocks at their bounds 100%",
        "steps in the run 40*",
    ]
    assert "* The time limit cut this run short" in out
    assert lines[-1] == "bank of 500 small loops: 500 us; 2.00 ms as separate calls"


def test_sizes_that_differ_in_one_count_are_compared_in_time_and_cost():
    def found(dx, du, seconds, cost):
        times, costs = ({"untuned": 2.0, "scream-untuned": 2.0 * x} for x in (seconds, cost))
        return _bench.Timing("pde", dx, du, times, costs, {"untuned": 1}, {"scream-untuned": 0})

    timings = [found(16, 8, 5, 0.9), found(16, 2, 2, 1.1), found(16, 4, 3, 1), found(64, 8, 4, 0.8)]
    lines = _bench.table(_bench.environment(), timings).splitlines()
    assert [" ".join(line.split()) for line in lines[-2:]] == [
        "fair, pde, more inputs 16x2 -> 16x8 2.00x -> 5.00x 1.10x -> 0.90x",
        "fair, pde, more states 16x8 -> 64x8 5.00x -> 4.00x 0.90x -> 0.80x",
    ]


def test_learners_save_most_of_lqrs_cost_on_the_pde(cli):
    record = json.loads(cli("--json", "--pde", "16x3")[1])
    (row,) = record["pde"]
    assert (record["sizes"], row["states"], row["inputs"]) == ([], 16, 3)
    assert list(row["seconds_per_step"]) == list(row["cost_over_lqr"]) == NAMES[:3]
    assert max(row["cost_over_lqr"].values()) < 0.5


@pytest.mark.parametrize("side", [1, 2, 9])
def test_the_pde_is_sparse_and_loses_dye_only_by_decay(side):
    A, B, E = flow.swirl(side, side)
    assert all(map(sparse.issparse, (A, B, E)))
    assert A.nnz <= 5 * side**2
    A = A.toarray()
    assert A.min() >= 0
    np.testing.assert_allclose([A.sum(0), A.sum(1)], 0.94)
    assert side < 9 or np.abs(A - A.T).max() > 0.1  # The flow makes it asymmetric.


@pytest.mark.parametrize("limit", [0, np.inf])
@pytest.mark.parametrize("race", [_bench.FAIR, _bench.PAPER], ids=["fair", "paper"])
def test_a_cost_is_that_of_one_run_over_lqrs_and_timing_goes_on_from_it(race, limit):
    problem, race = _bench.Problem.random(5, 2), replace(race, steps=300)
    controllers = {name: _bench.CONTROLLERS[name](problem) for name in race.names}
    taught = _bench.teach(problem, race, controllers, limit)
    assert taught.steps == 300 if limit else _bench.H + 3 <= taught.steps < 300
    w = race.disturbances(problem).take(taught.steps + 1)
    lqr = metaofw.simulate(metaofw.Controller(problem.A, problem.B, learner=None), w[:-1])
    for name, contender in taught.contenders.items():
        run = metaofw.simulate(_bench.CONTROLLERS[name](problem), w)
        assert taught.cost_over_lqr[name] == pytest.approx(run.costs[:-1].sum() / lqr.total_cost)
        np.testing.assert_allclose(contender.run(contender.disturbances.take(1)), run.inputs[-1:])


def test_the_share_of_screams_blocks_at_their_bounds_is_reported():
    """On the self-tuned set, only a plant with few inputs brings any block to its bound."""
    found = _bench.measure(_bench.Problem.random(6, 3), 0, np.inf).at_bounds
    assert found["scream-untuned"] > 0
    assert found["scream-active"] > 0.9


@pytest.mark.parametrize("sizes", [("--pde", "4x1"), ("--sizes", "2x1", "3x1", "--pde", "4x1")])
def test_the_plot_is_saved(cli, tmp_path, sizes):
    pytest.importorskip("matplotlib")
    assert cli(*sizes, "--limit", "0", "--plot", "times.png")[::2] == (
        0,
        "metaofw: saved times.png\n",
    )
    assert (tmp_path / "times.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        *(
            (["--sizes", "2x1", text], 2, f"such as 14x7, got {text!r}")
            for text in ("14", "0x1", "4x0", "4x-2", "1.5x2", "4x2x1", "4,2", "", "²x1")
        ),
        (["--pde", "15x2"], 2, "a square number of states"),
        (["--pde", "4x5"], 2, "and no more inputs"),
        *((["--limit", text], 2, "seconds from 0 up") for text in ("-1", "nan", "long")),
        (["--pde", "16384x32"], 1, "timing 16384x32 needs"),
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

    monkeypatch.setattr(races, "best_times", interrupted)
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
        disturbances = problem.tones() if name in _bench.FAIR.names else problem.noise()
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
