"""Grids of runs, on threads, processes and a local Dask cluster."""

import _thread
import functools
import math
import multiprocessing
import operator
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import A, B, assert_same_state, drive, explicit, sine

from metaofw import Controller, plants, run_grid, simulate

PLANTS = {"chain": plants.mass_spring_chain(1), "room": plants.building(1)}
SPAWN = multiprocessing.get_context("spawn")


def controllers():
    return {
        "default": "auto",
        "lqr": None,
        "paper": explicit(2, 1),
        "short": {"learner": "scream", "memory": 3},
        "broken": operator.attrgetter("missing"),
    }


def grid(**options):
    return run_grid(controllers(), PLANTS, [3, 1], steps=200, **options)


def toy(disturbances=lambda steps, seed: sine(steps), **more):
    return {"toy": {"A": A, "B": B, "disturbances": disturbances, **more}}


def column(table, key):
    return [row[key] for row in table]


class Fatal:
    """Ends the worker process that unpickles it."""

    def __call__(self, plant):
        raise AssertionError("this is for worker processes only")

    def __reduce__(self):
        return os._exit, (1,)


def unpicklable():
    lock = threading.Lock()
    return lambda plant: lock and Controller(plant.A, plant.B)


def test_each_row_is_its_own_simulation():
    table = grid()
    assert [tuple(row.values())[:3] for row in table] == [
        (label, plant, seed) for label in controllers() for plant in PLANTS for seed in (3, 1)
    ]
    for row in table:
        assert list(row) == ["controller", "plant", "seed", "total_cost", "error"]
        plant, given = PLANTS[row["plant"]], controllers()[row["controller"]]
        if row["controller"] == "broken":
            assert math.isnan(row["total_cost"])
            assert row["error"].startswith("AttributeError: ")
            continue
        options = given if isinstance(given, dict) else {"learner": given}
        controller = Controller(plant.A, plant.B, plant.Q, plant.R, **options)
        run = simulate(controller, plant.disturbances(200, row["seed"]))
        assert row["total_cost"] == pytest.approx(run.total_cost, rel=1e-12)
        assert row["error"] is None


@pytest.mark.parametrize("workers", [1, 5])
def test_threads_give_the_same_table_and_stay_open(workers):
    with ThreadPoolExecutor(workers) as pool:
        np.testing.assert_equal(grid(executor=pool), grid())
        assert pool.submit(abs, -1).result() == 1


def check_remote(executor):
    np.testing.assert_equal(grid(executor=executor), grid())
    table = run_grid({"bad": unpicklable(), "good": None}, PLANTS, steps=20, executor=executor)
    assert [error is None for error in column(table, "error")] == [False, False, True, True]
    assert executor.submit(abs, -1).result() == 1


def test_processes_give_the_same_table_and_stay_open():
    with ProcessPoolExecutor(2, SPAWN) as pool:
        check_remote(pool)


def test_dask_gives_the_same_table_and_stays_open():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        check_remote(client.get_executor())
        with pytest.raises(TypeError, match="get_executor"):
            grid(executor=client)


def test_a_dead_process_loses_only_its_own_run():
    given = {"first": None, "fatal": Fatal(), "a": "auto", "b": "ofw", "c": "ader"}
    one, seen = {"chain": PLANTS["chain"]}, []
    with ProcessPoolExecutor(2, SPAWN) as pool:
        table = run_grid(given, one, steps=50, executor=pool, progress=lambda *a: seen.append(a))
    assert table.pop(1)["error"] == "BrokenProcessPool: the run's process died"
    del given["fatal"]
    assert table == run_grid(given, one, steps=50)
    assert seen == [(done, 5) for done in range(1, 6)]


def tell_the_process(plant):
    raise ValueError(os.getpid())


def test_the_pool_that_replaces_a_broken_one_keeps_its_limit_on_tasks():
    given = {"fatal": Fatal()} | dict.fromkeys("abc", tell_the_process)
    with ProcessPoolExecutor(1, SPAWN, max_tasks_per_child=2) as pool:
        table = run_grid(given, {"chain": PLANTS["chain"]}, steps=5, executor=pool)
    fatal, a, b, c = column(table, "error")
    assert fatal.startswith("BrokenProcessPool")
    assert a == b != c
    assert c.startswith("ValueError")


def with_learner(plant, learner):
    return Controller(A, B, learner=learner)


def test_no_learner_or_controller_is_shared():
    learner, made = explicit(2, 1), Controller(A, B, learner=explicit(2, 1))
    given = {
        "learner": learner,
        "keywords": {"learner": learner},
        "partial": functools.partial(with_learner, learner=learner),
        "controller": made,
        "the same one": lambda plant: made,
    }
    with ThreadPoolExecutor(4) as pool:
        table = run_grid(given, toy(), range(6), steps=300, executor=pool)
    assert_same_state(learner, explicit(2, 1))
    assert_same_state(made, Controller(A, B, learner=explicit(2, 1)))
    alone = simulate(made, sine(300)).total_cost
    assert column(table, "total_cost") == pytest.approx([alone] * 30, rel=1e-12)


def test_the_plant_moves_and_scores_a_controller_designed_otherwise():
    options = {"A": 0.95 * A, "B": B, "Q": 1, "R": 10}
    (row,) = run_grid({"wrong": options}, toy(Q=0, R=2), steps=100)
    inputs, _ = drive(Controller(**options), A, B, sine(100))
    assert row["total_cost"] == pytest.approx(2 * np.sum(inputs**2), rel=1e-9)


@pytest.mark.parametrize(
    ("given", "plant", "message"),
    [
        (lambda plant: None, toy(), "TypeError: the function must return a Controller"),
        (lambda plant: __import__("sys").exit(3), toy(), "SystemExit: 3"),
        (Controller(0.5, 1), toy(), "ValueError: the plant has (states, inputs) = (2, 1)"),
        (None, toy(lambda steps, seed: sine(5)), "ValueError: disturbances must have 900 rows"),
        (Controller(A, B), toy(A=9 * A), "OverflowError: the closed loop overflowed"),
    ],
)
def test_a_failure_is_told_in_its_row(given, plant, message):
    (row,) = run_grid({"c": given}, plant, steps=900)
    assert row["error"].startswith(message)


def test_lqr_goes_by_its_name():
    assert run_grid(["lqr"], toy(), steps=50) == run_grid([None], toy(), steps=50)


def test_ctrl_c_cancels_what_is_pending():
    started, release = [], threading.Event()

    def disturbances(steps, seed):
        started.append(seed)
        if seed == 1:
            release.wait(30)
        return sine(steps)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            run_grid(
                [None], toy(disturbances), range(50), steps=10, executor=pool,
                progress=lambda done, total: _thread.interrupt_main(),
            )  # fmt: skip
        release.set()
        assert pool.submit(abs, -1).result() == 1
    assert started in ([0], [0, 1])


def test_runs_that_another_party_cancels_are_reported():
    release = threading.Event()

    def disturbances(steps, seed):
        if seed:
            release.wait(30)
        return sine(steps)

    def close(done, total):
        pool.shutdown(wait=False, cancel_futures=True)
        release.set()

    with ThreadPoolExecutor(1) as pool:
        table = run_grid(
            [None], toy(disturbances), range(4), steps=9, executor=pool, progress=close
        )
    assert (table[0]["error"], table[-1]["error"]) == (None, "CancelledError")


def test_lists_are_labelled_by_name():
    table = run_grid(["ofw", None], [plants.building(1)], steps=5, progress=False)
    assert [tuple(row.values())[:3] for row in table] == [
        ("ofw", "building", 0),
        ("lqr", "building", 0),
    ]
    assert run_grid([None], PLANTS, [], steps=5) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"controllers": "auto"}, "controllers must be a list or a dict"),
        ({"controllers": ["pid"]}, "one of 'auto', 'meta-ofw'.*'lqr'"),
        ({"controllers": {"c": {"memroy": 3}}}, "'c' has the keyword 'memroy'"),
        ({"plants": [plants.building]}, "call it to make the plant"),
        ({"plants": list(toy().values())}, r"write plants=\{label"),
        ({"controllers": [explicit(2, 1)]}, "a MetaOFW has none"),
        ({"controllers": {"c": 3}}, "controller 'c' must be"),
        ({"plants": [plants.building(1), plants.building(2)]}, "two are 'building'"),
        ({"plants": {"p": (A, B)}}, "plant 'p' must have A, B"),
        ({"seeds": 10}, r"range\(10\)"),
        ({"seeds": [0.5]}, "each seed"),
        ({"steps": 0}, "steps must be at least 1"),
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_a_malformed_grid_is_refused_at_once(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run_grid(**{"controllers": [None], "plants": PLANTS, "steps": 5, **change})


def test_a_plant_with_a_delay_is_measured_through_its_sensors():
    A, B, C = np.array([[0.9, 0.2], [0, 0.8]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
    plant = {"A": A, "B": B, "C": C, "Q": 3, "disturbances": lambda steps, seed: sine(steps)}
    contenders = {
        "named": "auto",
        "reduced": Controller(0.95, 0.3, R=10, C=1, delay=2),
        "state": Controller(A, B, delay=2),
        "prompt": Controller(A, B, C=C),
        "two sensors": Controller(A, B, C=np.eye(2), delay=2),
    }
    table = run_grid(contenders, {"late": plant | {"delay": 2}}, steps=200)
    named, reduced, state, prompt, wide = table
    expected = simulate(Controller(A, B, 3, C=C, delay=2), sine(200)).total_cost
    assert named["total_cost"] == pytest.approx(expected)
    for row, true in [(reduced, {"true_A": A, "true_B": B, "true_C": C}), (state, {})]:
        run = simulate(contenders[row["controller"]], sine(200), **true)
        expected = 3 * np.square(run.states[:-1, 0]).sum() + np.square(run.inputs).sum()
        assert row["total_cost"] == pytest.approx(expected)
    assert "a delay of 2 steps, the controller of 0" in prompt["error"]
    assert "(outputs, inputs) = (1, 1), the controller (2, 1)" in wide["error"]

    (alone,) = run_grid(["auto"], {"model": plant}, steps=200)
    assert alone["total_cost"] == pytest.approx(simulate(Controller(A, B, 3), sine(200)).total_cost)


def test_the_built_in_plant_with_a_sensor_runs_on_it():
    mirror = plants.steering_mirror()
    learned, plain = run_grid(["auto", None], [mirror], steps=2000)
    controller = Controller(mirror.A, mirror.B, mirror.Q, mirror.R, C=mirror.C, delay=mirror.delay)
    run = simulate(controller, mirror.disturbances(2000))
    assert learned["total_cost"] == pytest.approx(run.total_cost)
    assert learned["total_cost"] < plain["total_cost"]
