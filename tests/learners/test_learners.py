import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, assert_same_state

import metaofw
from metaofw import OFW, OGD, Ader, Box, L1Ball, L2Ball, MetaOFW, NuclearBall, Scream, Simplex

KINDS = [MetaOFW, Scream, Ader, OFW, OGD]
BALL = L2Ball(3, 1.5)
BOUNDS = {"gradient_bound": 4, "memory": 2, "lipschitz": 0.5, "loss_range": 5}


def play(learner, targets):
    """The decisions against the losses |x - target|^2 / 2."""
    decisions = []
    for target in targets:
        decisions.append(learner.decision)
        learner.update(decisions[-1] - target)
    return np.array(decisions)


def circle(T):
    """Targets that go once round in T rounds, so that the path's length is fixed."""
    angle = 2 * np.pi * np.arange(T) / T
    return np.column_stack([np.cos(angle), np.sin(angle), np.full(T, 0.5)])


def test_the_theorems_tunings_are_the_published_formulas():
    T, D, G, lam, alpha, c = 1000, 3, 4, 2**2 * 0.5, 10, 5
    N = math.ceil(math.log2(1 + T * c / alpha) / 2) + 1
    pool = 2.0 ** np.arange(N) * math.sqrt(alpha / (lam * T * D))
    descent = 2.0 ** np.arange(7) * D / math.sqrt(G * (lam + G) * T)  # 32 < sqrt(1 + 2T) < 64
    rate = math.sqrt(2 / ((2 * lam + G) * (lam + G) * D**2 * T))
    for expected in (
        MetaOFW(BALL, step_sizes=pool[pool <= 1], hedge_rate=rate, switching_weight=lam),
        Scream(BALL, step_sizes=descent, hedge_rate=rate, switching_weight=lam),
        OFW(BALL, step_size=pool[0]),
        OGD(BALL, step_size=descent[0]),
    ):
        learner = type(expected).from_bounds(BALL, horizon=T, **BOUNDS)
        assert_allclose(learner.step_sizes, expected.step_sizes)
        assert_allclose(play(learner, circle(30)), play(expected, circle(30)), atol=1e-12)


def test_aders_pool_and_falling_rate():
    learner = Ader.from_bounds(BALL, horizon=1000, gradient_bound=4)
    steps = learner.step_sizes
    assert_allclose(steps, 0.75 * math.sqrt(7 / 2000) * 2.0 ** np.arange(len(steps)))
    assert steps[-2] < 0.75 * math.sqrt(7 / 2000 + 2) <= steps[-1]
    weights, experts = learner.weights, np.zeros((len(steps), 3))
    for t, gradient in enumerate(circle(20), 1):
        learner.update(gradient)
        weights = weights * np.exp(-experts @ gradient / (4 * 3 * math.sqrt(t)))
        experts = np.array([BALL.project(x) for x in experts - np.outer(steps, gradient)])
        assert_allclose(learner.decision, weights @ experts / weights.sum(), atol=1e-12)


def test_the_gaps_in_the_theorem():
    emptied = MetaOFW.from_bounds(BALL, horizon=2, **{**BOUNDS, "loss_range": 1e6})
    assert_array_equal(emptied.step_sizes, [1])
    memoryless = MetaOFW.from_bounds(BALL, horizon=200, gradient_bound=4)
    assert_allclose(memoryless.step_sizes, [0.1, 0.2, 0.4, 0.8])
    point = Scream.from_bounds(Simplex(1), gradient_bound=1)
    assert_allclose(play(point, np.zeros((5, 1))), 1)


@pytest.mark.parametrize("kind", KINDS)
def test_doubling_is_a_chain_of_tuned_learners(kind):
    targets, start, expected = circle(63), None, []
    for T in 2 ** np.arange(6):
        period = kind.from_bounds(BALL, horizon=T, start=start, **BOUNDS)
        expected.extend(play(period, targets[T - 1 : 2 * T - 1]))
        start = period.decision
    learner = kind.from_bounds(BALL, **BOUNDS)
    assert_array_equal(play(learner, targets), expected)
    assert "rounds=63" in repr(learner)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rounds", [0, 6, 7, 8])
def test_a_doubling_learner_pickles_and_resets(kind, rounds):
    learner, targets = kind.from_bounds(BALL, start=[1, 0, 0], **BOUNDS), circle(40)
    head = play(learner, targets[:rounds])
    twin = pickle.loads(pickle.dumps(learner))
    with pytest.raises(ValueError, match="finite"):
        twin.update([np.nan, 0, 0])
    tail = play(learner, targets[rounds:])
    assert_array_equal(play(twin, targets[rounds:]), tail)
    twin.reset()
    assert_array_equal(play(twin, targets), [*head, *tail])


def test_a_controller_refuses_only_the_doubling_learner():
    domain = L2Ball((3, 1, 2), 1)
    metaofw.Controller(A, B, learner=MetaOFW.from_bounds(domain, horizon=9, gradient_bound=1))
    with pytest.raises(ValueError, match="give from_bounds a horizon"):
        metaofw.Controller(A, B, learner=MetaOFW.from_bounds(domain, gradient_bound=1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["self", "theorem", "doubling"])
def test_regret_per_round_falls_with_the_horizon(kind, mode):
    def regret(T):
        horizon = T if mode == "theorem" else None
        tuned = kind.from_bounds(BALL, gradient_bound=3, horizon=horizon)
        decisions = play(kind(BALL) if mode == "self" else tuned, circle(T))
        return np.mean((decisions - circle(T)) ** 2)

    short, middle, long = map(regret, (100, 800, 6400))
    assert long < middle / 2 < short / 4


@pytest.mark.parametrize("T", [100, 3000])
def test_ofw_stays_under_the_papers_explicit_bound(T):
    learner, targets = OFW.from_bounds(BALL, horizon=T, gradient_bound=3), circle(T)
    gradients = play(learner, targets) - targets
    V = 1.5 * np.linalg.norm(np.diff(targets, axis=0), axis=1).sum()  # all targets have one norm
    D_T, c = np.sum(np.diff(gradients, axis=0) ** 2), (1.5 + math.sqrt(1.25)) ** 2 / 2
    bound = (V + 2 * c) / learner.step_sizes[0] + 3 * math.sqrt(T * D_T) + 4 * c
    assert np.sum(gradients**2) / 2 < bound


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "domain", [L1Ball(8, 50), Simplex(5), Box([1, -3], 4), NuclearBall((4, 6), 0.01)], ids=repr
)
def test_self_tuned_learners_follow_a_switch_and_resume_exactly(kind, domain, rng):
    learner, direction = kind(domain), rng.standard_normal(domain.shape)
    first, second = domain.lmo(direction), domain.lmo(-direction)
    for best in (0.8 * first + 0.2 * second, 0.1 * first + 0.9 * second):
        targets = np.broadcast_to(best, (500, *domain.shape))
        play(learner, targets[:-20])
        twin = pickle.loads(pickle.dumps(learner))
        last = play(learner, targets[-20:])
        assert_array_equal(play(twin, targets[-20:]), last)
        assert_same_state(learner, twin)
        assert domain.contains(learner.decision)
        # Frank-Wolfe zigzags about its target, so one round says little.
        assert np.mean([np.linalg.norm(x - best) for x in last]) < 0.05 * domain.diameter


@pytest.mark.parametrize("kind", KINDS)
def test_self_tuned_learners_settle_on_a_fixed_optimum(kind):
    decisions = play(kind(Box(0, [1, 1])), np.broadcast_to([0.6, -1], (3000, 2)))
    assert np.abs(decisions[-100:] - [0.6, 0]).max() < (1e-9 if kind._projected else 1e-2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gradient_bound": 0}, ValueError, "gradient_bound must be positive"),
        ({"gradient_bound": 1e-320}, ValueError, "beyond float64"),
        ({"horizon": 0}, ValueError, "horizon must be at least 1"),
        ({"horizon": 1.5}, TypeError, "horizon must be an integer"),
        ({"memory": 2}, TypeError, "need lipschitz="),
        ({"loss_range": -1}, ValueError, "loss_range must be positive"),
    ],
)
def test_bad_bounds_are_named(options, error, message):
    with pytest.raises(error, match=message):
        Scream.from_bounds(BALL, **{"gradient_bound": 1, **options})
