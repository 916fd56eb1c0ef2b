"""Self-tuned learners under noise, outliers and other units."""

import copy
import itertools
import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from releases import F465DEC
from support import assert_same_state, sine

import metaofw
from metaofw import OFW, OGD, Ader, Box, L1Ball, L2Ball, MetaOFW, NuclearBall, Scream, Simplex

KINDS = [MetaOFW, OFW, Scream, Ader, OGD]
SETS = [
    L2Ball(530, 2),
    L1Ball(9, 1),
    Simplex(7),
    Box([-1, 0, 2], 3),
    NuclearBall((5, 7), 3),
    metaofw.SpectralBall((2, 3, 4), 1),
]


class Literal:
    """The docstrings' rules, with every mean and sum taken anew over the whole past."""

    def __init__(self, kind, domain):
        self.domain, self.projected = domain, kind in (Scream, Ader, OGD)
        self.pool = {
            MetaOFW: np.linspace(1, 2 / 9, 8),
            OFW: [0.5],
            OGD: [2**-1.5],
        }.get(kind, 2.0 ** np.arange(-3, 5))
        self.price, n = 0.5 * (kind is Scream), len(self.pool)
        self.weights = self.prior = np.array([(n + 1) / (n * i * (i + 1)) for i in range(1, n + 1)])
        self.experts = self.before = np.tile(domain.project(np.zeros(domain.shape)).ravel(), (n, 1))
        self.gradients, self.decisions, self.rates, self.products = [], [], [], []
        self.deficits, self.gap = np.zeros(n), 0

    @property
    def decision(self):
        return (self.weights @ self.experts).reshape(self.domain.shape)

    def mean(self, values):
        kept = [
            rate * np.prod(1 - np.array(self.rates[s + 1 :])) for s, rate in enumerate(self.rates)
        ]
        return sum(share * value for share, value in zip(kept, values, strict=True))

    def clip(self, g):
        norms, norm = [np.linalg.norm(h) for h in self.gradients if h.any()], np.linalg.norm(g)
        if len(norms) == 1 and 0 < 2 * norm < norms[0]:
            self.gradients = [h * 2 * norm / norms[0] for h in self.gradients]
        return g * min(1, 2 * max(norms) / norm) if norms and norm else g

    def hedge(self, losses):
        losses, log_n = losses - losses.min(), math.log(len(losses))
        mix = 0
        if self.gap:
            mix = -self.gap / log_n * math.log(self.weights @ np.exp(-losses * log_n / self.gap))
        self.gap += max(self.weights @ losses - mix, 0)
        self.deficits = self.deficits + losses
        self.deficits = np.minimum(self.deficits - self.deficits.min(), 10 * self.gap / log_n)
        self.weights = self.prior * np.exp(-self.deficits * log_n / self.gap)
        self.weights /= self.weights.sum()

    def question(self, g, x, t):
        """What the oracle is asked. `products` holds the two terms of the curvature."""
        rate = max(1 / t, 0.7 * t ** (-2 / 3))
        mean, centre = self.mean(self.gradients), self.mean(self.decisions) if t > 1 else x
        covariance, variance = self.mean(self.products) if t > 1 else (0, 0)
        slope = max(covariance, 0) / variance if variance else 0
        self.products.append(np.array([(g - mean) @ (x - centre), (x - centre) @ (x - centre)]))
        self.rates.append(rate)
        share = math.sqrt(rate / 2)
        return share * g + (1 - share) * (mean + slope * (x - centre))

    def update(self, gradient):
        domain, x, t = self.domain, self.decision.ravel(), len(self.gradients) + 1
        g = self.clip(gradient.ravel())
        if len(self.pool) > 1 and t > 1:
            moves = np.linalg.norm(self.experts - self.before, axis=1)
            self.hedge(self.experts @ g + self.price * np.linalg.norm(g) * moves)
        self.before = self.experts
        if self.projected:
            unit = domain.diameter / np.linalg.norm([*self.gradients, g])
            targets = (self.experts - unit * np.outer(self.pool, g)).reshape(-1, *domain.shape)
            self.experts = np.array([domain.project(y).ravel() for y in targets])
        else:
            vertex = domain.lmo(self.question(g, x, t).reshape(domain.shape)).ravel()
            steps = (8.0 * t) ** -np.array(self.pool)
            self.experts = self.experts + steps[:, None] * (vertex - self.experts)
        self.gradients.append(g)
        self.decisions.append(x)


def inside(domain, rng):
    return np.mean([domain.lmo(rng.standard_normal(domain.shape)) for _ in range(4)], axis=0)


def errors(learner, targets, noise, rng):
    """Squared distances over the targets' mean square. Noise is relative to their entries."""
    power, found = np.mean(np.square(targets)), []
    for target, draw in zip(targets, rng.standard_normal(np.shape(targets)), strict=True):
        miss = learner.decision - target
        found.append(np.vdot(miss, miss) / miss.size / power)
        learner.update(miss + noise * math.sqrt(power) * draw)
    return np.array(found)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("domain", SETS, ids=repr)
def test_rounds_match_the_literal_rules(kind, domain, rng):
    learner, expected, target = kind(domain), Literal(kind, domain), inside(domain, rng)
    for t in range(20):
        gradient = expected.decision - target + 0.1 * rng.standard_normal(domain.shape)
        gradient *= {0: 30, 8: 1e4, 12: 0}.get(t, 1)
        learner.update(gradient)
        expected.update(gradient)
        assert_allclose(learner.weights, expected.weights, atol=1e-8)
        assert_allclose(learner.decision, expected.decision, atol=1e-8)


@pytest.mark.parametrize("kind", [MetaOFW, OFW])
@pytest.mark.parametrize("domain", [*SETS[1:3], SETS[4], L2Ball(30, 5)], ids=repr)
def test_the_error_under_noise_keeps_falling(kind, domain, rng):
    found = errors(kind(domain), [inside(domain, rng)] * 4000, 2, rng)
    assert found[-1000:].mean() < min(0.04, found[100:300].mean() / 2)


@pytest.mark.parametrize(("noise", "most"), [(0, 1e-3), (1, 0.04)])
@pytest.mark.parametrize("domain", [*SETS[1:3], SETS[4], L2Ball(30, 5)], ids=repr)
def test_meta_ofw_follows_a_moving_target(domain, noise, most, rng):
    first, second = inside(domain, rng), inside(domain, rng)
    targets = first + np.multiply.outer(np.sin(np.arange(3000) / 500) ** 2, second - first)
    assert errors(MetaOFW(domain), targets, noise, rng)[1500:].mean() < most


def test_noise_does_not_hide_an_optimum_on_the_boundary(rng):
    """Single noisy gradients would spread their vertices over every corner."""
    learner, costs = MetaOFW(Simplex(10)), np.arange(10.0)
    for draw in rng.standard_normal((3000, 10)):
        learner.update(costs + 3 * draw)
    assert learner.decision[0] > 0.9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("when", [0, 1, 500])
@pytest.mark.parametrize(("noise", "most"), [(0, 2e-3), (0.3, 0.02)])
def test_a_learner_recovers_from_one_huge_gradient(kind, when, noise, most, rng):
    domain = L2Ball(5, 1)
    learner, first, second = kind(domain), inside(domain, rng), inside(domain, rng)
    if when:
        errors(learner, [first] * when, noise, rng)
    learner.update(1e4 * rng.standard_normal(5))
    assert errors(learner, [second] * 1000, noise, rng)[-100:].mean() < most


@pytest.mark.parametrize("kind", KINDS)
def test_a_lasting_change_of_scale_is_followed(kind, rng):
    learner, target = kind(L2Ball(5, 1)), np.full(5, 0.3)
    for gradient in 1e-12 * rng.standard_normal((100, 5)):
        learner.update(gradient)
    assert errors(learner, [target] * 600, 0, rng)[-100:].mean() < 2e-3


@pytest.mark.parametrize(
    ("kind", "domain"), [*itertools.product(KINDS, SETS), (MetaOFW, NuclearBall((129, 131), 1))]
)
def test_the_gradients_units_change_no_decision(kind, domain, rng):
    learners, target = {scale: kind(domain) for scale in (1, 2**-30, 2**30)}, inside(domain, rng)
    for t in range(3 if target.size > 1000 else 40):
        gradient = learners[1].decision - target + 0.1 * rng.standard_normal(domain.shape)
        for scale, learner in learners.items():
            learner.update(scale * (1e4 if t in (0, 20) else 1) * gradient)
            assert_array_equal(learner.decision, learners[1].decision)


@pytest.mark.parametrize("kind", [MetaOFW, OFW])
@pytest.mark.parametrize("radius", [1e-140, 1, 1e100])
def test_the_oracle_is_only_asked_finite_questions(kind, radius, rng):
    ball = L2Ball(4, radius)  # whose `lmo` refuses any other
    learner = kind(SimpleNamespace(shape=4, lmo=ball.lmo), start=np.zeros(4))
    for scale in np.repeat([1e200, 0, 1e-300, 1e200], 10):
        learner.update(scale * rng.standard_normal(4))
        assert ball.contains(learner.decision)


@pytest.mark.parametrize("shape", [(130, 170), (170, 130)])
def test_a_rough_oracle_completes_a_large_matrix_and_resumes_exactly(shape, rng):
    truth = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
    learner = MetaOFW(NuclearBall(shape, np.linalg.norm(truth, "nuc")))
    for t in range(120):
        if t == 117:
            twin = pickle.loads(pickle.dumps(learner))
        gradient = (learner.decision - truth) * (rng.random(shape) < 0.05)
        for each in (learner, twin) if t >= 117 else (learner,):
            each.update(gradient)
    assert_same_state(learner, twin)
    assert learner.domain.contains(learner.decision)
    assert np.mean((learner.decision - truth) ** 2) < 0.03 * np.mean(truth**2)


@pytest.mark.parametrize("name", ["meta-ofw", "ofw", "scream", "ader", "ogd"])
def test_a_pickle_of_the_release_learns_on_by_todays_rules(name, rng):
    learner = F465DEC.unpickle("learners", f"self-tuned-{name}")
    assert learner._tuning == type(learner)(learner.domain)._tuning
    learner.update(np.full(learner.domain.shape, 1e4))
    learner = copy.deepcopy(learner)
    assert errors(learner, [inside(learner.domain, rng)] * 2000, 1, rng)[-300:].mean() < 0.05


@pytest.mark.parametrize("kind", [MetaOFW, OFW])
def test_on_a_wide_plant_a_controller_keeps_its_gradients_factored_and_fresh(kind, rng):
    A, B, w = 0.5 * np.eye(6), rng.standard_normal((6, 5)), sine(300, 6)
    learner = kind(metaofw.SpectralBall((2, 5, 6), 0.3))
    learner.update(rng.standard_normal((2, 5, 6)))
    decision, controller = learner.decision, metaofw.Controller(A, B, learner=learner)
    assert_allclose(controller.M, decision, atol=1e-15)
    assert "deferred.phase" in controller._core.state()
    plain = metaofw.simulate(metaofw.Controller(A, B, learner=None), w).total_cost
    assert metaofw.simulate(controller, w).total_cost < plain
    assert_array_equal(learner.decision, controller.M)


def test_on_a_narrow_plant_a_controller_averages_and_resumes(tmp_path, rng):
    A, B, w = 0.5 * np.eye(6), rng.standard_normal((6, 4)), sine(60, 6)
    ball = metaofw.SpectralBall((2, 4, 6), 0.3)
    own = SimpleNamespace(shape=ball.shape, lmo=ball.lmo)
    controller, dense = (metaofw.Controller(A, B, learner=MetaOFW(d)) for d in (ball, own))
    w += 0.3 * rng.standard_normal(w.shape)
    head = metaofw.simulate(controller, w[:30]).inputs
    assert_allclose(head, metaofw.simulate(dense, w[:30]).inputs, atol=1e-6)
    controller.save(tmp_path / "saved")
    resumed = metaofw.Controller.load(tmp_path / "saved")
    assert_array_equal(*(metaofw.simulate(c, w[30:]).inputs for c in (controller, resumed)))
