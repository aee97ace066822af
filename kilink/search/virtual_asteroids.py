"""Virtual asteroids (Milani et al. 2004) over a tracklet's admissible region, carried to another night."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.fitting.admissible import APPROACHING, RECEDING, Zone, crossing_speed, top_speed
from kilink.orbits.attributable import Sighting
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, lane_vector, norm, set_lane, vector_at
from kilink.parameters.pairs import CLOSEST_APPROACH, CLOSEST_HEAD_ON, SLOWEST_HEAD_ON_AU_DAY
from kilink.search.night_index import TIDE_PER_DAY2, Night

ROWS, COLUMNS = 16, 5
_NODES, CELLS, _AXES = ROWS * COLUMNS, ROWS * (COLUMNS - 1), 9
_LONGEST_STEP_DAYS = 16.0

REACH = np.dtype(
    [(name, "f8", ROWS) for name in ("rho", "least_rho_dot", "most_rho_dot")]
    + [("closest", "f8"), ("start_rho", "f8", _NODES)]
    + [(name, "f8", (3, _NODES)) for name in ("r", "v")]
    + [(name, "f4", _NODES + ROWS) for name in ("zoom", "speed", "position_pad", "rate_pad", "back_pad")]
    + [(name, "f4", CELLS) for name in ("bow", "back_bow")]
    + [("node", "f4", (_AXES, _NODES + ROWS))]
    + [(name, "f4", (_AXES, CELLS)) for name in ("low", "high")],
    align=True,
)
Reach: TypeAlias = Record


@kernel
def lay_rows(reach: Reach, seen: Sighting, zone: Zone) -> None:
    """Each row's range, and the least and greatest range rates that the zone allows there."""
    reach.closest = CLOSEST_HEAD_ON if zone.kind == APPROACHING else CLOSEST_APPROACH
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


@kernel
def _launch(reach: Reach, seen: Sighting, days: float) -> None:
    """Space each row's bodies about evenly in the logarithm of their final range."""
    # `stretch` is the final distance along the first line of sight, over the first range. A body that sweeps
    # a wide angle can pass the observer and make it negative, so its limit is lowered and its scale offset.
    wide = max(0.0, norm(seen.e_dot) * days - 0.2)
    offset, nearest = 5.0 * wide, reach.closest - 4.0 * wide
    per_day = 1.0 / days
    for row in range(ROWS):
        # A body that must be approaching, and is still followed, cannot have started nearer than this.
        rho = max(reach.rho[row], min(reach.rho[ROWS - 1], -reach.most_rho_dot[row] * days / (1.0 - nearest)))
        low = max(nearest, 1.0 + reach.least_rho_dot[row] * days / rho) + offset
        high = max(low, 1.0 + reach.most_rho_dot[row] * days / rho + offset)
        factor, stretch = math.sqrt(math.sqrt(high / low)), low
        for column in range(COLUMNS):
            rho_dot = (stretch - offset - 1.0) * rho * per_day
            set_lane(reach.r, column * ROWS + row, seen.q + rho * seen.e)
            set_lane(reach.v, column * ROWS + row, seen.q_dot + rho_dot * seen.e + rho * seen.e_dot)
            reach.start_rho[column * ROWS + row] = rho
            stretch *= factor


@kernel
def _advance(reach: Reach, days: float) -> None:
    """Fourth-order Runge-Kutta-Nyström steps."""
    steps = 1 + int(abs(days) / _LONGEST_STEP_DAYS)
    h = days / steps
    for _ in range(steps):
        for node in range(_NODES):
            r, v = lane_vector(reach.r, node), lane_vector(reach.v, node)
            start = solar_pull(r)
            middle = solar_pull(r + (0.5 * h) * v + (0.125 * h * h) * start)
            end = solar_pull(r + h * v + (0.5 * h * h) * middle)
            set_lane(reach.r, node, r + h * v + (h * h / 6.0) * (start + 2.0 * middle))
            set_lane(reach.v, node, v + (h / 6.0) * (start + 4.0 * middle + end))


@inlined
def _set_axes(reach: Reach, axis: int, node: int, value: Vector) -> None:
    reach.node[axis, node], reach.node[axis + 1, node], reach.node[axis + 2, node] = value


@kernel
def _observe(reach: Reach, night: Night, days: float, rate_error: float) -> None:
    """Each body's coordinates, and the room it needs for errors and for the night's other observers."""
    q, q_dot = vector_at(night.observer_au), vector_at(night.observer_au_day)
    spread_days, spread_au, spread_au_day = night.spread_days, night.spread_au, night.spread_au_day
    for node in range(_NODES):
        line, relative = lane_vector(reach.r, node) - q, lane_vector(reach.v, node) - q_dot
        per_rho = 1.0 / norm(line)
        e, closing = per_rho * line, dot(line, relative) * per_rho**2
        rate, zoom = per_rho * relative - closing * e, reach.start_rho[node] * per_rho
        speed = norm(rate)
        turning = TIDE_PER_DAY2 * min(1.0, 0.67 * per_rho) + 2.0 * abs(closing) * speed
        local_rate = (spread_au_day + abs(closing) * spread_au) * per_rho + turning * spread_days
        local_position = spread_au * per_rho + 0.5 * turning * spread_days**2
        _set_axes(reach, 0, node, e)
        _set_axes(reach, 3, node, rate)
        _set_axes(reach, 6, node, e - (0.5 * days) * rate)
        reach.zoom[node], reach.speed[node] = zoom, speed
        reach.position_pad[node] = local_position + rate_error * abs(days) * zoom
        reach.rate_pad[node] = local_rate + rate_error * zoom * zoom
        back_error = rate_error * max(1.0, zoom * (zoom - 1.0))
        reach.back_pad[node] = local_position + 0.5 * abs(days) * (local_rate + back_error)


@kernel
def predict_virtual_asteroids(reach: Reach, seen: Sighting, night: Night, rate_error: float) -> float:
    """Set every node's coordinates and pads for a night. Gives the days to it, or 0 for its own."""
    days = max(0.0, night.mjd_tdb - seen.t)
    _launch(reach, seen, max(days, 1e-3))
    _advance(reach, night.mjd_tdb - seen.t)
    _observe(reach, night, days, rate_error)
    return days
