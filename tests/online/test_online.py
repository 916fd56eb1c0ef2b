"""`play` and its `Game`, against closed forms, finite differences and CVXPY."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import metaofw
from metaofw import OFW, OGD, Ader, Box, L1Ball, L2Ball, MetaOFW, Scream, Simplex, play


class OracleOnly:
    def __init__(self, domain):
        self.shape, self.lmo = domain.shape, domain.lmo


class ProjectionOnly:
    def __init__(self, domain):
        self.shape, self.project = domain.shape, domain.project


LEARNERS = {
    "built-in": MetaOFW,
    "oracle-only": lambda domain: MetaOFW(OracleOnly(domain)),
    "projection-only": lambda domain: Scream(ProjectionOnly(domain)),
}
any_set = pytest.mark.parametrize("make", LEARNERS.values(), ids=LEARNERS)


def track(targets, t, window):
    """Half the squared distance from the window's mean to a target."""
    error = window.mean(axis=0) - targets[t]
    return np.vdot(error, error) / 2, np.broadcast_to(error / len(window), window.shape)


def circle(rounds, radius=0.7, turns=1):
    angles = 2 * np.pi * turns * np.arange(rounds) / rounds
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def tracking(learner, targets, memory=0):
    return play(learner, partial(track, targets), len(targets), memory=memory)


@pytest.mark.parametrize("kind", [Scream, Ader, OGD, MetaOFW, OFW])
def test_play_is_a_loop_of_updates_with_the_unary_gradient(kind, rng):
    rounds, memory = 12, 2
    slopes = rng.standard_normal((rounds, memory + 1, 2, 3))

    def loss(t, window):
        terms = np.exp(slopes[t] * window)
        return np.log(terms.sum()), slopes[t] * terms / terms.sum()

    def difference(t, x, step):
        ahead, behind = (loss(t, np.array([y] * (memory + 1)))[0] for y in (x + step, x - step))
        return (ahead - behind) / 2e-5

    learner, twin = kind(L2Ball((2, 3), 1)), kind(L2Ball((2, 3), 1))
    game = play(learner, loss, rounds, memory=memory)
    history, gradients = [twin.decision] * memory, []
    for t in range(rounds):
        history.append(twin.decision)
        assert game.losses[t] == pytest.approx(loss(t, np.array(history[t:]))[0], abs=1e-7)
        steps = 1e-5 * np.eye(6).reshape(6, 2, 3)
        gradients.append([difference(t, twin.decision, step) for step in steps])
        twin.update(np.reshape(gradients[-1], (2, 3)))
    np.testing.assert_allclose(game.decisions, history[memory:], atol=1e-7)
    np.testing.assert_allclose(learner.decision, twin.decision, atol=1e-7)
    assert game.gradient_variation == pytest.approx((np.diff(gradients, axis=0) ** 2).sum())
    moves = np.linalg.norm(np.diff(history, axis=0), axis=(1, 2))
    assert game.switching_cost == pytest.approx(moves.sum())


def test_a_game_worked_by_hand():
    targets = np.array([[1.0], [3.0], [2.0], [2.0]])
    game = tracking(OGD(Box([1], [4]), step_size=1), targets, memory=1)
    assert game.decisions.ravel().tolist() == [1, 1, 3, 2]
    assert game.losses.tolist() == [0, 2, 0, 0.125]  # the windows' means are 1, 1, 2 and 2.5
    assert game.switching_cost == 3
    assert game.gradient_variation == 4 + 9 + 1  # the gradients are 0, -2, 1 and 0
    assert game.static_regret() == pytest.approx(2.125 - 1)
    assert game.static_regret(4) == 2.125 - 9
    assert game.dynamic_regret() == pytest.approx(2.125 - 0.625)
    assert game.dynamic_regret(game.decisions) == 0
    assert game.path_length() == pytest.approx(3)
    assert game.path_length([1, 2, 4, 0]) == 7
    assert game.loss_variation() == pytest.approx(4 + 1.5 + 0)
    assert repr(game) == "Game(rounds=4, memory=1, total_loss=2.125)"


def test_one_round_has_no_variation():
    game = tracking(MetaOFW(L2Ball(2, 1)), circle(1), memory=5)
    assert game.switching_cost == game.gradient_variation == 0
    assert game.path_length() == game.loss_variation() == 0
    assert game.static_regret() == pytest.approx(0.7**2 / 2)


@any_set
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_hindsight_on_a_ball_has_closed_forms(make, scale, rng):
    targets = 0.8 + rng.standard_normal((15, 3))
    targets[::2] /= 5

    def loss(t, window):
        value, gradient = track(targets, t, window)
        return scale * value, scale * gradient

    def nearest(x):
        return x / np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), 1)

    game = play(make(L2Ball(3, 1)), loss, 15, memory=2)
    np.testing.assert_allclose(game.best_fixed, nearest(targets.mean(axis=0)), atol=1e-5)
    np.testing.assert_allclose(game.round_minimisers, nearest(targets), atol=1e-5)
    steps = np.linalg.norm(np.diff(targets, axis=0), axis=1)
    exact = (steps + np.abs(np.diff((targets**2).sum(axis=1))) / 2).sum()
    assert game.loss_variation() / scale == pytest.approx(exact, rel=1e-5)


SETS = {
    "l2": (L2Ball(6, 0.5), lambda x: [cp.norm(x) <= 0.5]),
    "l1": (L1Ball(6, 1), lambda x: [cp.norm1(x) <= 1]),
    "slack": (L2Ball(6, 50), lambda x: []),
    "simplex": (Simplex(6), lambda x: [x >= 0, cp.sum(x) == 1]),
    "box": (Box(np.full(6, 0.1), np.ones(6)), lambda x: [x >= 0.1, x <= 1]),
    "nuclear": (
        metaofw.NuclearBall((2, 3), 1),
        lambda x: [cp.normNuc(cp.reshape(x, (2, 3), order="C")) <= 1],
    ),
}


@any_set
@pytest.mark.parametrize(("domain", "constraints"), SETS.values(), ids=SETS)
def test_static_regret_agrees_with_cvxpy(make, domain, constraints, rng):
    features = rng.standard_normal((40, 2, 6)) * np.geomspace(0.3, 3, 6)
    labels = features.sum(axis=1) @ rng.standard_normal(6) + rng.standard_normal(40)

    def loss(t, window):
        error = np.vdot(features[t], window) - labels[t]
        return error**2, 2 * error * features[t].reshape(window.shape)

    game = play(make(domain), loss, 40, memory=1)
    x = cp.Variable(6)
    total = cp.sum_squares(features.sum(axis=1) @ x - labels)
    least = cp.Problem(cp.Minimize(total), constraints(x)).solve(cp.CLARABEL)
    assert game.total_loss - game.static_regret() == pytest.approx(least, rel=1e-5)
    assert domain.contains(game.best_fixed)


@any_set
def test_the_loss_is_never_called_outside_the_set(make, rng):
    returns, simplex = rng.lognormal(0, 0.5, (10, 4)), Simplex(4)

    def loss(t, window):
        assert simplex.contains(window[0])
        return -np.log(returns[t] @ window[0]), -returns[t] / (returns[t] @ window[0])

    game = play(make(simplex), loss, 10)
    x = cp.Variable(4, nonneg=True)
    growth = cp.Problem(cp.Maximize(cp.sum(cp.log(returns @ x))), [cp.sum(x) == 1]).solve()
    assert game.static_regret() == pytest.approx(game.total_loss + growth, abs=1e-5)
    best = np.log(returns.max(axis=1)).sum()
    assert game.dynamic_regret() == pytest.approx(game.total_loss + best, abs=1e-5)
    # A ratio of linear functions is extreme at a vertex.
    exact = np.abs(np.diff(np.log(returns), axis=0)).max(axis=1).sum()
    assert game.loss_variation() == pytest.approx(exact, rel=1e-6)


def test_a_subclass_with_its_own_oracle_is_not_judged_on_its_parents_set():
    class Half(L2Ball):
        def lmo(self, gradient):
            return super().lmo(gradient) / 2

    game = tracking(OFW(Half(2, 1)), np.array([[3.0, 0.0]]))
    np.testing.assert_allclose(game.best_fixed, [0.5, 0], atol=1e-6)


def test_loss_variation_finds_a_supremum_inside_the_set():
    def loss(t, window):  # the change is 1 - |x - 0.3|² / 10, up or down
        error = window[0] - 0.3
        return (1.0, 0 * error) if t % 2 else (error @ error / 10, error / 5)

    assert play(OGD(L2Ball(3, 1), step_size=0), loss, 5).loss_variation() == pytest.approx(4)


def test_loss_variation_is_a_close_lower_bound_when_the_curvature_changes(rng):
    roots = rng.standard_normal((20, 4, 4))
    hessians = roots @ roots.transpose(0, 2, 1)

    def loss(t, window):
        return window[0] @ hessians[t] @ window[0], 2 * hessians[t] @ window[0]

    exact = np.linalg.norm(np.diff(hessians, axis=0), 2, axis=(1, 2)).sum()
    assert 0.99 * exact < play(OFW(L2Ball(4, 1)), loss, 20).loss_variation() < exact * (1 + 1e-12)


def test_kinks_give_a_warning_and_a_near_optimum(rng):
    features, labels = rng.standard_normal((20, 4)), rng.standard_normal(20)

    def loss(t, window):
        error = features[t] @ window[0] - labels[t]
        return abs(error), np.sign(error) * features[t]

    game = play(OGD(L2Ball(4, 2)), loss, 20)
    x = cp.Variable(4)
    least = cp.Problem(cp.Minimize(cp.norm1(features @ x - labels)), [cp.norm(x) <= 2]).solve()
    with pytest.warns(RuntimeWarning, match="could not certify the best fixed"):
        regret = game.static_regret()
    assert game.total_loss - regret == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("kind", [MetaOFW, OFW, Scream, Ader, OGD])
@pytest.mark.parametrize("by_theorem", [False, True])
def test_regret_per_round_falls_with_the_horizon(kind, by_theorem):
    ball, rates = L2Ball(2, 1), []
    for rounds in (60, 240, 960):
        bounds = {"horizon": rounds, "gradient_bound": 1.7, "memory": 2, "lipschitz": 1.7 / 3}
        learner = kind.from_bounds(ball, **bounds) if by_theorem else kind(ball)
        targets = circle(rounds)
        rates.append(tracking(learner, targets, memory=2).dynamic_regret(targets) / rounds)
    assert 0 < rates[2] < 0.6 * rates[1] < 0.6**2 * rates[0]


@pytest.mark.parametrize("step_size", [0.01, 0.1, 0.5, 1])
@pytest.mark.parametrize("drift", ["none", "slow", "jumps"])
def test_ofw_stays_under_the_papers_explicit_bound(step_size, drift):
    """Regret ≤ (V_T + 2(a + c)) / η + D √(T D_T) + 4(a + c), for losses in [a, a + c]."""
    rounds, diameter, ceiling = 600, 2, 1.7**2 / 2
    targets = circle(rounds, turns=drift != "none")
    if drift == "jumps":
        targets = targets[np.arange(rounds) // 200 * 200]
    game = tracking(OFW(L2Ball(2, 1), step_size=step_size), targets)
    V = np.linalg.norm(np.diff(targets, axis=0), axis=1).sum()  # the targets' norms are equal
    D = game.gradient_variation
    bound = (V + 2 * ceiling) / step_size + diameter * np.sqrt(rounds * D) + 4 * ceiling
    assert 0 < game.dynamic_regret(targets) <= bound
    assert game.switching_cost <= step_size * rounds * diameter


def test_ofw_comes_within_a_factor_of_two_of_the_bound():
    """With a fixed linear loss V_T = D_T = 0, and the regret is a geometric series."""
    learner = OFW(Box([0], [1]), step_size=0.01, start=[1])
    game = play(learner, lambda t, window: (window[0], 1), 500)
    assert game.gradient_variation == game.loss_variation(samples=2) == 0
    assert game.dynamic_regret() == pytest.approx((1 - 0.99**500) / 0.01)
    assert 0.48 < game.dynamic_regret() / (2 / 0.01 + 4) < 0.5


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        ((np.nan, np.zeros((2, 3))), ValueError, "value in round 4 must be finite"),
        ((0, np.full((2, 3), np.inf)), ValueError, "window in round 4 must be finite"),
        ((0, np.zeros(3)), ValueError, r"round 4 must have shape \(2, 3\), got \(3,\)"),
        ((0, np.zeros((3, 2))), ValueError, r"must have shape \(2, 3\), got \(3, 2\)"),
        (([1, 2], np.zeros((2, 3))), ValueError, r"value in round 4 must have shape \(\)"),
        ((1j, np.zeros((2, 3))), ValueError, "must be real"),
        ((0, None), TypeError, "must hold real numbers"),
        (1.0, TypeError, r"must return \(value, gradient by the window\), got float in round 4"),
        ((1, 2, 3), TypeError, "got tuple of length 3"),
        (KeyError("mine"), KeyError, "mine"),
    ],
)
def test_a_bad_loss_names_its_round_and_leaves_the_learner_there(answer, error, message, rng):
    targets = rng.standard_normal((9, 3))

    def loss(t, window):
        if t < 4 or (window[0] == window[1]).all():  # only the real window fails
            return track(targets, t, window)
        if isinstance(answer, Exception):
            raise answer
        return answer

    learner, twin = MetaOFW(L2Ball(3, 1)), MetaOFW(L2Ball(3, 1))
    with pytest.raises(error, match=message) as caught:
        play(learner, loss, 9, memory=1)
    if error is KeyError:
        assert "loss(4, window)" in caught.value.__notes__[0]
    tracking(twin, targets[:4], memory=1)
    np.testing.assert_array_equal(learner.decision, twin.decision)


def test_bad_arguments_are_refused():
    learner, loss = MetaOFW(L2Ball(2, 1)), partial(track, circle(5))
    game = play(learner, loss, 5)
    for call, error, message in [
        (lambda: play("auto", loss, 5), TypeError, "learner must be an object"),
        (lambda: play(MetaOFW, loss, 5), TypeError, "learner must be an object"),
        (lambda: play(learner, [loss], 5), TypeError, "loss must be a function"),
        (lambda: play(learner, loss, 0), ValueError, "rounds must be at least 1"),
        (lambda: play(learner, loss, 5.0), TypeError, "rounds must be an integer"),
        (lambda: play(learner, loss, 5, memory=-1), ValueError, "memory must be at least 0"),
        (lambda: game.static_regret([0, np.nan]), ValueError, "against must be finite"),
        (lambda: game.static_regret(circle(5)), ValueError, r"shape \(2,\)"),
        (lambda: game.dynamic_regret(circle(4)), ValueError, r"shape \(5, 2\)"),
        (lambda: game.path_length(circle(5).T), ValueError, r"shape \(5, 2\)"),
        (lambda: game.loss_variation(-1), ValueError, "samples must be at least 0"),
    ]:
        with pytest.raises(error, match=message):
            call()
    with pytest.raises(MemoryError):
        play(learner, loss, 10**15)


@pytest.mark.parametrize("signs", [(-1, -1), (1, -1)], ids=["concave", "wrong gradient"])
@pytest.mark.parametrize("optimum", ["best_fixed", "round_minimisers"])
def test_optima_refuse_a_loss_below_its_tangent(signs, optimum):
    def loss(t, window):
        value, gradient = track(circle(5) + 0.2, t, window)
        return signs[0] * value, signs[1] * gradient

    game = play(OGD(L2Ball(2, 1), step_size=0), loss, 5)
    with pytest.raises(ValueError, match="not convex, or the gradient"):
        getattr(game, optimum)


def test_a_loss_may_overwrite_its_window_and_reuse_its_gradient():
    targets, buffer = circle(20), np.empty((2, 2))

    def untidy(t, window):
        value, buffer[:] = track(targets, t, window)
        window[:] = np.nan
        return value, buffer

    game = play(MetaOFW(L2Ball(2, 1)), untidy, 20, memory=1)
    tidy = tracking(MetaOFW(L2Ball(2, 1)), targets, memory=1)
    np.testing.assert_array_equal(game.losses, tidy.losses)
    assert game.gradient_variation == tidy.gradient_variation
    assert game.dynamic_regret() == tidy.dynamic_regret()


def test_a_game_survives_pickling_after_a_search():
    game = tracking(MetaOFW(L2Ball(2, 1)), circle(10), memory=1)
    regret = game.static_regret()
    copy = pickle.loads(pickle.dumps(game))
    assert (copy.static_regret(), copy.dynamic_regret()) == (regret, game.dynamic_regret())
