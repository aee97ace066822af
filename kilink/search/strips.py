"""The likely orbits of a tracklet, and the short strips that they predict on nearby nights.

Two single detections of different nights are a long tracklet. Either kind leaves open the range and the speed
along the line of sight. Each cell of range holds a Gaussian in both, and the population gives its weight.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY, TWO_PI
from kilink.evidence.arc_odds import heavy_tailed
from kilink.evidence.expectation import row_step
from kilink.evidence.population import implied_size, phase_space_density
from kilink.fitting.admissible import ORDINARY, crossing_speed, largest_sigma, top_speed
from kilink.fitting.arcs import Orbit
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.integrator import put_state
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at
from kilink.parameters.pairs import FARTHEST_AU, REACH_SIGMAS
from kilink.parameters.singles import (
    LIGHTEST_CELL,
    LONGEST_TURN_RAD,
    RADIAL_SPREAD,
    STRIP_SIGMAS,
    USUAL_RADIAL_SPEED,
    WIDEST_SPREAD,
)
from kilink.search.night_index import Night

_MOST_CELLS = 128  # from the Earth to FARTHEST_AU takes 70
_COARSER = 1.4  # than the steps of the judge's sum over the population
_BEND = 0.03  # of a cell's strip is taken as its width
_CELL = np.dtype(
    [
        ("weight", "f8"),
        ("rho_au", "f8"),
        ("state", "f8", (2, 6)),  # in its middle, and at its far edge
        ("pull", "f8", 2),  # GM / r³, at both
        ("spread_au_day", "f8"),  # along `sight`
    ]
)
LADDER = np.dtype(
    [
        ("cells", _CELL, (_MOST_CELLS,)),
        ("count", "i8"),
        ("weight", "f8"),  # bodies per steradian, (rad/day)² and magnitude
        ("mjd_tdb", "f8"),
        ("sight", "f8", 3),  # the change of velocity that the tracklet cannot show
        ("days", "f8"),  # to the other detection; infinite for a true tracklet
        ("variance_rad2", "f8"),
        ("rate_variance_rad2_day2", "f8"),
    ]
)
Ladder: TypeAlias = Record


class _Track(NamedTuple):
    seen: Sighting  # of a long tracklet, with the mean rates of both line of sight and observer
    sight: Vector  # the later line of sight, scaled to reach 1 along the first
    days: float


@inlined
def _f_and_g(pull: float, days: float) -> tuple[float, float]:
    x = pull * days * days
    return 1.0 - 0.5 * x * (1.0 - x / 12.0), days * (1.0 - x / 6.0 * (1.0 - x / 20.0))


@inlined
def _roundest(track: _Track, rho: float) -> tuple[Vector, Vector, float, float]:
    """The place and velocity that keep the distance from the Sun, the pull, and how well they can."""
    seen, r = track.seen, track.seen.q + rho * track.seen.e
    square = dot(r, r)
    pull, v = GM / (square * math.sqrt(square)), seen.q_dot + rho * seen.e_dot
    if track.days != 0.0:
        f, g = _f_and_g(pull, track.days)
        line = f * r - (seen.q + track.days * seen.q_dot)
        v = (dot(line, seen.e) * track.sight - line) / g
    outward = dot(r, track.sight)
    leverage = outward * outward + 0.02 * square
    return r, v - (dot(r, v) * outward / leverage) * track.sight, pull, math.sqrt(leverage / square)


@inlined
def _add_cell(ladder: Ladder, track: _Track, rho: float, step: float, magnitude: float) -> None:
    cell, (r, v, pull, leverage) = ladder.cells[ladder.count], _roundest(track, rho)
    circular = math.sqrt(pull * dot(r, r))
    usual = circular * USUAL_RADIAL_SPEED / leverage
    size = implied_size(magnitude, r, rho * track.seen.e)
    density = phase_space_density(r, v + min(usual, 0.3 * circular) * track.sight, size)
    cell.weight, cell.rho_au = rho**5 * step * 4.0 * usual * density, rho
    cell.spread_au_day, cell.pull[0] = circular * min(WIDEST_SPREAD, RADIAL_SPREAD / leverage), pull
    put_state(r, v, cell.state[0])
    r, v, cell.pull[1], _ = _roundest(track, rho * (1.0 + 0.5 * step))
    put_state(r, v, cell.state[1])
    ladder.weight, ladder.count = ladder.weight + cell.weight, ladder.count + 1


@kernel
def _lay(ladder: Ladder, track: _Track, magnitude: float, rho: float) -> None:
    """The cells from `rho` outward that hold bound orbits."""
    seen, slack = track.seen, 2.0 * math.sqrt(ladder.rate_variance_rad2_day2)
    speed, ladder.count, ladder.weight, ladder.mjd_tdb = norm(seen.e_dot), 0, 0.0, seen.t
    store(track.sight, ladder.sight)
    while rho < FARTHEST_AU and ladder.count < _MOST_CELLS:
        step, escape = _COARSER * row_step(seen, rho), top_speed(seen, rho, ORDINARY)
        middle = rho * (1.0 + 0.5 * step)
        if rho * (speed - slack) > 1.5 * (norm(seen.q_dot) + escape):
            break
        excess = crossing_speed(seen, middle) - middle * slack - escape
        if excess > 0.0:
            step = max(step, 0.7 * excess / (rho * (speed + slack)))
        elif (escape**3 * track.days / GM) ** 2 < 8.0 * LONGEST_TURN_RAD**2:
            _add_cell(ladder, track, middle, step * rho / middle, magnitude)
        rho *= 1.0 + step
    kept = 0
    for k in range(ladder.count):
        if ladder.cells[k].weight > LIGHTEST_CELL * ladder.weight:
            ladder.cells[kept], kept = ladder.cells[k], kept + 1
    ladder.count = kept


@inlined
def _variance(attributable: Attributable) -> float:
    return 0.5 * (attributable.position_cov_rad2[0] + attributable.position_cov_rad2[2])


@kernel
def lay_tracklet(ladder: Ladder, tracklet: Attributable, nearest_au: float) -> None:
    seen, ladder.days, ladder.variance_rad2 = sighting_of(tracklet), math.inf, _variance(tracklet)
    ladder.rate_variance_rad2_day2 = largest_sigma(tracklet.rate_cov_rad2_day2) ** 2
    _lay(ladder, _Track(seen, seen.e, 0.0), float(tracklet.magnitude), nearest_au)


@kernel
def lay_long_tracklet(ladder: Ladder, first: Attributable, other: Attributable, nearest_au: float) -> None:
    """Only their places count. `other` may be the earlier."""
    seen, days, e = sighting_of(first), other.mjd_tdb - first.mjd_tdb, vector_at(other.direction)
    sight, q_dot = e / dot(e, seen.e), (vector_at(other.observer_au) - seen.q) / days
    ladder.days, ladder.variance_rad2 = days, _variance(first)
    ladder.rate_variance_rad2_day2 = _variance(other) / days**2
    mean = Sighting(seen.t, seen.e, (sight - seen.e) / days, seen.q, q_dot)
    _lay(ladder, _Track(mean, sight, days), float(first.magnitude), nearest_au)


@inlined
def _line_to(cell: Record, side: int, days: float, q: Vector) -> Vector:
    f, g = _f_and_g(cell.pull[side], days)
    return f * vector_at(cell.state[side]) + g * vector_at(cell.state[side], 3) - q


@inlined
def _strip(ladder: Ladder, cell: Record, days: float, q: Vector) -> tuple[Vector, Vector, Vector]:
    """The direction, and its 1σ changes with the range and with the speed."""
    line, edge, sight = _line_to(cell, 0, days, q), _line_to(cell, 1, days, q), vector_at(ladder.sight)
    per_rho = 1.0 / norm(line)
    e = per_rho * line
    return e, edge / norm(edge) - e, (days * cell.spread_au_day * per_rho) * (sight - dot(sight, e) * e)


@inlined
def _noise_variance(ladder: Ladder, days: float) -> float:
    return ladder.variance_rad2 * (1.0 - days / ladder.days) ** 2 + ladder.rate_variance_rad2_day2 * days**2


@inlined
def _holds_for(cell: Record, days: float) -> bool:
    return cell.pull[0] * days * days < LONGEST_TURN_RAD**2


@kernel
def enclose_strips(ladder: Ladder, night: Night, box: np.ndarray) -> float:
    """A box around the likely directions on a night. Gives the most likelihood per steradian; 0 with none."""
    days, q, most = night.mjd_tdb - ladder.mjd_tdb, vector_at(night.observer_au), 0.0
    noise = _noise_variance(ladder, days) + ladder.variance_rad2
    for axis in range(3):
        box[0, axis], box[1, axis] = math.inf, -math.inf
    for k in range(ladder.count):
        cell = ladder.cells[k]
        if not _holds_for(cell, days):
            continue
        e, by_range, by_speed = _strip(ladder, cell, days, q)
        v = vector_at(cell.state[0], 3) - (cell.pull[0] * days) * vector_at(cell.state[0])
        v = v - vector_at(night.observer_au_day)
        travel = (1.2 * night.spread_days / cell.rho_au) * (v - dot(v, e) * e)
        pad = REACH_SIGMAS * math.sqrt(noise) + night.spread_au / cell.rho_au
        for axis in range(3):
            reach = 1.3 * abs(by_range[axis]) + STRIP_SIGMAS * abs(by_speed[axis]) + abs(travel[axis]) + pad
            box[0, axis], box[1, axis] = (
                min(box[0, axis], e[axis] - reach),
                max(box[1, axis], e[axis] + reach),
            )
        squares = dot(by_range, by_range), dot(by_speed, by_speed), dot(by_range, by_speed)
        noise_here = noise + _BEND**2 * (squares[0] + squares[1])
        area = math.sqrt((noise_here + squares[0]) * (noise_here + squares[1]) - squares[2] ** 2)
        most += cell.weight / (TWO_PI * area * ladder.weight)
    return most


@kernel
def weigh_place(ladder: Ladder, seen: Attributable, orbit: Orbit) -> float:
    """The likelihood of a detection, per steradian. Starts the orbit from the cell that gives most."""
    days, q, total, most = seen.mjd_tdb - ladder.mjd_tdb, vector_at(seen.observer_au), 0.0, 0.0
    noise = _noise_variance(ladder, days) + _variance(seen)
    for k in range(ladder.count):
        cell = ladder.cells[k]
        if not _holds_for(cell, days):
            continue
        e, a, b = _strip(ladder, cell, days, q)
        miss, width = vector_at(seen.direction) - e, noise + _BEND**2 * (dot(a, a) + dot(b, b))
        aa, bb, ab, a_miss, b_miss = (
            width + dot(a, a),
            width + dot(b, b),
            dot(a, b),
            dot(a, miss),
            dot(b, miss),
        )
        determinant = aa * bb - ab * ab
        x, y = (bb * a_miss - ab * b_miss) / determinant, (aa * b_miss - ab * a_miss) / determinant
        chi2 = (dot(miss, miss) - x * a_miss - y * b_miss) / width
        if not chi2 < (2.0 * STRIP_SIGMAS) ** 2:
            continue
        own = cell.weight * math.exp(heavy_tailed(chi2, 2.0)) / (TWO_PI * math.sqrt(determinant))
        total += own
        if own > most:
            most, orbit.nearest_au = own, cell.rho_au
            orbit.epoch_mjd_tdb = ladder.mjd_tdb - cell.rho_au / LIGHT_SPEED_AU_DAY
            for axis in range(6):
                orbit.state[axis] = cell.state[0, axis] + x * (cell.state[1, axis] - cell.state[0, axis])
            for axis in range(3):
                orbit.state[3 + axis] += y * cell.spread_au_day * ladder.sight[axis]
    return total / ladder.weight
