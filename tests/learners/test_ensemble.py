import copy
import pickle

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TUNING, assert_same_state, explicit, radii

from metaofw import OFW, OGD, Ader, MetaOFW, Scream, SpectralBall

KINDS = [MetaOFW, Scream, Ader, OFW, OGD]


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 5), (4, 9, 3), (5, 11, 19), (2, 130, 140)])
@pytest.mark.parametrize("kind", [MetaOFW, Scream])
def test_rounds_match_the_literal_algorithm(kind, shape, rng):
    H, du, dx = shape
    learner = explicit(dx, du, H, kind)
    rule = {"lmo": lambda g: literal.vertex(g, radii(H))}
    if kind is Scream:
        rule = {"project": lambda x: literal.project(x, radii(H))}
    expected = literal.Ensemble(np.zeros(shape), **TUNING, **rule)
    for gradient in 0.3 + rng.standard_normal((3 if dx > 100 else 25, *shape)):
        learner.update(gradient)
        expected.update(gradient)
        assert_allclose(learner.weights, expected.weights, atol=1e-12)
        assert_allclose(learner.decision, expected.decision, atol=1e-11)


def test_the_prior_is_the_papers():
    assert_allclose(explicit(2, 1).weights, 1.2 / np.array([2, 6, 12, 20, 30]))


def test_an_expert_recovers_from_losses_beyond_underflow():
    ball = SpectralBall((1, 1), 1)
    learner = MetaOFW(ball, step_sizes=[0, 1], hedge_rate=1, switching_weight=0)
    for gradient in (1, -5000):  # the moving expert is at -1 when the sign turns
        learner.update([[gradient]])
    assert_array_equal(learner.weights, [1, 0])
    learner.update([[-6000]])
    assert_array_equal(learner.weights, [0, 1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_self_tuned_learners_have_no_scale(kind, scale, rng):
    ball = SpectralBall((2, 3, 4), 1)
    plain, scaled = kind(ball), kind(ball)
    for gradient in [np.zeros(ball.shape), *(0.5 + rng.standard_normal((30, *ball.shape)))]:
        plain.update(gradient)
        scaled.update(scale * gradient)
    assert np.abs(plain.decision).max() > 0.05
    assert_allclose(scaled.decision, plain.decision, atol=1e-9)


@pytest.mark.parametrize("kind", [MetaOFW, Scream])
def test_wild_gradients_leave_a_feasible_point_and_a_distribution(kind, rng):
    learner = explicit(4, 3, 2, kind)
    for scale in (1, 1e200, 1e-200, 0, 1e200, 1):
        learner.update(scale * rng.standard_normal((2, 3, 4)))
        assert learner.domain.contains(learner.decision)
        assert learner.weights.min() >= 0
        assert learner.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_refused_gradient_changes_nothing(kind, rng):
    learner = kind(SpectralBall((3, 4), 1e3))
    learner.update(rng.standard_normal((3, 4)))
    twin = copy.deepcopy(learner)
    with pytest.raises(ValueError, match="gradient must be finite"):
        learner.update(np.full((3, 4), np.nan))
    with pytest.raises(ValueError, match=r"shape \(3, 4\), got \(4, 3\)"):
        learner.update(np.ones((4, 3)))
    if kind is not OFW:  # which has no arithmetic on the gradient's size
        with pytest.raises(OverflowError, match="gradient"):
            learner.update(np.full((3, 4), 1.7e308))
    assert_same_state(learner, twin)


@pytest.mark.parametrize("kind", KINDS)
def test_pickle_and_reset(kind, rng):
    start = 0.1 * np.eye(3, 4)
    learner, gradients = kind(SpectralBall((3, 4), 1), start=start), rng.normal(size=(20, 3, 4))
    for gradient in gradients[:10]:
        learner.update(gradient)
    twin = pickle.loads(pickle.dumps(learner))
    for gradient in gradients[10:]:
        learner.update(gradient)
        twin.update(gradient)
    assert_same_state(learner, twin)
    learner.reset()
    assert_array_equal(learner.decision, start)
    assert_same_state(learner, kind(learner.domain, start=start))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_sizes": []}, "non-empty"),
        ({"step_sizes": [0.5, 2]}, "at most 1"),
        ({"step_sizes": [-0.1]}, "0 or more"),
        ({"hedge_rate": -1}, "hedge_rate"),
        ({"switching_weight": np.inf}, "switching_weight must be finite"),
        ({"start": 3 * np.eye(2)}, "start must lie in the set"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MetaOFW(SpectralBall((2, 2), 1), **options)


def test_a_size_beyond_memory_is_refused_with_its_bytes():
    with pytest.raises(MemoryError, match=r"needs \d{13,} bytes"):
        MetaOFW(SpectralBall((1000, 100, 100), 1), step_sizes=np.zeros(20_000))
