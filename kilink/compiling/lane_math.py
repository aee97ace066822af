"""The elementary functions for numbers in lanes, where the C library's would take one lane at a time.

Each reduces its argument and sums a Taylor series, in double precision, to within about 1e-14.
"""

import math
from collections.abc import Sequence
from typing import Any

from kilink.compiling.lane_values import DOUBLE, INDEX, Lanes, alike, as_kind, select

_LN_2, _MANTISSA_BITS, _BIAS = math.log(2.0), 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # added to a number, it leaves the nearest integer in the lowest bits


def larger(a: Any, b: Any) -> Lanes:
    return select(b > a, b, a)


def smaller(a: Any, b: Any) -> Lanes:
    return select(b < a, b, a)


def _series(x: Any, terms: Sequence[float]) -> Any:
    """From the constant term up. Estrin's scheme has shorter chains of operations than Horner's."""
    while len(terms) > 1:
        pairs = [low + x * high for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return terms[0]


def sqrt(x: Lanes) -> Lanes:
    return x.call("sqrt")


def copysign(size: Any, sign: Any) -> Lanes:
    size, sign = alike(size, sign)
    return size.call("copysign", sign)


def isnan(x: Lanes) -> Lanes:
    return x != x


def hypot(x: Lanes, y: Lanes) -> Lanes:
    return sqrt(x * x + y * y)


def degrees(x: Lanes) -> Lanes:
    return x * (180.0 / math.pi)


def exp(x: Lanes) -> Lanes:
    """It levels off at 1e±304."""
    x = smaller(larger(as_kind(x, DOUBLE), -700.0), 700.0)
    rounded = x * (1.0 / _LN_2) + _ROUNDER
    scale = ((rounded.bits_as(INDEX) + _BIAS) << _MANTISSA_BITS).bits_as(DOUBLE)
    return scale * _series(x - (rounded - _ROUNDER) * _LN_2, [1.0 / math.factorial(n) for n in range(13)])


def log(x: Lanes) -> Lanes:
    """NaN at zero too."""
    x = as_kind(x, DOUBLE)
    twos = ((x * math.sqrt(2.0)).bits_as(INDEX) >> _MANTISSA_BITS) - _BIAS
    near_one = (x.bits_as(INDEX) - (twos << _MANTISSA_BITS)).bits_as(DOUBLE)
    z = (near_one - 1.0) / (near_one + 1.0)
    return select(x > 0.0, twos * _LN_2 + z * _series(z * z, [2.0 / n for n in range(1, 19, 2)]), math.nan)


def log10(x: Lanes) -> Lanes:
    return log(x) * (1.0 / math.log(10.0))


def pow(x: Lanes, power: float) -> Lanes:
    """For a positive power."""
    return select(x == 0.0, 0.0, exp(power * log(x)))


def cosh(x: Lanes) -> Lanes:
    return 0.5 * (exp(x) + 1.0 / exp(x))


def sinh(x: Lanes) -> Lanes:
    return select(abs(x) < 1e-3, x + x**3 / 6.0, 0.5 * (exp(x) - 1.0 / exp(x)))


def asinh(x: Lanes) -> Lanes:
    return select(abs(x) < 1e-3, x - x**3 / 6.0, copysign(log(abs(x) + sqrt(x * x + 1.0)), x))


def sin(x: Lanes) -> Lanes:
    rounded = x * (1.0 / math.pi) + _ROUNDER
    z = x - (rounded - _ROUNDER) * math.pi
    value = z * _series(-z * z, [1.0 / math.factorial(n) for n in range(1, 21, 2)])
    return select((rounded.bits_as(INDEX) & 1) == 0, value, -value)


def cos(x: Lanes) -> Lanes:
    return sin(x + 0.5 * math.pi)


def atan2(y: Lanes, x: Lanes) -> Lanes:
    """Within an octant, from the nearest of three angles whose tangents are known."""
    low, high = smaller(abs(x), abs(y)), larger(abs(x), abs(y))
    base = (0.0, 0.0)
    for angle in (math.pi / 8.0, math.pi / 4.0):
        base = select(low > math.tan(angle - math.pi / 16.0) * high, (angle, math.tan(angle)), base)
    z = (low - base[1] * high) / (high + base[1] * low + 1e-300)
    result = base[0] + z * _series(-z * z, [1.0 / n for n in range(1, 21, 2)])
    result = select(abs(y) > abs(x), 0.5 * math.pi - result, result)
    return select(isnan(x + y), math.nan, copysign(select(x < 0.0, math.pi - result, result), y))
