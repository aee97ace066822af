"""The Sylvester matrix of p9 and p18, and its ε-rank.

The rank needs only the number of singular values above two levels. So the SVD stops at the bidiagonal form,
where a Sturm sequence counts them.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.integrals.elimination import Coefficients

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
