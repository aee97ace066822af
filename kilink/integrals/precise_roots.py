"""Real positive roots of a polynomial with multiprecision coefficients.

mpmath's own solver iterates on all complex roots at once, and takes many seconds on the fourfold clusters of
p48. As in `roots`, Descartes' rule isolates the real ones first, here in exact integers.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

from kilink.integrals.elimination import Coefficients
from kilink.integrals.polynomials import Number, value_at

_MAX_DEPTH = 100


def precise_positive_roots(coefficients: Coefficients) -> list[Number]:
    """In ascending order and to 30 digits, in the mpmath context of the coefficients."""
    context, degree = coefficients[0].context, len(coefficients) - 1
    form = [term / math.comb(degree, k) for k, term in enumerate(coefficients)]
    shift = context.prec - min((context.mag(term) for term in form if term), default=0)
    roots = []
    for index, depth in _isolate([int(context.ldexp(term, shift)) for term in form], 0, 0):
        low, high = (context.ldexp(end, -depth) for end in (index, index + 1))
        roots.append(_bisect(coefficients, low, high))
    return roots


def _isolate(form: list[int], index: int, depth: int) -> Iterator[tuple[int, int]]:
    """The intervals (index, index + 1) / 2^depth of t = ρ / (1 + ρ) that hold one root each."""
    changes = sum(a != b for a, b in pairwise(term < 0 for term in form if term))
    if changes == 1 or (changes and depth == _MAX_DEPTH):
        yield index, depth
    elif changes:
        left, right = [], []
        while form:
            left.append(form[0] << len(form))
            right.append(form[-1] << len(form))
            form = [a + b for a, b in pairwise(form)]
        yield from _isolate(left, 2 * index, depth + 1)
        yield from _isolate(right[::-1], 2 * index + 1, depth + 1)


def _bisect(coefficients: Coefficients, low: Number, high: Number) -> Number:
    rising = value_at(coefficients, low / (1 - low)) < 0
    while high - low > 2.0 ** -(_MAX_DEPTH + 4):
        t = (low + high) / 2
        low, high = (t, high) if (value_at(coefficients, t / (1 - t)) < 0) == rising else (low, t)
    return t / (1 - t)
