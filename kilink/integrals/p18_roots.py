"""The real positive roots of p18, each with its ρ1 and the sign of z2.

Squaring ζ2 gives every root with z2 = μ/|r2| a twin with z2 = −μ/|r2|. For distant or fast solutions the two
agree to six digits and more, and p18's coefficients in double precision cannot separate them. So the
polynomial only says where to look, and Newton's method on the unsquared law, along the conic, decides.
Twins that rounding has made complex lie on either side of a root of z2 = 0, so those are starts as well.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import unrolled
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.integrals.conic import rho1_roots
from kilink.integrals.elimination import Coefficients, resultant_with_conic, unknown_bodies
from kilink.integrals.laws import Pair, Quadratic, bodies_at, potential_from_lenz, r_squared, rho_prime
from kilink.integrals.polynomials import Number, Polynomial
from kilink.integrals.roots import FINEST, positive_roots

# One row (ρ2, ρ1, sign of z2) for each root, ascending in ρ2.
POINTS_SHAPE = (18, 3)
_COMPLEX_STEP = 1e-30
# Fractions of the ranges: the longest first step worth taking, and the step that ends the iteration.
_REACH, _TOLERANCE = 0.02, 1e-7
_AT_P1 = 1e-6
_RESOLUTION = 0.5**11  # closer roots of p18 are twins, which the other starts find

_rho_prime = unrolled(rho_prime)


@unrolled
def _zero_potential(pair: Pair) -> Coefficients:
    """Times ρ2 + 1, so as to have the degree of p9 and share its compiled root finder."""
    first, second = unknown_bodies(pair)
    octic = resultant_with_conic(pair, potential_from_lenz(second, first)[0])
    return (octic * Polynomial((1, 1))).coefficients


@unrolled
def _potential_terms(pair: Pair, rho1: Number, rho2: Number) -> tuple[Number, Number, Number]:
    first, second = bodies_at(pair, rho1, rho2)
    return *potential_from_lenz(second, first), r_squared(second)


@inlined
def _gradient(conic: Quadratic, rho1: float, rho2: float) -> tuple[float, float]:
    return 2.0 * conic.q20 * rho1 + conic.q10, 2.0 * conic.q02 * rho2 + conic.q01


@kernel
def _attraction(pair: Pair, rho1: float, rho2: float) -> tuple[float, float, float]:
    """z2 |r2| / μ, which is ±1 at a root, and the move (dρ1, dρ2) along the conic that raises it by 1."""
    by_rho1, by_rho2 = _gradient(pair.conic, rho1, rho2)
    numerator, height, square = _potential_terms(
        pair, complex(rho1, _COMPLEX_STEP * by_rho2), complex(rho2, -_COMPLEX_STEP * by_rho1)
    )
    scale = math.sqrt(square.real) / (GM * height.real)
    change = numerator.imag + numerator.real * (0.5 * square.imag / square.real - height.imag / height.real)
    length = _COMPLEX_STEP / (scale * change)
    return scale * numerator.real, length * by_rho2, -length * by_rho1


@inlined
def _along_conic(conic: Quadratic, rho1: float, rho2: float, d1: float, d2: float) -> tuple[float, float]:
    """Take a step along the tangent, then go back to the conic along the normal."""
    rho1, rho2 = rho1 + d1, rho2 + d2
    by_rho1, by_rho2 = _gradient(conic, rho1, rho2)
    value = (conic.q20 * rho1 + conic.q10) * rho1 + (conic.q02 * rho2 + conic.q01) * rho2 + conic.q00
    slope, bend = by_rho1**2 + by_rho2**2, conic.q20 * by_rho1**2 + conic.q02 * by_rho2**2
    back = 2.0 * value / (slope + math.sqrt(slope * slope - 4.0 * bend * value))
    return rho1 - back * by_rho1, rho2 - back * by_rho2


@inlined
def _is_known(points: np.ndarray, rho1: float, rho2: float, sign: float, tolerance: float) -> bool:
    for k in range(len(points)):
        if (points[k, 2] == sign) & (abs(points[k, 0] - rho2) + abs(points[k, 1] - rho1) < tolerance):
            return True
    return False


@inlined
def _insert(points: np.ndarray, count: int, rho1: float, rho2: float, sign: float) -> None:
    while count > 0 and points[count - 1, 0] > rho2:
        for column in range(3):
            points[count, column] = points[count - 1, column]
        count -= 1
    points[count, 0], points[count, 1], points[count, 2] = rho2, rho1, sign


@kernel
def _search_from(pair: Pair, start1: float, start2: float, points: np.ndarray, count: int) -> int:
    """Add the new roots of either sign that are near this point of the conic."""
    size, at_start = abs(start1) + start2 + 0.01, _attraction(pair, start1, start2)
    for sign in (1.0, -1.0):
        rho1, rho2, (attraction, d1, d2) = start1, start2, at_start
        for _ in range(10):
            d1, d2 = (sign - attraction) * d1, (sign - attraction) * d2
            if not abs(d1) + abs(d2) < _REACH * size:
                break
            rho1, rho2 = _along_conic(pair.conic, rho1, rho2, d1, d2)
            if _is_known(points[:count], rho1, rho2, sign, 100.0 * _TOLERANCE * size):
                break
            if abs(d1) + abs(d2) < _TOLERANCE * size:
                if rho2 > 0.0 and count < len(points):
                    _insert(points, count, rho1, rho2, sign)
                    count += 1
                break
            attraction, d1, d2 = _attraction(pair, rho1, rho2)
    return count


@kernel
def p18_points(pair: Pair, p18: Coefficients, stack: np.ndarray, points: np.ndarray) -> int:
    """Fill `points` (POINTS_SHAPE) and return the number of rows. `stack` is a `p9_workspace()`."""
    starts, count = stack[-1], 0
    for source in range(2):
        if source == 0:
            start_count = positive_roots(p18, _RESOLUTION, stack, starts)
        else:
            start_count = positive_roots(_zero_potential(pair), FINEST, stack, starts)
        for rho2 in starts[:start_count]:
            # At P1 the numerator of z2 vanishes only because its denominator does.
            if abs(rho2 - _rho_prime(pair.second, pair.first)) < _AT_P1 * rho2:
                continue
            for rho1 in rho1_roots(pair.conic, rho2):
                count = _search_from(pair, rho1, rho2, points, count)
    return count
