"""A negative weight runs, but not in silence."""

import warnings

import numpy as np
import pytest

from metaofw import Controller, simulate


@pytest.mark.parametrize("name", ["Q", "R"])
def test_a_negative_weight_warns_with_its_first_step(name):
    weights = {"Q": np.ones(20), "R": np.ones(20), name: np.sin(np.arange(20))}
    with pytest.warns(UserWarning, match=f"^{name} is negative, first at step 4 ") as caught:
        run = simulate(Controller(0.5, 1, learner=None), np.ones(20), **weights)
    assert [warning.filename for warning in caught] == [__file__]
    x, u = run.states[:-1, 0], run.inputs[:, 0]
    assert run.costs == pytest.approx(weights["Q"] * x**2 + weights["R"] * u**2)


def test_a_weight_of_zero_does_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulate(Controller(0.5, 1), np.ones(3), Q=[1, 0, -0.0], R=[0, 1, 1])
