"""What a controller accepts, what it refuses, and that a refusal changes nothing."""

import copy
import inspect
import pickle
import warnings

import literal
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, assert_same_state, drive, explicit, lqr_gain, sine

import metaofw
from metaofw import Controller, plants, policy_regret, simulate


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
        ({"Q": [1, 2, 3]}, ValueError, r"\(2,\) for its diagonal, got \(3,\)"),
        ({"Q": [1, -2]}, ValueError, "Q must be positive semidefinite"),
        ({"R": 0}, ValueError, "R must be positive definite.*or give K"),
        ({"cross": [[5], [0]]}, ValueError, "cross.*semidefinite"),
        ({"K": [[1], [2]]}, ValueError, r"K must have shape \(1, 2\), got \(2, 1\)"),
        ({"K": (B.T, np.eye(2), np.ones(2))}, TypeError, "what dlqr returns"),
        ({"learner": "sgd"}, ValueError, "one of 'auto', 'meta-ofw'"),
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


@pytest.mark.parametrize("units", [np.ones(4), np.array([1e-7, 1e6, 1, 1e-4])])
def test_the_states_that_nothing_moves_or_sees_are_named(units):
    A = np.array([[1, 0.1, 0.3, 0], [0, 1, 0, 0.2], [0, 0, 1, 0], [0, 0, 0, 1.2]])
    A, B = units[:, None] * A / units, units * [0, 1, 0, 0]
    with pytest.raises(ValueError, match=r"eigenvalue 1.2 .* lies in x\[2\], x\[3\], counting"):
        Controller(A, B, Q=units**-2)
    with pytest.raises(ValueError, match=r"no sensor sees.* lies in x\[2\], x\[3\], counting"):
        Controller(A.T, 1 / units, C=B)


def test_an_unweighted_integrator_is_left_alone():
    controller = Controller(np.diag([1, 0.5]), [[1], [1]], Q=np.diag([0, 1]))
    assert_allclose(controller.K, [[0, lqr_gain(np.array([[0.5]]), np.ones((1, 1))).item()]])


@pytest.mark.filterwarnings("ignore:A looks like")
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
    controller = Controller(A, B, learner="auto" if request.param == "default" else explicit(2, 1))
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


@pytest.mark.parametrize("form", [list, np.atleast_2d, lambda d: np.c_[d]])
def test_a_flat_weight_is_its_diagonal(form):
    flat = Controller(A, np.eye(2), form([1, 2]), form([3, 4]))
    full = Controller(A, np.eye(2), np.diag([1, 2]), np.diag([3, 4]))
    for x in sine(20):
        assert_array_equal(flat.act(x), full.act(x))
        flat.learn(Q=form([5, 0]))
        full.learn(Q=np.diag([5, 0]))
    assert_same_state(flat, full)


def test_a_flat_weight_in_simulate_is_still_one_for_each_step():
    flat, full = (
        simulate(Controller(A, B), sine(2), [1, 1], Q=Q)
        for Q in ([1, 2], [np.eye(2), 2 * np.eye(2)])
    )
    assert_array_equal(flat.costs, full.costs)
    with pytest.raises(ValueError, match=r"each of the 3 steps, got 2.*np.diag\(Q\)"):
        simulate(Controller(A, B), sine(3), Q=[1, 2])


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_a_weight_is_semidefinite_to_the_precision_that_it_came_in(kind, rng, tmp_path):
    spacing, refused = np.finfo(kind).eps, 0
    for row in [[1, 0.3, 0.7], *rng.uniform(0.3, 3, (6, 3))]:
        C = np.array([row], kind)
        W, exact = C.T @ C, C.T.astype(float) @ C
        controller = Controller(A, B, W[:2, :2])
        assert_allclose(controller.K, lqr_gain(A, B, exact[:2, :2]), atol=30 * spacing)
        controller.act([1, 2])
        controller.learn(Q=W[:2, :2])
        parts = {"Q": W[:2, :2], "R": W[2:, 2:], "cross": W[:2, 2:]}
        run = simulate(controller, sine(5), **parts)
        assert np.isfinite(policy_regret(run, "clairvoyant").total)
        Controller(A, B, **parts, K=controller.K).save(tmp_path / "saved")
        Controller.load(tmp_path / "saved")
        if np.linalg.eigvalsh(wide := W[:2, :2].astype(float))[0] < -1e-9 * wide.max():
            refused += 1
            with pytest.raises(ValueError, match="semidefinite"):
                Controller(A, B, wide)
    assert refused


@pytest.mark.parametrize(
    "Q", [[[1e8, 0], [0, -1]], [[1, 1.001], [1.001, 1]], [[1e8, 10100], [10100, 1]]]
)
def test_single_precision_excuses_only_rounding_whatever_the_units(Q):
    with pytest.raises(ValueError, match="Q must be positive semidefinite"):
        Controller(A, B, np.float32(Q))


def test_a_point_is_in_a_set_to_the_precision_that_it_came_in():
    simplex, start = metaofw.Simplex(10), np.full(10, 0.1, np.float32)
    assert simplex.contains(start)
    assert not simplex.contains(start.astype(float))
    assert not simplex.contains(start, tolerance=0)
    assert not simplex.contains(start * np.float32(1.0001))
    assert_allclose(metaofw.OFW(simplex, start=start).decision, 0.1, rtol=1e-15)


@pytest.mark.parametrize(
    "A",
    [[[0, 1], [0, 0]], [[0, 1], [-4, -0.1]], [[0, 1], [20, -0.1]], [[-0.01, 0.01], [0.02, -0.1]]],
    ids=["mass", "spring", "inverted pendulum", "room"],
)
def test_a_model_in_continuous_time_gets_a_warning_at_the_callers_line(A):
    with pytest.warns(RuntimeWarning, match="continuous time.*from_system") as caught:
        Controller(A, B, learner=None)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_matrix_that_is_stable_in_both_times_is_settled_by_its_time_base():
    """A room's heat flows, per second, are also a discrete plant that rings at Nyquist's rate."""
    room = np.array([[-0.01, 0.01], [0.02, -0.1]])
    with pytest.warns(RuntimeWarning, match="given to from_system gets no warning"):
        bare = Controller(room, B, learner=None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = scipy.signal.StateSpace(room, B, np.eye(2), np.zeros((2, 1)), dt=1)
        assert_allclose(Controller.from_system(model, learner=None).K, bare.K)


def test_sampled_plants_get_no_warning():
    built = (
        plants.quadrotor(),
        plants.building(),
        plants.mass_spring_chain(),
        plants.steering_mirror(),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for plant in [(A, B), (0, 1), (np.diag([0.5, -0.9]), B), *((p.A, p.B) for p in built)]:
            Controller(*plant, learner=None)


@pytest.mark.parametrize(
    "name", [n for n in metaofw.__all__ if inspect.isclass(getattr(metaofw, n))]
)
def test_a_mistyped_keyword_names_the_public_class(name):
    public = getattr(metaofw, name)
    for method, function in inspect.getmembers(public, callable):
        written = inspect.isfunction(function) or inspect.ismethod(function)
        if written and (method == "__init__" or not method.startswith("_")):
            with pytest.raises(TypeError, match=rf"^{name}\.{method}\(\) .* 'mistyped'"):
                function(mistyped=1)
            assert pickle.loads(pickle.dumps(function)) == function
