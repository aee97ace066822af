"""Virtual asteroids (Milani et al. 2004) over a tracklet's admissible region, carried to another night.

They only bound a search, so they are in single precision, and every loop takes eight of them at a time.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.admissible import APPROACHING, RECEDING, Zone, crossing_speed, top_speed
from kilink.orbits.attributable import Sighting
from kilink.orbits.vectors import Vector, dot, lane_vector, norm, set_lane, vector_at
from kilink.parameters.pairs import CLOSEST_APPROACH, CLOSEST_HEAD_ON, SLOWEST_HEAD_ON_AU_DAY
from kilink.search.night_index import TIDE_PER_DAY2, Night

ROWS, COLUMNS = 16, 5
_NODES, CELLS, _AXES = ROWS * COLUMNS, ROWS * (COLUMNS - 1), 9
_LONGEST_STEP_DAYS = 16.0
_ROUNDING_AU, _ROUNDING_AU_DAY = 4e-7, 1e-8  # of a place and a velocity near the Earth
# A constant in double precision would turn the arithmetic around it into that.
_HALF, _ONE, _TWO, _FOUR = np.array([0.5, 1.0, 2.0, 4.0], np.float32)
_GM, _TIDE_PER_DAY2, _FULL_TIDE_AU = np.array([GM, TIDE_PER_DAY2, 0.67], np.float32)

REACH = np.dtype(
    [(name, "f4", ROWS) for name in ("rho", "least_rho_dot", "most_rho_dot")]
    + [(name, "f4", _NODES) for name in ("start_rho", "start_rho_dot")]
    + [(name, "f4", (3, _NODES)) for name in ("r", "v")]
    + [(name, "f4", _NODES + ROWS) for name in ("zoom", "speed", "position_pad", "rate_pad", "back_pad")]
    + [(name, "f4", CELLS) for name in ("bow", "back_bow")]
    + [("node", "f4", (_AXES, _NODES + ROWS))]
    + [(name, "f4", (_AXES, CELLS)) for name in ("low", "high")]
    + [("closest", "f8"), ("waiting", "i8", (64, 2))],  # the branches of a tree that a walk has yet to take
    align=True,
)
Reach: TypeAlias = Record
_Single: TypeAlias = Any  # a float32, where Vector says float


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


@inlined
def _single(a: Vector) -> Vector:
    return Vector(np.float32(a.x), np.float32(a.y), np.float32(a.z))  # type: ignore[arg-type]


@inlined
def _times(k: _Single, a: Vector) -> Vector:
    """Vector's own operators are for double precision."""
    return Vector(k * a.x, k * a.y, k * a.z)


@inlined
def _plus(a: Vector, k: _Single, b: Vector) -> Vector:
    """a + k b"""
    return Vector(a.x + k * b.x, a.y + k * b.y, a.z + k * b.z)


@kernel
def _launch(reach: Reach, seen: Sighting, days: float) -> None:
    """Space each row's bodies about evenly in the logarithm of their final range."""
    # `stretch` is the final distance along the first line of sight, over the first range. A body that sweeps
    # a wide angle can pass the observer and make it negative, so its limit is lowered and its scale offset.
    wide = max(0.0, norm(seen.e_dot) * days - 0.2)
    offset, nearest = np.float32(5.0 * wide), np.float32(reach.closest - 4.0 * wide)
    gap, per_day, farthest = np.float32(days), np.float32(1.0 / days), reach.rho[ROWS - 1]
    for row in range(ROWS):
        # A body that must be approaching, and is still followed, cannot have started nearer than this.
        rho = max(reach.rho[row], min(farthest, -reach.most_rho_dot[row] * gap / (_ONE - nearest)))
        least = max((nearest - _ONE) * rho * per_day, reach.least_rho_dot[row])
        span, low = max(least, reach.most_rho_dot[row]) - least, _ONE + least * gap / rho + offset
        factor = np.sqrt(np.sqrt(_ONE + span * gap / (rho * low)))
        # The steps form a geometric series. Summed so, they keep their digits where the stretch is nearly 1.
        rho_dot, step = least, span / ((_ONE + factor) * (_ONE + factor * factor))
        for column in range(COLUMNS):
            reach.start_rho[column * ROWS + row], reach.start_rho_dot[column * ROWS + row] = rho, rho_dot
            rho_dot, step = rho_dot + step, step * factor
    q, q_dot, e, e_dot = _single(seen.q), _single(seen.q_dot), _single(seen.e), _single(seen.e_dot)
    for node in range(_NODES):
        rho = reach.start_rho[node]
        set_lane(reach.r, node, _plus(q, rho, e))
        set_lane(reach.v, node, _plus(_plus(q_dot, reach.start_rho_dot[node], e), rho, e_dot))


@inlined
def _pull(r: Vector) -> Vector:
    square = dot(r, r)
    return _times(-_GM / (square * np.sqrt(square)), r)


@kernel
def _advance(reach: Reach, days: float) -> None:
    """Fourth-order Runge-Kutta-Nyström steps."""
    steps = 1 + int(abs(days) / _LONGEST_STEP_DAYS)
    h, half, sixth = np.float32(days / steps), np.float32(0.5 * days / steps), np.float32(days / steps / 6.0)
    for _ in range(steps):
        for node in range(_NODES):
            r, v = lane_vector(reach.r, node), lane_vector(reach.v, node)
            start = _pull(r)
            middle = _pull(_plus(r, half, _plus(v, _HALF * half, start)))
            end = _pull(_plus(r, h, _plus(v, half, middle)))
            set_lane(reach.r, node, _plus(r, h, _plus(v, sixth, _plus(start, _TWO, middle))))
            set_lane(reach.v, node, _plus(v, sixth, _plus(_plus(start, _FOUR, middle), _ONE, end)))


@inlined
def _set_axes(reach: Reach, axis: int, node: int, value: Vector) -> None:
    reach.node[axis, node], reach.node[axis + 1, node], reach.node[axis + 2, node] = value


@kernel
def _observe(reach: Reach, night: Night, days: float, rate_error: float) -> None:
    """Each body's coordinates, and the room it needs for errors and for the night's other observers."""
    q, q_dot = _single(vector_at(night.observer_au)), _single(vector_at(night.observer_au_day))
    spread_days, half_gap, error = (
        np.float32(night.spread_days),
        np.float32(0.5 * days),
        np.float32(rate_error),
    )
    spread_au = np.float32(night.spread_au + _ROUNDING_AU)
    spread_au_day = np.float32(night.spread_au_day + _ROUNDING_AU_DAY)
    for node in range(_NODES):
        line = _plus(lane_vector(reach.r, node), -_ONE, q)
        relative = _plus(lane_vector(reach.v, node), -_ONE, q_dot)
        per_rho = _ONE / np.sqrt(dot(line, line))
        e = _times(per_rho, line)
        closing = dot(e, relative) * per_rho
        rate, zoom = _plus(_times(per_rho, relative), -closing, e), reach.start_rho[node] * per_rho
        speed = np.sqrt(dot(rate, rate))
        turning = _TIDE_PER_DAY2 * min(_ONE, _FULL_TIDE_AU * per_rho) + _TWO * abs(closing) * speed
        local_rate = (spread_au_day + abs(closing) * spread_au) * per_rho + turning * spread_days
        local_position = spread_au * per_rho + _HALF * turning * spread_days * spread_days
        _set_axes(reach, 0, node, e)
        _set_axes(reach, 3, node, rate)
        _set_axes(reach, 6, node, _plus(e, -half_gap, rate))
        reach.zoom[node], reach.speed[node] = zoom, speed
        reach.position_pad[node] = local_position + _TWO * error * half_gap * zoom
        reach.rate_pad[node] = local_rate + error * zoom * zoom
        back_error = error * max(_ONE, zoom * (zoom - _ONE))
        reach.back_pad[node] = local_position + half_gap * (local_rate + back_error)


@kernel
def predict_virtual_asteroids(reach: Reach, seen: Sighting, night: Night, rate_error: float) -> float:
    """Set every node's coordinates and pads for a night. Gives the days to it, or 0 for its own."""
    days = max(0.0, night.mjd_tdb - seen.t)
    _launch(reach, seen, max(days, 1e-3))
    _advance(reach, night.mjd_tdb - seen.t)
    _observe(reach, night, days, rate_error)
    return days
