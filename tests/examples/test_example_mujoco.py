"""On MuJoCo's pendulum with wrong masses, the default is calm and cheaper than integral action."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("gymnasium")
pytest.importorskip("mujoco")

EXAMPLE = Path(__file__).parents[2] / "examples" / "mujoco_pendulum.py"


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


@pytest.fixture(scope="module")
def compared(example):
    return example.compare()


@pytest.fixture(params=[0.8, 1.0, 1.2])
def outcomes(compared, request):
    return compared[request.param]


def test_no_private_name_is_used():
    assert not re.search(r"\._[a-z]", EXAMPLE.read_text(encoding="utf-8"))


def test_the_model_is_the_slope_of_the_environments_own_step(example):
    with example.pendulum() as env:
        model, bare = np.column_stack(example.linearise(env)), env.unwrapped

        def step(point):
            env.reset()
            bare.set_state(point[:2], point[2:4])
            bare.data.body("pole").xfrc_applied[0] = point[5]
            return bare.step(point[4:5])[0]

        slope = np.column_stack([(step(nudge) - step(-nudge)) / 2e-5 for nudge in 1e-5 * np.eye(6)])
    size = np.abs(slope).max(axis=0)
    assert_allclose(model / size, slope / size, atol=1e-4)


def test_the_pole_never_falls(outcomes):
    assert [name for name, outcome in outcomes.items() if outcome.fell] == []


def test_integral_action_is_a_real_rival(outcomes):
    assert outcomes["integral action"].cost < 0.2 * outcomes["LQR"].cost


def test_peaks_stay_within_three_times_lqrs(outcomes):
    assert outcomes["default"].peak <= 3 * outcomes["LQR"].peak


@pytest.mark.parametrize(("mass", "most"), [(0.8, 0.8), (1.0, 0.9), (1.2, 0.8)])
def test_the_cost_is_well_under_integral_actions(compared, mass, most):
    outcomes = compared[mass]
    assert outcomes["default"].cost <= most * outcomes["integral action"].cost
