import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from metaofw._interop.sampling import zero_order_hold


def test_a_double_integrator_has_its_closed_form():
    A, B = zero_order_hold([[0, 1], [0, 0]], [0, 1], 0.3)
    assert_allclose(A, [[1, 0.3], [0, 1]], atol=1e-15)
    assert_allclose(B, [[0.045], [0.3]])


def test_it_agrees_with_scipy_whatever_the_units_of_the_inputs():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(5, 5)), rng.normal(size=(5, 4))
    expected = scipy.signal.cont2discrete((A, B, np.eye(5), np.zeros((5, 4))), 0.2)
    units = np.array([1, 1e-100, 1e100, 0])
    Ad, Bd = zero_order_hold(A, B * units, 0.2)
    assert_allclose(Ad, expected[0], rtol=1e-11)
    assert_allclose(Bd, expected[1] * units, rtol=1e-11)


@pytest.mark.parametrize(("A", "period"), [([[900, 1], [2, 3]], 1), ([[1e300, 1], [1, 1]], 1e10)])
def test_overflow_is_an_error(A, period):
    with pytest.raises(ValueError, match="overflows; use a shorter sample time"):
        zero_order_hold(A, [0, 1], period)


@pytest.mark.parametrize("period", [0, -1, np.nan])
def test_the_period_is_positive(period):
    with pytest.raises(ValueError, match="sample time must be"):
        zero_order_hold(1, 1, period)
