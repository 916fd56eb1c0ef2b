"""Format 2's inverse covariances as today's factors, against the matrices written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from metaofw._control.storage import migration

SIDE = 5


def multiplied_out(row):
    U, at = np.eye(SIDE), 0
    D = np.empty(SIDE)
    for j in range(SIDE):
        U[:j, j], D[j] = row[at : at + j], row[at + j]
        at += j + 1
    return U * D @ U.T


@pytest.mark.parametrize("groups", [1, 3])
def test_the_factors_hold_the_next_rounds_matrix(groups, rng):
    roots = rng.normal(size=(groups, SIDE, 3 * SIDE))
    stored, pending = roots @ roots.swapaxes(1, 2), 0.1 * rng.normal(size=(2, SIDE, groups))
    truth = stored / 0.998 - np.einsum("kig,kjg->gij", pending, pending)
    packed = [stored[:, i, j] for i in range(SIDE) for j in range(i + 1)]
    old = {
        "whitening.inverses": stored[0] if groups == 1 else np.array(packed),
        "whitening.pending": pending.reshape((2, SIDE) if groups == 1 else (-1, groups)),
    }
    new = migration.whitening_forward(old, groups)
    assert_allclose([multiplied_out(row) for row in new["whitening.factors"]], truth, atol=1e-12)
    back = migration.whitening_backward(new)
    assert all(back[name].shape == old[name].shape for name in old)
    again = migration.whitening_forward(back, groups)
    assert_allclose(again["whitening.factors"], new["whitening.factors"], atol=1e-12)


@pytest.mark.parametrize("values", [[1, 2, 3, 4, -1e-9], [0] * SIDE, [-1] * SIDE])
def test_a_matrix_that_is_no_longer_positive_becomes_so(values, rng):
    turn = np.linalg.qr(rng.normal(size=(SIDE, SIDE)))[0]
    found = multiplied_out(migration.whitening_factors((turn * values @ turn.T)[None])[0])
    assert np.linalg.eigvalsh(found).min() > 0
    assert_allclose(found, turn * np.maximum(values, 0) @ turn.T, atol=1e-10)
