"""A method's name, as a string, runs a variant of the default and says so once."""

import copy
import multiprocessing
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import scipy.signal
from support import A, B, explicit

import metaofw
from metaofw import Bank, Controller, plants, run_grid
from metaofw._control.design import variants

CLASSES = {"meta-ofw": "MetaOFW", "scream": "Scream", "ader": "Ader", "ofw": "OFW", "ogd": "OGD"}
MODEL = scipy.signal.dlti(0.9, 1, 1, 0, dt=0.1)
FEEDBACK = scipy.signal.dlti(0, 0, 0, 0.1, dt=0.1)


@pytest.fixture(autouse=True)
def heard(monkeypatch):
    """The warnings shown, each with its file, line and thread, as if the process were new."""
    monkeypatch.setattr(variants, "_warned", {})
    found = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, _, file, line, *__: found.append(
            (message, file, line, threading.current_thread())
        )
        yield found


def screaming(plant):
    return Controller(plant.A, plant.B, learner="scream")


def grid(recipe, **options):
    return run_grid({"it": recipe}, [plants.building(1)], range(3), steps=5, **options)


def test_each_name_warns_once_and_names_its_class(heard):
    for name in CLASSES:
        Controller(A, B, learner=name.upper())
        Controller(A, B, learner=name)
    assert [type(message) for message, *_ in heard] == 5 * [UserWarning]
    assert [str(message) for message, *_ in heard] == [
        f'learner="{name}" runs a variant of the least-squares default. For the method of that '
        f'name, pass the class metaofw.{kind}. The default\'s name is "auto"'
        for name, kind in CLASSES.items()
    ]


def test_threads_share_one_warning(heard):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(screaming, 8 * [plants.building(1)]))
    assert len(heard) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: Controller(A, B, learner="ofw"),
        lambda: Controller.from_system(MODEL, learner="ofw"),
        lambda: Controller.from_loop(MODEL, FEEDBACK, learner="ofw"),
        lambda: run_grid(["ofw"], [plants.building(1)], range(3), steps=5),
        lambda: run_grid({"it": {"learner": "ofw"}}, [plants.building(1)], steps=5),
        lambda: run_grid({"it": screaming}, [plants.building(1)], range(3), steps=5),
    ],
)
def test_the_warning_is_at_the_callers_line_and_in_its_thread(heard, call):
    call()
    ((_, *place),) = heard
    assert place == [__file__, call.__code__.co_firstlineno, threading.current_thread()]


def test_it_is_shown_by_default_outside_the_main_module(tmp_path):
    (tmp_path / "mine.py").write_text("import metaofw\nmetaofw.Controller(0.9, 1, learner='ogd')\n")
    command = [sys.executable, "-c", "import mine"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert 'mine.py:2: UserWarning: learner="ogd" runs a variant' in done.stderr


def test_true_names_never_warn(heard):
    Controller(A, B)
    for learner in ("auto", None, metaofw.Scream, explicit(2, 1)):
        Controller(A, B, learner=learner)
    run_grid(["auto", "lqr", metaofw.OGD], [plants.building(1)], steps=5)
    assert heard == []


@pytest.mark.parametrize("name", CLASSES)
def test_loading_never_warns(heard, tmp_path, name):
    with variants.held():
        controller = Controller(A, B, learner=name)
    for thing in (controller, Bank([controller, controller])):
        thing.save(tmp_path / "saved")
        type(thing).load(tmp_path / "saved")
        pickle.loads(pickle.dumps(thing))
        copy.deepcopy(thing)
    assert heard == []


@pytest.mark.parametrize("recipe", ["scream", screaming])
def test_as_an_error_it_is_the_grids_and_never_a_rows(recipe):
    warnings.simplefilter("error")
    with pytest.raises(UserWarning, match="runs a variant"):
        grid(recipe)
    assert [row["error"] for row in grid(recipe)] == 3 * [None]


def test_other_processes_leave_the_warning_to_the_caller(heard):
    strict = {"initializer": warnings.simplefilter, "initargs": ("error", UserWarning)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), **strict) as pool:
        table = grid("scream", executor=pool)
    assert [row["error"] for row in table] == 3 * [None]
    assert len(heard) == 1
