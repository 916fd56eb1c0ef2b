"""A bank gives the numbers of its controllers, whatever happens to it."""

import copy
import pickle

import numpy as np
import pytest
from support import MASS, assert_same_state, explicit, tone

import metaofw
from metaofw import Bank, Controller, simulate


def mode(**options):
    return Controller(0, -1, 1, 1e-4, C=1, delay=1, **{"memory": 10} | options)


def mixed():
    """Of one shape, and of every kind; some are under way, and one is between act and learn."""
    loops = [Controller(*MASS, learner=kind) for kind in ("auto", "ogd", None, metaofw.Scream)]
    loops += [Controller(*MASS, learner=explicit(2, 1)), Controller(*MASS, delay=2, memory=5)]
    simulate(loops[0], tone(100, MASS))
    loops[1].act([1, 0], A=0.99 * MASS.A)
    return [*loops, loops[0]]


def walk(steps, *shape):
    return np.random.default_rng(0).normal(size=(steps, *shape)).cumsum(0)


def assert_same_loops(bank, controllers):
    for loop, controller in zip(bank, controllers, strict=True):
        assert_same_state(loop, controller)


def test_it_gives_the_numbers_of_separate_controllers_and_leaves_them_alone():
    given = mixed()
    bank, twins = Bank(given), [copy.deepcopy(each) for each in given]
    for y in walk(150, len(bank), 2):
        assert np.array_equal(bank.step(y), [c.step(row) for c, row in zip(twins, y, strict=True)])
    assert_same_loops(bank, twins)
    assert_same_loops(mixed(), given)


def test_every_signal_has_a_row_for_each_loop():
    bank, twins = Bank([mode(measured=1)] * 3), [mode(measured=1) for _ in range(3)]
    for y, *others in walk(100, 5, 3):
        signals = dict(zip(("applied", "x_ref", "u_ref", "measured"), others, strict=True))
        rows = [{name: value[i] for name, value in signals.items()} for i in range(3)]
        expected = [c.step(y[i], **rows[i]) for i, c in enumerate(twins)]
        assert np.array_equal(bank.step(y, **signals), expected)


def test_threads_change_nothing():
    before, results = metaofw.runtime_info()["threads"], []
    try:
        for threads in (1, 3):
            metaofw.set_num_threads(threads)
            bank = Bank([mode()] * 401)
            results.append([bank.step(y) for y in walk(80, 401)])
    finally:
        metaofw.set_num_threads(before)
    assert np.array_equal(*results)
    assert np.any(results[0][-1])


@pytest.mark.parametrize(("bad", "error"), [(np.nan, ValueError), (1e200, OverflowError)])
@pytest.mark.parametrize("name", ["y", "x_ref"])
def test_a_bad_row_is_named_and_no_loop_moves(bad, error, name):
    bank = Bank(mixed())
    signals = {"y": np.ones((7, 2)), "x_ref": np.zeros((7, 2))}
    signals["y"][[0, 3, 4]] = 1e110  # these are stepped with care before it, and must be undone
    signals[name][5, 1] = bad
    with pytest.raises(error, match="in row 5"):
        bank.step(**signals)
    assert_same_loops(bank, mixed())
    assert np.array_equal(bank.step(np.ones((7, 2))), Bank(mixed()).step(np.ones((7, 2))))


def test_a_set_of_ones_own_may_raise():
    class Ball:
        shape, broken = (2, 1, 2), False

        def lmo(self, gradient):
            if Ball.broken:
                raise KeyError("mine")
            return -0.1 * np.sign(gradient)

    own = Controller(*MASS, learner=metaofw.OFW(Ball(), step_size=0.1))
    bank = Bank([Controller(*MASS), own])
    assert np.array_equal(bank.step(np.ones((2, 2)))[1], own.step(np.ones(2)))
    before, Ball.broken = list(bank), True
    with pytest.raises(KeyError, match="mine"):
        bank.step(np.ones((2, 2)))
    assert_same_loops(bank, before)


def test_it_saves_pickles_and_copies(tmp_path):
    bank, rounds = Bank(mixed()), walk(60, 7, 2)
    for y in rounds[:30]:
        bank.step(y)
    bank.save(tmp_path / "bank")
    twins = Bank.load(tmp_path / "bank"), pickle.loads(pickle.dumps(bank)), copy.copy(bank)
    for y in rounds[30:]:
        u = bank.step(y)
        assert all(np.array_equal(twin.step(y), u) for twin in twins)


def test_copies_share_their_tables_in_a_file_too(tmp_path):
    Bank([mode()] * 100).save(tmp_path / "bank")
    mode().save(tmp_path / "one")
    assert (tmp_path / "bank").stat().st_size < 60 * (tmp_path / "one").stat().st_size
    assert len({id(loop._design) for loop in Bank.load(tmp_path / "bank")}) == 1
    with pytest.raises(ValueError, match=r"holds a Bank; read it with Bank\.load"):
        Controller.load(tmp_path / "bank")
    with pytest.raises(ValueError, match="holds a Controller"):
        Bank.load(tmp_path / "one")


def test_mistakes_are_named():
    bank = Bank([mode()] * 3)
    for call, error, message in [
        (lambda: Bank([]), ValueError, "at least one"),
        (lambda: Bank(mode()), TypeError, r"\[controller\] \* 100"),
        (lambda: Bank([mode(), 3]), TypeError, r"controllers\[1\] must be a Controller"),
        (
            lambda: Bank([mode(), Controller(*MASS)]),
            ValueError,
            r"\(2, 1, 0\) for controllers\[1\]",
        ),
        (lambda: bank.step(np.ones((1, 3))), ValueError, r"shape \(3, 1\), a row for each loop"),
        (lambda: bank.step(np.ones(3), measured=np.ones(3)), ValueError, "without measured="),
        (lambda: bank[3], IndexError, "no loop 3"),
    ]:
        with pytest.raises(error, match=message):
            call()
