"""The ε-gcd as published: its degree from the Sylvester matrix, its coefficients from a truncated Euclid."""

import numpy as np

from kilink.compiling import inlined, kernel
from kilink.integrals.conic import rho1_roots
from kilink.integrals.elimination import Coefficients, ReducedXi, g5_of
from kilink.integrals.laws import Pair
from kilink.integrals.polynomials import Number, value_at
from kilink.integrals.roots import coefficients_like
from kilink.integrals.sylvester import ORDER, epsilon_rank, fill_sylvester
from kilink.integrals.unrolling import unrolled


@unrolled
def _g5_at(xi: ReducedXi, rho2: Number) -> Number:
    return value_at(g5_of(xi), rho2)


@inlined
def sylvester_degree(p9: Coefficients, p18: Coefficients, epsilon: float, matrix: np.ndarray) -> int:
    """The degree of the ε-gcd, or −1 if the singular values have no gap that a divisor could explain."""
    fill_sylvester(p9, p18, matrix)
    degree = ORDER - epsilon_rank(matrix, epsilon)
    return degree if degree <= 9 else -1


@kernel
def truncated_euclid(p9: Coefficients, p18: Coefficients, degree: int, matrix: np.ndarray) -> Coefficients:
    """The remainder of this degree (1 to 9) in Euclid's algorithm, padded with zeros to p9's length."""
    dividend, divisor, top = matrix[0], matrix[1], 18
    for k in range(19):
        dividend[k], divisor[k] = p18[k], p9[k] if k < 10 else 0.0
    for divisor_degree in range(9, degree, -1):
        for leading in range(top, divisor_degree - 1, -1):
            factor, dividend[leading] = dividend[leading] / divisor[divisor_degree], 0.0
            for k in range(divisor_degree):
                dividend[leading - divisor_degree + k] -= factor * divisor[k]
        dividend, divisor, top = divisor, dividend, divisor_degree
    return coefficients_like(p9, divisor)


@kernel
def gcd_rho1(pair: Pair, xi: ReducedXi, rho2: float) -> float:
    """The paper's rule: the positive root of q, and of two the one nearer to −g5(ρ2)."""
    one, other = rho1_roots(pair.conic, rho2)
    if not (one > 0.0 and other > 0.0):
        return max(one, other)
    g5 = _g5_at(xi, rho2)
    return one if abs(one + g5) < abs(other + g5) else other
