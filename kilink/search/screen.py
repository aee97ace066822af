"""A cheap estimate of a pair's least χ², for a block of pairs at once.

At each of a ladder of first ranges, Simpson's rule stands in for Lambert's problem and the second range
follows from linear least squares. The misfits trace a curve; its distance from zero, less the error of these
approximations, bounds √χ² from below. Each pair has a lane, in single precision. So the
differences that cancel are taken first, in double precision.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, in_twice_the_lanes
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.fitting.admissible import ORDINARY, Zone, excess_squared, is_head_on
from kilink.fitting.encounters import earth_kick
from kilink.fitting.minima import Minima, has_fit, start_at, start_far_out, start_prograde
from kilink.fitting.pair_model import PairProblem, in_zone, pair_problem
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.lambert import SHORT_WAY, short_arc_falls
from kilink.orbits.vectors import Vector, dot, lane_vector, narrowed, norm, set_lane, single
from kilink.parameters.pairs import (
    BEND_SLACK,
    DISTANT_AU,
    FAST_RAD_DAY,
    HEAD_ON_BEND_SLACK,
    MOST_PULL_SIGMAS,
    NEAR_ALWAYS_SEARCHED_AU,
    RADIAL_WEIGHT,
)

RUNGS, BLOCK_PAIRS = 12, 2 * LANES
_LEAST_GUESS = 0.3

# `turn` is e2 − e1. `drift` is the observer's mean velocity, and the leads are that less its own at each end.
_VECTORS = ("e2", "turn", "e2_dot", "q2", "drift", "lead1", "lead2")
_WHITENERS = ("whiten1a", "whiten1b", "whiten2a", "whiten2b")
SCREEN = np.dtype(
    [("rows", "i8", BLOCK_PAIRS)]  # of the second tracklets
    + [(name, "f4", (3, BLOCK_PAIRS)) for name in _VECTORS + _WHITENERS]
    # `gain` is ρ2/ρ1 − 1, which keeps its digits for a distant body.
    + [(name, "f4", BLOCK_PAIRS) for name in ("gap_days", "coupling", "sharpness", "gain", "error", "scale")]
    + [("misfit", "f4", (5, BLOCK_PAIRS))]
    # Results for the stretch from each rung to the one before: distance, where along it, and the gain there.
    + [(name, "f4", (RUNGS, BLOCK_PAIRS)) for name in ("distance", "floor", "along", "gains")],
    align=True,
)
ScreenBlock: TypeAlias = Record


class _Rung(NamedTuple):
    """What all the lanes share, in single precision."""

    rho1: float
    r1: Vector
    e1: Vector
    e1_dot: Vector
    excess: float  # v∞² at most
    bend: float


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


@in_lanes
def _load_pair(place: int, half: int, block: ScreenBlock, attributables: np.ndarray, a: Attributable) -> bool:
    """Whether either tracklet is fast."""
    lane = place + LANES * half
    problem = pair_problem(a, attributables[block.rows[lane]])
    first, second, gap_days = problem.first, problem.second, problem.second.t - problem.first.t
    drift = (second.q - first.q) / gap_days
    set_lane(block.e2, lane, second.e)
    set_lane(block.turn, lane, second.e - first.e)
    set_lane(block.e2_dot, lane, second.e_dot)
    set_lane(block.q2, lane, second.q)
    set_lane(block.drift, lane, drift)
    set_lane(block.lead1, lane, drift - first.q_dot)
    set_lane(block.lead2, lane, drift - second.q_dot)
    set_lane(block.whiten1a, lane, problem.whiten1.first)
    set_lane(block.whiten1b, lane, problem.whiten1.second)
    set_lane(block.whiten2a, lane, problem.whiten2.first)
    set_lane(block.whiten2b, lane, problem.whiten2.second)
    block.gap_days[lane], block.coupling[lane] = gap_days, problem.coupling
    block.sharpness[lane] = norm(problem.whiten1.first) + norm(problem.whiten2.first)
    block.gain[lane], block.scale[lane], block.error[lane] = 0.0, 1.0, 0.0
    return is_fast(first, second)


@inlined
def is_fast(first: Sighting, second: Sighting) -> bool:
    return max(dot(first.e_dot, first.e_dot), dot(second.e_dot, second.e_dot)) > FAST_RAD_DAY**2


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
def _across(e: Vector, a: Vector) -> Vector:
    return a - dot(a, e) * e


@inlined
def _misfit_at(block: ScreenBlock, lane: int, rung: _Rung, gain: float) -> tuple[_Misfit, float, float]:
    """From a guess of the gain: the misfit at the best one, that gain, and the size of the misfit's error."""
    (rho1, r1, e1, e1_dot, excess, _), guess = rung, 1.0 + gain
    turn, e2_dot = lane_vector(block.turn, lane), lane_vector(block.e2_dot, lane)
    lag = gain * (rho1 / LIGHT_SPEED_AU_DAY)
    days, r2 = (
        block.gap_days[lane] - lag,
        lane_vector(block.q2, lane) + (guess * rho1) * lane_vector(block.e2, lane),
    )
    (fall1, fall2, pull_midway), per_day = short_arc_falls(r1, r2, days), 1.0 / days
    drift, per_rho1, per_guess = lane_vector(block.drift, lane), 1.0 / rho1, 1.0 / guess
    late, swing, cosine = (lag * per_day) * drift, per_day * turn, 1.0 + dot(turn, e1)
    radial_weight = RADIAL_WEIGHT / math.sqrt(2.0 * GM / norm(r1) + excess)
    # Each velocity is without its part along its own line of sight.
    rate1 = _across(e1, per_rho1 * (lane_vector(block.lead1, lane) + late + fall1) + guess * swing)
    rate2 = per_guess * (per_rho1 * (lane_vector(block.lead2, lane) + late + fall2) + swing)
    radial = dot(drift + late, e1) + rho1 * (gain * per_day + guess * dot(swing, e1))
    at_guess = _whitened(block, lane, rate1 - e1_dot, rate2 - e2_dot, radial_weight * radial)
    slope = _whitened(
        block, lane, _across(e1, swing), -per_guess * e2_dot, radial_weight * rho1 * per_day * cosine
    )
    change = max(-1.0 - guess, min(1.0 + 3.0 * guess, -_inner(at_guess, slope) / _inner(slope, slope)))
    # The pulls were taken at the guess, and Simpson's rule errs with the fourth power of the arc.
    pull = norm(pull_midway)
    arc_squared = days * days * pull * math.sqrt(pull / GM)
    swept_squared = arc_squared + (0.25 / GM) * excess * days * days * pull
    error = arc_squared * per_day * (0.15 * abs(change) + 0.004 * swept_squared**2 * per_rho1)
    return _moved(at_guess, change, slope), gain + change, error * block.sharpness[lane]


@inlined
def rung_range(zone: Zone, rung: float) -> float:
    return zone.farthest_au * (zone.nearest_au / zone.farthest_au) ** (rung / (RUNGS - 1.0))


@inlined
def passes(block: ScreenBlock, lane: int, rung: int, chi2_limit: float) -> bool:
    """Whether the stretch before a rung may hold an orbit within the limit. Rung 0 has no stretch."""
    limit = narrowed(math.sqrt(chi2_limit + RADIAL_WEIGHT**2))
    return (block.floor[rung, lane] < limit) & (block.gains[rung, lane] > -1.0)


@in_twice_the_lanes
def _climb(lane: int, block: ScreenBlock, rung: _Rung, number: int, chi2_limit: float) -> bool:
    """Move to the next rung. Gives whether the stretch to it passes."""
    # Far from a slow pair's true range, the best ρ2/ρ1 falls through zero. It must be able to come back.
    kept, guessed = block.misfit, max(_LEAST_GUESS - 1.0, block.gain[lane])
    here, gain, error = _misfit_at(block, lane, rung, guessed)
    # The second rate's misfit is linear in ρ2 only while it is divided by the same guess.
    rescale = block.scale[lane] / (1.0 + guessed)
    before = _Misfit(
        kept[0, lane], kept[1, lane], rescale * kept[2, lane], rescale * kept[3, lane], kept[4, lane]
    )
    chord = _moved(before, -1.0, here)
    length_squared = _inner(chord, chord)
    along = max(0.0, min(1.0, -_inner(here, chord) / (length_squared + 1e-30)))
    nearest = _moved(here, along, chord)
    distance = math.sqrt(_inner(nearest, nearest))
    slack = rung.bend * math.sqrt(length_squared) + max(error, block.error[lane])
    block.distance[number, lane], block.floor[number, lane] = distance, distance - slack
    block.along[number, lane], block.gains[number, lane] = along, gain + along * (block.gain[lane] - gain)
    kept[0, lane], kept[1, lane], kept[2, lane], kept[3, lane], kept[4, lane] = here
    block.scale[lane], block.gain[lane], block.error[lane] = 1.0 + guessed, gain, error
    return passes(block, lane, number, chi2_limit)


@in_twice_the_lanes
def _allow_for_earth(lane: int, block: ScreenBlock, rung: _Rung, number: int, chi2_limit: float) -> bool:
    """Lower a stretch's floor by what the Earth's pull could do along the chord. Gives whether it passes."""
    rho1, days, ratio = rung.rho1, block.gap_days[lane], 1.0 + block.gains[number, lane]
    sharpness1, sharpness2 = norm(lane_vector(block.whiten1a, lane)), norm(lane_vector(block.whiten2a, lane))
    kick = earth_kick(rho1 * rung.e1, (rho1 / days) * (ratio * lane_vector(block.e2, lane) - rung.e1), days)
    block.floor[number, lane] -= min(MOST_PULL_SIGMAS, kick / rho1 * max(sharpness1, sharpness2 / ratio))
    return passes(block, lane, number, chi2_limit)


@shared_kernel
def screen_block(
    block: ScreenBlock,
    count: int,
    attributables: np.ndarray,
    a: Attributable,
    zone: Zone,
    chi2_limit: float,
    is_near: bool,
) -> int:
    """Screen `a` with the first `count` of the block's rows. Gives a bit for each lane that passes anywhere.

    `is_near` leaves room for the Earth's pull on fast bodies.
    """
    first, lanes, passed = sighting_of(a), (1 << count) - 1, 0
    fast = 0
    for half in range(1 + (count > LANES)):
        fast |= (
            is_near * _load_pair(lanes >> LANES * half & ALL_LANES, half, block, attributables, a)
            << LANES * half
        )
    e1, e1_dot, rho1 = single(first.e), single(first.e_dot), zone.farthest_au
    excess, bend = excess_squared(zone.kind), HEAD_ON_BEND_SLACK if is_head_on(zone.kind) else BEND_SLACK
    factor = rung_range(zone, 1.0) / rho1
    # So near, ρ2/ρ1 is far from 1 even at the first rung, which is therefore taken twice.
    for turn in range(-1 if is_head_on(zone.kind) else 0, RUNGS):
        rho1 *= factor if turn > 0 else 1.0
        r1 = single(first.q + rho1 * first.e)
        rung = _Rung(narrowed(rho1), r1, e1, e1_dot, narrowed(excess), narrowed(bend))
        passing = _climb(lanes, block, rung, max(0, turn), chi2_limit)
        if turn > 0:
            passed |= passing
            if fast and rho1 < NEAR_ALWAYS_SEARCHED_AU:
                passed |= _allow_for_earth(fast, block, rung, turn, chi2_limit)
    return passed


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
            rho1 = rung_range(zone, rung - float(block.along[rung, lane]))
            start_at(problem, SHORT_WAY, rho1, rho1 * (1.0 + block.gains[rung, lane]), chi2_limit, minima)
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
