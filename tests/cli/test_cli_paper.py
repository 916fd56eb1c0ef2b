"""`metaofw paper` runs the authors' setting fairly. The machine's own times are not judged."""

import io
import json
import math
import re
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.stats

import metaofw
from metaofw._bench.paper import games, printed, results, setting
from metaofw._bench.paper.setting import Problem
from metaofw._cli import main
from metaofw._support.progress import ProgressBar

QUICK = ("--seeds", "2", "--steps", "20")


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "_REPEATS", 1)
    return lambda *arguments: (main(["paper", *arguments]), *capsys.readouterr())


@pytest.fixture
def few_rows(monkeypatch):
    monkeypatch.setattr(printed, "COSTS_BY_NOISE", dict([*printed.COSTS_BY_NOISE.items()][:2]))
    monkeypatch.setattr(printed, "COSTS_BY_INPUTS", {2: printed.COSTS_BY_INPUTS[2]})


def test_every_row_is_printed_beside_the_papers_and_plotted(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(Problem, "search", lambda self, method: (*[self.run(method)[0]] * 2, 0))
    status, out, err = cli(*QUICK, "--plot", "paper.svg")
    assert (status, err) == (0, "metaofw: saved paper.svg\n")
    assert out.count(", Weibull ") == 4
    assert re.search(r"^step, exponential +4,366 .* 52\.19 +46\.92 +12\.28 ", out, re.MULTILINE)
    assert re.search(r"^12x6 +893 .* 1\.10 .* 998 s .* ms +3\.04 ", out, re.MULTILINE)
    assert "20 steps (the printed figures are for 10,000)" in out
    assert "weights go negative as printed" in out
    assert "under its bound" in (tmp_path / "paper.svg").read_text("utf-8")


def test_json_has_each_seeds_costs_and_times(cli, few_rows):
    status, out, err = cli(*QUICK, "--json")
    assert (status, err) == (0, "")
    record = json.loads(out)
    assert list(record) == ["environment", "seeds", "steps", "by_noise", "by_size", "regrets"]
    for row in record["by_noise"] + record["by_size"]:
        same, best = row["cost"]["same_steps"], row["cost"]["best_scales"]
        assert list(same) == list(best) == list(row["printed_cost"])
        assert all(np.less_equal(best[method], same[method]).all() for method in same)
    (row,) = record["by_size"]
    assert (
        row["cost"]["same_steps"]["Scream"][1]
        == (Problem.drawn("sine", "Gaussian", 2, 20, seed=1).run("Scream")[0])
    )
    assert row["printed_seconds"] == {"Meta-OFW": 135.04, "Scream": 177.47}
    assert min(row["seconds"]["best_scales"]["Scream"]) > 0
    assert all(game["regret"] < game["bound"] for game in record["regrets"])


def test_a_single_step_is_enough(cli, few_rows):
    status, out, err = cli("--seeds", "2", "--steps", "1", "--plot", "one.svg")
    assert (status, err) == (0, "metaofw: saved one.svg\n")
    assert "nan" not in out


def test_a_run_that_diverges_is_named_so(cli, few_rows, monkeypatch):
    run = Problem.run

    def unlucky(self, method, scale=0):
        return (math.inf, math.inf) if method == "Ader" else run(self, method, scale)

    monkeypatch.setattr(Problem, "run", unlucky)
    assert "diverged" in cli(*QUICK)[1]
    costs = json.loads(cli(*QUICK, "--json")[1])["by_noise"][0]["cost"]
    assert costs["same_steps"]["Ader"] == [None, None]


def test_ctrl_c_keeps_the_finished_rows(cli, few_rows, monkeypatch):
    measure = results.Row.measure

    def interrupted(row, seed):
        if (row.noise, seed) == ("uniform", 1):
            raise KeyboardInterrupt
        measure(row, seed)

    monkeypatch.setattr(results.Row, "measure", interrupted)
    status, out, _ = cli(*QUICK, "--json")
    assert status == 130
    assert [row["noise"] for row in json.loads(out)["by_noise"]] == ["Gaussian"]


def test_a_terminal_shows_progress(cli, few_rows, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(results, "ProgressBar", partial(ProgressBar, delay=0))
    monkeypatch.setattr(sys, "stderr", terminal)
    assert cli(*QUICK)[0] == 0
    assert "3/3 by noise [" in terminal.getvalue()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--seeds", "1"], 2, "from 2 up"),
        (["--steps", "0"], 2, "from 1 up"),
        (["--steps", "1" + "0" * 15], 1, "a run of 1000000000000000 steps"),
        (["--plot", "paper.txt"], 1, "must end in .png"),
        (["--plot", "missing/paper.png"], 1, "cannot write"),
    ],
)
def test_mistakes_are_refused_before_the_run(cli, arguments, status, message):
    found, out, err = cli(*arguments)
    assert (found, out) == (status, "")
    assert message in err


@pytest.mark.parametrize("noise", setting.NOISES)
def test_the_setting_is_the_authors(noise):
    problem = Problem.drawn("sine", noise, 1, 10_000, seed=0)
    episode, steps = problem.episode, problem.learner("Scream", 0).step_sizes
    assert np.allclose(np.linalg.norm(episode["disturbances"], axis=1), 1)
    assert np.linalg.norm(episode["true_A"] - problem.A, 2, (1, 2)).max() < 0.09 + 1e-12
    assert min(episode["Q"].min(), episode["R"].min()) >= 0
    assert steps / steps[0] == pytest.approx(2.0 ** np.arange(7))
    assert setting.tuning(np.array([[2.0], [0]]), 10_000)[0][0] == pytest.approx(1.57e-4, rel=0.01)


@pytest.mark.parametrize("scale", [0, None])
def test_each_name_runs_its_own_method(scale):
    problem = Problem.drawn("step", "beta", 1, 10, seed=0)
    kinds = [type(problem.learner(method, scale)) for method in printed.METHODS]
    assert kinds == [metaofw.MetaOFW, metaofw.Scream, metaofw.Ader, metaofw.OGD]


@pytest.mark.parametrize("method", printed.METHODS)
def test_the_search_finds_a_scale_beyond_its_first_guesses(method):
    """Costs in other units move a projected learner's best scale far from the authors' steps."""
    problem = Problem.drawn("sine", "Gaussian", 1, 200, seed=0)
    small = {name: problem.episode[name] / 1024 for name in "QR"}
    problem = replace(problem, episode=problem.episode | small)
    least = min(problem.run(method, scale)[0] for scale in range(-12, 22))
    assert problem.search(method)[1] < 1.02 * least


def test_a_ratios_interval_is_students(rng):
    costs, reference = rng.lognormal(size=(2, 7))
    mean, margin = results.ratio(costs, reference)
    interval = scipy.stats.ttest_rel(np.log(costs), np.log(reference)).confidence_interval()
    assert [mean / margin, mean * margin] == pytest.approx(np.exp(interval))


def test_the_chase_gives_the_bound_its_true_loss_variation(monkeypatch):
    played, given = [], {}

    def play(*arguments, **options):
        played.append(metaofw.play(*arguments, **options))
        return played[0]

    monkeypatch.setattr(games, "play", play)
    monkeypatch.setattr(games, "regret_bound", lambda _, **variations: given.update(variations))
    games.chase("Meta-OFW", 2, 12)
    assert given["loss_variation"] == pytest.approx(played[0].loss_variation(), rel=1e-3)
