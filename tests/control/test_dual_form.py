"""The tuned Meta-OFW's experts in dual form, against the same experts held densely."""

import copy
import gc
import pickle

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_state

import metaofw
from metaofw import OFW, Controller, MetaOFW, simulate

SHAPES = [(3, 2), (40, 9), (61, 20), (130, 3)]


def both_forms(dx, du, rng, **made):
    A, B, _ = literal.random_plant(dx, du, rng)
    A = A * np.sign(np.trace(A))  # or it may look like a model in continuous time
    dual, dense = (Controller(A, B, **{"learner": MetaOFW} | made) for _ in "12")
    dense._learner._release = None
    dense._build(dense._design, dense._learner, deferred=False)
    assert "deferred.grams" in dual._core.state()
    assert "decision" in dense._core.state()
    return dual, dense


def assert_alike(dual, dense, w, tolerance=1e-5):
    found, truth = (simulate(each, w).inputs for each in (dual, dense))
    assert_allclose(found, truth, atol=tolerance * np.abs(truth).max())
    assert_allclose(dual.M, dense.M, atol=tolerance * np.abs(dense.M).max())
    assert_allclose(dual.weights, dense.weights, atol=100 * tolerance)
    assert dense.M.any()


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", ["noise", "tones", "rank one", "bursts", "tiny", "huge"])
@pytest.mark.parametrize(("dx", "du"), SHAPES)
def test_it_plays_the_inputs_of_the_dense_form(dx, du, kind, rng):
    t, w = np.arange(120)[:, None], 1 + rng.standard_normal((120, dx))
    w = {
        "noise": w,
        "tones": np.sin(t / rng.uniform(5, 30, dx)) + 0.01 * w,
        "rank one": np.outer(w[:, 0], w[0]),
        "bursts": w * (t % 90 < 20),
        "tiny": 1e-90 * w,
        "huge": 1e70 * w,
    }[kind]
    # Once a small plant's tones are learned, the gradient's direction magnifies any rounding.
    assert_alike(*both_forms(dx, du, rng), w[:30] if (kind, dx) == ("tones", 3) else w)


def test_single_precision_does_not_build_up_under_a_steady_load(rng):
    """The gradient then cancels ever more closely, which is the dual form's worst case."""
    dual, dense = both_forms(40, 9, rng)
    w = np.tile(rng.standard_normal(40), (20_000, 1))
    found, truth = (simulate(each, w).costs[-2000:].sum() for each in (dual, dense))
    assert found == pytest.approx(truth, rel=1e-4)
    inner = dual.learner._domain
    assert inner.contains(dual.learner._core.decision())


def test_it_serves_a_lone_expert_a_long_rollout_and_measured_disturbances(rng):
    assert_alike(*both_forms(90, 4, rng, learner=OFW, rollout=40), 1 + rng.normal(size=(150, 90)))
    dual, dense = both_forms(60, 12, rng, measured=2)
    w, v = 1 + rng.standard_normal((80, 60)), rng.standard_normal((80, 2))
    assert_allclose(*(simulate(each, w, measured=v).inputs for each in (dual, dense)), atol=1e-5)


def test_a_step_that_is_not_learned_from_moves_nothing(rng):
    dual, dense = both_forms(40, 9, rng)
    for t, x in enumerate(1 + rng.standard_normal((60, 40))):
        assert_allclose(dual.act(x), dense.act(x), atol=1e-5)
        if t % 3:
            dual.learn(), dense.learn()


@pytest.mark.parametrize("pending", [False, True])
def test_it_resumes_bit_for_bit(pending, rng, tmp_path):
    original, w = both_forms(40, 9, rng)[0], 1 + rng.standard_normal((60, 40))
    simulate(original, w[:37])
    if pending:
        original.act(w[0])
    original.save(tmp_path / "saved")
    twins = Controller.load(tmp_path / "saved"), copy.deepcopy(original)
    for each in (original, *twins):
        if pending:
            each.learn()
        simulate(each, w[37:])
        assert_same_state(each, original)


def test_its_learner_outlives_it(rng):
    dual = both_forms(40, 9, rng)[0]
    simulate(dual, 1 + rng.standard_normal((50, 40)))
    learner, M = dual.learner, dual.M
    del dual
    gc.collect()
    assert_array_equal(learner.decision, M)
    assert_array_equal(pickle.loads(pickle.dumps(learner)).decision, M)
    learner.update(np.zeros(M.shape))
    assert_allclose(learner.decision, M, atol=0.02 * np.abs(M).max())


def test_threads_change_nothing(rng):
    before, runs = metaofw.runtime_info()["threads"], []
    controller, w = both_forms(200, 60, rng)[0], 1 + rng.standard_normal((30, 200))
    try:
        for threads in (1, 3):
            metaofw.set_num_threads(threads)
            runs.append(simulate(copy.deepcopy(controller), w).inputs)
    finally:
        metaofw.set_num_threads(before)
    assert_array_equal(*runs)
