"""Finds the tracklets of other years that some orbit of a pair's manifold meets, and that orbit.

A tracklet must lie in the orbit's plane, and have the body's rate and brightness. That is nearly linear over
the manifold, and so is tested first. The few that pass are fitted again, now with the phase.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import TWO_PI
from kilink.fitting.arcs import Orbit
from kilink.orbits.vectors import Vector, cross, dot, lane_vector, norm, set_lane, vector_at
from kilink.parameters.links import APPARITION_DAYS
from kilink.parameters.manifolds import (
    FIRST_CHI2,
    FIRST_SLACK,
    LATER_SLACKS,
    LEAD_CHI2,
    LEAD_MAGNITUDE_SIGMA,
    LEAF_CHI2,
    LEAST_LEAD_ODDS,
    PHASE_DRIFT_RAD,
    PHASE_DRIFT_RAD_DAY,
    PLANE_DRIFT_RAD,
    TAIL_SIGMAS,
)
from kilink.search.conics import Conic, Miss, conic_of, lead_over, miss_of
from kilink.search.lanes import LANES, NEVER, ONE, ZERO, single, within_a_turn
from kilink.search.manifold import Manifold, density_on
from kilink.search.momenta import momentum_chi2
from kilink.search.momentum_index import GAUSS_RAD_DAY, LEAF, Leaf, MomentumIndex

# Secants stand for tangents: the start and the step, over all the manifold and then near a result.
_WIDE, _NARROW = (single(-0.6), single(1.8)), (single(-0.03), single(0.1))
_PLANE_DRIFT, _PHASE_DRIFT, _PRIOR = single(PLANE_DRIFT_RAD), single(PHASE_DRIFT_RAD), single(TAIL_SIGMAS**-2)
_PHASE_DRIFT_RATE = single(PHASE_DRIFT_RAD_DAY / GAUSS_RAD_DAY)
_FIRST_SLACK, _LATER_SLACKS = tuple(map(single, FIRST_SLACK)), np.array(LATER_SLACKS, np.float32)
_SIZE_SIGMAS = single(10.0 / math.log(10.0) / LEAD_MAGNITUDE_SIGMA)  # for a difference over a sum
_PHASE_LAW = single(1.08), single(1.45)  # 10^(dimming / 5) in the sine of the phase angle, to 4 % up to 30°

LEAD = np.dtype(
    [
        ("pair", "i8"),
        ("row", "i8"),
        ("odds", "f8"),  # if every body returned once
        ("likelihood", "f8"),  # of its place and rate under the pair's orbits, and the odds of its brightness
        ("at", "f8", 2),  # on the manifold
        ("density", "f8"),  # of the pair's orbits there
        ("covariance", "f8", 3),  # of that, once it is sharpened
    ]
)
Lead: TypeAlias = Record
# A pair, in a leaf's units.
_TARGET = np.dtype(
    [
        ("states", "f4", (3, 6)),  # of its manifold
        ("observer", "f4", 3),
        ("size", "f4"),  # 10^(−H / 5) over the product of both distances, or 0 with no magnitude
        ("time", "f4"),
        ("gaps", "f4", 2),  # the least and the most to a lead
        ("waiting", "i4"),  # how many tracklets
    ]
)
_Target: TypeAlias = Record
_TESTED = np.dtype([(name, "f4", LANES) for name in ("x", "y", "chi2", "density")])
_Tested: TypeAlias = Record


class _Seekers(NamedTuple):
    """One of each for a pair. A loop that read and wrote parts of one record would not be vectorised."""

    manifolds: np.ndarray
    targets: np.ndarray
    waiting: np.ndarray  # a LEAF of tracklets that have passed the first test
    tested: np.ndarray  # of those; and last, of the leaf in hand


class _Misfit(NamedTuple):
    miss: Miss
    across: float  # of the velocity
    along: float
    size: float  # in σ


class _Normal(NamedTuple):
    """Normal equations in the two coordinates."""

    xx: float
    xy: float
    yy: float
    x: float
    y: float
    chi2: float


class _Simplex(NamedTuple):
    """The misfits at (x, y), and a step from there in each coordinate."""

    x: float
    y: float
    step: float
    a: _Misfit
    b: _Misfit
    c: _Misfit


@inlined
def _column(target: _Target, k: int, start: int) -> Vector:
    return Vector(target.states[k, start], target.states[k, start + 1], target.states[k, start + 2])


@inlined
def _orbit_at(target: _Target, x: float, y: float) -> tuple[Conic, float]:
    """With its 10^(−H / 5)."""
    r = _column(target, 2, 0) + x * _column(target, 0, 0) + y * _column(target, 1, 0)
    v = _column(target, 2, 3) + x * _column(target, 0, 3) + y * _column(target, 1, 3)
    sight = r - Vector(target.observer[0], target.observer[1], target.observer[2])
    return conic_of(r, v), target.size * math.sqrt(dot(r, r) * dot(sight, sight))


@inlined
def _misfit(target: _Target, x: float, y: float, leaf: Leaf, lane: int) -> _Misfit:
    (conic, due), e = _orbit_at(target, x, y), lane_vector(leaf.e, lane)
    miss = miss_of(conic, e, lane_vector(leaf.q, lane), leaf.time[lane] - target.time)
    excess = miss.v - lane_vector(leaf.q_dot, lane) - miss.rho * lane_vector(leaf.e_dot, lane)
    forward = cross(conic.pole, e)
    size = (
        leaf.size[lane]
        * miss.rho
        * (_PHASE_LAW[0] * miss.distance + _PHASE_LAW[1] * abs(dot(miss.r, forward)))
    )
    brighter = _SIZE_SIGMAS * (size - due) / (size + due) if size * due > ZERO else ZERO
    across = dot(excess, conic.pole) - dot(excess, e) * dot(e, conic.pole)
    return _Misfit(miss, across, dot(excess, forward), brighter)


@inlined
def _simplex(target: _Target, x: float, y: float, step: float, leaf: Leaf, lane: int) -> _Simplex:
    a, b = _misfit(target, x, y, leaf, lane), _misfit(target, x + step, y, leaf, lane)
    return _Simplex(x, y, step, a, b, _misfit(target, x, y + step, leaf, lane))


@inlined
def _added(
    normal: _Normal, at: _Simplex, values: tuple[float, float, float], variance: float, bend: float
) -> tuple[_Normal, float]:
    """One more equation, and its weight. `bend` is its model's error over its change in 1σ."""
    by_x, by_y = (values[1] - values[0]) / at.step, (values[2] - values[0]) / at.step
    centre, weight = (
        values[0] - at.x * by_x - at.y * by_y,
        ONE / (variance + bend * bend * (by_x * by_x + by_y * by_y)),
    )
    return _Normal(
        normal.xx + weight * by_x * by_x,
        normal.xy + weight * by_x * by_y,
        normal.yy + weight * by_y * by_y,
        normal.x + weight * by_x * centre,
        normal.y + weight * by_y * centre,
        normal.chi2 + weight * centre * centre,
    ), weight


@inlined
def _without_phase(
    at: _Simplex, rate_variance: float, bend: float, speed_slack: float
) -> tuple[_Normal, float]:
    """Also the product of the weights of the height and the velocity."""
    a, b, c, normal = at.a, at.b, at.c, _Normal(_PRIOR, ZERO, _PRIOR, ZERO, ZERO, ZERO)
    drift = _PLANE_DRIFT * a.miss.distance
    noise = a.miss.rho * a.miss.rho * rate_variance + speed_slack * speed_slack * dot(a.miss.v, a.miss.v)
    normal, flat = _added(normal, at, (a.miss.height, b.miss.height, c.miss.height), drift * drift, bend)
    normal, across = _added(normal, at, (a.across, b.across, c.across), noise, ZERO)
    normal, along = _added(normal, at, (a.along, b.along, c.along), noise, ZERO)
    return _added(normal, at, (a.size, b.size, c.size), ONE, ZERO)[0], flat * across * along


@inlined
def _solve(normal: _Normal, tested: _Tested, lane: int) -> float:
    """Gives the determinant of the covariance."""
    xx, xy, yy, pull_x, pull_y, chi2 = normal
    inverse = ONE / (xx * yy - xy * xy)
    x, y = inverse * (xy * pull_y - yy * pull_x), inverse * (xy * pull_x - xx * pull_y)
    tested.x[lane], tested.y[lane], tested.chi2[lane] = x, y, chi2 + x * pull_x + y * pull_y
    return inverse


@kernel
def _test(target: _Target, leaf: Leaf, tested: _Tested) -> None:
    for lane in range(LANES):
        at, gap = (
            _simplex(target, _WIDE[0], _WIDE[0], _WIDE[1], leaf, lane),
            abs(leaf.time[lane] - target.time),
        )
        _solve(
            _without_phase(at, leaf.rate_variance[lane], _FIRST_SLACK[0], _FIRST_SLACK[1])[0], tested, lane
        )
        tested.chi2[lane] += ZERO if (gap > target.gaps[0]) & (gap <= target.gaps[1]) else NEVER


@kernel
def _refit(target: _Target, leaf: Leaf, bend: float, speed_slack: float, tested: _Tested) -> None:
    """One step of Gauss and Newton, at the nearest count of revolutions."""
    for lane in range(LANES):
        at = _simplex(
            target, tested.x[lane] + _NARROW[0], tested.y[lane] + _NARROW[0], _NARROW[1], leaf, lane
        )
        normal, weight = _without_phase(at, leaf.rate_variance[lane], bend, speed_slack)
        miss, drift = at.a.miss, _PHASE_DRIFT + _PHASE_DRIFT_RATE * abs(leaf.time[lane] - target.time)
        ahead = within_a_turn(miss.anomaly - miss.turned)
        phases = ahead, ahead + lead_over(at.b.miss, miss), ahead + lead_over(at.c.miss, miss)
        normal, timely = _added(normal, at, phases, drift * drift, bend)
        area = miss.rho * miss.rho
        tested.density[lane] = (
            area * area * math.sqrt(weight * timely * _solve(normal, tested, lane)) / miss.distance
        )


@kernel
def _add_leads(seekers: _Seekers, pair: int, leads: np.ndarray, count: int) -> int:
    """From the tracklets that wait."""
    target, leaf, tested = seekers.targets[pair], seekers.waiting[pair], seekers.tested[pair]
    for k in range(len(_LATER_SLACKS)):
        _refit(target, leaf, _LATER_SLACKS[k, 0], _LATER_SLACKS[k, 1], tested)
    for lane in range(target.waiting):
        if tested.chi2[lane] < LEAD_CHI2:
            x, y, lead = float(tested.x[lane]), float(tested.y[lane]), leads[count]
            lead.density = density_on(seekers.manifolds[pair], x, y)
            lead.likelihood = lead.density * tested.density[lane] / (TWO_PI * GAUSS_RAD_DAY**2)
            lead.likelihood *= math.exp(0.5 * (_PRIOR * (x * x + y * y) - tested.chi2[lane]))
            if leaf.size[lane] * target.size > 0.0:
                lead.likelihood /= math.sqrt(TWO_PI) * LEAD_MAGNITUDE_SIGMA * leaf.magnitude_density[lane]
            lead.pair, lead.row, lead.at[0], lead.at[1] = pair, leaf.row[lane], x, y
            lead.odds = lead.likelihood * leaf.odds[lane]
            count += lead.odds > LEAST_LEAD_ODDS
    target.waiting = 0
    return count


@inlined
def _queue(seekers: _Seekers, pair: int, leaf: Leaf, lane: int) -> bool:
    """True once the queue is full."""
    waiting, slot, first = seekers.waiting[pair], seekers.targets[pair].waiting, seekers.tested[-1]
    set_lane(waiting.e, slot, lane_vector(leaf.e, lane))
    set_lane(waiting.q, slot, lane_vector(leaf.q, lane))
    set_lane(waiting.e_dot, slot, lane_vector(leaf.e_dot, lane))
    set_lane(waiting.q_dot, slot, lane_vector(leaf.q_dot, lane))
    waiting.time[slot], waiting.rate_variance[slot] = leaf.time[lane], leaf.rate_variance[lane]
    waiting.size[slot], waiting.magnitude_density[slot] = leaf.size[lane], leaf.magnitude_density[lane]
    waiting.row[slot], waiting.odds[slot] = leaf.row[lane], leaf.odds[lane]
    seekers.tested[pair].x[slot], seekers.tested[pair].y[slot] = first.x[lane], first.y[lane]
    seekers.targets[pair].waiting = slot + 1
    return slot + 1 == LANES


@inlined
def _aim(orbit: Orbit, manifold: Manifold, first_mjd: float, gap_days: float, target: _Target) -> None:
    for k in range(3):
        target.observer[k] = orbit.observer_au[k]
        for j in range(6):
            target.states[k, j] = manifold.states[k, j] / (1.0 if j < 3 else GAUSS_RAD_DAY)
    distances = norm(vector_at(orbit.state)) * norm(vector_at(orbit.state) - vector_at(orbit.observer_au))
    target.size = 10.0 ** (-0.2 * orbit.absolute_magnitude) / distances if orbit.magnitudes else 0.0
    target.time = (orbit.epoch_mjd_tdb - first_mjd) * GAUSS_RAD_DAY
    target.gaps[0], target.gaps[1] = APPARITION_DAYS * GAUSS_RAD_DAY, gap_days * GAUSS_RAD_DAY


@kernel
def _list_leads(
    index: MomentumIndex,
    orbits: np.ndarray,
    gap_days: float,
    seekers: _Seekers,
    start: int,
    leads: np.ndarray,
) -> tuple[int, int]:
    """All pairs meet a leaf while it is in the cache. Gives the leaf to go on from, and a count."""
    count = 0
    for pair, orbit in enumerate(orbits):
        _aim(orbit, seekers.manifolds[pair], index.first_mjd, gap_days, seekers.targets[pair])
    for number in range(start, len(index.leaves) + 1):
        if count + LANES * len(orbits) > len(leads):
            return number, count
        for pair in range(len(orbits)):
            if number == len(index.leaves):
                count = _add_leads(seekers, pair, leads, count)
            elif momentum_chi2(seekers.manifolds[pair].likely, index.momenta[number]) < LEAF_CHI2:
                leaf, first = index.leaves[number], seekers.tested[-1]
                _test(seekers.targets[pair], leaf, first)
                for lane in range(LANES):
                    if first.chi2[lane] < FIRST_CHI2 and _queue(seekers, pair, leaf, lane):
                        count = _add_leads(seekers, pair, leads, count)
    return len(index.leaves) + 1, count


def leads_on(index: MomentumIndex, orbits: np.ndarray, manifolds: np.ndarray, gap_days: float) -> np.ndarray:
    """The LEADs of some pairs, in no order."""
    count = len(orbits)
    seekers = _Seekers(
        manifolds, np.zeros(count, _TARGET), np.zeros(count, LEAF), np.zeros(count + 1, _TESTED)
    )
    room, found, done = np.empty(8 * LANES * count, LEAD), [], 0
    while done <= len(index.leaves):
        done, count = _list_leads(index, orbits, float(gap_days), seekers, done, room)
        found.append(room.take(np.arange(count)))
    return concatenated(found)
