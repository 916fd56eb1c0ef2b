"""A refused call changes nothing: random calls, good and bad, on every kind of object."""

import copy
from functools import partial

import literal
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import SEEDS, A, B, assert_same_state, explicit, lqr_gain, sine

from metaofw import OFW, OGD, Ader, Box, Controller, L2Ball, MetaOFW, Scream, SpectralBall, simulate


class Failure(Exception):
    pass


class Moody:
    """A user's cube, whose methods fail while the class says so."""

    failing = False

    def __init__(self, shape):
        self.shape, self.diameter = shape, 1.0

    def lmo(self, gradient):
        return self.project(-np.sign(gradient))

    def project(self, x):
        if Moody.failing:
            raise Failure
        return x.clip(-0.05, 0.05)


@pytest.fixture(autouse=True)
def calm():
    yield
    Moody.failing = False


REFUSALS = (ValueError, TypeError, OverflowError, RuntimeError, Failure)
DX, DU = 5, 4
SHAPE = (2, DU, DX)
CONTROLLERS = {
    "default": lambda K: {},
    "scream": lambda K: {"learner": "scream", "K": 0.9 * K},
    "plain": lambda K: {"learner": None},
    "dense": lambda K: {"learner": explicit(DX, DU, 2), "rollout": 5},
    "deferred": lambda K: {"learner": explicit(DX, DU, 2), "rollout": 2},
    "projected": lambda K: {"learner": explicit(DX, DU, 2, Scream)},
    "long steps": lambda K: {"learner": OGD(L2Ball(SHAPE, 1), step_size=1e290)},
    "vast set": lambda K: {"learner": MetaOFW(SpectralBall(SHAPE, 1e130)), "rollout": 2},
    "own oracle": lambda K: {"learner": MetaOFW(Moody(SHAPE))},
    "own projection": lambda K: {"learner": Scream(Moody(SHAPE))},
    "outputs": lambda K: {"C": np.eye(DX), "delay": 1, "input_limits": (-2, 2)},
}


def numbers(rng, *shape):
    """Mostly ordinary; otherwise of any size, not finite, misshapen or no numbers at all."""
    value, kind = rng.standard_normal(shape), rng.integers(24)
    if kind < 3:
        return value * 10 ** rng.uniform(20, 160 if kind else 300)
    if kind == 3:
        value.flat[rng.integers(value.size)] = rng.choice([np.nan, np.inf])
    return {4: np.ones((3, 7)), 5: "text"}.get(kind, value)


def some(rng, share, **options):
    return {name: value for name, value in options.items() if rng.random() < share}


def cost_that_fails_after(calls):
    left = iter(range(calls))

    def cost(x, u):
        if next(left, None) is None:
            raise Failure
        with np.errstate(all="ignore"):
            return x @ x + u @ u, 2 * x, 2 * u

    return cost


def random_call(rng, plant):
    """A function that makes the same call on any controller."""
    (A, B, K), draw = plant, partial(numbers, rng)
    references = some(rng, 0.15, x_ref=draw(DX), u_ref=draw(DU))
    factors = rng.choice([0.9, 1.1, 3, 0, 1e30], 3, p=[0.4, 0.3, 0.1, 0.1, 0.1])
    changes = some(rng, 0.12, A=factors[0] * A, B=factors[1] * B, K=factors[2] * K)
    weights = some(rng, 0.2, Q=10.0 ** rng.choice([1, 100, 300]), R=draw(DU), cross=draw(DX, DU))
    calls = rng.integers(20) if rng.random() < 0.15 else None
    x, applied = draw(DX), some(rng, 0.2, applied=draw(DU))
    record = rng.standard_normal((6, DX))
    record[rng.integers(6)] *= 10.0 ** rng.choice([0, 0, 80, 115, 200])
    truth, kind = some(rng, 0.2, true_A=1e40 * A, x0=draw(DX)), rng.integers(16)
    keep = ["yes", True, False, False][rng.integers(4)]

    def call(c):
        costs = weights | references if calls is None else {"cost": cost_that_fails_after(calls)}
        if kind < 6:
            return c.step(x, **applied, **references)
        if kind < 9:
            return c.act(x, **applied, **references, **changes)
        if kind < 12:
            return c.learn(**costs)
        if kind < 15:
            return simulate(c, record, **costs, **changes, **truth).inputs
        return c.reset(keep_policy=keep)

    return call


def check_calls(subject, make_call, rng, count):
    """Its twin gets only the calls that succeed, and so they stay alike."""
    twin, refused = copy.deepcopy(subject), 0
    for _ in range(count):
        call, Moody.failing = make_call(), rng.random() < 0.2
        try:
            result = call(subject)
        except REFUSALS:
            refused += 1
        else:
            assert_array_equal(call(twin), result)
            assert result is None or np.isfinite(result).all()
        assert_same_state(subject, twin)
    assert 0 < refused < count


@pytest.mark.parametrize("scale", [1, 1e100])
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_a_refused_call_leaves_a_controller_as_it_was(kind, scale):
    for seed in range(SEEDS):
        rng, Moody.failing = np.random.default_rng(seed), False
        plant = literal.random_plant(DX, DU, rng)
        controller = Controller(*plant[:2], scale, scale, **CONTROLLERS[kind](plant[2]))
        check_calls(controller, partial(random_call, rng, plant), rng, 50)


LEARNERS = {
    "frank-wolfe": lambda: MetaOFW(SpectralBall(SHAPE, 1e100)),
    "alone": lambda: OFW(Box(-np.ones(SHAPE), 1)),
    "projected": lambda: Ader(L2Ball(SHAPE, 1), step_sizes=[1, 1e200]),
    "doubling": lambda: Scream.from_bounds(Moody(SHAPE), gradient_bound=1),
    "own oracle": lambda: MetaOFW(Moody(SHAPE)),
}


@pytest.mark.parametrize("make", LEARNERS.values(), ids=LEARNERS)
def test_a_refused_update_leaves_a_learner_as_it_was(make):
    def update(gradient, learner):
        learner.update(gradient)
        return learner.decision

    for seed in range(SEEDS):
        rng, Moody.failing = np.random.default_rng(seed), False
        check_calls(make(), lambda rng=rng: partial(update, numbers(rng, *SHAPE)), rng, 60)


@pytest.mark.parametrize("method", ["step", "act"])
@pytest.mark.parametrize("learner", [lambda: "auto", lambda: explicit(2, 1)])
def test_a_state_whose_cost_would_overflow_is_refused_up_front(learner, method):
    controller = Controller(A, B, 1e100, 1e100, K=lqr_gain(A, B), learner=learner())
    simulate(controller, sine(30))
    twin = copy.deepcopy(controller)
    with pytest.raises(OverflowError, match="x is too large"):
        getattr(controller, method)([1e110, 0])
    assert_array_equal(simulate(controller, sine(30)).inputs, simulate(twin, sine(30)).inputs)


@pytest.mark.parametrize("method", ["step", "act"])
def test_a_policy_that_feeds_on_a_stuck_sensor_is_refused_before_it_overflows(method):
    learner = OGD(L2Ball((1, 1, 1), 1e6), step_size=0, start=[[[1e5]]])
    controller = Controller(0.5, 1, learner=learner)
    check_calls(controller, lambda: lambda c: getattr(c, method)(1), np.random.default_rng(0), 80)


def test_a_gain_whose_input_would_overflow_is_refused():
    controller = Controller(A, B, learner=None)
    with pytest.raises(OverflowError):
        controller.act([1e110, 0], K=[[1e200, 0]])
    assert_same_state(controller, Controller(A, B, learner=None))


def test_a_run_that_progress_stops_keeps_its_steps():
    def stop(done, total):
        raise Failure

    controller = Controller(A, B)
    with pytest.raises(Failure):
        simulate(controller, sine(5000), true_B=0.9 * B, progress=stop)
    assert 0 < controller._core.steps() < 5000


def test_a_refused_controller_leaves_the_learner_with_its_driver():
    learner = explicit(2, 1)
    driver = Controller(A, B, learner=learner)
    with pytest.raises(ValueError, match="does not stabilise"):
        Controller(A, B, K=[[9, 9]], learner=learner)
    simulate(driver, sine(20))
    assert_array_equal(learner.decision, driver.M)


def test_a_reset_from_inside_a_call_is_refused():
    controller = Controller(A, B)
    controller.act([1, 0])
    twin = copy.deepcopy(controller)
    with pytest.raises(RuntimeError, match="middle of another call"):
        controller.learn(cost=lambda x, u: controller.reset())
    assert_same_state(controller, twin)
