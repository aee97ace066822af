"""All real positive roots of a polynomial, without looking for the complex ones.

With t = ρ / (1 + ρ), the coefficients over binomials are those of a Bernstein form on 0 < t < 1, whose sign
changes bound the number of roots (Descartes' rule). Intervals are halved until each holds one root or none,
as in Lane and Riesenfeld (1981).
"""

import math
from itertools import pairwise

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import items_like, store_items, unrolled
from kilink.integrals.elimination import Coefficients
from kilink.integrals.polynomials import Number

_MAX_DEPTH = 40
FINEST = 0.5**_MAX_DEPTH
_MAX_DEGREE = 18
# Intervals that wait their turn, one a row: the Bernstein coefficients, the start and width in t, and the
# changes of sign.
STACK_SHAPE = (_MAX_DEPTH + 2, _MAX_DEGREE + 4)
_START, _WIDTH, _CHANGES = range(_MAX_DEGREE + 1, _MAX_DEGREE + 4)


@unrolled
def _bernstein_form(coefficients: Coefficients) -> Coefficients:
    degree = len(coefficients) - 1
    return tuple(term * (1 / math.comb(degree, k)) for k, term in enumerate(coefficients))


@unrolled
def _halves(form: Coefficients) -> tuple[Coefficients, Coefficients]:
    """De Casteljau's subdivision."""
    left, right = [], []
    for level in range(len(form)):
        left.append(form[0] * 0.5**level)
        right.append(form[-1] * 0.5**level)
        form = tuple(a + b for a, b in pairwise(form))
    return tuple(left), tuple(reversed(right))


@unrolled
def _taylor_terms(coefficients: Coefficients, x: Number) -> tuple[Number, Number, Number]:
    """p, p′ and p″/2."""
    value, slope, bend = coefficients[-1], 0, 0
    for coefficient in reversed(coefficients[:-1]):
        value, slope, bend = value * x + coefficient, slope * x + value, bend * x + slope
    return value, slope, bend


@inlined
def _polygon_crossing(form: np.ndarray) -> float:
    """Where, from 0 to 1, the control polygon first changes sign."""
    for k in range(1, len(form)):
        if (form[k - 1] < 0.0) != (form[k] < 0.0):
            return (k - 1 + form[k - 1] / (form[k - 1] - form[k])) / (len(form) - 1)
    return 0.5


@inlined
def _refine(coefficients: Coefficients, low: float, high: float, t: float, rising: bool) -> float:
    """Halley's method for the one root with low < t < high, with bisection where a step leaves."""
    rho = t / (1.0 - t)
    for _ in range(60):
        value, slope, bend = _taylor_terms(coefficients, rho)
        step = value * slope / (slope * slope - value * bend)
        if abs(step) <= 1e-5 * rho and abs(value * bend) <= 1e-3 * slope * slope:
            return rho - step
        low, high = (t, high) if (value < 0.0) == rising else (low, t)
        rho -= step
        t = rho / (1.0 + rho)
        if not low < t < high:
            t = 0.5 * (low + high)
            rho = t / (1.0 - t)
    return rho


@inlined
def _push(row: np.ndarray, form: Coefficients, start: float, width: float) -> int:
    """Gives the form's changes of sign."""
    store_items(form, row)
    row[_START], row[_WIDTH], changes = start, width, 0
    for k in range(1, len(form)):
        changes += (row[k - 1] < 0.0) != (row[k] < 0.0)
    row[_CHANGES] = changes
    return changes


@kernel
def positive_roots(
    coefficients: Coefficients, resolution: float, stack: np.ndarray, roots: np.ndarray
) -> int:
    """Write the roots in ascending order and return their number. `stack` has STACK_SHAPE.

    Roots closer in t than `resolution`, which is FINEST or more, may come back as one value near them.
    """
    count, waiting = 0, int(_push(stack[0], _bernstein_form(coefficients), 0.0, 1.0) > 0)
    while waiting:
        waiting -= 1
        form = stack[waiting]
        start, width, changes = form[_START], form[_WIDTH], form[_CHANGES]
        if changes > 1 and width > resolution:
            left, right = _halves(items_like(coefficients, form))
            waiting += _push(stack[waiting], right, start + 0.5 * width, 0.5 * width) > 0
            waiting += _push(stack[waiting], left, start, 0.5 * width) > 0
        elif count < len(roots):
            t = start + width * _polygon_crossing(form[: len(coefficients)])
            if changes == 1:
                root = _refine(coefficients, start, start + width, t, form[0] < 0.0)
            else:
                root = t / (1.0 - t)
            if FINEST < root < 1.0 / FINEST:  # beyond these, it stands for a root at 0 or a leading zero
                roots[count] = root
                count += 1
    return count
