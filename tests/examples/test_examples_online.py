"""The forecasting and portfolio examples run, take a file, and never look ahead."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

EXAMPLES = Path(__file__).parents[2] / "examples"
forecasting, portfolio = (
    SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
    for name in ("forecasting", "portfolio")
)


def table(printed):
    rows = [line.split() for line in printed.splitlines()[1:-1]]
    return {row[0]: np.array([float(x) for x in row if x[-1].isdigit()]) for row in rows}


def test_forecasts_use_only_the_past():
    series = forecasting.generated(200)
    changed = np.concatenate([series[:120], -series[120:]])
    before, after = (forecasting.forecasts(s, 3, 8) for s in (series, changed))
    for name in before:
        assert_array_equal(before[name][:120], after[name][:120])
        assert (before[name][120] != after[name][120]).all()


def test_positions_use_only_the_past():
    """Then a day's profit is affine in that day's prices."""
    profits = []
    for shock in (-1, 0, 1):
        prices = portfolio.generated(100)
        prices[-1] += shock * np.arange(8)
        profits.append([result["net"] for result in portfolio.compare(prices, 5, 1e-3).values()])
    low, middle, high = np.array(profits)
    assert_array_equal(low[:, :-1], high[:, :-1])
    assert (low[:, -1] != high[:, -1]).all()
    assert_allclose(low + high, 2 * middle, atol=1e-14)


@pytest.mark.parametrize(("example", "baseline"), [(forecasting, "least"), (portfolio, "fixed")])
def test_learners_beat_the_baseline_on_generated_data(example, baseline, tmp_path, capsys):
    example.main(["--plot", str(tmp_path / "plot.png")])
    rows = table(capsys.readouterr().out)
    assert max(rows["Meta-OFW"][0], rows["Scream"][0]) < rows[baseline][0]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("example", "options"), [(forecasting, ["--column", "b"]), (portfolio, [])]
)
def test_a_file_is_read_or_refused_plainly(example, options, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("long.csv", 80), ("short.csv", 5)):
        np.savetxt(name, portfolio.generated(rows)[:, :3], "%f", ",", header="a,b,c", comments="")
    example.main(["long.csv", *options])
    assert np.isfinite(table(capsys.readouterr().out)["Meta-OFW"]).all()
    with pytest.raises(SystemExit, match="1"):
        example.main(["short.csv", *options])
    assert "rows" in capsys.readouterr().err
