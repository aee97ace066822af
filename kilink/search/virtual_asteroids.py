"""Virtual asteroids (Milani et al. 2004) over a tracklet's admissible region, carried to another night.

They only bound a search, so they are in single precision, with a lane for each row of range.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes
from kilink.fitting.admissible import APPROACHING, RECEDING, Zone, crossing_speed, top_speed
from kilink.orbits.attributable import Sighting
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, lane_vector, narrowed, norm, set_lane, single, vector_at
from kilink.parameters.pairs import CLOSEST_APPROACH, SLOWEST_HEAD_ON_AU_DAY
from kilink.search.night_index import TIDE_PER_DAY2, Night

ROWS, COLUMNS = LANES, 5
_NODES, CELLS, _AXES = ROWS * COLUMNS, ROWS * (COLUMNS - 1), 9
_LONGEST_STEP_DAYS = 16.0
_ROUNDING_AU, _ROUNDING_AU_DAY = 4e-7, 1e-8  # of a place and a velocity near the Earth
_FULL_TIDE_AU = 0.67

REACH = np.dtype(
    [(name, "f4", ROWS) for name in ("rho", "least_rho_dot", "most_rho_dot")]
    + [("start_rho", "f4", 2 * ROWS)]
    + [(name, "f4", (3, _NODES)) for name in ("r", "v")]
    + [(name, "f4", _NODES + ROWS) for name in ("zoom", "speed")]
    + [(name, "f4", (_AXES, _NODES + ROWS)) for name in ("node", "pad")]
    + [(name, "f4", (_AXES, CELLS + ROWS)) for name in ("low", "high")]  # the cells, then their whole rows
    + [(name, "f4", (_AXES, LANES)) for name in ("leaf_low", "leaf_high")],  # the tracklets of a small branch
    align=True,
)
Reach: TypeAlias = Record


@kernel
def lay_rows(reach: Reach, seen: Sighting, zone: Zone) -> None:
    """Each row's range, and the least and greatest range rates that the zone allows there."""
    observer_speed, rho = dot(seen.q_dot, seen.e), zone.nearest_au
    factor = (zone.farthest_au / zone.nearest_au) ** (1.0 / (ROWS - 1.0))
    for row in range(ROWS):
        top = top_speed(seen, rho, zone.kind)
        # Wider than the exact limit, which bulges between rows.
        speed = math.sqrt(max(0.25 * top**2, top**2 - 0.7 * crossing_speed(seen, rho) ** 2))
        least, most = -speed - observer_speed, speed - observer_speed
        reach.least_rho_dot[row] = SLOWEST_HEAD_ON_AU_DAY if zone.kind == RECEDING else least
        reach.most_rho_dot[row] = -SLOWEST_HEAD_ON_AU_DAY if zone.kind == APPROACHING else most
        reach.rho[row], rho = rho, rho * factor


@in_lanes
def _launch(row: int, reach: Reach, seen: Sighting, days: float) -> None:
    """Space each row's bodies about evenly in the logarithm of their final range."""
    # `stretch` is the final distance along the first line of sight, over the first range. A body that sweeps
    # a wide angle can pass the observer and make it negative, so its limit is lowered and its scale offset.
    wide = max(0.0, norm(seen.e_dot) * days - 0.2)
    offset, nearest = narrowed(5.0 * wide), narrowed(CLOSEST_APPROACH - 4.0 * wide)
    gap, per_day, farthest = narrowed(days), narrowed(1.0 / days), reach.rho[ROWS - 1]
    # A body that must be approaching, and is still followed, cannot have started nearer than this.
    rho = max(reach.rho[row], min(farthest, -reach.most_rho_dot[row] * gap / (1.0 - nearest)))
    least = max((nearest - 1.0) * rho * per_day, reach.least_rho_dot[row])
    span, low = max(least, reach.most_rho_dot[row]) - least, 1.0 + least * gap / rho + offset
    factor = math.sqrt(math.sqrt(1.0 + span * gap / (rho * low)))
    # The steps form a geometric series. Summed so, they keep their digits where the stretch is nearly 1.
    rho_dot, step = least, span / ((1.0 + factor) * (1.0 + factor * factor))
    reach.start_rho[row], e = rho, single(seen.e)
    for column in range(COLUMNS):
        set_lane(reach.r, row + column * ROWS, single(seen.q) + rho * e)
        set_lane(reach.v, row + column * ROWS, single(seen.q_dot) + rho_dot * e + rho * single(seen.e_dot))
        rho_dot, step = rho_dot + step, step * factor


@in_lanes
def _advance(row: int, reach: Reach, column: int, days: float) -> None:
    """A fourth-order Runge-Kutta-Nyström step."""
    node, h, half, sixth = (row + column * ROWS, narrowed(days), narrowed(0.5 * days), narrowed(days / 6.0))
    r, v = lane_vector(reach.r, node), lane_vector(reach.v, node)
    start = solar_pull(r)
    middle = solar_pull(r + half * (v + (0.5 * half) * start))
    end = solar_pull(r + h * (v + half * middle))
    set_lane(reach.r, node, r + h * (v + sixth * (start + 2.0 * middle)))
    set_lane(reach.v, node, v + sixth * (start + 4.0 * middle + end))


@inlined
def _set_axes(field: np.ndarray, axis: int, node: int, value: Vector) -> None:
    field[axis, node], field[axis + 1, node], field[axis + 2, node] = value


@inlined
def _spread_across(night: Night, e: Vector) -> Vector:
    """On each axis, how far the night's observers differ in their velocity across a line of sight."""
    shape, most = night.velocity_ellipsoid, narrowed(night.spread_au_day**2)
    x, y, z = single(vector_at(shape[0])), single(vector_at(shape[1])), single(vector_at(shape[2]))
    image = e.x * x + e.y * y + e.z * z
    lean, rounding = dot(image, e) * e - 2.0 * image, 1e-5 * (x.x + y.y + z.z)
    return Vector(
        math.sqrt(min(most, x.x + e.x * lean.x + rounding)),
        math.sqrt(min(most, y.y + e.y * lean.y + rounding)),
        math.sqrt(min(most, z.z + e.z * lean.z + rounding)),
    )


@in_lanes
def _observe(
    row: int, reach: Reach, column: int, night: Night, first_e: Vector, days: float, rate_error: float
) -> None:
    """Each body's coordinates, and the room it needs for errors and for the night's other observers."""
    node, half_gap, error = row + column * ROWS, narrowed(0.5 * days), narrowed(rate_error)
    spread_days, spread_au = narrowed(night.spread_days), narrowed(night.spread_au + _ROUNDING_AU)
    line = lane_vector(reach.r, node) - single(vector_at(night.observer_au))
    relative, per_rho = (
        lane_vector(reach.v, node) - single(vector_at(night.observer_au_day)),
        1.0 / norm(line),
    )
    e = per_rho * line
    closing = dot(e, relative) * per_rho
    rate, zoom = per_rho * relative - closing * e, reach.start_rho[row] * per_rho
    turning = TIDE_PER_DAY2 * min(1.0, _FULL_TIDE_AU * per_rho) + 2.0 * abs(closing) * norm(rate)
    local_position = spread_au * per_rho + 0.5 * turning * spread_days * spread_days
    # The Earth pulls along the line of sight, which turns, for as long as the body stays about so near.
    kick = GM_EARTH_AU3_DAY2 * per_rho * min(2.0 * half_gap * per_rho, 1.0 / norm(relative))
    kick *= norm(e - first_e)
    across = _spread_across(night, e) + Vector(kick, kick, kick)
    _set_axes(reach.node, 0, node, e)
    _set_axes(reach.node, 3, node, rate)
    _set_axes(reach.node, 6, node, e - half_gap * rate)
    reach.zoom[node], reach.speed[node] = zoom, norm(rate)
    back_error = error * max(1.0, zoom * (zoom - 1.0))
    for k in range(3):
        local_rate = (
            across[k] + _ROUNDING_AU_DAY + abs(closing) * spread_au
        ) * per_rho + turning * spread_days
        reach.pad[k, node] = local_position + 2.0 * error * half_gap * zoom
        reach.pad[k + 3, node] = local_rate + error * zoom * zoom
        reach.pad[k + 6, node] = local_position + half_gap * (local_rate + back_error)


@kernel
def predict_virtual_asteroids(reach: Reach, seen: Sighting, night: Night, rate_error: float) -> float:
    """Set every node's coordinates and pads for a night. Gives the days to it, or 0 for its own."""
    days = max(0.0, night.mjd_tdb - seen.t)
    _launch(ALL_LANES, reach, seen, max(days, 1e-3))
    steps = 1 + int(abs(night.mjd_tdb - seen.t) / _LONGEST_STEP_DAYS)
    for _ in range(steps):
        for column in range(COLUMNS):
            _advance(ALL_LANES, reach, column, (night.mjd_tdb - seen.t) / steps)
    for column in range(COLUMNS):
        _observe(ALL_LANES, reach, column, night, single(seen.e), days, rate_error)
    return days
