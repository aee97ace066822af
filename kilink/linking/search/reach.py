"""Where a bound orbit could have carried a tracklet by another night, as boxes in position and rate.

A grid of test bodies covers the admissible ranges and range rates. Each cell of the grid gives one box on
nine axes: direction, rate, and the direction traced back half the gap. Position and rate vary together
across a cell, so that last triple is much the tightest.
"""

import math
from typing import Any

import numpy as np

from kilink.compiling import inlined, kernel
from kilink.linking.admissible import crossing_speed, escape_speed
from kilink.linking.pairing.screen import lane_vector, set_lane
from kilink.linking.search.nights import TIDE_PER_DAY2, NightIndex
from kilink.orbits.attributable import Sighting
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, norm, vector_at

_ROWS, _COLUMNS = 16, 5
_NODES, _CELLS, _AXES = _ROWS * _COLUMNS, _ROWS * (_COLUMNS - 1), 9
_LONGEST_STEP_DAYS = 16.0
# The grid follows a slow body in to this share of its range. Any nearer, it is fast, and is tried anyway.
_CLOSEST_APPROACH = 0.35

REACH = np.dtype(
    [(name, "f8", _ROWS) for name in ("rho", "radial_speed")]
    + [("start_rho", "f8", _NODES)]
    + [(name, "f8", (3, _NODES)) for name in ("r", "v")]
    + [(name, "f4", _NODES + _ROWS) for name in ("zoom", "speed", "position_pad", "rate_pad", "back_pad")]
    + [(name, "f4", _CELLS) for name in ("bow", "back_bow")]
    + [("node", "f4", (_AXES, _NODES + _ROWS))]
    + [(name, "f4", (_AXES, _CELLS)) for name in ("low", "high")],
    align=True,
)


@kernel
def lay_rows(reach: Any, seen: Sighting, limits_au: tuple[float, float]) -> None:
    """Once for a tracklet: each row's range, and the heliocentric speed it allows along the line of sight."""
    for row in range(_ROWS):
        rho = limits_au[0] * (limits_au[1] / limits_au[0]) ** (row / (_ROWS - 1.0))
        escape = escape_speed(seen, rho)
        # Wider than the exact limit, which bulges between rows.
        reach.radial_speed[row] = math.sqrt(
            max(0.25 * escape**2, escape**2 - 0.7 * crossing_speed(seen, rho) ** 2)
        )
        reach.rho[row] = rho


@kernel
def _launch(reach: Any, seen: Sighting, days: float) -> None:
    """Space each row's bodies about evenly in the logarithm of their final range."""
    sweep = norm(seen.e_dot) * days
    offset, nearest = 5.0 * max(0.0, sweep - 0.2), _CLOSEST_APPROACH - 4.0 * max(0.0, sweep - 0.2)
    observer_speed, per_day = dot(seen.q_dot, seen.e), 1.0 / days
    for row in range(_ROWS):
        rho, speed = reach.rho[row], reach.radial_speed[row]
        low = max(nearest, 1.0 - (speed + observer_speed) * days / rho) + offset
        high = max(low, 1.0 + (speed - observer_speed) * days / rho + offset)
        factor, stretch = math.sqrt(math.sqrt(high / low)), low
        for column in range(_COLUMNS):
            rho_dot = (stretch - offset - 1.0) * rho * per_day
            set_lane(reach.r, column * _ROWS + row, seen.q + rho * seen.e)
            set_lane(reach.v, column * _ROWS + row, seen.q_dot + rho_dot * seen.e + rho * seen.e_dot)
            reach.start_rho[column * _ROWS + row] = rho
            stretch *= factor


@kernel
def _advance(reach: Any, days: float) -> None:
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
def _set_axes(reach: Any, axis: int, node: int, value: Vector) -> None:
    reach.node[axis, node], reach.node[axis + 1, node], reach.node[axis + 2, node] = value


@kernel
def _observe(reach: Any, night: Any, days: float, rate_error: float) -> None:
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
def _allow_for_bowing(reach: Any, days: float) -> None:
    """A cell bulges beyond its corners by about the square of its size, in angle and in ln range."""
    tenth, half_gap = np.float32(0.1), np.float32(0.5 * days)
    for cell in range(_CELLS):
        angle_squared = np.float32(0.0)
        for axis in range(3):
            here = reach.node[axis, cell]
            along, across = reach.node[axis, cell + _ROWS] - here, reach.node[axis, cell + 1] - here
            angle_squared += along * along + across * across
        zoom = reach.zoom[cell + _ROWS] / reach.zoom[cell] - np.float32(1.0)
        reach.bow[cell] = tenth * angle_squared
        reach.back_bow[cell] = half_gap * (tenth + tenth) * zoom * zoom


@inlined
def _corner_pad(reach: Any, triple: int, cell: int, node: int) -> float:
    bow, speed = reach.bow[cell], reach.speed[node]
    if triple == 0:
        return reach.position_pad[node] + bow
    if triple == 1:
        return reach.rate_pad[node] + (bow + bow) * speed
    return reach.back_pad[node] + bow + bow + reach.back_bow[cell] * speed


@inlined
def _box_triple(reach: Any, triple: int) -> None:
    for axis in range(3 * triple, 3 * triple + 3):
        for cell in range(_CELLS):
            low, high = np.float32(np.inf), np.float32(-np.inf)
            # Between rows the corners stray from a chord by a share of its length.
            for node in (cell, cell + _ROWS):
                near, far = reach.node[axis, node], reach.node[axis, node + 1]
                stray = np.float32(0.1) * abs(far - near)
                near_pad = stray + _corner_pad(reach, triple, cell, node)
                far_pad = stray + _corner_pad(reach, triple, cell, node + 1)
                low = min(low, min(near - near_pad, far - far_pad))
                high = max(high, max(near + near_pad, far + far_pad))
            reach.low[axis, cell], reach.high[axis, cell] = low, high


@kernel
def _box_cells(reach: Any) -> None:
    _box_triple(reach, 0)
    _box_triple(reach, 1)
    _box_triple(reach, 2)
    for column in range(_COLUMNS - 1):  # the last row has no row beyond it
        reach.low[0, column * _ROWS + _ROWS - 1] = np.inf


@inlined
def _overlaps(reach: Any, axis: int, cell: int, low: float, high: float) -> bool:
    return (reach.low[axis, cell] <= high) & (reach.high[axis, cell] >= low)


@inlined
def _overlaps_thrice(reach: Any, k: int, cell: int, low: Any, high: Any, half_gap: Any) -> bool:
    """In the kth component of direction, of rate, and of the direction traced back."""
    return (
        _overlaps(reach, k, cell, low[k], high[k])
        & _overlaps(reach, k + 3, cell, low[k + 3], high[k + 3])
        & _overlaps(reach, k + 6, cell, low[k] - half_gap * high[k + 3], high[k] - half_gap * low[k + 3])
    )


@inlined
def _touches_any_cell(reach: Any, low: Any, high: Any, half_gap: Any) -> bool:
    touches = False
    for cell in range(_CELLS):
        touches |= (
            _overlaps_thrice(reach, 0, cell, low, high, half_gap)
            & _overlaps_thrice(reach, 1, cell, low, high, half_gap)
            & _overlaps_thrice(reach, 2, cell, low, high, half_gap)
        )
    return touches


@kernel
def _walk(reach: Any, index: NightIndex, night: int, days: float, found: np.ndarray) -> int:
    trees, half_gap = index.trees, np.float32(0.5 * days)
    node, count = trees.roots[night], 0
    while node < trees.roots[night + 1]:
        if not _touches_any_cell(reach, trees.low[node], trees.high[node], half_gap):
            node = trees.after[node]
            continue
        if trees.item[node] >= 0:
            found[count] = trees.item[node]
            count += 1
        node += 1
    return count


@kernel
def reachable_rows(
    reach: Any, seen: Sighting, rate_error: float, index: NightIndex, night: int, found: np.ndarray
) -> int:
    """Write the night's tracklets that `seen` could have become into `found`, maybe twice; count them.

    `lay_rows` comes first. `rate_error` is the largest error of the rate to allow for, in rad/day.
    """
    record = index.nights[night]
    days = max(0.0, record.mjd_tdb - seen.t)
    _launch(reach, seen, max(days, 1e-3))
    _advance(reach, record.mjd_tdb - seen.t)
    _observe(reach, record, days, rate_error)
    _allow_for_bowing(reach, days)
    _box_cells(reach)
    count = _walk(reach, index, night, days, found)
    if reach.radial_speed[0] * days > 0.5 * reach.rho[0]:
        for k in range(record.fast_start, record.fast_stop):
            if index.fast_speeds[k] * _CLOSEST_APPROACH**2 > 0.5 * norm(seen.e_dot):
                found[count] = index.fast_rows[k]
                count += 1
    return count
