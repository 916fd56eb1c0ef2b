import copy
import pickle
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from support import A, B, assert_same_state, sine

import metaofw
from metaofw import OFW, OGD, Ader, Box, L1Ball, L2Ball, MetaOFW, NuclearBall, Scream, Simplex
from metaofw._sets import probing

NEEDS = {MetaOFW: "lmo", OFW: "lmo", Scream: "project", Ader: "project", OGD: "project"}


def only(method, domain, **attributes):
    return SimpleNamespace(**{method: getattr(domain, method)}, **attributes)


class Polytope:
    def __init__(self, A, b):
        self.A, self.b, self.shape = A, b, A.shape[1:]

    def lmo(self, gradient):
        direction = gradient / (np.abs(gradient).max() or 1)
        return linprog(direction, A_ub=self.A, b_ub=self.b, bounds=(None, None)).x

    def nearest(self, y):
        x = cp.Variable(self.shape)
        cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [self.A @ x <= self.b]).solve(cp.CLARABEL)
        return x.value


def polytope(rng, distance):
    A = rng.standard_normal((30, 5))
    return Polytope(A, 1 + A @ (distance * rng.standard_normal(5)))


class Positive(L2Ball):
    """The part of the unit ball with no negative entry, moved by `shift`."""

    def __init__(self, shape, shift):
        super().__init__(shape, 1)
        self.shift = shift

    def lmo(self, gradient):
        return self.shift + super().lmo(np.minimum(gradient, 0))

    def project(self, x):
        return self.shift + super().project(np.maximum(x - self.shift, 0))


@pytest.mark.parametrize("kind", NEEDS)
@pytest.mark.parametrize(
    "domain", [L2Ball(4, 3e4), Simplex(6), Box([1, -2], 3), NuclearBall((3, 4), 1e-3)], ids=repr
)
def test_one_method_and_a_shape_do_what_a_built_in_set_does(kind, domain, rng):
    ours, theirs = kind(domain), kind(only(NEEDS[kind], domain, shape=domain.shape))
    for gradient in 0.3 + rng.standard_normal((20, *domain.shape)):
        assert_allclose(theirs.decision, ours.decision, atol=1e-9 * domain.diameter)
        ours.update(gradient)
        theirs.update(gradient)


@pytest.mark.parametrize(("kind", "method"), NEEDS.items())
def test_a_learner_says_what_it_lacks(kind, method):
    ball, other = L2Ball(2, 1), "lmo" if method == "project" else "project"
    with pytest.raises(TypeError, match=f"{kind.__name__} needs .* `{method}`.* its `{other}`"):
        kind(only(other, ball, shape=2))
    with pytest.raises(TypeError, match="`shape`, or pass start="):
        kind(only(method, ball))
    with pytest.raises(TypeError, match="needs diameter="):
        kind.from_bounds(only(method, ball, shape=2), gradient_bound=1)
    with pytest.raises(TypeError, match="the class L2Ball"):
        kind(L2Ball)
    with pytest.raises(ValueError, match="diameter at most"):
        kind(L2Ball(2, 1e200))
    assert_array_equal(kind(only(method, ball), start=[0.5, 0]).decision, [0.5, 0])


@pytest.mark.parametrize("distance", [0, 0.5, 3, 100])
def test_the_oracle_finds_a_polytopes_point_of_least_norm(distance, rng):
    domain = polytope(rng, distance)
    assert_allclose(OFW(domain).decision, domain.nearest(np.zeros(5)), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("distance", [0, 0.7, 1.01, 5])
def test_the_oracle_finds_a_round_sets_point_of_least_norm(scale, distance):
    toward, ball = np.array([2, -3, 6]) / 7, L2Ball(3, 1)
    domain = SimpleNamespace(shape=3, lmo=lambda g: scale * (distance * toward + ball.lmo(g)))
    assert_allclose(OFW(domain).decision / scale, max(distance - 1, 0) * toward, atol=1e-6)


def test_a_search_that_stops_early_warns_and_is_feasible(monkeypatch):
    monkeypatch.setattr(probing, "MOST_CALLS", 3)
    with pytest.warns(RuntimeWarning, match="pass start="):
        assert Simplex(9).contains(OFW(only("lmo", Simplex(9), shape=9)).decision)


def test_learning_on_a_polytope(rng):
    domain, target = polytope(rng, 1), np.full(5, 2.0)
    learner = MetaOFW(domain)
    for _ in range(200):
        learner.update(learner.decision - target)
    assert np.all(domain.A @ learner.decision <= domain.b + 1e-7)
    assert_allclose(learner.decision, domain.nearest(target), atol=0.05)


@pytest.mark.parametrize("kind", [Scream, Ader, OGD])
def test_an_unbounded_set_still_learns(kind):
    orthant = SimpleNamespace(shape=2, project=lambda x: np.maximum(x, 0), diameter=np.inf)
    learner = kind(orthant)
    for _ in range(1000):
        learner.update(learner.decision - [3, -1])
    assert_allclose(learner.decision, [3, 0], atol=0.05)


@pytest.mark.parametrize(("kind", "method"), NEEDS.items())
@pytest.mark.parametrize(
    "answer", [None, "x", [1, 2], [0, np.nan, 0], [1j, 0, 0], [1e300, 0, 0], KeyError("mine")]
)
def test_a_method_that_fails_changes_nothing(kind, method, answer, rng):
    ball = L1Ball(3, 1)
    domain = only(method, ball, shape=3, diameter=2)
    learner, twin = kind(domain), kind(ball)
    for each in (learner, twin):
        each.update([1, 2, 3])
    good_calls = [None] * (len(learner.weights) - 1 if method == "project" else 0)

    def broken(x):
        if good_calls:
            return good_calls.pop() or ball.project(x)
        x[:] = 7
        if isinstance(answer, Exception):
            raise answer
        return answer

    setattr(domain, method, broken)
    errors = ValueError, TypeError, OverflowError, KeyError
    with pytest.raises(errors, match=f"result of the set's {method}|mine"):
        learner.update(rng.standard_normal(3))
    assert_same_state(learner, twin)
    setattr(domain, method, getattr(ball, method))
    for each in (learner, twin):
        each.update([3, -1, 0])
    assert_same_state(learner, twin)


@pytest.mark.parametrize("kind", NEEDS)
def test_a_subclass_is_honoured_and_copied_whole(kind):
    learner = kind(Positive(2, shift=0.25))
    assert_allclose(learner.decision, 0.25)
    for twin in (learner, copy.deepcopy(learner), pickle.loads(pickle.dumps(learner))):
        for _ in range(100):
            twin.update([1, -1])
        assert_allclose(twin.decision, [0.25, 1.25], atol=0.02)


def test_a_controller_honours_a_subclass_too():
    class Still(metaofw.SpectralBall):
        def lmo(self, gradient):
            return np.zeros(self.shape)

    learning, plain = (
        metaofw.simulate(metaofw.Controller(A, B, learner=learner), sine(40))
        for learner in (MetaOFW(Still((3, 1, 2), 1)), None)
    )
    assert_allclose(learning.inputs, plain.inputs, atol=1e-12)
