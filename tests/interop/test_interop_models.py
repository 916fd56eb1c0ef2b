"""Every form of SciPy's and python-control's models, against those libraries' own responses."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.signal as sg
from numpy.testing import assert_allclose, assert_array_equal

from metaofw import Controller
from metaofw._interop import models

control = pytest.importorskip("control")

T, STEPS = 0.1, 60
s = control.tf("s")


def pulse(controller, steps=STEPS):
    """The response of the plant that it holds to a unit input for a step, as (y, u, time)."""
    A, B, C = controller._design.sensing.delayed()
    return np.stack(
        [C @ x for x in itertools.accumulate([B, *[A] * (steps - 1)], lambda x, A: A @ x)], -1
    )


def own_pulse(model, period=T, steps=STEPS):
    """The same from the model's own library, which holds an input between samples."""
    times = period * np.arange(steps + 1)
    if isinstance(model, sg.lti):
        y = np.diff(sg.step(model, T=times)[1], axis=0, prepend=0).reshape(steps + 1, -1).T[:, None]
    elif isinstance(model, sg.dlti):
        y = np.stack(sg.dimpulse(model, n=steps + 1)[1]).transpose(2, 0, 1)
    else:
        y = np.diff(control.step_response(model, times, squeeze=False).outputs, prepend=0)
    return y


def assert_same(found, truth, tolerance=1e-7):
    assert_allclose(found, truth, rtol=0, atol=tolerance * np.abs(truth).max())


def roots(rng, count, real):
    """Conjugate pairs, and real roots that may be at the origin or repeated."""
    pairs = rng.uniform(-2, -0.05, k := rng.integers(count // 2 + 1)) + 1j * rng.uniform(0.5, 9, k)
    return np.r_[pairs, pairs.conj(), rng.choice(real, count - 2 * k)]


FORMS = {
    "SciPy's zeros and poles": lambda model: model,
    "SciPy's polynomials": lambda model: model.to_tf(),
    "SciPy's matrices": lambda model: model.to_ss(),
    "python-control's zeros and poles": lambda m: control.zpk(
        m.zeros, m.poles, m.gain, dt=m.dt or 0
    ),
    "python-control's polynomials": lambda m: control.tf(m.to_tf().num, m.to_tf().den, m.dt or 0),
    "python-control's matrices": lambda m: control.ss(
        *sg.zpk2ss(m.zeros, m.poles, m.gain), m.dt or 0
    ),
}


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_drawn_model_responds_as_in_its_own_library(form, discrete):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        poles = roots(rng, rng.integers(1, 7), [0, 0.3, -0.5, -1, -4])
        zeros = roots(rng, rng.integers(len(poles) + 1), [1.5, -0.2, -3, -7])
        gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)
        model = FORMS[form](
            sg.dlti(np.exp(T * zeros), np.exp(T * poles), gain, dt=T)
            if discrete
            else sg.lti(zeros, poles, gain)
        )
        made = Controller.from_system(model, sample_time=T, outputs=True, delay=1, learner=None)
        assert_same(pulse(made), own_pulse(model)[..., :-1])


@pytest.mark.parametrize("seed", range(8))
def test_a_drawn_model_of_several_channels_responds_as_in_its_own_library(seed):
    rng = np.random.default_rng(seed)
    A = np.diag([0, -1, -3]) + np.triu(rng.standard_normal((3, 3)), 1)
    B, C, D = rng.standard_normal((3, 2)), rng.standard_normal((2, 3)), rng.standard_normal((2, 2))
    matrices, column = control.ss(A, B, C, D), sg.lti(A, B[:, :1], C, D[:, :1])
    truth, held = own_pulse(matrices)[..., :-1], matrices.sample(T)
    num, den = sg.ss2tf(column.A, column.B, column.C, column.D)
    for model in (
        *(matrices, held, control.tf(matrices), control.tf(held)),
        *(sg.dlti(*control.ssdata(held), dt=T), column, sg.lti(num, den)),
        sg.lti([np.roots(row) for row in num], np.diag(A), num[:, 0]),
    ):
        found = pulse(
            Controller.from_system(model, sample_time=T, outputs=True, delay=1, learner=None)
        )
        assert_same(found, truth[:, : found.shape[1]])


def test_complex_zeros_beside_a_pole_at_the_origin():
    model = sg.lti([-0.1 + 5j, -0.1 - 5j], [0, -0.2 + 8j, -0.2 - 8j], 1)
    made = Controller.from_system(model, sample_time=0.01)
    assert_same(pulse(made), own_pulse(model, 0.01)[..., 1:])


def test_any_mix_of_real_and_complex_roots_is_realised():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        poles = roots(rng, rng.integers(1, 12), [0, 0.3, -0.5, -1, -4])
        zeros = roots(rng, rng.integers(len(poles) + 1), [1.5, 0, -0.2, -1, -7])
        A, B, C, D = models.realised("the model", sg.lti(zeros, poles, 2))[0]
        found = C @ np.linalg.solve(0.7j * np.eye(len(A)) - A, B) + D
        assert_allclose(found[0], sg.freqs_zpk(zeros, poles, 2, [0.7])[1], 1e-8)


def test_a_complex_root_without_its_conjugate_is_refused():
    with pytest.raises(ValueError, match="conjugate"):
        Controller.from_system(sg.lti([], [-1 + 1j, -1 - 2j, -3], 1), sample_time=T)


@pytest.mark.parametrize(
    "controller",
    [
        control.tf([2, 0], [1, 0]),
        control.ss(control.tf([2, 0], [1, 0])),
        control.tf([2, -2], [1, -1], T),
        sg.lti([0], [0], 2),
        sg.lti(0, 0, 0, 2),  # what SciPy's to_ss makes of a gain
    ],
)
def test_a_pi_without_integral_gain_is_a_gain(controller):
    made = Controller.from_loop(1 / (s + 1), controller, sample_time=T)
    assert_same(pulse(made), own_pulse(control.feedback((1 / (s + 1)).sample(T), 2))[..., 1:])


@pytest.mark.parametrize(
    "G", [1 / s / (s + 1), (s + 0.7) / s**2, 1.3 / (s - 0.3), (1 / s / (s + 1)).sample(T)]
)
def test_common_factors_cancel(G):
    made = Controller.from_system(G / (1 + G), sample_time=T)
    assert_same(pulse(made), own_pulse(control.feedback(G))[..., 1:])
    assert made.step(1) == 0  # a stable plant is left alone


@pytest.mark.parametrize("seed", range(30))
def test_only_common_factors_cancel_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    pace, gain = 10 ** rng.uniform(-3, 5), 10 ** rng.uniform(-9, 9)
    poles = pace * np.r_[roots(rng, 4, [0, 0.3, -1e-3]), 0.5]
    zeros = pace * np.r_[roots(rng, 2, [-2e-3, 1.5]), 0.5 + 1e-7]
    common = pace * roots(rng, 2, [0, 0.3, 7])
    common = np.abs(common.real) + 1j * common.imag
    model = sg.lti(np.r_[zeros, common], np.r_[poles, common], gain)
    at = pace * np.array([1e-3j, 0.1j, 10j])
    truth = sg.freqs_zpk(zeros, poles, gain, at.imag)[1]
    for form in (model, control.zpk(model.zeros, model.poles, gain)):
        A, B, C, _ = models.realised("the model", form)[0]
        assert len(A) == len(poles)
        assert_allclose(
            [(C @ np.linalg.solve(p * np.eye(5) - A, B)).item() for p in at], truth, 1e-7
        )


def test_a_state_space_plant_keeps_a_hidden_mode_that_grows():
    plant = control.ss(np.diag([1, -1]), [[1], [1]], [[0, 1]], 0)
    with pytest.raises(ValueError, match="no sensor sees"):
        Controller.from_system(plant, sample_time=T, outputs=True)
    with pytest.raises(ValueError, match="not stable"):
        Controller.from_loop(plant, 1, sample_time=T)


@pytest.mark.parametrize("spacing", [np.geomspace, np.linspace])
def test_a_sum_of_many_resonances(spacing):
    terms = [w**2 / (s**2 + 0.04 * w * s + w**2) for w in spacing(10, 3000, 13)]
    made = Controller.from_system(sum(terms), sample_time=5e-4)
    assert_same(pulse(made, 400), sum(own_pulse(term, 5e-4, 400) for term in terms)[..., 1:], 1e-6)
    assert made.step(1) == 0


def test_a_gain_behind_a_delay():
    made = Controller.from_system(control.ss([], [], [], [[2.0]], T), outputs=True, delay=1)
    assert_array_equal(pulse(made, 3).ravel(), [2, 0, 0])


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_powers_of_one_over_z_are_told_to_pad_the_denominator():
    num = [0, 0, 0.5, 0.3, 0.1]
    with pytest.raises(ValueError, match="pad the denominator"):
        Controller.from_system(sg.dlti(num, [1, -0.5], dt=1))
    made = Controller.from_system(sg.dlti(num, [1, -0.5, 0, 0, 0], dt=1))
    assert_same(pulse(made).ravel(), sg.lfilter(num, [1, -0.5], np.eye(STEPS + 1)[0])[1:])


@pytest.mark.parametrize("order", [8, 10])
@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_fast_filter_in_a_loop_is_the_slow_one_in_other_units(form, order):
    fast, slow = (form(control.tf(*sg.butter(order, w, analog=True))) for w in (1e5, 1))
    made = Controller.from_loop(fast, 0.1 + 2e3 / s, sample_time=3e-6)
    pi = control.ss(0.1 + 0.02 / s).sample(0.3, "tustin")
    truth = own_pulse(control.feedback(control.ss(slow).sample(0.3), pi), 0.3)
    assert_same(pulse(made), truth[..., 1:])


@pytest.mark.parametrize("outputs", [None, True])
def test_a_state_space_model_keeps_its_coordinates(outputs):
    A, B, units = np.array([[0, 1], [-4, -0.4]]), np.array([[0], [1]]), np.array([[1e-6], [1e5]])
    model = sg.lti(A * units / units.T, B * units, 1 / units.T, 0)
    design = Controller.from_system(model, sample_time=T, outputs=outputs)._design
    plant, truth = design.sensing or design, scipy.linalg.expm(T * np.r_[np.c_[A, B], [[0] * 3]])
    assert_allclose(np.c_[plant.A * units.T, plant.B] / units, truth[:2], rtol=1e-12)


def test_scipys_period_of_zero_gets_a_note():
    with pytest.warns(RuntimeWarning, match="dt=0 discrete.*continuous") as notes:
        made = Controller.from_system(sg.StateSpace(0.5, 1, 1, 0, dt=0), sample_time=T)
    assert [note.filename for note in notes] == [__file__]
    assert_allclose(made._design.A, np.exp(0.5 * T))


class Fitted(type(sg.StateSpace(0, 0, 0, 0, dt=True))):
    _outputs_only = True


class Bare(Fitted):
    """With no D at all."""

    def __init__(self, A, B, C, D, dt):
        self._A, self._B, self._C, self._dt = A, B, C, dt


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dt", [T, True])
@pytest.mark.parametrize("kind", [Fitted, Bare])
def test_a_model_whose_states_mean_nothing_is_controlled_from_its_outputs(kind, dt):
    A, B, C = np.diag([0.5, -0.2, 0.1]), np.ones((3, 1)), np.array([[1.0, 2, 3], [0, 1, 0]])
    model = kind(A, B, C, np.zeros((2, 1)), dt=dt)
    made, direct = (
        Controller.from_system(model, alternatives=[model]),
        Controller(A, B, C=C, alternatives=[(A, B, C)], learner=None),
    )
    assert_array_equal(pulse(made), pulse(direct))
    assert pulse(Controller.from_system(model, outputs=1)).shape[0] == 1
    assert Controller.from_system(model, outputs=False).K.shape == (1, 3)
    assert pulse(Controller.from_loop(model, [[0.01, 0]])).shape[0] == 2
