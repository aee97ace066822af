"""The paper's other systems, solved in high precision: doubles cannot separate their clustered roots."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np

from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.integrals import laws
from kilink.integrals.conic import pair_of_records
from kilink.integrals.elimination import Coefficients, resultant_with_conic, unknown_bodies
from kilink.integrals.laws import Body, Pair, dot
from kilink.integrals.pipeline import is_degenerate, solve_pair
from kilink.integrals.polynomials import Number, Polynomial, value_at
from kilink.integrals.results import SOLUTION, Outcome, SystemResult
from kilink.integrals.solutions import fill_solution, outcome_of
from kilink.orbits.attributable import Sighting
from kilink.orbits.vectors import Vector
from kilink.parameters.pairs import HILL_RADIUS_AU

_LAWS = {
    "p18_zeta1": "angular momentum, Laplace-Lenz and ζ1",
    "p20": "angular momentum and Laplace-Lenz along D2",
    "p48": "angular momentum and energy",
}

_MAX_DEPTH = 100

# A context of its own, so that a caller's precision is neither used nor changed.
_precise = mpmath.mp.clone()
_precise.dps = 150
_MU = _precise.mpf(GM)


class Point(NamedTuple):
    """A root, on the conic."""

    rho2: float
    rho1: float
    spurious: bool


def other_systems(first: np.void, second: np.void) -> list[SystemResult]:
    """Solve the three systems for two ATTRIBUTABLE records, the earlier first."""
    algebra = solve_pair(first, second)
    if is_degenerate(algebra):
        outcome, nothing = Outcome(algebra["p9"]["outcome"]), np.empty(0)
        return [
            SystemResult(*item, outcome, nothing, nothing, np.empty(0, SOLUTION)) for item in _LAWS.items()
        ]
    pair = precise_pair(first, second)
    lenz = lenz_points(pair, epoch=1)
    # Laplace-Lenz along D2 alone holds at P2 = (ρ1′, ρ2″) too, whatever z1 is: the double root of p20.
    p2 = Point(float(laws.rho_second(pair.second)), float(laws.rho_prime(pair.first, pair.second)), False)
    points = (lenz, sorted([*lenz, p2]) if p2.rho2 > 0 else lenz, energy_points(pair))
    rounded = pair_of_records(first, second)
    return [_result(name, found, rounded) for name, found in zip(_LAWS, points, strict=True)]


def precise_pair(first: np.void, second: np.void) -> Pair:
    return laws.pair_of(_precise_sighting(first), _precise_sighting(second))


def _precise_sighting(attributable: np.void) -> Sighting:
    """With e·e = 1 and e·ė = 0 restored to all digits, as the laws assume."""
    e, e_dot, q, q_dot = (
        Vector(*map(_precise.mpf, attributable[field].tolist()))
        for field in ("direction", "rate_rad_day", "observer_au", "observer_au_day")
    )
    e = (1 / _precise.sqrt(dot(e, e))) * e
    return Sighting(float(attributable["mjd_tdb"]), e, e_dot - dot(e_dot, e) * e, q, q_dot)


def p18_of(pair: Pair, epoch: int, mu: Number) -> Polynomial:
    """p18 with ζ1 or ζ2, in the pair's own kind of number."""
    bodies = unknown_bodies(pair)
    p20 = resultant_with_conic(pair, laws.squared_lenz(bodies[epoch - 1], bodies[2 - epoch], mu))
    shared = laws.rho_second(pair.second) if epoch == 1 else laws.rho_prime(pair.second, pair.first)
    return divmod(p20, Polynomial((shared * shared, -2 * shared, 1)))[0]


def lenz_points(pair: Pair, epoch: int) -> list[Point]:
    """The positive roots of p18 with ζ1 or ζ2. A root is spurious where that z is −μ/|r|."""

    def residuals(*bodies: Body) -> Iterator[Number]:
        numerator, height = laws.potential_from_lenz(bodies[epoch - 1], bodies[2 - epoch])
        return (numerator - sign * height * _potential(bodies[epoch - 1]) for sign in (1, -1))

    return _points(pair, p18_of(pair, epoch, _MU), residuals)


def energy_points(pair: Pair) -> list[Point]:
    """The positive roots of p48. A root is spurious where either z is −μ/|r|."""

    def residuals(first: Body, second: Body) -> Iterator[Number]:
        excess, z1, z2 = laws.kinetic_excess(first, second) / 2, _potential(first), _potential(second)
        return (excess - difference for difference in (z1 - z2, z2 - z1, z1 + z2, -z1 - z2))

    return _points(
        pair, resultant_with_conic(pair, laws.squared_energy(*unknown_bodies(pair), _MU)), residuals
    )


def _potential(body: Body) -> Number:
    return _MU / _precise.sqrt(laws.r_squared(body))


def _points(pair: Pair, polynomial: Polynomial, residuals: Callable[..., Iterator[Number]]) -> list[Point]:
    """Give each root the ρ1 and the signs that leave the least residual. The first residual is the law's."""
    q20, q10, q02, q01, q00 = pair.conic
    points = []
    for rho2 in precise_positive_roots(polynomial.coefficients):
        root = _precise.sqrt(q10 * q10 - 4 * q20 * ((q02 * rho2 + q01) * rho2 + q00))
        _, signs, rho1 = min(
            (abs(residual), signs, float(rho1.real) if rho1.imag == 0 else np.nan)
            for rho1 in ((root - q10) / (2 * q20), (-root - q10) / (2 * q20))
            for signs, residual in enumerate(residuals(*laws.bodies_at(pair, rho1, rho2)))
        )
        points.append(Point(float(rho2), rho1, signs > 0))
    return points


def _result(name: str, points: list[Point], pair: Pair) -> SystemResult:
    kept = [point for point in points if not point.spurious]
    dropped = [point.rho2 for point in points if point.spurious]
    solutions = np.zeros(len(kept), SOLUTION)
    has_orbit = [
        fill_solution(pair, point.rho1, point.rho2, row) for point, row in zip(kept, solutions, strict=True)
    ]
    solutions = solutions[np.array(has_orbit, bool)]
    any_far = any(point.rho2 > HILL_RADIUS_AU for point in kept)
    outcome = outcome_of(len(points), len(dropped), any_far, solutions)
    roots = np.array([point.rho2 for point in kept])
    return SystemResult(name, _LAWS[name], outcome, roots, np.array(dropped), solutions)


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
