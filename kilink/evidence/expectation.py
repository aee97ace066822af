"""How many bodies the population puts at an attributable, and within the errors of an orbit."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, on_stack
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.population import (
    LAWS,
    bodies_on_the_sky,
    density_in_lane,
    implied_size,
    interstellar_height,
    phase_space_density,
    set_sizes,
)
from kilink.fitting.admissible import ORDINARY, crossing_speed, largest_sigma, top_speed, zone_of
from kilink.fitting.arcs import Orbit
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE, inverse_axis
from kilink.orbits.vectors import Vector, cross, dot, east_of, norm, vector_at
from kilink.parameters.evidence import INTERSTELLAR_MEDIAN_AU_DAY, SHARP_ORBIT
from kilink.parameters.pairs import FARTHEST_AU

# The grid over the admissible region is about as fine as the populations are narrow.
_RANGE_STEP, _DISTANCE_STEP = 0.7, 0.12  # in ln ρ and ln r
_CROSSING_STEP = 0.18  # in circular speeds
_MOST_ROWS, _MOST_COLUMNS, _INTERSTELLAR_ROWS = 300, 8, 8
_BELT_E, _BELT_AU, _LATTICE = 0.42, 1.5, 8  # there a cell has this many points
_SAMPLES, _FINE_SAMPLES = 24, 768  # of an orbit's errors
# Beyond the main belt the populations are narrower and the errors wider, and few bodies are seen there.
_OUTER_AU, _OUTER_FACTOR = 4.0, 8
_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)  # spreads a lattice most evenly


def _normal_samples(count: int, dimensions: int) -> np.ndarray:
    """With a mean of 0 and a variance of 1 exactly. Each is followed by its opposite."""
    half = np.random.default_rng(1).standard_normal((count // 2, dimensions))
    return np.hstack([half, -half]).reshape(count, dimensions) / np.sqrt((half**2).mean(axis=0))


_STATE_ERRORS, _OUTER_STATE_ERRORS = (
    _normal_samples(_SAMPLES, 6),
    _normal_samples(_OUTER_FACTOR * _SAMPLES, 6),
)
_FINE_STATE_ERRORS = _normal_samples(_FINE_SAMPLES, 6)
_RATE_ERRORS = _normal_samples(256, 2)

# Points of the admissible region that wait to be summed, a lane each, and each lane's sum so far.
_POINTS = np.dtype(
    [(name, "f8", LANES) for name in ("rho", "along", "weight", "total")]
    + [("error", "f8", (2, LANES)), ("sizes", "f8", (LAWS, LANES)), ("count", "i8")],
    align=True,
)
_Points: TypeAlias = Record
_new_points = on_stack(_POINTS)


@inlined
def _interstellar_density(seen: Sighting, magnitude: float, nearest_au: float) -> float:
    """The integral over the speed along the line of sight has a closed form."""
    total, step = 0.0, math.log(FARTHEST_AU / nearest_au) / _INTERSTELLAR_ROWS
    for row in range(_INTERSTELLAR_ROWS):
        rho = nearest_au * math.exp((row + 0.5) * step)
        excess = max(0.0, crossing_speed(seen, rho) ** 2 - top_speed(seen, rho, ORDINARY) ** 2)
        width = 1.0 + excess / INTERSTELLAR_MEDIAN_AU_DAY**2
        height = interstellar_height(implied_size(magnitude, seen.q + rho * seen.e, rho * seen.e))
        total += rho**5 * height / (width * width * math.sqrt(width))
    return 0.375 * math.pi * INTERSTELLAR_MEDIAN_AU_DAY * step * total


@inlined
def _rate_offsets(attributable: Attributable) -> tuple[Vector, Vector]:
    """Two independent 1σ changes of the rate."""
    e, cov = vector_at(attributable.direction), attributable.rate_cov_rad2_day2
    east, sigma = east_of(e), math.sqrt(cov[0])
    north, shared = cross(e, east), cov[1] / sigma
    return sigma * east + shared * north, math.sqrt(max(0.0, cov[2] - shared * shared)) * north


@inlined
def row_step(seen: Sighting, rho: float) -> float:
    """In ln ρ: short where that changes the distance from the Sun, or the speed across the line of sight."""
    distance = norm(seen.q + rho * seen.e)
    outward, faster = rho / distance, rho * norm(seen.e_dot) * math.sqrt(distance / GM)
    return 1.0 / norm(Vector(1.0 / _RANGE_STEP, outward / _DISTANCE_STEP, faster / _CROSSING_STEP))


@inlined
def _unbound_stretch(attributable: Attributable, rho: float) -> float:
    """A step in ln ρ within which no orbit is bound."""
    seen, slack = sighting_of(attributable), 3.0 * largest_sigma(attributable.rate_cov_rad2_day2)
    excess = crossing_speed(seen, rho) - rho * slack - top_speed(seen, rho, ORDINARY)
    return math.log1p(max(0.0, 0.7 * excess / (rho * (norm(seen.e_dot) + slack))))


class _Row(NamedTuple):
    seen: Sighting
    errors: tuple[Vector, Vector]  # of the rate
    rho: float
    step: float  # in ln ρ
    absolute_magnitude: float
    is_rough: bool


@inlined
def _state_at(seen: Sighting, rho: float, along: float, rate_error: Vector) -> tuple[Vector, Vector]:
    """`along` is the heliocentric speed along the line of sight."""
    v = seen.q_dot + rho * (seen.e_dot + rate_error) + (along - dot(seen.q_dot, seen.e)) * seen.e
    return seen.q + rho * seen.e, v


@inlined
def _is_in_a_belt(r: Vector, v: Vector) -> bool:
    """Prograde, fairly round and beyond Mars: where the populations have narrow features."""
    momentum = cross(r, v)
    e_squared = 1.0 - dot(momentum, momentum) * inverse_axis(r, v) / GM
    return e_squared < _BELT_E**2 and dot(r, r) > _BELT_AU**2 and dot(momentum, ECLIPTIC_POLE) > 0.0


@in_lanes
def _add_point(lane: int, seen: Sighting, errors: tuple[Vector, Vector], points: _Points) -> None:
    rho, error = points.rho[lane], points.error[0, lane] * errors[0] + points.error[1, lane] * errors[1]
    r, v = _state_at(seen, rho, points.along[lane], error)
    points.total[lane] += points.weight[lane] * rho**5 * density_in_lane(r, v, points.sizes, lane)


@kernel
def _add_points(seen: Sighting, errors: tuple[Vector, Vector], points: _Points) -> None:
    _add_point((1 << points.count) - 1, seen, errors, points)
    points.count = 0


@in_lanes
def _size_points(lane: int, points: _Points, absolute_magnitude: float) -> None:
    set_sizes(points.sizes, lane, absolute_magnitude)


@inlined
def _add_cell(row: _Row, along: float, width: float, number: int, points: _Points) -> None:
    """ρ⁵ times the density: at the cell's middle or, in a belt, over a lattice."""
    is_fine = (row.rho > _OUTER_AU or not row.is_rough) and _is_in_a_belt(
        *_state_at(row.seen, row.rho, along, Vector(0.0, 0.0, 0.0))
    )
    count = _LATTICE * (_OUTER_FACTOR if row.rho > _OUTER_AU else 1) if is_fine else 1
    share = 1.0 / count
    for k in range(count):
        lane, turns, error = (
            points.count,
            0.5 + k * _GOLDEN,
            _RATE_ERRORS[(number * count + k) % len(_RATE_ERRORS)],
        )
        points.rho[lane] = row.rho * (1.0 + row.step * ((k + 0.5) * share - 0.5))
        points.along[lane] = along + width * (turns - int(turns) - 0.5)
        points.error[0, lane], points.error[1, lane] = error[0], error[1]
        points.weight[lane], points.count = width * row.step * share, lane + 1
        if points.count == LANES:
            _add_points(row.seen, row.errors, points)
            _size_points(ALL_LANES, points, row.absolute_magnitude)


@inlined
def _add_row(
    attributable: Attributable,
    errors: tuple[Vector, Vector],
    rho: float,
    step: float,
    number: int,
    is_rough: bool,
    points: _Points,
) -> None:
    """The sum over the speeds along the line of sight that leave the body bound."""
    seen = sighting_of(attributable)
    escape, slack = top_speed(seen, rho, ORDINARY), 2.0 * largest_sigma(attributable.rate_cov_rad2_day2)
    slowest = max(0.0, crossing_speed(seen, rho) - rho * slack)
    if not slowest < escape:
        return
    row = _Row(
        seen,
        errors,
        rho,
        step,
        implied_size(attributable.magnitude, seen.q + rho * seen.e, rho * seen.e),
        is_rough,
    )
    reach = math.sqrt(escape**2 - slowest**2)
    columns = 1 + int(_MOST_COLUMNS * reach / escape)
    width = 2.0 * reach / columns
    _size_points(ALL_LANES >> points.count << points.count, points, row.absolute_magnitude)
    for column in range(columns):
        _add_cell(row, (column + 0.5) * width - reach, width, number * _MOST_COLUMNS + column, points)


@shared_kernel
def attributable_density(attributable: Attributable, is_rough: bool = False) -> float:
    """Bodies per steradian, (rad/day)² and magnitude, averaged over the errors of the rate.

    The rough sum is three times as quick, and in the main belt good to a factor of a few.
    """
    seen, (_, rho, farthest) = sighting_of(attributable), zone_of(attributable, ORDINARY)
    total, errors = _interstellar_density(seen, attributable.magnitude, rho), _rate_offsets(attributable)
    points = _new_points()
    for row in range(_MOST_ROWS):
        if not rho < farthest:
            break
        step = max(row_step(seen, rho), _unbound_stretch(attributable, rho))
        half = math.exp(0.5 * step)
        _add_row(attributable, errors, rho * half, step, row, is_rough, points)
        rho *= half * half
    _add_points(seen, errors, points)
    for lane in range(LANES):
        total += points.total[lane]
    return total


@inlined
def attributable_share(attributable: Attributable, is_rough: bool = False) -> float:
    """Of the bodies that look as bright, the share per steradian and (rad/day)²."""
    return attributable_density(attributable, is_rough) / bodies_on_the_sky(attributable.magnitude)


@kernel
def density_at_offset(orbit: Orbit, dr: Vector, dv: Vector) -> float:
    """The population a little way from a weighed orbit, with the same place and brightness on the sky.

    Farther off the body is larger, and the same errors of place and rate span a volume that grows as ρ⁴.
    """
    r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
    sight = r - vector_at(orbit.observer_au)
    farther = dot(sight + dr, sight + dr) / dot(sight, sight)
    size = orbit.absolute_magnitude - 2.5 * math.log10(farther * dot(r + dr, r + dr) / dot(r, r))
    return farther * farther * phase_space_density(r + dr, v + dv, size)


@inlined
def _is_sharp(orbit: Orbit) -> bool:
    r, v, dr2, dv2 = vector_at(orbit.state), vector_at(orbit.state, 3), 0.0, 0.0
    for k in range(6):
        dr, dv = vector_at(orbit.offsets[k]), vector_at(orbit.offsets[k], 3)
        dr2, dv2 = dr2 + dot(dr, dr), dv2 + dot(dv, dv)
    return dr2 / dot(r, r) + dv2 / dot(v, v) < SHARP_ORBIT**2


@shared_kernel
def mean_population(orbit: Orbit, is_fine: bool) -> float:
    """The population's density in phase space, averaged over a weighed orbit's errors.

    The rough mean can miss the main belt altogether, where two nights leave the range open.
    """
    if _is_sharp(orbit):
        return phase_space_density(
            vector_at(orbit.state), vector_at(orbit.state, 3), orbit.absolute_magnitude
        )
    total, errors = 0.0, _OUTER_STATE_ERRORS if norm(vector_at(orbit.state)) > _OUTER_AU else _STATE_ERRORS
    errors = _FINE_STATE_ERRORS if is_fine else errors
    for sample in range(len(errors)):
        dr = dv = Vector(0.0, 0.0, 0.0)
        for k in range(6):
            dr += errors[sample, k] * vector_at(orbit.offsets[k])
            dv += errors[sample, k] * vector_at(orbit.offsets[k], 3)
        total += density_at_offset(orbit, dr, dv)
    return total / len(errors)
