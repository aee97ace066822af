"""The ε-gcd as published: its degree from the Sylvester matrix, its coefficients from a truncated Euclid."""

from typing import Any

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.integrals.conic import pair_of_records, rho1_roots
from kilink.integrals.elimination import Coefficients, g5_of
from kilink.integrals.laws import Pair
from kilink.integrals.p9 import p9_coefficients, p9_workspace
from kilink.integrals.p18 import SAMPLES_SIZE, p18_coefficients
from kilink.integrals.polynomials import Number, value_at
from kilink.integrals.results import Outcome
from kilink.integrals.roots import FINEST, coefficients_like, positive_roots
from kilink.integrals.solutions import add_solution, conclude, is_solved
from kilink.integrals.sylvester import MATRIX_SHAPE, ORDER, epsilon_rank, fill_sylvester
from kilink.compiling.unrolling import unrolled


@unrolled
def _g5_at(pair: Pair, rho2: Number) -> Number:
    return value_at(g5_of(pair), rho2)


@inlined
def _degree(p9: Coefficients, p18: Coefficients, epsilon: float, matrix: np.ndarray) -> int:
    """The degree of the ε-gcd, or −1 if the singular values have no gap that a divisor could explain."""
    fill_sylvester(p9, p18, matrix)
    degree = ORDER - epsilon_rank(matrix, epsilon)
    return degree if degree <= 9 else -1


@kernel
def truncated_euclid(p9: Coefficients, p18: Coefficients, degree: int, matrix: np.ndarray) -> Coefficients:
    """The remainder of this degree (1 to 9) in Euclid's algorithm, monic and padded with zeros."""
    dividend, divisor, top = matrix[0], matrix[1], 18
    for k in range(19):
        dividend[k], divisor[k] = p18[k], p9[k] if k < 10 else 0.0
    for divisor_degree in range(9, degree, -1):
        for leading in range(top, divisor_degree - 1, -1):
            factor, dividend[leading] = dividend[leading] / divisor[divisor_degree], 0.0
            for k in range(divisor_degree):
                dividend[leading - divisor_degree + k] -= factor * divisor[k]
        dividend, divisor, top = divisor, dividend, divisor_degree
    for k in range(degree + 1):
        divisor[k] /= divisor[degree]
    return coefficients_like(p9, divisor)


@kernel
def gcd_rho1(pair: Pair, rho2: float) -> float:
    """The paper's rule: the positive root of q, and of two the one nearer to −g5(ρ2)."""
    one, other = rho1_roots(pair.conic, rho2)
    if not (one > 0.0 and other > 0.0):
        return max(one, other)
    g5 = _g5_at(pair, rho2)
    return one if abs(one + g5) < abs(other + g5) else other


@inlined
def _solve(pair: Pair, epsilon: float, scratch: tuple[np.ndarray, ...], result: Any) -> None:
    stack, matrix, samples = scratch
    p9, p18 = p9_coefficients(pair), p18_coefficients(pair, samples)
    gcd, degree = result.gcd, _degree(p9, p18, epsilon, matrix)
    result.gcd_degree = degree
    if degree <= 0:
        gcd.outcome = Outcome.COPRIME.value if degree == 0 else Outcome.NO_GAP.value
        return
    divisor = truncated_euclid(p9, p18, degree, matrix)
    gcd.root_count, any_far = positive_roots(divisor, FINEST, stack, gcd.roots[:]), False
    for rho2 in gcd.roots[: gcd.root_count]:
        any_far |= add_solution(pair, gcd_rho1(pair, rho2), rho2, gcd)
    conclude(gcd, any_far)


@kernel
def _solve_all(
    firsts: np.ndarray,
    seconds: np.ndarray,
    epsilon: float,
    scratch: tuple[np.ndarray, ...],
    algebra: np.ndarray,
) -> None:
    for k in range(len(algebra)):
        if is_solved(algebra[k]):
            _solve(pair_of_records(firsts[k], seconds[k]), epsilon, scratch, algebra[k])


def gcd_as_published(firsts: np.ndarray, seconds: np.ndarray, epsilon: float, algebra: np.ndarray) -> None:
    """Fill in the ε-gcd of ALGEBRA records whose p9 and p18 are solved, given each pair's attributables."""
    scratch = p9_workspace(), np.empty(MATRIX_SHAPE), np.empty(SAMPLES_SIZE)
    _solve_all(firsts, seconds, epsilon, scratch, algebra)
