"""One controller on many nearly independent channels."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from support import assert_same_state

from metaofw import Controller, simulate

COUNT, STEPS = 36, 4000


def turbulence(rng):
    d = scipy.signal.lfilter([1], [1, -1.96, 0.9604], rng.normal(size=(STEPS, COUNT)), axis=0)
    return d / d.std() + 0.02 * rng.normal(size=d.shape)


@pytest.mark.parametrize("coupling", [0, 0.3, "dense"])
def test_a_mirror_beats_the_best_integrator_with_its_gain_wrong(coupling, rng):
    mixing, eye = rng.normal(size=(COUNT, COUNT)) / COUNT**0.5, np.eye(COUNT)
    B = np.linalg.qr(mixing)[0] if coupling == "dense" else eye + coupling * mixing
    d, controller = turbulence(rng), Controller(0 * eye, B, 1, 1e-4, C=eye, delay=1)
    left = simulate(controller, None, output_disturbances=d, true_B=0.7 * B).outputs
    rivals = (scipy.signal.lfilter([1, -1], [1, -1, k], d, axis=0) for k in (0.3, 0.45, 0.6, 0.7))
    assert left[STEPS // 2 :].var() < min(y[STEPS // 2 :].var() for y in rivals)


def test_a_chain_of_masses_does_nearly_as_well_as_one_mass(rng, tmp_path):
    def chain(count):
        eye = np.eye(count)
        springs = 2 * eye + 0.2 * (np.eye(count, k=1) + np.eye(count, k=-1))
        rates = np.block([[0 * eye, eye, 0 * eye], [-springs, -0.1 * eye, eye], [0 * eye] * 3])
        A, B = np.hsplit(scipy.linalg.expm(0.2 * rates)[: 2 * count], [2 * count])
        return Controller(A, B, 1, 0.01), B

    d, (wide, B), (one, b) = turbulence(rng), chain(COUNT), chain(1)
    least = 0.01 * np.square(d[STEPS // 2 :]).sum(1).mean()  # of u = -d
    alone = simulate(one, d[:, :1] @ b.T).costs[STEPS // 2 :].mean() / d[STEPS // 2 :, 0].var()
    together = simulate(wide, d @ B.T).costs[STEPS // 2 :].mean()
    assert together < 1.1 * least * max(alone / 0.01, 1)
    wide.save(tmp_path / "wide")
    twin = Controller.load(tmp_path / "wide")
    for each in (wide, twin):
        simulate(each, d[:30] @ B.T)
    assert_same_state(wide, twin)


def test_a_load_that_travels_across_the_channels_is_foreseen(rng):
    v, eye = rng.normal(size=STEPS + COUNT), np.eye(COUNT)
    w = np.column_stack([v[COUNT - i :][:STEPS] for i in range(COUNT)])
    ours, plain = (
        simulate(Controller(0.8 * eye, eye, R=0.01, learner=learner), w).costs[-1000:].mean()
        for learner in ("auto", None)
    )
    assert ours < 0.1 * plain
