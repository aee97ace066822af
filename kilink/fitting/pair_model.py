"""A pair's misfit as a function of its two ranges.

Positions are known far better than rates, so two ranges fix an orbit through Lambert's problem, and the four
rates are left to test it.
"""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.fitting.admissible import HYPERBOLIC, ORDINARY, is_head_on, nearest_range, top_speed
from kilink.orbits.attributable import Attributable, Sighting, State, sighting_of
from kilink.orbits.elements import inverse_axis
from kilink.orbits.lambert import Branch, lambert
from kilink.orbits.rate_weights import Whitener, rate_seen, rate_weights
from kilink.orbits.vectors import Vector, cross, dot, norm, unit
from kilink.parameters.pairs import ECCENTRICITY_SCALE, SHORTEST_GAP_DAYS, SLOWEST_HEAD_ON_AU_DAY


class PairProblem(NamedTuple):
    first: Sighting
    second: Sighting
    whiten1: Whitener
    whiten2: Whitener
    coupling: float  # these three are its RateWeights
    log_floor: float  # ln of the least range allowed
    kind: int  # of the zone that is searched
    magnitude: float  # of the first tracklet


class Trial(NamedTuple):
    """An orbit through both positions. In the misfits, x and y are a rate's and z is the roundness term."""

    log_rho: float  # ln ρ1
    log_ratio: float  # ln(ρ2/ρ1)
    misfit1: Vector
    misfit2: Vector
    escape: Vector  # velocity in units of the zone's top speed: the escape speed, if it is bound
    state1: State
    state2: State


@inlined
def _slid(seen: Sighting, days: float) -> Sighting:
    """Simultaneous positions give no velocity, so one is moved along its own track."""
    if not days > 0.0:
        return seen
    e = unit(seen.e + days * seen.e_dot)
    return Sighting(
        seen.t + days, e, seen.e_dot - dot(seen.e_dot, e) * e, seen.q + days * seen.q_dot, seen.q_dot
    )


@inlined
def _log_floor(seen: Sighting, kind: int) -> float:
    """A fit may stray well inside the ranges that are searched."""
    return math.log(0.25 * nearest_range(seen, kind))


@kernel
def pair_problem(a: Attributable, b: Attributable) -> PairProblem:
    """`a` is the earlier attributable."""
    first, second = sighting_of(a), sighting_of(b)
    second = _slid(second, SHORTEST_GAP_DAYS - (second.t - first.t))
    whiten1, whiten2, coupling = rate_weights(a, b, first, second)
    return PairProblem(
        first, second, whiten1, whiten2, coupling, _log_floor(first, ORDINARY), ORDINARY, float(a.magnitude)
    )


@inlined
def in_zone(problem: PairProblem, kind: int) -> PairProblem:
    first, second, whiten1, whiten2, coupling, _, _, magnitude = problem
    return PairProblem(first, second, whiten1, whiten2, coupling, _log_floor(first, kind), kind, magnitude)


@inlined
def _rate_residual(seen: Sighting, rho: float, v: Vector) -> Vector:
    rho_dot = dot(seen.e, v - seen.q_dot)
    return rate_seen(seen, rho, (1.0 - rho_dot / LIGHT_SPEED_AU_DAY) * v) - seen.e_dot


@inlined
def roundness_misfits(r: Vector, v: Vector) -> tuple[float, float]:
    """Two numbers that vanish on a circle and are, for small e, the eccentricity vector over its scale."""
    distance = norm(r)
    return (
        (dot(v, v) * distance / GM - 1.0) / ECCENTRICITY_SCALE,
        dot(r, v) / (math.sqrt(GM * distance) * ECCENTRICITY_SCALE),
    )


@inlined
def _tie_breakers(kind: int, r: Vector, v: Vector, escape: Vector) -> tuple[float, float]:
    """Of equal fits, prefer the rounder ellipse or the slower hyperbola."""
    if kind == HYPERBOLIC:
        return norm(cross(escape, unit(r))) / ECCENTRICITY_SCALE, dot(escape, unit(r)) / ECCENTRICITY_SCALE
    return roundness_misfits(r, v)


@inlined
def trial_of(
    problem: PairProblem,
    log_rho: float,
    log_ratio: float,
    ranges: tuple[float, float],
    state1: State,
    state2: State,
) -> Trial:
    first, second, whiten1, whiten2 = problem.first, problem.second, problem.whiten1, problem.whiten2
    (rho1, rho2), r1, v1, v2 = ranges, state1.r, state1.v, state2.v
    residual1 = _rate_residual(first, rho1, v1)
    residual2 = _rate_residual(second, rho2, v2) - problem.coupling * residual1
    escape = v1 / top_speed(first, rho1, problem.kind)
    speed_misfit, radial_misfit = _tie_breakers(problem.kind, r1, v1, escape)
    return Trial(
        log_rho,
        log_ratio,
        Vector(dot(whiten1.first, residual1), dot(whiten1.second, residual1), speed_misfit),
        Vector(dot(whiten2.first, residual2), dot(whiten2.second, residual2), radial_misfit),
        escape,
        state1,
        state2,
    )


@inlined
def transfer_at(problem: PairProblem, rho1: float, rho2: float) -> tuple[Vector, Vector, float]:
    """The two positions, and the days between them."""
    first, second = problem.first, problem.second
    days = second.t - first.t - (rho2 - rho1) / LIGHT_SPEED_AU_DAY
    return first.q + rho1 * first.e, second.q + rho2 * second.e, days


@inlined
def state_on(seen: Sighting, rho: float, v: Vector) -> State:
    return State(seen.t - rho / LIGHT_SPEED_AU_DAY, seen.q + rho * seen.e, v)


@kernel
def trial_at(problem: PairProblem, branch: Branch, log_rho: float, log_ratio: float) -> Trial:
    """The misfits are NaN where the branch has no orbit."""
    rho1, rho2 = math.exp(log_rho), math.exp(log_rho + log_ratio)
    r1, r2, days = transfer_at(problem, rho1, rho2)
    v1, v2 = lambert(r1, r2, days, branch)
    state1, state2 = state_on(problem.first, rho1, v1), state_on(problem.second, rho2, v2)
    return trial_of(problem, log_rho, log_ratio, (rho1, rho2), state1, state2)


@inlined
def chi2_of(trial: Trial) -> float:
    return trial.misfit1.x**2 + trial.misfit1.y**2 + trial.misfit2.x**2 + trial.misfit2.y**2


@inlined
def is_bound(trial: Trial) -> bool:
    """Under the zone's top speed."""
    return dot(trial.escape, trial.escape) < 1.0


@kernel
def is_admissible(problem: PairProblem, trial: Trial) -> bool:
    """Very near, any two tracklets of like rate fit a body that drifts with the Earth, so speed is asked."""
    first, state = problem.first, trial.state1
    if problem.kind == HYPERBOLIC:
        return is_bound(trial) and inverse_axis(state.r, state.v) <= 0.0
    if is_head_on(problem.kind) and trial.log_rho < _log_floor(first, ORDINARY):
        return is_bound(trial) and abs(dot(state.v - first.q_dot, first.e)) > SLOWEST_HEAD_ON_AU_DAY
    return is_bound(trial)
