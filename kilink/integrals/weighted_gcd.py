"""The default ε-gcd: the least change of the rates, in their own errors, that gives p9 and p18 a common root.

This is a structured approximate gcd, and ε² is a χ² with one degree of freedom. At a common root angular
momentum, energy and the Laplace-Lenz vector all agree, so both tracklets lie on one conic; the time of flight
is free. Two ranges and the angular momentum give that conic through Lagrange's f and g. They are fitted to
the four rates by the method of Levenberg (1944), from the roots of p9 and p18. Sixteen pairs descend at a
time, each in a lane.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import in_lanes, on_stack
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.integrals.results import Algebra, Outcome, RootSolution
from kilink.integrals.solutions import conclude, describe_solution, is_solved
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.rate_weights import RateWeights, Whitener, rate_seen, rate_weights
from kilink.orbits.vectors import Vector, cross, dot, lane_vector, norm, set_lane, store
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
_FIRST_DAMPING = 0.1

_DESCENTS = np.dtype(
    [("vectors", "f8", (12, 3, LANES))]  # of the problem, in its own order
    + [(name, "f8", (3, LANES)) for name in ("point", "lowest", "best")]
    + [(name, "f8", LANES) for name in ("coupling", "log_floor", "sense", "best_sense", "best_epsilon")]
    + [(name, "f8", LANES) for name in ("lowest_cost", "damping", "strikes", "steps")]
    + [
        (name, "i8", LANES) for name in ("row", "starts")
    ],  # the pair, and how many starts it has gone through
    align=True,
)
_Descents: TypeAlias = Record
_new_descents = on_stack(_DESCENTS)


class _Problem(NamedTuple):
    first: Sighting
    second: Sighting
    weights: RateWeights
    log_floor: float  # ln of the least ρ1
    excess_squared: float  # the greatest speed at infinity, squared


class _Progress(NamedTuple):
    lowest: Vector  # the point of least cost in this descent
    lowest_cost: float
    damping: float
    strikes: float  # steps uphill since then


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


@inlined
def _judged(progress: _Progress, conic: _Conic) -> tuple[_Progress, bool]:
    """One step uphill may cross a curved valley. Also says whether, after a second, the descent goes back."""
    lowest, lowest_cost, damping, strikes = progress
    cost = _cost(conic)
    if cost < lowest_cost:
        return _Progress(conic.point, cost, 0.5 * damping, 0.0), False
    if strikes > 0.0:  # the next turn finds the lowest point anew, and halves the damping
        return _Progress(lowest, math.inf, 2.0 * (10.0 * damping + 0.3 * lowest_cost), 0.0), True
    return _Progress(lowest, lowest_cost, damping, 1.0), False


@inlined
def _either(is_first: bool, first: Any, second: Any) -> Any:
    return first if is_first else second


@inlined
def _problem_in(descents: _Descents, lane: int, excess_squared: float) -> _Problem:
    vectors = [lane_vector(descents.vectors[k], lane) for k in range(12)]
    weights = RateWeights(Whitener(*vectors[8:10]), Whitener(*vectors[10:]), descents.coupling[lane])
    first, second = Sighting(0.0, *vectors[:4]), Sighting(0.0, *vectors[4:8])
    return _Problem(first, second, weights, descents.log_floor[lane], excess_squared)


@in_lanes
def _take_step(lane: int, descents: _Descents, excess_squared: float) -> bool:
    """Keeps the best conic that is met. Gives whether the descent goes on."""
    d, problem = descents, _problem_in(descents, lane, excess_squared)
    conic = _conic_at(problem, lane_vector(d.point, lane), d.sense[lane])
    before = _Progress(lane_vector(d.lowest, lane), d.lowest_cost[lane], d.damping[lane], d.strikes[lane])
    progress, goes_back = _judged(before, conic)
    best, d.best_sense[lane], d.best_epsilon[lane] = _either(
        (_epsilon(conic) < d.best_epsilon[lane]) & _is_plausible(problem, conic),
        (conic.point, conic.sense, _epsilon(conic)),
        (lane_vector(d.best, lane), d.best_sense[lane], d.best_epsilon[lane]),
    )
    step, promise = _step(problem, conic, progress.damping)
    ahead = conic.point + min(1.0, _LONGEST_STEP / norm(step)) * step
    set_lane(d.best, lane, best)
    set_lane(d.point, lane, _either(goes_back, progress.lowest, ahead))
    set_lane(d.lowest, lane, progress.lowest)
    _, d.lowest_cost[lane], d.damping[lane], d.strikes[lane] = progress
    d.steps[lane] += _either(goes_back, 0.0, 1.0)
    is_inside = (problem.log_floor - 0.5 < ahead.x) & (ahead.x < math.log(FARTHEST_AU))
    return goes_back | (promise > 1e-3 + 1e-3 * _cost(conic)) & is_inside & (d.steps[lane] < _MOST_STEPS)


@inlined
def _start_at_root(seen1: Sighting, seen2: Sighting, root: RootSolution) -> tuple[Vector, float]:
    r1, r2 = seen1.q + root.rho1_au * seen1.e, seen2.q + root.rho2_au * seen2.e
    momentum = cross(r2, seen2.q_dot + root.rho2_dot_au_day * seen2.e + root.rho2_au * seen2.e_dot)
    point = Vector(math.log(root.rho1_au), math.log(root.rho2_au / root.rho1_au), math.log(norm(momentum)))
    return point, math.copysign(1.0, dot(momentum, cross(r1, r2)))


@inlined
def _range_at(seen: Sighting, distance_au: float) -> float:
    along = dot(seen.q, seen.e)
    return math.sqrt(along * along + distance_au * distance_au - dot(seen.q, seen.q)) - along


@inlined
def _start_on_circle(seen1: Sighting, seen2: Sighting, distance_au: float) -> tuple[Vector, float]:
    """The prograde one at this distance from the Sun."""
    rho1, rho2 = _range_at(seen1, distance_au), _range_at(seen2, distance_au)
    r1, r2 = seen1.q + rho1 * seen1.e, seen2.q + rho2 * seen2.e
    point = Vector(math.log(rho1), math.log(rho2 / rho1), 0.5 * math.log(GM * distance_au))
    return point, math.copysign(1.0, dot(cross(r1, r2), ECLIPTIC_POLE))


@kernel
def _restart(descents: _Descents, lane: int, a: Attributable, b: Attributable, result: Algebra) -> bool:
    """From the pair's next start, if it has one.

    Noise can turn the true roots complex, so unbound roots and circles are tried too until ε is under 1.
    """
    first, second, is_found = sighting_of(a), sighting_of(b), descents.best_epsilon[lane] < 1.0
    of_p9 = np.int64(result.p9.solution_count)
    roots = of_p9 + result.p18.solution_count
    for k in range(descents.starts[lane], roots + len(GCD_STARTS_AU) * (not is_found)):
        if k < roots:
            root = result.p9.solutions[k] if k < of_p9 else result.p18.solutions[k - of_p9]
            if is_found and not root.bound:
                continue
            point, descents.sense[lane] = _start_at_root(first, second, root)
        else:
            point, descents.sense[lane] = _start_on_circle(first, second, GCD_STARTS_AU[k - roots])
        set_lane(descents.point, lane, point)
        descents.lowest_cost[lane], descents.damping[lane] = math.inf, 2.0 * _FIRST_DAMPING
        descents.strikes[lane], descents.steps[lane], descents.starts[lane] = 0.0, 0.0, k + 1
        return True
    return False


@kernel
def _problem_of(a: Attributable, b: Attributable, excess_squared: float) -> _Problem:
    first, second = sighting_of(a), sighting_of(b)
    floor_au = max(HILL_RADIUS_AU, min(GCD_NEAREST_AU, GCD_SLOWEST_AU_DAY / norm(first.e_dot)))
    return _Problem(first, second, rate_weights(a, b, first, second), math.log(floor_au), excess_squared)


@kernel
def _load(descents: _Descents, lane: int, row: int, problem: _Problem) -> None:
    whiten1, whiten2, descents.coupling[lane] = problem.weights
    (_, e1, e1_dot, q1, q1_dot), (_, e2, e2_dot, q2, q2_dot) = problem.first, problem.second
    sightings = e1, e1_dot, q1, q1_dot, e2, e2_dot, q2, q2_dot
    for k, vector in enumerate((*sightings, whiten1.first, whiten1.second, whiten2.first, whiten2.second)):
        set_lane(descents.vectors[k], lane, vector)
    descents.log_floor[lane], descents.best_epsilon[lane] = problem.log_floor, math.inf
    descents.row[lane], descents.starts[lane] = row, 0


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
def _finish(descents: _Descents, lane: int, problem: _Problem, epsilon: float, result: Algebra) -> None:
    result.gcd_epsilon, result.gcd_degree = descents.best_epsilon[lane], 0
    result.gcd.outcome = Outcome.COPRIME.value
    if result.gcd_epsilon <= epsilon:
        _write_root(
            problem, _conic_at(problem, lane_vector(descents.best, lane), descents.best_sense[lane]), result
        )


@kernel
def gcd_by_weights(
    firsts: np.ndarray, seconds: np.ndarray, epsilon: float, excess_au_day: float, algebra: np.ndarray
) -> None:
    """Fill in the ε-gcd of ALGEBRA records whose p9 and p18 are solved. The excess is the most v∞ allowed."""
    descents, excess_squared, busy, going, waiting = _new_descents(), excess_au_day**2, 0, 0, 0
    while busy or waiting < len(algebra):
        for lane in range(LANES):
            while not going >> lane & 1 and (busy >> lane & 1 or waiting < len(algebra)):
                row = descents.row[lane] if busy >> lane & 1 else waiting
                result, a, b = algebra[row], firsts[row], seconds[row]
                if not busy >> lane & 1:
                    _load(descents, lane, row, _problem_of(a, b, excess_squared))
                    busy, waiting = busy | is_solved(result) << lane, waiting + 1
                elif _restart(descents, lane, a, b, result):
                    going |= 1 << lane
                else:
                    _finish(descents, lane, _problem_of(a, b, excess_squared), epsilon, result)
                    busy ^= 1 << lane
        going = _take_step(going, descents, excess_squared)
