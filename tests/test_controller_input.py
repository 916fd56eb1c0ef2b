"""What a controller accepts, what it refuses, and that a refusal changes nothing."""

import copy

import literal
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, assert_same_state, drive, explicit, lqr_gain, sine

from metaofw import Controller, simulate


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


FORMS = {
    "list": np.ndarray.tolist,
    "matrix": lambda x: np.atleast_2d(x).view(np.matrix),
    "float32": lambda x: x.astype(np.float32),
    "uint8": lambda x: x.astype(np.uint8),
    "big-endian": lambda x: x.astype(">f8"),
    "sparse": lambda x: scipy.sparse.csr_matrix(x),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array_gives_the_same_numbers(form, rng):
    A, B, Q = np.array([[1.0, 2], [0, 1]]), np.array([[0.0], [1]]), np.array([[2.0, 1], [1, 3]])
    clean, other = Controller(A, B, Q), Controller(form(A), form(B), form(Q))
    for t, x in enumerate(rng.integers(0, 9, (40, 2)).astype(float)):
        u = clean.act(x, A=A + t % 2 * np.eye(2), B=B)
        assert_array_equal(other.act(form(x), A=form(A + t % 2 * np.eye(2)), B=form(B)), u)
        clean.learn(Q=2 * Q)
        other.learn(Q=form(2 * Q))
    w = rng.integers(0, 9, (20, 2)).astype(float)
    assert_array_equal(simulate(other, form(w)).inputs, simulate(clean, w).inputs)


def test_flat_b_column_states_and_broadcast_records():
    clean, other = Controller(A, B), Controller(A, B[:, 0])
    assert_array_equal(other.step([[1], [2]]), clean.step(np.array([1.0, 2])))
    w = np.broadcast_to([0.5, 1.0], (50, 2))
    assert_array_equal(simulate(other, w).states, simulate(clean, w.copy()).states)


def test_no_array_is_shared_with_the_caller():
    given = {"A": A.copy(), "B": B.copy(), "Q": np.diag([1.0, 2]), "K": lqr_gain(A, B)}
    controller, twin = Controller(**given), Controller(**copy.deepcopy(given))
    for array in given.values():
        array[:] = np.nan
    for t, state in enumerate(sine(60)):
        x, A_t = state.copy(), A * (1 - t % 2 / 100)
        expected = twin.act(state, A=A_t.copy())
        u = controller.act(x, A=A_t)
        assert_array_equal(x, state)
        assert_array_equal(u, expected)
        for name in ("M", "K", "weights", "disturbance"):
            getattr(controller, name)[:] = np.nan
        x[:] = u[:] = A_t[:] = np.nan
        controller.learn()
        twin.learn()
    assert_same_state(controller, twin)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": A + 1j}, ValueError, "A must be real, got complex"),
        ({"A": np.ones((2, 3))}, ValueError, r"square matrix, got shape \(2, 3\)"),
        ({"A": [[1, 2], [3]]}, ValueError, "A must be a rectangular array"),
        ({"A": "plant"}, TypeError, "A must hold real numbers, got str"),
        ({"A": A * np.nan}, ValueError, "A must be finite"),
        ({"B": B.T}, ValueError, r"B must have shape \(2, inputs\).*got \(1, 2\)"),
        ({"Q": np.diag([1, -1])}, ValueError, "Q must be positive semidefinite.*-1"),
        ({"Q": -1}, ValueError, "Q must be positive semidefinite"),
        ({"Q": [1, 2]}, ValueError, r"np.diag\(Q\)"),
        ({"R": 0}, ValueError, "R must be positive definite.*or give K"),
        ({"cross": [[5], [0]]}, ValueError, "cross.*semidefinite"),
        ({"K": [[1], [2]]}, ValueError, r"K must have shape \(1, 2\), got \(2, 1\)"),
        ({"K": (B.T, np.eye(2), np.ones(2))}, TypeError, "what dlqr returns"),
        ({"learner": "sgd"}, ValueError, "one of 'meta-ofw'"),
        ({"learner": 3}, TypeError, "a learner object"),
        ({"learner": explicit(3, 1)}, ValueError, r"\(H, 1, 2\), got \(10, 1, 3\)"),
        ({"learner": explicit(2, 1), "memory": 4}, ValueError, r"\(4, 1, 2\), got \(10, 1, 2\)"),
        ({"memory": 0}, ValueError, "memory must be at least 1"),
        ({"rollout": 2.5}, TypeError, "rollout must be an integer"),
        ({"memory": 10**9}, MemoryError, "bytes"),
        ({"rollout": 10**13}, MemoryError, "bytes"),
    ],
)
def test_bad_designs_are_refused_by_name(arguments, error, message):
    with pytest.raises(error, match=message):
        Controller(**{"A": A, "B": B, **arguments})


def test_a_column_that_met_a_flat_input_is_explained():
    controller, x = Controller(A, B), np.ones((2, 1))
    with pytest.raises(ValueError, match="keep both flat"):
        controller.step(A @ x + B @ controller.step(x))


def test_what_would_change_nothing_is_refused(tmp_path):
    controller = Controller(A, B)
    controller.save(tmp_path / "saved")
    with pytest.raises(TypeError, match=r"as Controller\.load"):
        controller.load(tmp_path / "saved")
    with pytest.raises(AttributeError, match="'R'"):
        controller.R = 5


def test_an_unreachable_mode_is_named():
    with pytest.raises(ValueError, match=r"cannot be stabilised.*eigenvalue 1 "):
        Controller(np.diag([1, 0.5]), [[0], [1]])
    assert_allclose(
        Controller(np.diag([0.5, 1.1]), B).K, lqr_gain(np.diag([0.5, 1.1]), B), atol=1e-14
    )


def test_an_unweighted_integrator_is_left_alone():
    controller = Controller(np.diag([1, 0.5]), [[1], [1]], Q=np.diag([0, 1]))
    assert_allclose(controller.K, [[0, lqr_gain(np.array([[0.5]]), np.ones((1, 1))).item()]])


def test_a_deadbeat_plant_needs_no_gain():
    controller = Controller([[0, 1], [0, 0]], B)
    assert_allclose(controller.K, 0, atol=1e-14)
    assert np.isfinite(simulate(controller, sine(200)).total_cost)


def test_the_sign_of_the_gain():
    with pytest.raises(ValueError, match="u = -Kx; -K does"):
        Controller(1.1, 1, K=-0.6)
    assert_allclose(Controller(1.1, 1, K=0.6).step(2.0), [-1.2])


def test_a_singular_r_works_with_a_gain():
    run = simulate(Controller(A, B, R=0, K=lqr_gain(A, B)), sine(1000))
    plain = simulate(Controller(A, B, R=0, K=lqr_gain(A, B), learner=None), sine(1000))
    assert run.total_cost < 0.8 * plain.total_cost


def failing_cost(x, u):
    raise KeyError("mine")


REFUSED_ACTS = [
    ({"x": [np.nan, 0]}, ValueError, r"x must be finite, got nan at index \[0\]"),
    ({"x": np.array([0, np.inf])}, ValueError, "x must be finite"),
    ({"x": np.zeros(3)}, ValueError, r"x must have shape \(2,\), got \(3,\)"),
    ({"x": [1e200, 0]}, OverflowError, "x is too large"),
    ({"A": A * np.nan}, ValueError, "A must be finite"),
    ({"A": 0.9 * A, "B": np.ones((2, 2))}, ValueError, "B must have shape"),
    ({"K": [[np.inf, 0]]}, ValueError, "K must be finite"),
    ({"applied": [np.nan]}, ValueError, "applied must be finite"),
    ({"A": np.diag([2, 0.5]), "applied": [0.3]}, ValueError, "cannot be stabilised"),
]
REFUSED_COSTS = [
    ({"Q": np.nan}, ValueError, "Q must be finite"),
    ({"Q": np.diag([1, -1])}, ValueError, "Q must be positive semidefinite"),
    ({"R": np.eye(2)}, ValueError, "R must be a scalar or have shape"),
    ({"x_ref": [0, np.inf]}, ValueError, "x_ref must be finite"),
    ({"Q": 1e308, "x_ref": [1e9, 0]}, OverflowError, "cost"),
    ({"cost": failing_cost}, KeyError, "mine"),
    ({"cost": lambda x, u: 1.0}, TypeError, "must return"),
    ({"cost": lambda x, u: (1.0, x * np.nan, u)}, ValueError, "gradient by x must be finite"),
    ({"cost": lambda x, u: (np.inf, x, u)}, ValueError, "value must be finite"),
    ({"cost": 3}, TypeError, "cost must be a function"),
    ({"cost": literal.quadratic(1, 1), "Q": 2}, ValueError, "Q cannot come with it"),
]


@pytest.fixture(params=["default", "explicit"])
def used(request):
    controller = Controller(
        A, B, learner="meta-ofw" if request.param == "default" else explicit(2, 1)
    )
    drive(controller, A, B, sine(50))
    return controller


@pytest.mark.parametrize(("arguments", "error", "message"), REFUSED_ACTS)
def test_a_refused_act_changes_nothing(used, arguments, error, message):
    twin = copy.deepcopy(used)
    with pytest.raises(error, match=message):
        used.act(**{"x": np.ones(2), **arguments})
    assert_same_state(used, twin)
    assert_array_equal(drive(used, A, B, sine(20))[0], drive(twin, A, B, sine(20))[0])


@pytest.mark.parametrize(("arguments", "error", "message"), REFUSED_COSTS)
def test_a_refused_cost_changes_nothing_and_can_be_replaced(used, arguments, error, message):
    used.act(np.ones(2))
    twin = copy.deepcopy(used)
    with pytest.raises(error, match=message):
        used.learn(**arguments)
    assert_same_state(used, twin)
    used.learn(Q=2)
    twin.learn(Q=2)
    assert_array_equal(drive(used, A, B, sine(20))[0], drive(twin, A, B, sine(20))[0])


def test_learn_needs_an_act_and_act_needs_no_learn(used):
    for controller in (used, Controller(A, B)):
        with pytest.raises(RuntimeError, match="once after each act"):
            controller.learn()
    before = used.M
    for x in sine(5):
        used.act(x)
    assert_array_equal(used.M, before)


def test_a_cost_that_calls_back_into_the_controller_is_refused(used):
    used.act(np.ones(2))
    with pytest.raises(RuntimeError, match="middle of another call"):
        used.learn(cost=lambda x, u: used.step(x))
    used.learn()
