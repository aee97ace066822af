"""The ε-gcd as published: its degree from the ε-rank of the Sylvester matrix, its coefficients from Euclid.

The rank needs only the number of singular values above two levels. So the SVD stops at the bidiagonal form
(Golub and Kahan 1965), where a Sturm sequence counts them.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import items_like, unrolled
from kilink.integrals.conic import pair_of_records, rho1_roots
from kilink.integrals.elimination import Coefficients, g5_of
from kilink.integrals.laws import Pair
from kilink.integrals.p9 import p9_coefficients, p9_workspace
from kilink.integrals.p18 import SAMPLES_SIZE, p18_coefficients
from kilink.integrals.polynomials import Number, value_at
from kilink.integrals.results import Algebra, Outcome
from kilink.integrals.roots import FINEST, positive_roots
from kilink.integrals.solutions import add_solution, conclude, is_solved

ORDER = 27
# Rows are padded with zeros to a length that suits vector instructions. Two extra rows are scratch.
_WIDTH = 32
MATRIX_SHAPE = (ORDER + 2, _WIDTH)
_REFLECTOR, _COMBINATION = ORDER, ORDER + 1


@inlined
def _length(coefficients: Coefficients) -> float:
    total = 0.0
    for term in coefficients:
        total += term * term
    return math.sqrt(total)


@kernel
def fill_sylvester(p9: Coefficients, p18: Coefficients, matrix: np.ndarray) -> None:
    """With each polynomial scaled to a coefficient vector of length 1."""
    scale9, scale18 = 1.0 / _length(p9), 1.0 / _length(p18)
    for row in range(ORDER):
        for k in range(_WIDTH):
            matrix[row, k] = 0.0
    for shift in range(18):
        for k in range(10):
            matrix[shift, shift + k] = p9[k] * scale9
    for shift in range(9):
        for k in range(19):
            matrix[18 + shift, shift + k] = p18[k] * scale18


@inlined
def _householder(head: float, square: float) -> tuple[float, float]:
    """For a vector x with this first element and squared length: what it becomes, and 2 / |x − image|²."""
    image = -math.copysign(math.sqrt(square), head)
    return image, 1.0 / (square - head * image) if square > 1e-290 else 0.0


@inlined
def _clear_column(matrix: np.ndarray, k: int) -> float:
    square = 0.0
    for row in range(k, ORDER):
        square += matrix[row, k] * matrix[row, k]
    image, weight = _householder(matrix[k, k], square)
    matrix[k, k] -= image
    for j in range(_WIDTH):
        matrix[_COMBINATION, j] = 0.0
    for row in range(k, ORDER):
        factor = weight * matrix[row, k]
        for j in range(_WIDTH):
            matrix[_COMBINATION, j] += factor * matrix[row, j]
    for row in range(k, ORDER):
        factor = matrix[row, k]
        for j in range(_WIDTH):
            matrix[row, j] -= factor * matrix[_COMBINATION, j]
    return image


@inlined
def _clear_row(matrix: np.ndarray, k: int) -> float:
    square = 0.0
    for j in range(_WIDTH):
        matrix[_REFLECTOR, j] = matrix[k, j] if j > k else 0.0
        square += matrix[_REFLECTOR, j] ** 2
    image, weight = _householder(matrix[k, k + 1], square)
    matrix[_REFLECTOR, k + 1] -= image
    for row in range(k + 1, ORDER):
        product = 0.0
        for j in range(k + 1, ORDER):
            product += matrix[row, j] * matrix[_REFLECTOR, j]
        for j in range(_WIDTH):
            matrix[row, j] -= weight * product * matrix[_REFLECTOR, j]
    return image


@kernel
def _bidiagonalise(matrix: np.ndarray) -> None:
    """Leave the diagonal in column 0 and the superdiagonal in column 1."""
    for k in range(ORDER):
        diagonal = _clear_column(matrix, k)
        matrix[k, 0], matrix[k, 1] = diagonal, _clear_row(matrix, k)


@inlined
def _count_above(bidiagonal: np.ndarray, level: float) -> int:
    """The singular values are the positive eigenvalues of a tridiagonal matrix with a zero diagonal."""
    pivot, count = -level, 0
    for k in range(2 * ORDER - 1):
        pivot = -level - bidiagonal[k // 2, k % 2] ** 2 / pivot
        count += pivot > 0.0
    return count


@kernel
def epsilon_rank(matrix: np.ndarray, epsilon: float) -> int:
    """The k with σ_k > ε √27 and σ_k+1 ≤ ε, or −1 if there is none. Destroys the matrix."""
    _bidiagonalise(matrix)
    rank = _count_above(matrix, epsilon)
    return rank if rank == _count_above(matrix, epsilon * math.sqrt(ORDER)) else -1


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
    return items_like(p9, divisor)


@kernel
def gcd_rho1(pair: Pair, rho2: float) -> float:
    """The paper's rule: the positive root of q, and of two the one nearer to −g5(ρ2)."""
    one, other = rho1_roots(pair.conic, rho2)
    if not (one > 0.0 and other > 0.0):
        return max(one, other)
    g5 = _g5_at(pair, rho2)
    return one if abs(one + g5) < abs(other + g5) else other


@inlined
def _solve(pair: Pair, epsilon: float, scratch: tuple[np.ndarray, ...], result: Algebra) -> None:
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
def _solve_each(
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
    _solve_each(firsts, seconds, epsilon, scratch, algebra)
