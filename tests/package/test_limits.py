"""Sizes beyond the stated limits are refused at once, and a container's limits are seen."""

import math
import sys

import pytest
from test_process import python

from metaofw import _runtime
from metaofw._support import cgroups

CAPPED = """
import itertools, resource, tracemalloc
import numpy as np, scipy.sparse
from metaofw import *

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
K, ball, quadrotor = Controller(A, B).K, L2Ball((2, 1, 2), 1), plants.quadrotor()
run = simulate(Controller(A, B), np.ones((20_000, 2)))
game = play(OFW(ball), lambda t, x: (0.0, x[0] + 1), 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
tracemalloc.start()
for call in {calls}:
    try:
        eval(call)
    except (ValueError, MemoryError) as error:
        print(tracemalloc.get_traced_memory()[1], error)
"""
TOO_LARGE = {
    "Controller(A, B, rollout=10**8)": "rollout of 100000000 steps needs",
    "Controller(A, B, rollout=10**6 + 1)": "rollout must be at most 1,000,000",
    "Controller(A, B, rollout=10**7, learner=OFW(ball))": "rollout must be at most 1,000,000",
    "Controller(A, B, rollout=10**400)": "steps needs",
    "Controller(A, B, memory=4097)": "memory must be at most 4096",
    "Controller(A, B, memory=10**6)": "memory of 1000000 steps needs",
    "Controller(A, B, memory=10**12, learner=None).M": "a policy of shape",
    "Controller(A, B, learner=OFW(L2Ball((10**5, 1, 2), 1)))": "memory times rollout",
    "Controller(A, B, delay=1001)": "delay must be at most 1000",
    "Controller(A, np.ones((2, 3)), delay=1000)": "delay times the number of inputs",
    "Controller(A, B, alternatives=itertools.repeat((A, B)))": "at most 1,000 entries",
    "Controller(A, B, input_limits=range(10**9))": "must be a pair",
    "Controller(scipy.sparse.eye(10**5), np.ones(10**5))": "use learner=metaofw.MetaOFW",
    "Controller(scipy.sparse.eye(10**5, 10**5 + 1), B)": "A, written out",
    "Controller(0.5, np.ones(10**5))": "a plant with B of shape (1, 100000)",
    "Controller(A, B, C=np.ones((10**5, 2)))": "100000 sensors",
    "simulate(Controller(A, B), np.broadcast_to(0.0, (10**9, 2)))": "disturbances, written out",
    "simulate(Controller(0.5, 1), range(10**9))": "disturbances, written out",
    "policy_regret(run, 'best-fixed', memory=15_000)": "memory of 15000 steps",
    "policy_regret(run, 'best-fixed', memory=10**9, radii=1)": "memory of 1000000000 steps",
    "run_grid([None], [quadrotor], range(10**30), steps=1)": "at most 10,000,000 runs",
    "print(0, run_grid([None], [quadrotor], steps=10**8)[0]['error'])": "run of 100000000 steps",
    "quadrotor.disturbances(10**9)": "signal of 1000000000 steps",
    "plants.building(10**5)": "zones must be at most 4,096",
    "plants.mass_spring_chain(10**5)": "masses must be at most 4,096",
    "theory.transfer_matrices(A, B, K, np.ones((1, 1, 2)), rollout=10**8)": "at most 10,000,000",
    "theory.imitating_policy(A, B, K, K, memory=10**8)": "at most 10,000,000",
    "theory.paper_constants(A, B, K, horizon=9, memory=10**8, disturbance_bound=1)": "10,000,000",
    "L2Ball(10**9, 1)": "one array of shape",
    "L2Ball(itertools.repeat(1), 1)": "at most 64 entries",
    "MetaOFW(L2Ball(10**8, 1))": "experts of shape",
    "MetaOFW(ball, step_sizes=np.zeros(10**6 + 1))": "number of step_sizes",
    "play(OFW(ball), lambda t, x: (0.0, x[0]), 10**9)": "game of 1000000000 rounds",
    "game.loss_variation(samples=10**9)": "samples must be at most",
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_every_size_is_refused_before_it_takes_memory_or_time():
    done = python(CAPPED.format(calls=list(TOO_LARGE)), OPENBLAS_NUM_THREADS="1")
    lines = done.stdout.splitlines()
    assert len(lines) == len(TOO_LARGE), done.stdout + done.stderr
    for (call, expected), line in zip(TOO_LARGE.items(), lines, strict=True):
        assert expected in line, call
        assert int(line.split()[0]) < 2**25, call


UNIFIED = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
FORMER = """
31 23 0:27 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
32 23 0:28 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
33 23 0:29 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
"""
FORMER_OWN = "4:memory:/jobs/7\n3:cpuset:/\n2:cpu,cpuacct:/jobs/7\n0::/"
MACHINES = {
    "nested, limited above": (UNIFIED, "0::/jobs/7/task", {
        "jobs/memory.max": "3000", "jobs/7/memory.max": "5000", "jobs/7/task/memory.max": "max",
        "jobs/7/cpu.max": "150000 100000", "jobs/7/task/cpu.max": "max 100000",
        "jobs/8/memory.max": "1", "jobs/8/cpu.max": "1 100000",
    }, 3000, 1.5),
    "container": (UNIFIED, "0::/", {"memory.max": "700", "cpu.max": "50 100"}, 700, 0.5),
    "outside its namespace": (UNIFIED, "0::/../other", {"memory.max": "700"}, 700, math.inf),
    "version 1": (FORMER.format(top="/"), FORMER_OWN, {
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/jobs/7/memory.limit_in_bytes": "4096",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100",
        "cpu,cpuacct/jobs/cpu.cfs_quota_us": "300", "cpu,cpuacct/jobs/cpu.cfs_period_us": "100",
    }, 4096, 3),
    "version 1, mounted partway": (
        FORMER.format(top="/jobs"), FORMER_OWN, {"memory/7/memory.limit_in_bytes": "9"}, 9, math.inf
    ),
    "none": ("", "", {}, math.inf, math.inf),
}  # fmt: skip


@pytest.mark.parametrize("machine", MACHINES.values(), ids=MACHINES)
def test_the_tightest_limit_of_any_enclosing_group_counts(machine, tmp_path):
    mounts, own, limits, memory, cores = machine
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (cgroups.memory(tmp_path), cgroups.cores(tmp_path)) == (memory, cores)


@pytest.mark.parametrize(("quota", "cores"), [(0.5, 1), (1.5, 2), (math.inf, 8)])
def test_threads_keep_to_the_quota(quota, cores, monkeypatch):
    monkeypatch.setattr(_runtime.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cgroups, "cores", lambda: quota)
    assert _runtime.usable_cores() == cores
