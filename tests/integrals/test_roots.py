import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyfromroots

from kilink.integrals.polynomials import Polynomial
from kilink.integrals.roots import FINEST, STACK_SHAPE, positive_roots
from kilink.integrals.systems import precise_positive_roots


def found(coefficients):
    roots, padded = np.empty(9), np.pad(np.array(coefficients, float), (0, 10 - len(coefficients)))
    return roots[: positive_roots(tuple(padded), FINEST, np.empty(STACK_SHAPE), roots)]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.tuples(st.integers(-30, 30), st.booleans()), min_size=1, max_size=7, unique=True),
    st.floats(0.05, 3.0),
    st.sampled_from([1e-30, -1.0, 1e30]),
)
def test_planted_roots_are_found(planted, angle, scale):
    real = np.array([1.25**power * (1.0 if positive else -1.0) for power, positive in planted])
    coefficients = scale * polyfromroots([*real, np.exp(1j * angle), np.exp(-1j * angle)]).real
    np.testing.assert_allclose(found(coefficients), np.sort(real[real > 0.0]), rtol=1e-7)


def test_edge_cases():
    assert len(found([0.0])) == len(found([1.0])) == len(found([np.nan, 1.0])) == 0
    np.testing.assert_allclose(found([0.0, -2.0, 1.0]), [2.0])
    np.testing.assert_allclose(found([-3.0, 4.0, -1.0]), [1.0, 3.0])  # where intervals meet


def test_high_precision_separates_a_cluster():
    context = mpmath.mp.clone()
    context.dps = 150
    planted = [context.mpf("0.3"), *(context.mpf("41.7") + k * context.mpf("1e-15") for k in range(4))]
    product = Polynomial(map(context.mpf, (2, 1, 1)))
    for root in (*planted, -5):
        product *= Polynomial((-root, 1))
    errors = [a - b for a, b in zip(precise_positive_roots(product.coefficients), planted, strict=True)]
    assert max(map(abs, errors)) < 1e-25
