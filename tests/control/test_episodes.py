"""A new episode that keeps the policy."""

import copy

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CART, MASS, A, B, assert_same_state, explicit, sine, tone

from metaofw import Controller, simulate


@pytest.mark.parametrize("options", [{}, {"memory": 40}, {"learner": "scream"}, {"delay": 1}])
@pytest.mark.parametrize("plant", [MASS, CART], ids=["mass", "cart"])
def test_the_second_episode_is_cheaper_from_the_start_and_has_no_kick(plant, options):
    trained = Controller(*plant, **options)
    simulate(trained, tone(3000, plant))
    new, plain = Controller(*plant, **options), Controller(*plant, **options | {"learner": None})
    for phase in range(0, 60, 15):
        kept, w = copy.deepcopy(trained), tone(phase + 300, plant)[phase:]
        kept.reset(keep_policy=True)
        assert_allclose(kept.M, trained.M, rtol=1e-12)
        second, first, lqr = (simulate(copy.deepcopy(c), w) for c in (kept, new, plain))
        assert second.costs[:60].sum() < min(0.85 * lqr.costs[:60].sum(), first.costs[:60].sum())
        assert second.total_cost < 0.95 * first.total_cost
        assert np.abs(second.inputs).max() < 1.5 * np.abs([first.inputs, lqr.inputs]).max()


def test_it_goes_on_learning():
    controller = Controller(*MASS)
    simulate(controller, tone(1000, MASS))
    controller.reset(keep_policy=True)
    kept, new = (simulate(c, tone(2000, MASS, 3)) for c in (controller, Controller(*MASS)))
    assert kept.costs[1000:].sum() < 1.1 * new.costs[1000:].sum()


@pytest.mark.parametrize("learner", [lambda: "auto", lambda: explicit(2, 1), lambda: None])
def test_the_jump_to_the_new_state_is_no_disturbance(learner):
    controller, plain = Controller(A, B, learner=learner()), Controller(A, B, learner=None)
    simulate(controller, sine(300), B=0.9 * B, x_ref=[1, 0])
    controller.reset(keep_policy=True)
    calm, x0 = np.zeros((30, 2)), [5, -3]
    assert_allclose(simulate(controller, calm, x0).inputs, simulate(plain, calm, x0).inputs)


@pytest.mark.parametrize("memory", [4, 7], ids=["deferred", "dense"])
def test_a_learner_object_carries_on_as_under_a_new_controller(memory, rng):
    A, B, _ = literal.random_plant(9, 7, rng)
    learner, w = explicit(9, 7, memory), rng.standard_normal((40, 9))
    controller = Controller(A, B, learner=learner)
    simulate(controller, w)
    other = Controller(A, B, learner=copy.deepcopy(learner))
    controller.reset(keep_policy=True)
    assert_allclose(simulate(controller, w).inputs, simulate(other, w).inputs, atol=1e-12)
    assert_array_equal(learner.decision, controller.M)


def test_with_nothing_learned_it_is_a_plain_reset():
    controller = Controller(A, B)
    controller.reset(keep_policy=True)
    assert_same_state(controller, Controller(A, B))
