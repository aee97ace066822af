"""Small dense least squares on the upper triangle of a matrix, in place."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel


@inlined
def clear(matrix: np.ndarray) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inlined
def accumulate(normal: np.ndarray, row: np.ndarray) -> None:
    """Add one whitened equation: its partial derivatives, then its residual."""
    for i in range(len(row)):
        for j in range(len(row)):
            normal[i, j] += row[i] * row[j]


@kernel
def eliminate(normal: np.ndarray, count: int) -> float:
    """Cholesky steps for the first `count` unknowns. Gives ln √det of their block; NaN if it is singular.

    What remains below them is the problem in the other unknowns, and in the last corner the least χ².
    """
    size, product = len(normal), 1.0
    for k in range(count):
        pivot = math.sqrt(normal[k, k])
        product *= pivot
        for j in range(k, size):
            normal[k, j] /= pivot
        for i in range(k + 1, size):
            for j in range(i, size):
                normal[i, j] -= normal[k, i] * normal[k, j]
    return math.log(product) if product > 0.0 else math.nan


@kernel
def solve(factored: np.ndarray, offsets: np.ndarray, step: np.ndarray) -> None:
    """From the eliminated unknowns: the step to the minimum, and as many independent 1σ offsets, as rows."""
    for k in range(len(step)):
        for i in range(len(step) - 1, -1, -1):
            total = 1.0 if i == k else 0.0
            for j in range(i + 1, k + 1):
                total -= factored[i, j] * offsets[k, j]
            offsets[k, i] = total / factored[i, i]
    for i in range(len(step)):
        step[i] = 0.0
        for k in range(len(step)):
            step[i] -= offsets[k, i] * factored[k, len(step)]
