"""The package as a guest in someone else's process: threads, forks, modes and imports."""

import ctypes
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import literal
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from support import A, B, explicit, sine

import metaofw
from metaofw import Controller, SpectralBall, _native, plants, simulate, theory
from metaofw._native import core

linux = pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
PACKAGE = Path(metaofw.__file__).parent


def python(code, cwd=PACKAGE.parent, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.fixture
def thread_limit():
    before = core.get_num_threads()
    yield metaofw.set_num_threads
    metaofw.set_num_threads(before)


def test_controllers_in_threads_equal_serial_ones():
    def run(scale):
        return simulate(Controller(A, B), sine(5000, scale=scale)).inputs

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(run, range(3, 7))), list(map(run, range(3, 7))))


def test_a_shared_controller_raises_and_stays_whole(rng):
    A, B, _ = literal.random_plant(14, 7, rng)
    controller = Controller(A, B, learner=explicit(14, 7))

    def hammer(seed):
        done, messages = 0, set()
        for x in np.random.default_rng(seed).standard_normal((300, 14)):
            try:
                assert np.isfinite(controller.step(x)).all()
                done += 1
            except RuntimeError as error:
                messages.add(str(error))
        assert all("another thread" in message for message in messages)
        return done

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(hammer, range(4))) == controller._core.steps() > 0


def test_threads_may_share_a_set(rng):
    ball, points = SpectralBall((9, 7, 14), 1), rng.standard_normal((200, 9, 7, 14))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(ball.lmo, points)), list(map(ball.lmo, points)))


@pytest.mark.parametrize("learner", ["auto", "explicit"])
def test_large_steps_do_not_depend_on_the_threads(learner, thread_limit, rng):
    dx, du = 200, 130
    A, B = 0.5 * np.linalg.qr(rng.standard_normal((dx, dx)))[0], rng.standard_normal((dx, du)) / 30
    w = 1 + rng.standard_normal((16, dx))
    K = None if learner == "auto" else B.T @ A / 9
    controller = Controller(A, B, K=K, learner=explicit(dx, du) if K is not None else learner)
    runs = []
    for threads in (1, 2, 5):
        thread_limit(threads)
        controller.reset()
        runs.append(simulate(controller, w))
        assert controller.M.any()
    assert_array_equal(runs[1].inputs, runs[0].inputs)
    assert_array_equal(runs[2].inputs, runs[0].inputs)
    assert_allclose(runs[0].states[1:], runs[0].states[:-1] @ A.T + runs[0].inputs @ B.T + w)


def test_threadpoolctl_sets_the_limit(thread_limit):
    thread_limit(3)
    with threadpoolctl.threadpool_limits(1):
        assert metaofw.runtime_info()["threads"] == 1
    assert metaofw.runtime_info()["threads"] == 3
    with pytest.raises(ValueError, match="at least 1"):
        thread_limit(0)


WORKERS = """
import os, numpy as np, metaofw as m
def run(dx):
    ball = m.SpectralBall((10, dx // 2, dx), 0.1)
    c = m.Controller(0.5 * np.eye(dx), np.eye(dx, dx // 2), K=np.zeros((dx // 2, dx)),
                     learner=m.MetaOFW(ball))
    return m.simulate(c, np.random.default_rng(0).standard_normal((15, dx))).total_cost
threads = lambda: len(os.listdir("/proc/self/task"))
before = threads()
run(4), run(64)
print(threads() - before)
cost = run(128)
print(threads() - before, flush=True)
if os.fork() == 0:
    before = threads()
    print(run(128) == cost, threads() - before, flush=True)
    os._exit(0)
os.wait()
print(run(128) == cost)
"""


@linux
def test_only_large_steps_start_a_worker_and_a_fork_gets_its_own():
    done = python(WORKERS, METAOFW_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1")
    assert done.stdout.split() == ["0", "1", "True", "1", "True"], done.stderr


def test_the_floating_point_mode_is_the_callers():
    tiny, seen = np.float64(1e-310), []

    def cost(x, u):
        seen.append(tiny / 2 > 0)
        return literal.quadratic(1, 1)(x, u)

    simulate(Controller(A, B), sine(5), cost=cost)
    assert seen
    assert all(seen)
    assert tiny / 2 > 0


FORKED_BLAS = """
import os, numpy as np, scipy.linalg, threadpoolctl, metaofw as m
threadpoolctl.threadpool_limits(2, "blas")
def kept():
    tiny = np.full((300, 300), 1e-310)
    return scipy.linalg.blas.dgemm(1, tiny, np.eye(300)).view(np.int64).all()
print(kept(), flush=True)
if os.fork() == 0:
    os._exit(0)
os.wait()
learner = m.OGD(m.NuclearBall((300, 300), 1))
learner.update(np.random.default_rng(0).standard_normal((300, 300)))
print(kept())
"""


@linux
def test_blas_threads_that_restart_inside_a_call_keep_subnormal_numbers():
    done = python(FORKED_BLAS, OPENBLAS_THREAD_TIMEOUT="4")
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_the_warning_filters_are_never_touched(monkeypatch):
    """Even for a moment, since another thread would see it, or restore what it saw."""
    plant, before = plants.quadrotor(), list(warnings.filters)
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"):
            patch.delattr(warnings, name)
        table = metaofw.run_grid(["ofw", None], [plant], range(4), steps=20)
        theory.strong_stability(plant.A, plant.B, Controller(plant.A, plant.B).K)
    assert [row["error"] for row in table] == 8 * [None]
    assert warnings.filters == before


def test_import_needs_only_numpy_and_scipy():
    absent = ["matplotlib", "threadpoolctl", "control", "dask", "distributed", "jax", "pandas"]
    done = python(
        f"import sys; sys.modules.update(dict.fromkeys({absent})); import metaofw; "
        "print(metaofw.Controller(0.5, 1).step(0), metaofw.runtime_info()['instruction_set'])",
        METAOFW_INSTRUCTION_SET="portable",
    )
    assert done.stdout.split() == ["[0.]", "portable"], done.stderr


def test_an_unbuilt_source_folder_is_named(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "metaofw", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    done = python(
        "import sys\n"  # an editable install's finder would come before the folder
        "sys.meta_path[:] = [f for f in sys.meta_path if 'Mesonpy' not in repr(f)]\n"
        "import metaofw",
        cwd=tmp_path,
    )
    assert f"source folder, {tmp_path / 'metaofw'}, which has no compiled core" in done.stderr


def capsule(pointer, signature):
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    return new(("PyCapsule_New", ctypes.pythonapi))(pointer, signature, None)


@pytest.fixture
def lapack(monkeypatch):
    """SciPy's table of routines, in which a test may replace some."""
    table = dict(_native.cython_lapack.__pyx_capi__)
    with monkeypatch.context() as patch:
        patch.setattr(_native.cython_lapack, "__pyx_capi__", table)
        yield table
    _native._bind_lapack()


def test_a_lapack_with_64_bit_integers_is_refused(lapack):
    signature = b"void (char *, int64_t *, double *)"
    lapack["dgesdd"] = capsule(1, signature)
    with pytest.raises(ImportError, match="32-bit integers"):
        _native._bind_lapack()


def test_every_blas_and_lapack_routine_runs_in_the_callers_mode(monkeypatch, rng):
    tiny, seen, alive = np.float64(1e-310), {}, []

    def watched(name, original):
        signature = core.capsule_signature(original).encode()
        kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))
        address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        routine = kind(address(("PyCapsule_GetPointer", ctypes.pythonapi))(original, signature))

        @kind
        def watch(*pointers):
            seen.setdefault(name, set()).add(bool(tiny / 2 > 0))
            routine(*pointers)
            if name in failing:
                ctypes.c_int.from_address(pointers[-1]).value = 1

        alive.append((watch, signature))
        return capsule(ctypes.cast(watch, ctypes.c_void_p), signature)

    names, failing = set(_native._ROUTINES), set()
    try:
        with monkeypatch.context() as patch:
            for module in (_native.cython_blas, _native.cython_lapack):
                table = module.__pyx_capi__
                mocks = {name: watched(name, table[name]) for name in names & table.keys()}
                patch.setattr(module, "__pyx_capi__", table | mocks)
            _native._bind_lapack()
        for more in ((), ("dsyevd", "dgesdd", "dpotrf", "dstevx")):
            failing.update(more)
            for kind in (metaofw.OFW, metaofw.OGD):
                for ball in (SpectralBall, metaofw.NuclearBall):
                    for shape in ((140, 150), (180, 190)):
                        kind(ball(shape, 1)).update(rng.standard_normal(shape))
    finally:
        _native._bind_lapack()
    assert seen == {name: {True} for name in names}


def test_a_failed_decomposition_falls_back_on_an_intact_copy_or_raises(lapack, rng):
    alive = []

    def break_routine(name, arguments, matrix):
        @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
        def fail(*pointers):
            ctypes.memset(pointers[matrix], 0xFF, 8 * 40 * 40)
            ctypes.c_int.from_address(pointers[-1]).value = 1

        alive.append((fail, core.capsule_signature(lapack[name]).encode()))
        lapack[name] = capsule(ctypes.cast(fail, ctypes.c_void_p), alive[-1][1])
        _native._bind_lapack()

    ball, x = SpectralBall((1, 40, 50), 1), rng.standard_normal((1, 40, 50))
    break_routine("dpotrf", 5, 2)
    break_routine("dgesdd", 14, 3)
    break_routine("dsyevd", 11, 3)
    assert_allclose(ball.lmo(x), literal.vertex(x, 1), atol=1e-12)
    assert_allclose(ball.project(x), literal.project(x, 1), atol=1e-12)
    break_routine("dgesvd", 14, 4)
    learner = metaofw.MetaOFW(ball)
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        learner.update(x)
    assert "rounds=0" in repr(learner)
