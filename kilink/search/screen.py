"""A cheap estimate of a pair's least χ², for a block of pairs at once.

At each of a ladder of first ranges, Simpson's rule stands in for Lambert's problem and the second range
follows from linear least squares. The misfits trace a curve; its distance from zero, less the error of these
approximations, bounds √χ² from below. The loops over pairs have no branches, so they are vectorised.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.fitting.admissible import ORDINARY, Zone, excess_squared, is_head_on, largest_sigma
from kilink.fitting.descent import combined, lowest_point, square_of, value_at
from kilink.fitting.encounters import earth_kick
from kilink.fitting.minima import Minima, has_fit, start_at, start_far_out, start_prograde
from kilink.fitting.pair_model import PairProblem, in_zone, pair_problem
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.lambert import SHORT_WAY, short_arc_velocities
from kilink.orbits.rate_weights import rate_model_variance
from kilink.orbits.vectors import Vector, dot, lane_vector, norm, set_lane
from kilink.parameters.pairs import (
    BEND_SLACK,
    DISTANT_AU,
    HEAD_ON_BEND_SLACK,
    MOST_PULL_SIGMAS,
    NEAR_ALWAYS_SEARCHED_AU,
    RADIAL_WEIGHT,
)

LANES = 32
RUNGS = 12
_LEAST_GUESS = 0.3
_ZONE_MARGIN = 0.8

_VECTORS = ("e2", "e2_dot", "q2", "q2_dot", "whiten1a", "whiten1b", "whiten2a", "whiten2b")
SCREEN = np.dtype(
    [(name, "f8", (3, LANES)) for name in _VECTORS]
    + [(name, "f8", LANES) for name in ("gap_days", "coupling", "sharpness", "guess", "error", "scale")]
    + [("misfit", "f8", (5, LANES)), ("latest", "f8", (4, LANES))]
    # Results for the stretch from each rung to the one before: distance, where along it, and ρ2/ρ1.
    + [(name, "f8", (RUNGS, LANES)) for name in ("distance", "floor", "along", "ratio")],
    align=True,
)
ScreenBlock: TypeAlias = Record


class _Misfit(NamedTuple):
    rate1a: float
    rate1b: float
    rate2a: float
    rate2b: float
    radial: float


@inlined
def _inner(p: _Misfit, q: _Misfit) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3] + p[4] * q[4]


@inlined
def _moved(p: _Misfit, k: float, q: _Misfit) -> _Misfit:
    return _Misfit(p[0] + k * q[0], p[1] + k * q[1], p[2] + k * q[2], p[3] + k * q[3], p[4] + k * q[4])


@kernel
def load_pair(block: ScreenBlock, lane: int, problem: PairProblem) -> None:
    """All pairs of a block must share their first tracklet."""
    set_lane(block.e2, lane, problem.second.e)
    set_lane(block.e2_dot, lane, problem.second.e_dot)
    set_lane(block.q2, lane, problem.second.q)
    set_lane(block.q2_dot, lane, problem.second.q_dot)
    set_lane(block.whiten1a, lane, problem.whiten1.first)
    set_lane(block.whiten1b, lane, problem.whiten1.second)
    set_lane(block.whiten2a, lane, problem.whiten2.first)
    set_lane(block.whiten2b, lane, problem.whiten2.second)
    block.gap_days[lane] = problem.second.t - problem.first.t
    block.coupling[lane] = problem.coupling
    block.sharpness[lane] = norm(problem.whiten1.first) + norm(problem.whiten2.first)
    block.guess[lane] = block.scale[lane] = 1.0


@inlined
def _guess(block: ScreenBlock, lane: int) -> float:
    """Far from a slow pair's true range, the best ρ2/ρ1 falls through zero. It must be able to come back."""
    return max(_LEAST_GUESS, block.guess[lane])


@inlined
def _whitened(block: ScreenBlock, lane: int, residual1: Vector, residual2: Vector, radial: float) -> _Misfit:
    residual2 = residual2 - block.coupling[lane] * residual1
    return _Misfit(
        dot(lane_vector(block.whiten1a, lane), residual1),
        dot(lane_vector(block.whiten1b, lane), residual1),
        dot(lane_vector(block.whiten2a, lane), residual2),
        dot(lane_vector(block.whiten2b, lane), residual2),
        radial,
    )


@inlined
def _misfit_at(
    block: ScreenBlock, lane: int, first: Sighting, rho1: float, excess: float
) -> tuple[_Misfit, float, float]:
    """The misfit at the best ρ2/ρ1, that ratio, and the size of its error. `excess` is v∞² at most."""
    e2, e2_dot, guess = lane_vector(block.e2, lane), lane_vector(block.e2_dot, lane), _guess(block, lane)
    days = block.gap_days[lane] - (guess - 1.0) * rho1 / LIGHT_SPEED_AU_DAY
    r1, r2 = first.q + rho1 * first.e, lane_vector(block.q2, lane) + (guess * rho1) * e2
    (v1, v2, pull_midway), per_day = short_arc_velocities(r1, r2, days), 1.0 / days
    mean_velocity = per_day * (r2 - r1)
    per_rho1, per_guess = 1.0 / rho1, 1.0 / guess
    radial_weight = RADIAL_WEIGHT / math.sqrt(2.0 * GM / norm(r1) + excess)
    relative1 = per_rho1 * (v1 - first.q_dot)
    rate2 = (per_rho1 * per_guess) * (v2 - lane_vector(block.q2_dot, lane))
    at_guess = _whitened(
        block,
        lane,
        relative1 - dot(relative1, first.e) * first.e - first.e_dot,
        rate2 - e2_dot,
        radial_weight * dot(mean_velocity, first.e),
    )
    slope = _whitened(
        block,
        lane,
        per_day * (e2 - dot(e2, first.e) * first.e),
        -per_guess * e2_dot,
        radial_weight * rho1 * per_day * dot(e2, first.e),
    )
    change = max(-1.0 - guess, min(1.0 + 3.0 * guess, -_inner(at_guess, slope) / _inner(slope, slope)))
    # The pulls were taken at the guess, and Simpson's rule errs with the fourth power of the arc.
    pull = norm(pull_midway)
    arc_squared = days * days * pull * math.sqrt(pull / GM)
    swept_squared = arc_squared + (0.25 / GM) * excess * days * days * pull
    error = arc_squared * per_day * (0.15 * abs(change) + 0.004 * swept_squared**2 * per_rho1)
    return _moved(at_guess, change, slope), guess + change, error * block.sharpness[lane]


@inlined
def _across(e: Vector, a: Vector) -> Vector:
    return a - dot(a, e) * e


@inlined
def _rate_variance(own: Attributable, of_places: float) -> float:
    """An upper bound, along any axis."""
    return largest_sigma(own.rate_cov_rad2_day2) ** 2 + rate_model_variance(sighting_of(own)) + of_places


@kernel
def may_fit_nearby(a: Attributable, b: Attributable, zone: Zone, chi2_limit: float) -> bool:
    """A test for a head-on zone and a gap of days, which spares nearly all pairs the ladder.

    So near, the Sun's pull is the observer's plus a tide. Then the first rate's misfit, and s times the
    second's, are linear in u = 1/ρ1 and s = ρ2/ρ1.
    """
    first, second = sighting_of(a), sighting_of(b)
    days = second.t - first.t
    v1, v2, pull = short_arc_velocities(first.q, second.q, days)
    per_day, middle = 1.0 / days, 0.5 * (first.q + second.q)
    per_square = 1.0 / dot(middle, middle)
    strength = -dot(pull, middle) * per_square * days / 6.0
    tide1 = strength * ((3.0 * per_square * dot(first.e, middle)) * middle - first.e)
    tide2 = strength * ((3.0 * per_square * dot(second.e, middle)) * middle - second.e)
    places = a.position_cov_rad2[0] + a.position_cov_rad2[2] + b.position_cov_rad2[0] + b.position_cov_rad2[2]
    variance1, variance2 = _rate_variance(a, places * per_day**2), _rate_variance(b, places * per_day**2)
    misfit1 = square_of(
        _across(first.e, -2.0 * tide1) - first.e_dot,
        _across(first.e, v1 - first.q_dot),
        _across(first.e, per_day * second.e - tide2),
    )
    misfit2 = square_of(
        _across(second.e, tide1 - per_day * first.e),
        _across(second.e, v2 - second.q_dot),
        _across(second.e, 2.0 * tide2) - second.e_dot,
    )
    both = combined(misfit1, variance1 / variance2, misfit2)
    u, s = lowest_point(both, _ZONE_MARGIN / zone.farthest_au, 1.0 / (_ZONE_MARGIN * zone.nearest_au))
    allowed = math.sqrt((chi2_limit + RADIAL_WEIGHT**2) * variance1)
    most_s = s + allowed / math.sqrt(both.ss)
    # The tide's next terms, in the range and in the time.
    slack = 6.0 * strength * (1.0 + most_s**2) * (1.5 * math.sqrt(per_square) / u + 0.01 * days)
    room = allowed * max(1.0, most_s) + slack * math.sqrt(max(1.0, variance1 / variance2))
    return not (most_s < 0.0 or value_at(both, u, s) > room * room)


@inlined
def rung_range(zone: Zone, rung: float) -> float:
    return zone.farthest_au * (zone.nearest_au / zone.farthest_au) ** (rung / (RUNGS - 1.0))


@kernel
def _climb(block: ScreenBlock, lanes: int, first: Sighting, rho1: float, kind: int) -> None:
    """Move every lane to the next rung. Results go to a fixed place, or the loop would not be vectorised."""
    kept, latest, excess = block.misfit, block.latest, excess_squared(kind)
    bend = HEAD_ON_BEND_SLACK if is_head_on(kind) else BEND_SLACK
    for lane in range(lanes):
        here, ratio, error = _misfit_at(block, lane, first, rho1, excess)
        # The second rate's misfit is linear in ρ2 only while it is divided by the same guess.
        rescale = block.scale[lane] / _guess(block, lane)
        before = _Misfit(
            kept[0, lane], kept[1, lane], rescale * kept[2, lane], rescale * kept[3, lane], kept[4, lane]
        )
        chord = _moved(before, -1.0, here)
        length_squared = _inner(chord, chord)
        along = max(0.0, min(1.0, -_inner(here, chord) / (length_squared + 1e-30)))
        nearest = _moved(here, along, chord)
        distance = math.sqrt(_inner(nearest, nearest))
        slack = bend * math.sqrt(length_squared) + max(error, block.error[lane])
        latest[0, lane], latest[1, lane], latest[2, lane] = distance, distance - slack, along
        latest[3, lane] = ratio + along * (block.guess[lane] - ratio)
        kept[0, lane], kept[1, lane], kept[2, lane], kept[3, lane], kept[4, lane] = here
        block.scale[lane], block.guess[lane], block.error[lane] = _guess(block, lane), ratio, error


@kernel
def screen_block(block: ScreenBlock, count: int, first: Sighting, zone: Zone) -> None:
    """Fill the results of the first `count` lanes; `first` is their common Sighting."""
    # So near, ρ2/ρ1 is far from 1 even at the first rung, which is therefore taken twice.
    for turn in range(-1 if is_head_on(zone.kind) else 0, RUNGS):
        rung = max(0, turn)
        _climb(block, 8 * ((count + 7) // 8), first, rung_range(zone, float(rung)), zone.kind)
        for lane in range(count):
            block.distance[rung, lane], block.floor[rung, lane] = block.latest[0, lane], block.latest[1, lane]
            block.along[rung, lane], block.ratio[rung, lane] = block.latest[2, lane], block.latest[3, lane]


@kernel
def allow_for_earth(block: ScreenBlock, lane: int, first: Sighting, zone: Zone) -> None:
    """Lower a lane's floors by what the Earth's pull could do along the chord."""
    e2, days = lane_vector(block.e2, lane), block.gap_days[lane]
    rho1, factor = zone.farthest_au, rung_range(zone, 1.0) / zone.farthest_au
    sharpness1, sharpness2 = norm(lane_vector(block.whiten1a, lane)), norm(lane_vector(block.whiten2a, lane))
    for rung in range(1, RUNGS):
        rho1, ratio = rho1 * factor, block.ratio[rung, lane]
        if rho1 < NEAR_ALWAYS_SEARCHED_AU and ratio > 0.0:
            kick = earth_kick(rho1 * first.e, (rho1 / days) * (ratio * e2 - first.e), days)
            block.floor[rung, lane] -= min(
                MOST_PULL_SIGMAS, kick / rho1 * max(sharpness1, sharpness2 / ratio)
            )


@inlined
def passes(block: ScreenBlock, lane: int, rung: int, chi2_limit: float) -> bool:
    """Whether the stretch before a rung may hold an orbit within the limit. Rung 0 has no stretch."""
    return (
        block.floor[rung, lane] < math.sqrt(chi2_limit + RADIAL_WEIGHT**2) and block.ratio[rung, lane] > 0.0
    )


@inlined
def _is_dip(block: ScreenBlock, lane: int, rung: int, chi2_limit: float) -> bool:
    """The stretch may reach the limit, and no neighbour that may comes closer."""
    if not passes(block, lane, rung, chi2_limit):
        return False
    distance = block.distance[rung, lane]
    if rung > 1 and passes(block, lane, rung - 1, chi2_limit) and block.distance[rung - 1, lane] <= distance:
        return False
    if rung == RUNGS - 1 or not passes(block, lane, rung + 1, chi2_limit):
        return True
    return block.distance[rung + 1, lane] >= distance


@kernel
def fit_from_screen(
    a: Attributable,
    b: Attributable,
    block: ScreenBlock,
    lane: int,
    zone: Zone,
    chi2_limit: float,
    minima: Minima,
) -> bool:
    """Descend from each dip of the screen's curve. False if there is none."""
    tried = False
    for rung in range(1, RUNGS):
        leads_out = (
            rung == 1 and block.along[1, lane] == 1.0 and is_head_on(zone.kind)
        )  # to the ordinary zone
        if _is_dip(block, lane, rung, chi2_limit) and not leads_out:
            problem, tried = in_zone(pair_problem(a, b), zone.kind), True
            rho1 = rung_range(zone, rung - block.along[rung, lane])
            start_at(problem, SHORT_WAY, rho1, rho1 * block.ratio[rung, lane], chi2_limit, minima)
    if tried and zone.farthest_au > DISTANT_AU:
        start_far_out(problem, zone.farthest_au, chi2_limit, minima)
    if tried and zone.kind == ORDINARY and has_fit(minima, chi2_limit):
        start_prograde(problem, chi2_limit, minima)
    return tried


@kernel
def fit_from_fixed_ranges(problem: PairProblem, zone: Zone, minima: Minima) -> None:
    for rung in range(1, RUNGS, 2):
        rho = rung_range(zone, rung - 0.5)
        start_at(problem, SHORT_WAY, rho, rho, math.inf, minima)
