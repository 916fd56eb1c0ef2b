"""The paper's controller from a learner's class, with its set and steps chosen from the plant."""

import pickle
from functools import partial

import numpy as np
import pytest
from support import CART, MASS, A, B, assert_same_state, cost_ratio, lqr_gain, sine, tone

import metaofw
from metaofw import OFW, OGD, Ader, Controller, MetaOFW, Scream, SpectralBall, simulate

each_class = pytest.mark.parametrize("kind", [MetaOFW, OFW, Scream, Ader, OGD])


@each_class
@pytest.mark.parametrize("plant", [MASS, CART])
def test_it_is_that_learner_on_a_spectral_ball_and_beats_lqr(kind, plant):
    w, controller = tone(4000, plant, 40), Controller(*plant, learner=kind)
    cost = simulate(controller, w).total_cost
    assert cost < 0.9 * simulate(Controller(*plant, learner=None), w).total_cost
    assert (type(controller.learner), type(controller.learner.domain)) == (kind, SpectralBall)
    assert np.array_equal(controller.M, controller.learner.decision)
    assert controller.learner.domain.contains(controller.M)


@each_class
def test_white_noise_costs_little(kind):
    w = np.random.default_rng(0).normal(size=(4000, 2))
    assert cost_ratio(A, B, w, {"learner": kind}) < 1.03


def test_a_partials_radii_add_up_to_the_best_answer_to_a_constant():
    a, b, r = 0.9, 0.5, 0.3
    k = lqr_gain(np.array([[a]]), np.array([[b]]), R=np.array([[r]])).item()
    u = -b / (b**2 + r * (1 - a) ** 2)  # the least steady x² + r u², under w = 1
    action = u + k * (b * u + 1) / (1 - a)
    radii = Controller(a, b, 1, r, learner=partial(MetaOFW)).learner.domain.radii
    assert radii.sum() == pytest.approx(abs(action), rel=1e-2)


def test_a_partial_is_the_explicit_controller_with_those_choices():
    chosen = Controller(*MASS, learner=partial(MetaOFW))
    learner = MetaOFW(chosen.learner.domain, step_sizes=chosen.learner.step_sizes)
    explicit = Controller(*MASS, learner=learner, rollout=chosen.rollout)
    assert np.array_equal(*(simulate(c, tone(300, MASS)).inputs for c in (chosen, explicit)))


def test_a_projected_step_is_the_gradient_over_its_running_size():
    learner = pickle.loads(pickle.dumps(Controller(A, B, learner=partial(OGD)).learner))
    ball, x, power = learner.domain, learner.decision, 0.0
    for t, g in enumerate(np.random.default_rng(0).normal(0.5, size=(250, *ball.shape))):
        g *= 1 + t
        power += (np.vdot(g, g) - power) / min(t + 1, 100)
        x = ball.project(x - learner.step_sizes[0] * g / np.sqrt(power))
        learner.update(g)
    np.testing.assert_allclose(learner.decision, x, atol=1e-12)


@each_class
def test_the_units_of_the_cost_and_the_disturbance_drop_out(kind):
    runs = [
        simulate(Controller(A, B, weight, weight, learner=kind), size * sine(400)).inputs / size
        for weight, size in [(1, 1), (2.0**-20, 2.0**14)]
    ]
    np.testing.assert_allclose(*runs, atol=1e-6)


def test_each_choice_can_be_overridden_alone():
    usual = Controller(A, B, learner=partial(Scream))
    short = Controller(A, B, learner=partial(Scream), memory=3, rollout=5)
    assert (short.M.shape, short.rollout) == ((3, 1, 2), 5)
    assert short.learner.domain.radii.sum() == pytest.approx(usual.learner.domain.radii.sum())
    stepped = Controller(A, B, learner=partial(Scream, step_sizes=[1e-4, 1e-3]))
    assert stepped.learner.step_sizes.tolist() == [1e-4, 1e-3]
    assert np.array_equal(stepped.learner.domain.radii, usual.learner.domain.radii)
    ball = SpectralBall((4, 1, 2), 0.1)
    for make in partial(MetaOFW, ball), partial(MetaOFW, domain=ball):
        bounded = Controller(A, B, learner=make)
        assert (bounded.learner.domain, bounded.memory, bounded.rollout) == (ball, 4, usual.rollout)
    with pytest.raises(ValueError, match=r"must have shape .*\(5, 1, 2\)"):
        Controller(A, B, learner=partial(MetaOFW, ball), memory=5)


@each_class
def test_it_saves_pickles_and_resets(kind, tmp_path):
    controller = Controller(A, B, learner=kind)
    first = simulate(controller, sine(150)).inputs
    controller.save(tmp_path / "saved")
    twins = Controller.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller))
    for each in (controller, *twins):
        simulate(each, sine(50))
        assert_same_state(each, controller)
        assert type(each.learner) is kind
    controller.reset()
    assert np.array_equal(simulate(controller, sine(150)).inputs, first)


def test_a_grid_takes_classes():
    plant = metaofw.plants.quadrotor()
    rows = metaofw.run_grid([MetaOFW, Scream, "auto"], [plant], steps=200, progress=False)
    assert [row["controller"] for row in rows] == ["MetaOFW", "Scream", "auto"]
    alone = Controller(plant.A, plant.B, plant.Q, plant.R, learner=Scream)
    cost = simulate(alone, plant.disturbances(200, 0)).total_cost
    assert rows[1]["total_cost"] == pytest.approx(cost)


@each_class
def test_inputs_without_effect_stay_at_zero(kind):
    assert not simulate(Controller(0.5, 0, learner=kind), np.ones(50)).inputs.any()


def test_auto_is_the_default_under_either_name():
    controllers = [Controller(A, B), *(Controller(A, B, learner=n) for n in ("auto", "meta-ofw"))]
    for controller in controllers:
        simulate(controller, sine(300))
        assert_same_state(controller, controllers[0])
        assert controller.learner is None
    assert "learner='auto'" in repr(controllers[0])
