"""The observer, references, features and safeguards serve the paper's learners too."""

import copy
import dataclasses
import gc
import pickle
from functools import partial

import literal
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    CART,
    MASS,
    assert_same_state,
    cost_ratio,
    drive,
    explicit,
    power_left,
    resonator,
    sensed_loop,
    sine,
    tone,
)

import metaofw
from metaofw import OFW, OGD, Ader, Bank, Controller, MetaOFW, Scream, SpectralBall, simulate
from metaofw._native import core

each_class = pytest.mark.parametrize("kind", [MetaOFW, OFW, Scream, Ader, OGD])
META = {"learner": MetaOFW}
CHAIN = metaofw.plants.mass_spring_chain(4)
WIDE = CHAIN.A, CHAIN.B, CHAIN.Q, CHAIN.R  # it has enough states for octaves
HUM = np.sin(np.arange(6000) / 3) + np.sin(np.arange(6000) / 7)


# The method


def with_fixed_rate(controller):
    """The same controller, with the literal one's Hedge."""
    old = controller.learner
    rules = {"rate_rule": "fixed", "hedge_rate": 0.05, "relative_switching": False}
    tuning = dataclasses.replace(old._tuning, **rules, switching_weight=0.5)
    controller._build(controller._design, old._made(old._domain, tuning, old._shape, None))
    return controller


class NaturalSet:
    """The manual's description of a bare class, as an ensemble on M for the literal controller."""

    def __init__(self, A, B, K, memory, horizon):
        (dx, du), P = B.shape, scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(len(K)))
        self.units = np.linalg.inv(scipy.linalg.sqrtm(np.eye(du) + B.T @ P @ B).real)
        powers = (np.linalg.matrix_power(A - B @ K, j) for j in range(horizon))
        taps = np.array([(P @ power @ B @ self.units).T for power in powers])
        self.sizes = np.linalg.norm(taps, axis=(0, 1))
        if dx <= 4:
            self.filters, radius, first = np.eye(memory)[None], 24, 2**-12
        else:
            means = [np.repeat([1 / n, 0], [n, memory - n]) for n in (1, 2, 4, memory)]
            self.filters = np.array([*-np.diff(means, axis=0), means[-1]])[:, None]
            radius = 3 * np.linalg.norm((taps / self.sizes).cumsum(0), 2, axis=(1, 2)).max()
            spread = max(1, min(dx, du) / 2)
            radius, first = spread * radius, 2**-9 / spread
        blocks, each, _ = self.filters.shape
        self.shape = blocks, du, each, dx
        self.inner = literal.Ensemble(
            np.zeros((blocks, du, each * dx)),
            first * 4.0 ** np.arange(4) / horizon,
            0.05,
            0.5,
            lmo=lambda g: literal.vertex(g, radius, cutoff=0.4),
        )

    @property
    def decision(self):
        X = self.inner.decision.reshape(self.shape)
        return np.einsum("uv,bvfx,bfl,x->lux", self.units, X, self.filters, self.sizes)

    def update(self, g):
        g = np.einsum("uv,lux,bfl,x->bvfx", self.units, g, self.filters, self.sizes)
        self.inner.update(g.reshape(self.inner.decision.shape))


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(("dx", "du"), [(1, 1), (3, 2), (6, 1), (7, 3), (5, 8), (48, 9)])
def test_without_safeguards_it_is_algorithm_3_on_the_natural_set(dx, du, rng):
    A, B, K = literal.random_plant(dx, du, rng)
    controller = with_fixed_rate(Controller(A, B, **META, memory=7, rollout=4, safeguards=False))
    horizon = Controller(A, B, learner=MetaOFW).rollout
    truth = literal.PaperController(NaturalSet(A, B, K, 7, horizon), 4)
    single = "deferred.grams" in controller._core.state()  # the dual form's precision
    x, error = np.zeros(dx), 1e-6 if single else 1e-9
    for _ in range(30):
        expected = truth.act(x, A, B, K)
        truth.learn(literal.quadratic(1, 1))
        assert_allclose(u := controller.step(x), expected, rtol=0, atol=error)
        x = A @ x + B @ u + 1 + rng.standard_normal(dx)
    assert_allclose(controller.M, truth.ensemble.decision, rtol=0, atol=error)
    assert controller.alpha == 1


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("shape", [(9, 3, 5), (2, 6, 2), (3, 1, 4), (1, 50, 40), (2, 70, 90)])
def test_the_truncated_oracle_keeps_the_strong_directions_and_its_error_bound(shape, rng):
    ball, k = SpectralBall(shape, 1 + np.arange(shape[0])), min(shape[1:])
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    values = np.geomspace(1, 0.03, k) * 10.0 ** rng.integers(-90, 90, (shape[0], 1))
    values[1:2] = 0
    gradient = U * values[:, None] @ Vt
    tuning = metaofw._learners.Tuning(False, (1.0,), truncation=0.2)
    learner = OFW._made(ball, tuning, shape, None)
    learner.update(gradient)
    assert_allclose(learner.decision, literal.vertex(gradient, ball.radii, 0.2), atol=1e-11)
    gaps = np.einsum("bij,bij->b", gradient, learner.decision - ball.lmo(gradient))
    assert (gaps <= (0.2 * (k - 1) + 1e-12) * ball.radii * values[:, 0]).all()


@each_class
def test_the_units_of_states_and_inputs_drop_out(kind):
    A, B, Q, R = WIDE
    s, v = np.resize([2.0**10, 2.0**-7, 1], len(A)), np.resize([2.0**-7, 32], B.shape[1])
    scaled = s[:, None] * A / s, s[:, None] * B / v, Q / s / s[:, None], R / v / v[:, None]
    w = CHAIN.disturbances(1500)
    own = simulate(Controller(*WIDE, learner=kind), w).total_cost
    assert simulate(Controller(*scaled, learner=kind), w * s).total_cost == pytest.approx(own, 1e-3)


def test_the_demo_costs_the_same_on_every_instruction_set():
    plant, before, costs = metaofw.plants.quadrotor(), core.instruction_set(), []
    try:
        for name in core.instruction_sets():
            core.use_instruction_set(name)
            for nudge in (1, 1 + 1e-13):  # as the rounding of a set that this machine lacks would
                controller = Controller(plant.A, plant.B, plant.Q, plant.R, **META)
                costs.append(simulate(controller, nudge * plant.disturbances(3000)).total_cost)
    finally:
        core.use_instruction_set(before)
    assert max(costs) < 1.01 * min(costs)


# The learner that a controller shows


@pytest.mark.parametrize(
    "made", [{}, {"E": CHAIN.E, "measured": 2}, {"C": np.eye(2, 8), "measured": 1}]
)
def test_its_learner_shows_the_policy_that_is_played(made, rng):
    controller = Controller(*WIDE[:2], **META, memory=9, **made)
    learner, (_, du, columns), residuals = controller.learner, controller.M.shape, []
    C, dv, x = made.get("C", np.eye(8)), made.get("measured", 0), np.zeros(8)
    for w in CHAIN.disturbances(400):
        x = (
            CHAIN.A @ x
            + CHAIN.B @ controller.step(C @ x, measured=rng.normal(size=dv) if dv else None)
            + w
        )
        residuals.append(controller.disturbance)
    assert (du, columns) == (CHAIN.B.shape[1], len(C) + dv)
    assert learner.decision.any()
    assert_array_equal(learner.decision, controller.M)
    assert learner.domain.contains(controller.M)
    assert_array_equal(pickle.loads(pickle.dumps(learner)).decision, controller.M)
    if not made:
        M, u = controller.M, controller.act(x)
        past = np.array([controller.disturbance, *residuals[:-9:-1]])
        assert_allclose(u, controller.alpha * np.einsum("lux,lx->u", M, past) - controller.K @ x)


@pytest.mark.parametrize("made", [{}, {"E": CHAIN.E}, {"C": np.eye(2, 8)}])
def test_its_learner_carries_on_alone_and_descends_in_the_plants_units(made, rng):
    learner = Controller(*WIDE[:2], learner=OFW, memory=5, **made).learner
    gc.collect()
    gradient = rng.standard_normal(learner.domain.shape)
    inner = rng.standard_normal(learner._shape)
    image = learner._image
    assert np.vdot(image.adjoint(gradient), inner) == pytest.approx(
        np.vdot(gradient, image.of_point(inner))
    )
    learner.update(gradient)
    assert np.vdot(gradient, learner.decision) < 0
    with pytest.raises(ValueError, match="gradient must have shape"):
        learner.update(gradient[1:])


def test_its_learner_can_be_given_to_another_controller():
    first, w = Controller(*WIDE, **META), CHAIN.disturbances(2000)
    simulate(first, w)
    M, second = first.M, Controller(*WIDE, learner=first.learner, safeguards=True)
    assert_array_equal(second.M, M)
    simulate(second, w)
    assert not np.array_equal(second.M, M)
    assert second.diagnose().saving > 0.9 * first.diagnose().saving > 0
    assert_array_equal(first.M, M)


def test_its_enclosing_ball_is_no_set_to_learn_on():
    domain = Controller(*MASS, **META).learner.domain
    with pytest.warns(UserWarning, match="only encloses") as caught:
        Controller(*MASS, learner=MetaOFW(domain))
    assert caught[0].filename == __file__


def test_a_subclass_with_its_own_constructor_keeps_the_papers_set():
    class Renamed(MetaOFW):
        pass

    class Started(MetaOFW):
        def __init__(self, domain, *, step_sizes):
            super().__init__(domain, step_sizes=step_sizes, start=np.full((10, 1, 2), 1e-3))

    assert_array_equal(Controller(*MASS, learner=Started).M, 1e-3)
    assert Controller(*MASS, learner=Renamed).M.shape == (128, 1, 2)


def test_radii_give_the_comparator_its_memory():
    run = simulate(Controller(*MASS, **META), tone(100, MASS))
    assert metaofw.policy_regret(run, "best-fixed", radii=np.ones(10)).M.shape == (10, 1, 2)


# What it is told


@each_class
def test_it_reaches_a_set_point(kind):
    run = simulate(Controller(*MASS, learner=kind), np.zeros((300, 2)), x_ref=[50, 0])
    assert_allclose(run.states[-1], [50, 0], atol=0.1)


def test_a_set_point_changes_nothing_but_the_origin():
    w, rest = tone(1500, MASS), np.array([7.0, 0])
    moved = simulate(Controller(*MASS, **META), w, rest, x_ref=rest)
    assert moved.total_cost == pytest.approx(
        simulate(Controller(*MASS, **META), w).total_cost, 1e-3
    )


@pytest.mark.parametrize("delay", [0, 6])
def test_it_cancels_tones_from_one_sensor(delay):
    A, B, C = resonator(0.25, 0.8)
    controller = Controller(A, B, 1, 1e-3, C=C, delay=delay, **META)
    outputs, inputs = sensed_loop(controller.step, (A, B, C), HUM, delay)
    assert power_left(outputs, HUM) < 0.01
    assert np.abs(inputs).max() < 3 * np.abs(inputs[-1000:]).max()


def test_it_learns_feedforward_from_a_measured_disturbance(rng):
    heard = rng.standard_normal((8000, 1))
    w = np.roll(heard, 3, 0)
    alone = cost_ratio(0.5, 1, w, META | {"R": 0.01})
    assert alone > 0.99
    assert cost_ratio(0.5, 1, w, META | {"R": 0.01, "measured": 1}, measured=1e3 * heard) < 0.25


def test_it_predicts_from_the_directions_of_E():
    controller = Controller(*WIDE, E=CHAIN.E[:, :1], **META)
    w = sine(2000, 1) @ CHAIN.E[:, :1].T
    assert (
        simulate(controller, w).total_cost
        < 0.9 * simulate(Controller(*WIDE, learner=None), w).total_cost
    )
    assert (
        np.linalg.matrix_rank(controller.M.reshape(-1, 8), 1e-9 * np.abs(controller.M).max()) == 1
    )


@pytest.mark.parametrize("plant", [MASS, WIDE], ids=["lags", "octaves"])
def test_it_follows_a_varying_plant_and_a_revealed_cost(plant):
    A, B, Q, R = plant
    w = tone(3000, MASS) if plant is MASS else CHAIN.disturbances(3000)
    gains = 1 + 0.3 * np.sin(np.arange(3000) / 200)
    made, usual = META | {"Q": Q, "R": R}, cost_ratio(A, B, w, META | {"Q": Q, "R": R})
    assert usual < 0.9
    ours, plain = (
        simulate(Controller(*plant, learner=kind), w, B=gains[:, None, None] * B).total_cost
        for kind in (MetaOFW, None)
    )
    assert ours / plain < 1.2 * usual
    assert cost_ratio(A, B, w, made, Q=3 * gains[:, None, None] * Q) < 1.1 * usual
    function = literal.quadratic(Q, R)
    assert cost_ratio(A, B, w[:600], made, cost=function) == pytest.approx(
        cost_ratio(A, B, w[:600], made), rel=0.02
    )


def test_a_cost_that_fails_leaves_it_as_it_was():
    controller, calls = Controller(*WIDE, **META), []
    simulate(controller, CHAIN.disturbances(200))
    controller.act(np.ones(8))
    before = copy.deepcopy(controller)

    def cost(x, u):  # the guard's four calls come first, and then the learner's
        calls.append(x)
        return 1 / (5 - len(calls)), x, u

    with pytest.raises(ZeroDivisionError):
        controller.learn(cost=cost)
    assert_same_state(controller, before)


def test_it_keeps_an_unstable_plant_up_within_its_limits():
    w = tone(3000, CART, 10)
    limit = 1.2 * np.abs(simulate(Controller(*CART, learner=None), w).inputs).max()
    made = META | {"Q": CART.Q, "R": CART.R, "input_limits": (-limit, limit)}
    assert cost_ratio(CART.A, CART.B, w, made) < 0.9


# A wrong model


@pytest.mark.parametrize("kind", [MetaOFW, Scream])
def test_the_safeguards_hold_a_plant_whose_input_has_the_wrong_sign(kind):
    (A, B, C), runs = resonator(0.25, 0.8), []
    for safeguards in (True, False):
        controller = Controller(A, B, 1, 1e-3, C=C, learner=kind, safeguards=safeguards)
        try:
            runs.append(power_left(sensed_loop(controller.step, (A, -B, C), HUM)[0], HUM, 6000))
        except OverflowError:
            runs.append(np.inf)
    assert runs[0] < 3
    assert runs[1] > 1e3


def test_a_loop_that_rings_through_the_pauses_is_not_pumped_up():
    def oscillator(growth, turn):
        return growth * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    A, B = oscillator(1.02, 0.04), np.array([[0], [0.1]])
    w = np.sin(np.arange(3000)[:, None] / 10) @ B.T
    truth = {"true_A": oscillator(1.025, 0.02), "true_B": 0.7 * B}
    learned, plain = (
        simulate(Controller(A, B, R=100, learner=kind), w, **truth) for kind in (MetaOFW, None)
    )
    assert np.abs(learned.inputs).max() < 9 * np.abs(plain.inputs).max()


def test_a_frozen_policy_is_stable_on_an_alternative_that_would_be_unstable_unlisted():
    A, B, C = resonator(0.25, 0.8)
    other, radii = (A, -0.5 * B, C), []
    for alternatives in (None, [other]):
        controller = Controller(A, B, 1, 1e-3, C=C, alternatives=alternatives, **META)
        simulate(controller, None, output_disturbances=HUM)
        with pytest.warns() if controller.alpha < 0.5 else np.errstate():
            f = controller.frozen()
        a, b, c = other
        closed = np.block([[a + b @ f.D @ c, b @ f.C], [f.B @ c, f.A]])
        radii.append(np.abs(np.linalg.eigvals(closed)).max())
    assert radii[1] < 1 < radii[0]
    assert controller.diagnose().saving > 0.2


# What it gives back


@pytest.mark.parametrize("made", [META, {"learner": partial(OFW), "safeguards": True}])
def test_it_says_what_it_saved(made):
    controller, w = Controller(*MASS, **made), tone(2000, MASS)
    run, plain = simulate(controller, w), simulate(Controller(*MASS, learner=None), w)
    assert controller.diagnose().saving == pytest.approx(1 - run.total_cost / plain.total_cost)
    assert 0 == run.alphas[0] < run.alphas[-1]


@pytest.mark.parametrize(
    ("b", "signal", "cause"),
    [
        (0.01, sine(1500, 1), "input-weight"),
        (1, np.random.default_rng(0).standard_normal(1500), "unpredictable"),
        (1, np.zeros(300), "no-disturbance"),
    ],
)
def test_it_says_what_holds_it_back(b, signal, cause):
    controller = Controller(0.9, b, **META)
    simulate(controller, signal)
    assert controller.diagnose().causes[0] == cause


def test_without_safeguards_it_keeps_no_accounts():
    controller = Controller(*MASS, **META, safeguards=False)
    assert simulate(controller, tone(50, MASS)).alphas is None
    assert controller.diagnose().saving is None


def test_its_frozen_filter_does_as_well_as_it_does():
    A, B, C = resonator(0.25, 0.8)
    controller = Controller(A, B, 1, 1e-3, C=C, **META)
    simulate(controller, None, output_disturbances=HUM)
    f = controller.frozen()
    closed = np.block([[A + B @ f.D @ C, B @ f.C], [f.B @ C, f.A]])
    loop = closed, np.vstack([B @ f.D, f.B]), np.pad(C, ((0, 0), (0, len(f.A)))), 1, 1
    assert power_left(scipy.signal.dlsim(loop, HUM)[1], HUM) < 0.01


@pytest.mark.parametrize("plant", [MASS, WIDE], ids=["lags", "octaves"])
def test_it_keeps_its_policy_for_a_new_episode(plant):
    controller = Controller(*plant, **META)
    w = tone(3000, MASS) if plant is MASS else sine(3000, 1) @ CHAIN.E[:, :1].T
    first, M = simulate(controller, w), controller.M
    controller.reset(keep_policy=True)
    assert_allclose(controller.M, M, atol=1e-6 * np.abs(M).max())
    assert simulate(controller, w[:150]).total_cost < first.costs[:150].sum()


def test_a_bank_gives_each_loop_its_own_numbers():
    loops = [Controller(*WIDE, learner=kind) for kind in (MetaOFW, Scream, "auto")]
    bank, x = Bank(loops), np.zeros((3, 8))
    for w in CHAIN.disturbances(100):
        u = bank.step(x)
        assert_array_equal(u, [loop.step(row) for loop, row in zip(loops, x, strict=True)])
        x = x @ CHAIN.A.T + u @ CHAIN.B.T + w
    assert_array_equal(bank[0].learner.decision, loops[0].M)


def test_it_comes_from_models_and_becomes_one():
    control = pytest.importorskip("control")
    plant, pi = control.tf(0.2, [1, -0.8], 1), control.tf([0.5, -0.4], [1, -1], 1)
    for made in (
        Controller.from_system(plant, R=1e-3, **META),
        Controller.from_loop(plant, pi, R=1e-3, **META),
    ):
        system = made.to_iosystem()
        outputs = control.input_output_response(system, np.arange(20), HUM[:20]).outputs
        assert_array_equal(outputs.ravel(), [made.step(y).item() for y in HUM[:20]])
        made.reset()
        assert power_left(simulate(made, None, output_disturbances=HUM).outputs, HUM) < 0.01


# Learner objects


@pytest.mark.parametrize(("dx", "du"), [(3, 2), (9, 7)], ids=["dense", "deferred"])
def test_an_objects_learner_is_the_same_with_safeguards(dx, du, rng):
    """With an exact model the residuals do not depend on how much of the action is played."""
    A, B, _ = literal.random_plant(dx, du, rng)
    w, policies = 1 + 0.3 * rng.standard_normal((60, dx)), []
    for safeguards in (False, True):
        controller = Controller(A, B, learner=explicit(dx, du, 4), rollout=3, safeguards=safeguards)
        drive(controller, A, B, w)
        policies.append(controller.M)
        assert ("deferred.phase" in controller._core.state()) == (dx == 9)
    assert_allclose(*policies, atol=1e-7)


def test_a_partial_works_from_sensors():
    A, B, C = resonator(0.25, 0.8)
    controller = Controller(A, B, 1, 1e-3, C=C, delay=1, learner=partial(MetaOFW))
    assert power_left(sensed_loop(controller.step, (A, B, C), HUM, 1)[0], HUM) < 0.9


@pytest.mark.parametrize(
    ("made", "error", "reason"),
    [
        ({"safeguards": False}, ValueError, "default learner cannot run without safeguards"),
        ({"safeguards": "off"}, TypeError, "safeguards must be True, False or None"),
        (META | {"safeguards": False, "alternatives": [MASS[:2]]}, ValueError, "safeguards=True"),
        ({"learner": partial(OFW), "alternatives": [MASS[:2]]}, ValueError, "safeguards=True"),
        ({"learner": partial(OFW), "E": [0, 1]}, ValueError, "E changes .* give the bare class"),
        ({"learner": explicit(2, 1), "measured": 1}, ValueError, "measured changes"),
        ({"learner": explicit(1, 1), "delay": 1}, ValueError, "set must have shape"),
    ],
)
def test_what_cannot_work_is_refused_with_its_reason(made, error, reason):
    with pytest.raises(error, match=reason):
        Controller(*MASS, **made)
