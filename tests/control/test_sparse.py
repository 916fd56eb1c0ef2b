"""A sparse plant stays sparse, and gives the numbers of the same plant written out."""

import copy
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_state, explicit, lqr_gain

import metaofw
from metaofw import Bank, Controller, MetaOFW, Scream, simulate
from metaofw._control.design import sparse
from metaofw._support import ram

N, INPUTS = 200, 5


def rod(n=N, inputs=INPUTS, loss=0.05):
    """Heat in a rod that drifts one way, with heaters that each cover three cells."""
    A = scipy.sparse.diags([0.3, 0.5 - loss, 0.2], [-1, 0, 1], (n, n))
    cells = (np.linspace(3, n - 4, inputs).astype(int)[:, None] + [-1, 0, 1]).ravel()
    entries = np.tile([0.2, 0.5, 0.2], inputs), (cells, np.repeat(np.arange(inputs), 3))
    return scipy.sparse.csr_array(A), scipy.sparse.csr_array(entries, (n, inputs))


def loads(B, steps):
    t = np.arange(steps)[:, None]
    return (1 + np.sin(t / np.linspace(7, 20, B.shape[1]))) @ B.T


A, B = rod()
SMOOTH = scipy.sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (N, N))
CURVED = SMOOTH @ SMOOTH  # definite, but not by its diagonal alone
WEIGHTS = {
    "scalar": {"Q": 2, "R": 0.01},
    "diagonal": {"Q": np.linspace(0, 2, N), "R": np.geomspace(0.01, 1, INPUTS)},
    "sparse": {"Q": CURVED, "R": scipy.sparse.identity(INPUTS)},
    "cross": {"Q": SMOOTH, "R": 1, "cross": 0.3 * B},
}


@pytest.fixture(autouse=True)
def small_plants_stay_sparse(monkeypatch):
    monkeypatch.setattr(sparse, "LEAST_STATES", 100)


def pair(**made):
    """The controller on the sparse matrices, and on the same written out."""
    made = {"learner": MetaOFW, "R": 0.01} | made
    kept, written = (
        Controller(*plant, **copy.deepcopy(made)) for plant in [(A, B), (A.toarray(), B.toarray())]
    )
    assert kept._design.only_sparse
    assert "A" not in kept._core.state()
    return kept, written


@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
def test_the_gain_is_scipys(weights):
    dense = {name: metaofw._support.checks.floats(name, value) for name, value in weights.items()}
    Q, R = (
        np.diag(X * np.ones(size)) if X.ndim < 2 else X
        for X, size in [(dense["Q"], N), (dense.get("R", np.ones(())), INPUTS)]
    )
    truth = lqr_gain(A.toarray(), B.toarray(), Q, R, dense.get("cross"))
    controller = Controller(A, B, learner=None, **weights)
    assert controller._design.only_sparse
    assert_allclose(controller.K, truth, atol=1e-10 * np.abs(truth).max())


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
@pytest.mark.parametrize(
    "made",
    [
        {"learner": None},
        {"learner": explicit(N, INPUTS, 3), "rollout": 4},
        {"learner": partial(Scream, hedge_rate=0.01)},
        {"safeguards": False, "E": B},
    ],
    ids=["plain", "object", "partial", "class"],
)
def test_it_plays_the_inputs_of_the_plant_written_out(made, weights, rng):
    w = loads(B, 25) + 0.3 * rng.standard_normal((25, N))
    found, truth = (simulate(each, w) for each in pair(**made | weights))
    assert_allclose(found.inputs, truth.inputs, atol=1e-6)
    assert_allclose(found.costs, truth.costs, rtol=1e-6)


def test_the_guard_and_the_supervisor_still_run():
    kept, written = pair()
    w = loads(B, 1500)
    plain = simulate(Controller(A, B, R=0.01, learner=None), w).total_cost
    found, truth = (simulate(each, w).total_cost for each in (kept, written))
    assert found < 0.2 * plain
    assert found == pytest.approx(truth, rel=0.1)
    assert kept.diagnose().saving == pytest.approx(1 - found / plain)
    weak, wrong = pair(R=30)[0], {"true_B": -B}
    plain = simulate(Controller(A, B, R=30, learner=None), w, **wrong).total_cost
    assert simulate(weak, w, **wrong).total_cost < 3 * plain
    assert weak._core.state()["supervisor.recovery"] > 0
    assert weak._design.only_sparse


def test_a_small_saving_is_reported_without_causes(rng):
    controller = pair()[0]
    simulate(controller, rng.standard_normal((400, N)))
    assert abs(controller.diagnose().saving) < 0.02
    assert controller.diagnose().causes == ()
    assert "cannot be worked out for a sparse plant" in str(controller.diagnose())


def test_an_unstable_plant_stays_sparse_under_a_gain_that_holds_it():
    hot = A + 0.9 * B @ B.T
    K = lqr_gain(hot.toarray(), B.toarray())
    assert np.abs(np.linalg.eigvals(hot.toarray())).max() > 1
    controller, w = Controller(hot, B, K=K, learner=MetaOFW), loads(B, 800)
    assert controller._design.only_sparse
    plain = simulate(Controller(hot, B, K=K, learner=None), w)
    assert simulate(controller, w).total_cost < 0.9 * plain.total_cost
    assert_allclose(Controller(hot, B, learner=None).K, K, atol=1e-9)  # written out, as it fits


def test_set_points_limits_and_a_wrong_model_are_those_of_the_plant_written_out():
    given = {"x_ref": np.full(N, 0.1), "true_A": 0.99 * A, "true_B": 1.2 * B.toarray(), "Q": 3}
    both = pair(safeguards=False, input_limits=(-2, 2))
    found, truth = (simulate(each, loads(B, 40), **given) for each in both)
    assert_allclose(found.states, truth.states, atol=1e-4)
    assert found.inputs.min() == -2
    regrets = (metaofw.policy_regret(run, both[0].K).total for run in (found, truth))
    assert next(regrets) == pytest.approx(next(regrets), rel=1e-4)
    pytest.importorskip("matplotlib")
    assert metaofw.plot_run(found, controller=both[0]).axes


@pytest.mark.parametrize("learner", [None, MetaOFW, explicit(N, INPUTS, 3)])
def test_it_is_written_out_when_it_varies_and_loses_nothing(learner, tmp_path):
    both, w = pair(learner=learner, safeguards=False, Q=SMOOTH, rollout=4), loads(B, 20)
    for each in both:
        simulate(each, w)
    assert_allclose(*(each.act(w[0], B=1.1 * B) for each in both), atol=1e-5)
    both[0].save(tmp_path / "varied")
    twins = Controller.load(tmp_path / "varied"), both[1]
    assert_allclose(*(simulate(each, w).inputs for each in twins), atol=1e-4)


@pytest.mark.parametrize("learner", [None, MetaOFW, Scream])
def test_it_saves_pickles_and_joins_a_bank_as_sparse_matrices(learner, tmp_path):
    original, w = pair(learner=learner, Q=CURVED)[0], loads(B, 30)
    simulate(original, w)
    original.save(tmp_path / "saved")
    twins = Controller.load(tmp_path / "saved"), pickle.loads(pickle.dumps(original))
    bank = Bank([original])
    for each in (original, *twins):
        u = each.step(w[0])
        assert each._design.only_sparse
        assert_same_state(each, original)
    assert_array_equal(bank.step(w[:1])[0], u)


def test_no_array_of_states_by_states_is_formed(tmp_path, monkeypatch):
    a, b = rod(20_000, 2, loss=0.3)
    monkeypatch.setattr(ram, "available", lambda: 2.0**29)  # one such array would take 3.2 GB
    tracemalloc.start()
    try:
        controller = Controller(a, b, np.linspace(1, 2, 20_000), 0.01, E=b, learner=MetaOFW)
        simulate(controller, loads(b, 20), true_A=0.99 * a)
        controller.step(np.ones(20_000))
        controller.save(tmp_path / "saved")
        Controller.load(tmp_path / "saved").diagnose()
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
    with pytest.raises(MemoryError, match="changing A, B or K"):
        controller.act(np.ones(20_000), B=b)


@pytest.mark.parametrize(
    ("made", "cure"),
    [
        (
            {"learner": "auto"},
            r"default learner needs dense matrices; use learner=metaofw\.MetaOFW",
        ),
        ({"delay": 1}, "reduce the model's order"),
        ({"alternatives": [(A, B)]}, "leave them out"),
        ({"A": 1.2 * A}, "give a stabilising K"),
        ({"A": scipy.sparse.eye(N, k=1) + scipy.sparse.eye(N, k=1 - N)}, "a little damping"),
        ({"K": -9 * B.T}, "check K, whose sign"),
        ({"Q": np.ones((N, N))}, "Q is not sparse"),
    ],
)
def test_what_needs_dense_matrices_and_does_not_fit_is_refused_with_the_cure(
    made, cure, monkeypatch
):
    monkeypatch.setattr(ram, "available", lambda: 1e6)
    with pytest.raises(MemoryError, match=cure):
        Controller(**{"A": A, "B": B, "learner": MetaOFW} | made)


@pytest.mark.parametrize(
    ("made", "message"),
    [
        ({"B": B[1:]}, r"B must have shape \(200, inputs\)"),
        ({"A": A * np.nan}, r"A must be finite, got nan at index \[0, 0\]"),
        ({"A": A * 1j}, "A must be real"),
        ({"Q": SMOOTH - scipy.sparse.identity(N)}, "Q must be positive semidefinite"),
        ({"Q": -np.ones(N)}, "Q must be positive semidefinite"),
        ({"Q": np.ones(3)}, "Q must be a scalar or have shape"),
        ({"cross": 9 * B}, r"\[cross', R\]\] must be positive semidefinite"),
        ({"R": 0}, "R must be positive definite"),
        ({"K": np.ones(3)}, "K must have shape"),
        ({"E": B[1:]}, "E must have shape"),
    ],
)
def test_mistakes_are_named(made, message):
    with pytest.raises(ValueError, match=message):
        Controller(**{"A": A, "B": B, "learner": MetaOFW} | made)


def test_the_callers_matrices_are_copied_in_any_format():
    a, b = scipy.sparse.coo_matrix(A), B.toarray()
    controller, twin = Controller(a, b, learner=None), Controller(A, B, learner=None)
    a.data[:], b[:] = 0, 0
    assert_array_equal(*(simulate(each, loads(B, 9)).states for each in (controller, twin)))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_gain_does_not_depend_on_the_states_units(unit):
    """A quick actuator drives a slow state, which is measured in another unit."""
    a, b, weights = scipy.sparse.lil_array(0.1 * np.eye(N)), np.eye(N, 1), np.ones(N)
    a[1, 0], a[1, 1] = 1, 0.98
    truth = lqr_gain(a.toarray(), b)
    a[1, 0], weights[1] = unit, unit**-2
    controller = Controller(a, b, weights, learner=None)
    assert controller._design.only_sparse
    assert_allclose(controller.K[0, :2] * [1, unit], truth[0, :2], rtol=1e-9)


def test_rounding_in_a_weight_and_a_stack_of_one_inputs_columns_are_accepted():
    b, weights = B[:, [0]], np.r_[-1e-17, np.ones(N - 1)]
    controller, stack = Controller(A, b, weights, learner=None), np.tile(b.toarray().T, (9, 1))
    with pytest.raises(ValueError, match="K must be finite"):
        controller.act(np.zeros(N), K=np.full(N, np.nan))
    assert controller._design.only_sparse
    same = simulate(copy.deepcopy(controller), loads(b, 9))
    assert_allclose(simulate(controller, loads(b, 9), true_B=stack).states, same.states)
