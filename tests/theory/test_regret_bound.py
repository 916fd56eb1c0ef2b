"""The regret bounds are the proofs' own, and measured regret stays under them."""

import copy
import doctest
import math
import pickle

import numpy as np
import pytest

import metaofw
from metaofw import OFW, L2Ball, MetaOFW, Scream, theory

V, D_T, C = 7.0, 3.0, 5.0
VARIATIONS = {"loss_variation": V, "gradient_variation": D_T, "path_length": C}
T, D, G, c, L = 5000, 4.0, 1.5, 2.5, 0.7


def tuned(kind, m):
    return kind.from_bounds(
        L2Ball(3, D / 2), horizon=T, gradient_bound=G, loss_range=c, memory=m, lipschitz=L
    )


@pytest.mark.parametrize("m", [0, 3])
def test_ofws_bound_is_the_appendixs(m):
    learner = tuned(OFW, m)
    (eta,), lam = learner.step_sizes, m * m * L
    literal = eta * lam * T * D + (V + 2 * c) / eta + D * math.sqrt(T * D_T) + lam * C + 4 * c
    assert theory.regret_bound(learner, **VARIATIONS) == pytest.approx(literal)


@pytest.mark.parametrize("m", [0, 1, 3])
def test_meta_ofws_bound_is_the_appendixs(m):
    learner, lam, alpha = tuned(MetaOFW, m), m * m * L, 2 * c
    eta = learner.step_sizes
    i = np.arange(1, len(eta) + 1)
    meta = D * math.sqrt(2 * (2 * lam + G) * (lam + G) * T) * (1 + np.log(i + 1))
    rest = D * math.sqrt(T * D_T) + 4 * c + lam * C
    bound = theory.regret_bound(learner, **VARIATIONS)
    assert bound == pytest.approx(min(meta + eta * lam * T * D + (V + alpha) / eta) + rest)
    if m:  # The proof's last line is a looser closed form.
        index = math.ceil(math.log2(1 + V / alpha) / 2) + 2
        closed = 2 * D * (lam + G) * math.sqrt(T) * (1 + math.log(index))
        closed += 3 * math.sqrt(lam * T * D * (V + alpha)) + rest
        assert closed / 2 < bound <= closed


@pytest.mark.parametrize("W", [1e-3, 1.0])
def test_the_control_bound_is_the_appendixs(W):
    k = theory.paper_constants(0.5, 1.0, 0.2, horizon=T, disturbance_bound=W, memory=6)
    assert (k.D > 1) == (W == 1)
    eta, zeta, G_f = np.array(k.step_sizes), k.zeta, max(1, k.D) * k.G_f
    meta = k.epsilon * (2 * zeta + G_f) * (zeta + G_f) * k.D_f**2 * T
    meta += 2 * np.log(np.arange(len(eta)) + 2) / k.epsilon
    sigma, theta, decay = 4 * k.beta * k.D**2, 8 * k.beta * k.D**2, 1 - k.gamma
    base = eta * zeta * T * k.D_f + (V + sigma) / eta + k.D_f * math.sqrt(T * D_T) + theta
    truncation = 4 * T * k.G_c * k.D**2 * k.kappa**3 * decay**7
    imitation = 4 * T * k.G_c * k.D * W * 6 * k.kappa_B**2 * k.kappa**6 * decay**5 / k.gamma
    literal = min(meta + base) + truncation + imitation + zeta * C
    assert theory.regret_bound(k, **VARIATIONS) == pytest.approx(literal, rel=1e-12)


def test_policy_regret_stays_under_the_control_bound():
    """The bound grows with each variation, so it suffices to pass it with none."""
    k = theory.paper_constants(0.5, 1.0, 0.2, horizon=500, disturbance_bound=1, memory=6)
    controller = metaofw.Controller(0.5, 1.0, K=0.2, learner=k.learner())
    run = metaofw.simulate(controller, np.sin(np.arange(500) / 9))
    regret = metaofw.policy_regret(run, "clairvoyant").total
    assert 0 < regret < theory.regret_bound(k, **dict.fromkeys(VARIATIONS, 0))


@pytest.mark.parametrize("kind", [OFW, MetaOFW])
@pytest.mark.parametrize("m", [0, 2])
@pytest.mark.parametrize("drift", [0, 0.02, 5])
@pytest.mark.parametrize("curvature", [0, 1])
def test_measured_regret_stays_under_the_bound(kind, m, drift, curvature):
    """The unary losses are curvature |x|²/2 - <a, x> on the unit ball, for unit vectors a."""
    rounds, rng = 300, np.random.default_rng(m)
    a = np.cumsum([[1, 0, 0], *drift * rng.standard_normal((rounds - 1, 3))], axis=0)
    a = a if drift < 1 else rng.standard_normal(a.shape)
    a /= np.linalg.norm(a, axis=1, keepdims=True)

    def loss(t, window):
        x = window.mean(axis=0)
        return curvature * x @ x / 2 - a[t] @ x, np.tile(curvature * x - a[t], (m + 1, 1)) / (m + 1)

    most = 1 + curvature
    learner = kind.from_bounds(
        L2Ball(3, 1), horizon=rounds, gradient_bound=most, loss_range=2, memory=m,
        lipschitz=most / (m + 1),
    )  # fmt: skip
    game = metaofw.play(learner, loss, rounds, memory=m)
    path = game.path_length(a)  # This is also V_T, and each a minimises its round's loss.
    bound = theory.regret_bound(
        learner, loss_variation=path, gradient_variation=game.gradient_variation, path_length=path
    )
    regret = game.dynamic_regret(a)
    assert 0 < regret < bound
    if (kind, m, drift, curvature) == (OFW, 0, 0, 0):  # Here the bound is of the right size.
        assert bound < 6 * regret


def test_copies_keep_their_bound():
    learner = tuned(MetaOFW, 2)
    bound = theory.regret_bound(learner, **VARIATIONS)
    learner.update([1, 0, 0])
    for twin in (learner, copy.deepcopy(learner), pickle.loads(pickle.dumps(learner))):
        assert theory.regret_bound(twin, **VARIATIONS) == bound


def test_what_no_theorem_covers_is_refused():
    ball = L2Ball(2, 1)
    for other in (tuned(Scream, 0), MetaOFW, "ofw"):
        with pytest.raises(TypeError, match="the paper's bounds are for"):
            theory.regret_bound(other, **VARIATIONS)
    for other in (MetaOFW(ball), OFW(ball, step_size=0.1), OFW.from_bounds(ball, gradient_bound=1)):
        with pytest.raises(ValueError, match="horizon=T"):
            theory.regret_bound(other, **VARIATIONS)
    for name in VARIATIONS:
        for wrong in (-1, math.nan):
            with pytest.raises(ValueError, match=name):
                theory.regret_bound(tuned(OFW, 0), **VARIATIONS | {name: wrong})


def test_the_docstrings_example_runs():
    (example,) = doctest.DocTestFinder().find(theory.regret_bound, globs=dict(vars(theory)))
    assert not doctest.DocTestRunner().run(example).failed


def test_noise_makes_the_theorems_meta_ofw_linear_and_not_the_alternatives():
    def regret(make, rounds):
        learner, total = make(rounds), 0.0
        for noise in np.random.default_rng(0).choice([-0.7, 0.7], (rounds, 2)):
            error = learner.decision - [0.5, 0]
            total += error @ error / 2
            learner.update(error + noise)
        return total

    def power(make):
        return math.log(regret(make, 16_000) / regret(make, 1000), 16)

    ball = L2Ball(2, 1)
    assert power(lambda T: MetaOFW.from_bounds(ball, horizon=T, gradient_bound=2.5)) > 0.85
    assert power(lambda T: Scream.from_bounds(ball, horizon=T, gradient_bound=2.5)) < 0.65
    assert power(lambda T: MetaOFW(ball)) < 0.5
