"""The default ε-gcd: the least change of the rates, in their own errors, that gives p9 and p18 a common root.

This is a structured approximate gcd, and ε² is a χ² with one degree of freedom. At a common root angular
momentum, energy and the Laplace-Lenz vector all agree, so both tracklets lie on one conic; the time of flight
is free. Two ranges and the angular momentum give that conic through Lagrange's f and g. They are fitted to
the four rates by the method of Levenberg (1944), from the roots of p9 and p18.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.integrals.results import Algebra, MethodResult, Outcome
from kilink.integrals.solutions import conclude, describe_solution, is_solved
from kilink.orbits.attributable import Sighting, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.rate_weights import RateWeights, rate_seen, rate_weights
from kilink.orbits.vectors import Vector, cross, dot, norm, store
from kilink.parameters.pairs import (
    FARTHEST_AU,
    GCD_FREE_ESCAPE,
    GCD_LEAST_PERIHELION_AU,
    GCD_NEAREST_AU,
    GCD_SLOWEST_AU_DAY,
    GCD_STARTS_AU,
    HILL_RADIUS_AU,
)

_PROBE = 1e-7
_MOST_STEPS = 40
_LONGEST_STEP = 0.5  # in any logarithm


class _Problem(NamedTuple):
    first: Sighting
    second: Sighting
    weights: RateWeights
    log_floor: float  # ln of the least ρ1
    excess_squared: float  # the greatest speed at infinity, squared


class _Conic(NamedTuple):
    """In the misfits, x and y are a rate's. The first z is the penalty near the top speed."""

    point: Vector  # ln ρ1, ln(ρ2/ρ1) and ln of the angular momentum
    sense: float  # +1 if that is along r1 × r2, else −1
    misfit1: Vector
    misfit2: Vector
    v1: Vector  # apparent velocities, as in the polynomials
    v2: Vector


@inlined
def _positions(problem: _Problem, rho1: float, rho2: float) -> tuple[Vector, Vector]:
    return problem.first.q + rho1 * problem.first.e, problem.second.q + rho2 * problem.second.e


@kernel
def _conic_at(problem: _Problem, point: Vector, sense: float) -> _Conic:
    first, second, (whiten1, whiten2, coupling) = problem.first, problem.second, problem.weights
    rho1, rho2 = math.exp(point.x), math.exp(point.x + point.y)
    r1, r2 = _positions(problem, rho1, rho2)
    length1, length2, g = norm(r1), norm(r2), sense * norm(cross(r1, r2)) * math.exp(-point.z)
    mean_velocity, fall = (r2 - r1) / g, GM * g / (length1 * length2 + dot(r1, r2))
    v1, v2 = mean_velocity + (fall / length1) * r1, mean_velocity - (fall / length2) * r2
    change1 = rate_seen(first, rho1, v1) - first.e_dot
    change2 = rate_seen(second, rho2, v2) - second.e_dot - coupling * change1
    escape = dot(v1, v1) / (2.0 * GM / length1 + problem.excess_squared)
    penalty = 3.0 / (1.0 - GCD_FREE_ESCAPE) * max(0.0, escape - GCD_FREE_ESCAPE)
    return _Conic(
        point,
        sense,
        Vector(dot(whiten1.first, change1), dot(whiten1.second, change1), penalty),
        Vector(dot(whiten2.first, change2), dot(whiten2.second, change2), 0.0),
        v1,
        v2,
    )


@inlined
def _cost(conic: _Conic) -> float:
    cost = dot(conic.misfit1, conic.misfit1) + dot(conic.misfit2, conic.misfit2)
    return math.inf if math.isnan(cost) else cost


@inlined
def _epsilon(conic: _Conic) -> float:
    """Infinite above the top speed."""
    return math.sqrt(_cost(conic) - conic.misfit1.z**2) if conic.misfit1.z < 3.0 else math.inf


@inlined
def _is_plausible(problem: _Problem, conic: _Conic) -> bool:
    """Clear of the observer and of the Sun. On a plunging orbit the angular momentum is √(2 GM q)."""
    log_rho, log_ratio, log_momentum = conic.point
    clear_of_observer = log_rho >= problem.log_floor and log_rho + log_ratio > math.log(HILL_RADIUS_AU)
    return clear_of_observer and 2.0 * log_momentum > math.log(2.0 * GM * GCD_LEAST_PERIHELION_AU)


@inlined
def _slope(problem: _Problem, conic: _Conic, axis: Vector) -> tuple[Vector, Vector]:
    probe = _conic_at(problem, conic.point + _PROBE * axis, conic.sense)
    return (probe.misfit1 - conic.misfit1) / _PROBE, (probe.misfit2 - conic.misfit2) / _PROBE


@inlined
def _inner(p: tuple[Vector, Vector], q: tuple[Vector, Vector]) -> float:
    return dot(p[0], q[0]) + dot(p[1], q[1])


@kernel
def _step(problem: _Problem, conic: _Conic, damping: float) -> tuple[Vector, float]:
    """The damped Gauss-Newton step, by Cramer's rule, and the fall in cost that it promises."""
    u = _slope(problem, conic, Vector(1.0, 0.0, 0.0))
    s = _slope(problem, conic, Vector(0.0, 1.0, 0.0))
    h = _slope(problem, conic, Vector(0.0, 0.0, 1.0))
    misfit = conic.misfit1, conic.misfit2
    downhill = -Vector(_inner(u, misfit), _inner(s, misfit), _inner(h, misfit))
    x = Vector(_inner(u, u) + damping, _inner(u, s), _inner(u, h))
    y = Vector(x.y, _inner(s, s) + damping, _inner(s, h))
    z = Vector(x.z, y.z, _inner(h, h) + damping)
    step = Vector(dot(downhill, cross(y, z)), dot(downhill, cross(z, x)), dot(downhill, cross(x, y)))
    step = step / dot(x, cross(y, z))
    return step, dot(step, downhill)


@kernel
def _descend(problem: _Problem, conic: _Conic, best: _Conic) -> _Conic:
    """The better of `best` and all that is met on the way down. One step uphill may cross a curved valley."""
    lowest, damping, strikes = conic, 0.1, 0
    for _ in range(_MOST_STEPS):
        if _epsilon(conic) < _epsilon(best) and _is_plausible(problem, conic):
            best = conic
        step, promise = _step(problem, conic, damping)
        if not promise > 1e-3 + 1e-3 * _cost(conic):
            break
        step = min(1.0, _LONGEST_STEP / norm(step)) * step
        conic = _conic_at(problem, conic.point + step, conic.sense)
        if not problem.log_floor - 0.5 < conic.point.x < math.log(FARTHEST_AU):
            break
        if _cost(conic) < _cost(lowest):
            lowest, damping, strikes = conic, 0.5 * damping, 0
        elif strikes > 0:
            conic, damping, strikes = lowest, 10.0 * damping + 0.3 * _cost(lowest), 0
        else:
            strikes = 1
    return best


@kernel
def _from_roots(problem: _Problem, method: MethodResult, best: _Conic) -> _Conic:
    for k in range(method.solution_count):
        root, seen = method.solutions[k], problem.second
        r1, r2 = _positions(problem, root.rho1_au, root.rho2_au)
        momentum = cross(r2, seen.q_dot + root.rho2_dot_au_day * seen.e + root.rho2_au * seen.e_dot)
        point = Vector(
            math.log(root.rho1_au), math.log(root.rho2_au / root.rho1_au), math.log(norm(momentum))
        )
        if root.bound or not _epsilon(best) < 1.0:
            best = _descend(
                problem, _conic_at(problem, point, math.copysign(1.0, dot(momentum, cross(r1, r2)))), best
            )
    return best


@inlined
def _range_at(seen: Sighting, distance_au: float) -> float:
    along = dot(seen.q, seen.e)
    return math.sqrt(along * along + distance_au * distance_au - dot(seen.q, seen.q)) - along


@kernel
def _circle(problem: _Problem, distance_au: float) -> _Conic:
    """The prograde circle at this distance from the Sun."""
    rho1, rho2 = _range_at(problem.first, distance_au), _range_at(problem.second, distance_au)
    r1, r2 = _positions(problem, rho1, rho2)
    point = Vector(math.log(rho1), math.log(rho2 / rho1), 0.5 * math.log(GM * distance_au))
    return _conic_at(problem, point, math.copysign(1.0, dot(cross(r1, r2), ECLIPTIC_POLE)))


@kernel
def _nearest_conic(problem: _Problem, result: Algebra) -> _Conic:
    """Noise can turn the true roots complex, so circles are tried too until ε is under 1."""
    best = _conic_at(problem, Vector(math.nan, math.nan, math.nan), 1.0)
    best = _from_roots(problem, result.p18, _from_roots(problem, result.p9, best))
    for distance_au in GCD_STARTS_AU:
        if not _epsilon(best) < 1.0:
            best = _descend(problem, _circle(problem, distance_au), best)
    return best


@kernel
def _write_root(problem: _Problem, conic: _Conic, result: Algebra) -> None:
    first, second, gcd = problem.first, problem.second, result.gcd
    rho1, rho2 = math.exp(conic.point.x), math.exp(conic.point.x + conic.point.y)
    rate1, rate2 = rate_seen(first, rho1, conic.v1), rate_seen(second, rho2, conic.v2)
    store(rate1, result.gcd_rates_rad_day[0])
    store(rate2, result.gcd_rates_rad_day[1])
    range_rates = dot(conic.v1 - first.q_dot, first.e), dot(conic.v2 - second.q_dot, second.e)
    describe_solution(
        Sighting(second.t, second.e, rate2, second.q, second.q_dot),
        (rho1, rho2),
        range_rates,
        gcd.solutions[0],
    )
    gcd.roots[0] = rho2
    result.gcd_degree = gcd.root_count = gcd.solution_count = 1
    conclude(gcd, True)


@kernel
def gcd_by_weights(
    firsts: np.ndarray, seconds: np.ndarray, epsilon: float, excess_au_day: float, algebra: np.ndarray
) -> None:
    """Fill in the ε-gcd of ALGEBRA records whose p9 and p18 are solved. The excess is the most v∞ allowed."""
    for row in range(len(algebra)):
        result, a, b = algebra[row], firsts[row], seconds[row]
        if not is_solved(result):
            continue
        first, second = sighting_of(a), sighting_of(b)
        floor_au = max(HILL_RADIUS_AU, min(GCD_NEAREST_AU, GCD_SLOWEST_AU_DAY / norm(first.e_dot)))
        problem = _Problem(
            first, second, rate_weights(a, b, first, second), math.log(floor_au), excess_au_day**2
        )
        conic = _nearest_conic(problem, result)
        result.gcd_epsilon, result.gcd_degree, result.gcd.outcome = _epsilon(conic), 0, Outcome.COPRIME.value
        if result.gcd_epsilon <= epsilon:
            _write_root(problem, conic, result)
