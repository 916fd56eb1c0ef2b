"""Policy regret, held to plain loops and to CVXPY."""

import dataclasses
import math
from types import SimpleNamespace

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import explicit

from metaofw import Controller, simulate
from metaofw._regret import policy_regret
from metaofw._simulation import Scenario

cp = pytest.importorskip("cvxpy")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

T, DX, DU, H = 12, 3, 2, 3
RADII = np.array([0.3, 0.1, 5.0])


def at(stack, t):
    return None if stack is None else stack[t if len(stack) > 1 else 0]


def scenario(kind="fixed", steps=T, **changes):
    rng = np.random.default_rng(0)
    plants = [literal.random_plant(DX, DU, rng) for _ in range(steps if kind == "varying" else 1)]
    A, B, K = (np.array(X) for X in zip(*plants, strict=True))
    w = 0.5 + rng.standard_normal((steps, DX))
    fields = dict.fromkeys(field.name for field in dataclasses.fields(Scenario))
    fields |= {"x0": rng.standard_normal(DX), "disturbances": w, "memory": H}
    fields |= {"A": A, "B": B, "K": K, "true_A": A, "true_B": B, "Q": np.ones(1), "R": np.ones(1)}
    if kind in ("varying", "tracking"):
        roots = rng.standard_normal((len(A), DX + DU, DX + DU))
        W = roots @ roots.swapaxes(1, 2)
        fields |= {"Q": W[:, :DX, :DX], "R": W[:, DX:, DX:], "cross": W[:, :DX, DX:]}
        fields |= {"x_ref": rng.standard_normal((steps, DX)), "u_ref": np.ones((1, DU))}
    elif kind == "scalar weights":
        fields |= {"Q": rng.uniform(0, 9, steps), "R": rng.uniform(0.1, 1, steps)}
    elif kind == "free inputs":
        fields |= {"R": np.zeros(1)}
    elif kind == "model error":
        fields |= {"true_A": A + 0.05 * rng.standard_normal((steps, DX, DX)), "true_B": 1.1 * B}
    elif kind == "rank one":
        fields |= {"disturbances": np.outer(w[:, 0], w[0])}
    elif kind == "constant":
        fields |= {"disturbances": np.ones_like(w)}
    elif kind == "unstable":
        fields |= {"A": A + 2 * B @ B.swapaxes(1, 2), "K": K + 2 * B.swapaxes(1, 2)}
        fields["true_A"] = fields["A"]
    return Scenario(**fields | changes)


KINDS = ["fixed", "varying", "tracking", "scalar weights", "free inputs", "model error"]
KINDS += ["rank one", "constant", "unstable"]


def quadratic_at(s, t):
    return literal.quadratic(*(at(X, t) for X in (s.Q, s.R, s.cross, s.x_ref, s.u_ref)))


def run_of(s, M=None):
    """The run of the scenario's gains on its true plant, with a fixed M if one is given."""
    states, inputs, costs = [s.x0], [], []
    for t, w in enumerate(s.disturbances):
        x = states[-1]
        u = -at(s.K, t) @ x
        if M is not None:
            u = u + sum(block @ s.disturbances[t - 1 - b] for b, block in enumerate(M[:t]))
        inputs.append(u if s.input_limits is None else u.clip(*s.input_limits))
        cost = quadratic_at(s, t) if s.functions is None else at(s.functions, t)
        costs.append(cost(x, inputs[-1])[0])
        states.append(at(s.true_A, t) @ x + at(s.true_B, t) @ inputs[-1] + w)
    arrays = {"states": np.array(states), "inputs": np.array(inputs), "costs": np.array(costs)}
    return SimpleNamespace(**arrays, total_cost=sum(costs), _scenario=s)


def experienced(run):
    s, x = run._scenario, run.states
    return np.array(
        [x[t + 1] - at(s.A, t) @ x[t] - at(s.B, t) @ u for t, u in enumerate(run.inputs)]
    )


def on_the_model(run, **changes):
    s = run._scenario
    return dataclasses.replace(s, true_A=s.A, true_B=s.B, disturbances=experienced(run), **changes)


def solved(run, against, radii=None, objective=None):
    """The comparator's total cost, by CVXPY."""
    s, w = run._scenario, experienced(run)
    steps = range(len(w))
    A, B, K = (block_diag(*(at(X, t) for t in steps)) for X in (s.A, s.B, s.K))
    x, u = cp.Variable(len(A)), cp.Variable(len(K))  # every step's, end to end
    rules = [x[:DX] == s.x0, x[DX:] == (A @ x + B @ u + w.ravel())[:-DX]]
    if against == "best-fixed":
        M = [cp.Variable((DU, DX)) for _ in range(H)]
        actions = sum(np.eye(len(w), k=-1 - b) @ w @ M[b].T for b in range(H))
        rules.append(u == cp.vec(actions, order="C") - K @ x)
    if radii is not None:
        rules += [cp.sigma_max(block) <= r for block, r in zip(M, radii, strict=True)]
    if s.input_limits is not None:
        lower, upper = np.tile(s.input_limits.clip(-1e3, 1e3), len(w))
        rules += [lower <= u, u <= upper]
    if objective is not None:
        total = objective(x, u)
    elif s.cross is None:
        q, r = (np.repeat([at(X, t) for t in steps], n) for X, n in ((s.Q, DX), (s.R, DU)))
        total = q @ x**2 + r @ u**2
    else:
        Q, R, N = (block_diag(*(at(X, t) for t in steps)) for X in (s.Q, s.R, s.cross))
        error = cp.hstack([x - s.x_ref.ravel(), u - np.tile(s.u_ref[0], len(w))])
        total = cp.sum_squares(np.linalg.cholesky(np.block([[Q, N], [N.T, R]])).T @ error)
    return cp.Problem(cp.Minimize(total), rules).solve("CLARABEL")


def least(run, against, **options):
    return policy_regret(run, against, **options).comparator_costs.sum()


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_has_no_regret_against_its_own_gains(kind):
    s = scenario(kind)
    assert_allclose(policy_regret(run_of(s), s.K).cumulative, 0, atol=1e-10)


@pytest.mark.parametrize("limits", [None, np.array([[-0.1, -0.2], [0.2, 0.1]])])
@pytest.mark.parametrize("steps", [1, T])
@pytest.mark.parametrize("kind", ["varying", "model error"])
def test_gains_meet_the_disturbances_that_the_run_experienced(kind, steps, limits):
    run = run_of(scenario(kind, input_limits=limits))
    gains = 0.3 * np.random.default_rng(1).standard_normal((steps, DU, DX))
    expected = run_of(on_the_model(run, K=gains))
    regret = policy_regret(run, gains.squeeze().tolist())
    assert_allclose(regret.comparator_costs, expected.costs)
    assert_allclose(regret.cumulative, np.cumsum(run.costs - expected.costs))
    assert regret.total == pytest.approx(run.total_cost - expected.total_cost)
    assert regret.M is None
    assert f"steps={T}" in repr(regret)


@pytest.mark.parametrize("kind", KINDS)
def test_clairvoyant_matches_cvxpy(kind):
    run = run_of(scenario(kind))
    assert least(run, "clairvoyant") == pytest.approx(solved(run, "clairvoyant"), rel=1e-7)


def test_clairvoyant_is_unchanged_by_stopping_the_settled_riccati_recursion():
    s = scenario("tracking", steps=300)
    spelled_out = dataclasses.replace(s, Q=s.Q.repeat(300, axis=0))
    costs = (policy_regret(run_of(x), "clairvoyant").comparator_costs for x in (s, spelled_out))
    assert_allclose(*costs, rtol=1e-9)


@pytest.mark.parametrize("radii", [None, RADII])
@pytest.mark.parametrize("kind", KINDS)
def test_best_fixed_matches_cvxpy_and_its_M_earns_that_cost(kind, radii):
    run = run_of(scenario(kind, radii=radii))
    regret = policy_regret(run, "best-fixed")
    expected = solved(run, "best-fixed", radii)
    assert regret.comparator_costs.sum() == pytest.approx(expected, rel=1e-6)
    assert_allclose(run_of(on_the_model(run), regret.M).costs, regret.comparator_costs)
    if radii is not None:
        assert np.all(np.linalg.norm(regret.M, 2, axis=(1, 2)) <= radii + 1e-12)


def test_the_callers_memory_and_radii_replace_the_runs():
    run, free = run_of(scenario(radii=RADII)), run_of(scenario())
    assert least(run, "best-fixed", radii=math.inf) == pytest.approx(least(free, "best-fixed"))
    assert least(free, "best-fixed", radii=RADII) == pytest.approx(least(run, "best-fixed"))
    assert least(run, "best-fixed", radii=0) == pytest.approx(run.total_cost)
    assert policy_regret(run, "best-fixed", memory=40, radii=0.1).M.shape == (40, DU, DX)


def softplus(x, u):
    value = np.logaddexp(0, 3 * x).sum() + np.sum(u**4) + 0.1 * u @ u
    return value, 1.5 + 1.5 * np.tanh(1.5 * x), 4 * u**3 + 0.2 * u


def softplus_total(x, u):
    return cp.sum(cp.logistic(3 * x)) + cp.sum(u**4) + 0.1 * cp.sum_squares(u)


@pytest.mark.parametrize(
    ("against", "radii"), [("clairvoyant", None), ("best-fixed", None), ("best-fixed", RADII)]
)
def test_a_users_convex_cost_matches_cvxpy(against, radii):
    run = run_of(scenario("varying", functions=[softplus], radii=radii))
    expected = solved(run, against, radii, softplus_total)
    assert least(run, against) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", ["varying", "unstable"])
def test_the_gradient_method_agrees_with_riccati_on_a_long_run(kind):
    s = scenario(kind, steps=120)
    given = dataclasses.replace(s, functions=[quadratic_at(s, t) for t in range(120)])
    expected = least(run_of(s), "clairvoyant")
    assert least(run_of(given), "clairvoyant") == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("kind", ["fixed", "varying"])
def test_clairvoyant_keeps_within_the_input_limits(kind):
    run = run_of(scenario(kind, input_limits=np.array([[-0.2, -np.inf], [0.1, 0.3]])))
    found = least(run, "clairvoyant")
    assert found == pytest.approx(solved(run, "clairvoyant"), rel=1e-6)
    assert found > 1.01 * least(run_of(scenario(kind)), "clairvoyant")


def test_best_fixed_is_refused_only_if_it_would_saturate():
    limits = np.array([[-1.0, -1.0], [1.0, 1.0]])
    with pytest.raises(ValueError, match="exceed the input limits"):
        policy_regret(run_of(scenario(input_limits=0.1 * limits)), "best-fixed")
    found = least(run_of(scenario(input_limits=100 * limits)), "best-fixed")
    assert found == pytest.approx(least(run_of(scenario()), "best-fixed"))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("against", "radii"), [("clairvoyant", None), ("best-fixed", None), ("best-fixed", RADII)]
)
def test_the_disturbances_scale_drops_out(against, radii, scale):
    s = scenario(radii=radii)
    scaled = dataclasses.replace(s, x0=scale * s.x0, disturbances=scale * s.disturbances)
    assert least(run_of(scaled), against) / scale**2 == pytest.approx(least(run_of(s), against))


@pytest.mark.parametrize("against", ["clairvoyant", "best-fixed"])
def test_the_inputs_units_drop_out(against):
    s, units = scenario(), np.array([1e-5, 1e5])
    B, K, R = s.B * units, s.K / units[:, None], np.diag(units**2)[None]
    converted = dataclasses.replace(s, B=B, true_B=B, K=K, R=R)
    assert least(run_of(converted), against) == pytest.approx(least(run_of(s), against))


@pytest.mark.parametrize("s", [scenario(steps=1), scenario(disturbances=np.zeros((T, DX)))])
def test_with_no_disturbance_to_use_the_best_M_is_zero(s):
    regret = policy_regret(run_of(s), "best-fixed", radii=1)
    assert_allclose(regret.M, np.zeros((H, DU, DX)))
    assert regret.total == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("against", ["clairvoyant", "best-fixed"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.sin(np.arange(T))}, "Q must be positive semidefinite.* at step 4"),
        ({"cross": np.ones((1, DX, DU))}, "cross"),
        ({"functions": [literal.quadratic(-1, 1)]}, "not convex"),
    ],
)
def test_a_cost_that_is_not_convex_is_judged_only_against_gains(against, change, message):
    s = scenario(**change)
    with pytest.raises(ValueError, match=f"needs convex costs.*{message}"):
        policy_regret(run_of(s), against)
    assert policy_regret(run_of(s), s.K).total == pytest.approx(0, abs=1e-10)


def test_a_search_that_stops_short_says_so():
    def absolute(x, u):
        return np.abs(x).sum() + np.abs(u).sum(), np.sign(x), np.sign(u)

    run = run_of(scenario(steps=8, functions=[absolute]))
    with pytest.warns(RuntimeWarning, match="stopped short"):
        found = least(run, "clairvoyant")
    best = solved(run, "clairvoyant", objective=lambda x, u: cp.sum(cp.abs(cp.hstack([x, u]))))
    assert best - 1e-6 <= found < run.total_cost


@pytest.mark.parametrize(
    ("against", "options", "message"),
    [
        ("best", {}, "against must be a gain"),
        (None, {}, "against must be a gain"),
        (np.zeros((DX, DU)), {}, r"against must have shape \(2, 3\)"),
        (np.zeros((5, DU, DX)), {}, "12 steps, got 5"),
        (np.full((DU, DX), np.nan), {}, "against must be finite"),
        ("clairvoyant", {"radii": 1}, "apply only"),
        ("best-fixed", {"radii": [1, 2]}, r"radii must have shape \(3,\)"),
        ("best-fixed", {"radii": -1}, "radii must be 0 or more"),
        ("best-fixed", {"memory": 5}, "give radii too"),
    ],
)
def test_refusals(against, options, message):
    with pytest.raises(ValueError, match=message):
        policy_regret(run_of(scenario(radii=RADII)), against, **options)


def test_a_diverging_gain_and_a_foreign_run_are_refused():
    with pytest.raises(OverflowError, match=r"overflowed at step \d+"):
        policy_regret(run_of(scenario()), np.full((DU, DX), 1e30))
    with pytest.raises(TypeError, match="result of simulate"):
        policy_regret(np.zeros(3), "clairvoyant")


def tracking_run(learner, varying=False):
    rng = np.random.default_rng(0)
    A, B, K = literal.random_plant(DX, DU, rng)
    learner = explicit(DX, DU, H) if learner == "explicit" else learner
    return K, simulate(
        Controller(A, B, learner=learner, memory=H), 0.5 + rng.standard_normal((40, DX)),
        x_ref=5 + rng.standard_normal((40, DX)), u_ref=[1, -2],
        K=K * np.linspace(1, 0.5, 40)[:, None, None] if varying else None,
    )  # fmt: skip


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("learner", ["auto", None, "explicit"])
def test_a_gain_is_centred_on_the_references_as_plain_feedback_is(learner, varying):
    run, plain = (tracking_run(each, varying)[1] for each in (learner, None))
    assert_allclose(policy_regret(run, run._scenario.K).comparator_costs, plain.costs)


@pytest.mark.parametrize("learner", ["auto", "explicit"])
def test_the_best_fixed_policy_adds_to_the_runs_own_feedback(learner):
    K, run = tracking_run(learner)
    s, best = run._scenario, policy_regret(run, "best-fixed", radii=math.inf)
    offsets = (s.u_ref + s.x_ref @ K.T) * (learner != "explicit")
    M, x = [cp.Variable((DU, DX)) for _ in range(H)], cp.Variable((41, DX))
    actions = sum(np.eye(40, k=-1 - b) @ s.disturbances @ M[b].T for b in range(H))
    u = offsets + actions - x[:-1] @ K.T
    total = cp.sum_squares(x[:-1] - s.x_ref) + cp.sum_squares(u - np.tile(s.u_ref, (40, 1)))
    rules = [x[0] == 0, x[1:] == x[:-1] @ s.A[0].T + u @ s.B[0].T + s.disturbances]
    truth = cp.Problem(cp.Minimize(total), rules).solve("CLARABEL")
    assert best.comparator_costs.sum() == pytest.approx(truth, rel=1e-6)
