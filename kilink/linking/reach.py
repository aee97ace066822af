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
from kilink.linking.nights import TIDE_PER_DAY2, NightIndex
from kilink.linking.screen import lane_vector, set_lane
from kilink.orbits.attributable import Sighting
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, norm, vector_at

_ROWS, _COLUMNS = 16, 4
_NODES, _CELLS, _AXES = _ROWS * _COLUMNS, _ROWS * (_COLUMNS - 1), 9
_LONGEST_STEP_DAYS = 16.0
# The grid follows a slow body in to this share of its range. Any nearer and it is fast, and so is tried anyway.
_CLOSEST_APPROACH = 0.3

REACH = np.dtype(
    [(name, "f8", _ROWS) for name in ("rho", "radial_speed")]
    + [(name, "f8", (3, _NODES)) for name in ("r", "v")]
    + [(name, "f4", _NODES + _ROWS) for name in ("speed", "position_pad", "rate_pad", "back_pad")]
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
    offset, nearest = 4.0 * sweep, _CLOSEST_APPROACH - 3.0 * sweep
    observer_speed, per_day = dot(seen.q_dot, seen.e), 1.0 / days
    for row in range(_ROWS):
        rho, speed = reach.rho[row], reach.radial_speed[row]
        low = max(nearest, 1.0 - (speed + observer_speed) * days / rho) + offset
        high = max(low, 1.0 + (speed - observer_speed) * days / rho + offset)
        middle = math.sqrt(low * high)
        ratio = math.sqrt(math.sqrt(middle / low)) * 0.67 + 0.33 * math.sqrt(middle / low)  # ≈ its cube root
        inner, outer = middle / ratio, middle * ratio
        for column, stretch in enumerate((low, inner, outer, high)):
            rho_dot = (stretch - offset - 1.0) * rho * per_day
            set_lane(reach.r, column * _ROWS + row, seen.q + rho * seen.e)
            set_lane(reach.v, column * _ROWS + row, seen.q_dot + rho_dot * seen.e + rho * seen.e_dot)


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
    for column in range(_COLUMNS):
        for row in range(_ROWS):
            node = column * _ROWS + row
            line, relative = lane_vector(reach.r, node) - q, lane_vector(reach.v, node) - q_dot
            per_rho = 1.0 / norm(line)
            e, closing = per_rho * line, dot(line, relative) * per_rho**2
            rate, zoom = per_rho * relative - closing * e, reach.rho[row] * per_rho
            speed = norm(rate)
            turning = TIDE_PER_DAY2 * min(1.0, 0.67 * per_rho) + 2.0 * abs(closing) * speed
            local_rate = (spread_au_day + abs(closing) * spread_au) * per_rho + turning * spread_days
            local_position = spread_au * per_rho + 0.5 * turning * spread_days**2
            _set_axes(reach, 0, node, e)
            _set_axes(reach, 3, node, rate)
            _set_axes(reach, 6, node, e - (0.5 * days) * rate)
            reach.speed[node] = speed
            reach.position_pad[node] = local_position + rate_error * abs(days) * zoom
            reach.rate_pad[node] = local_rate + rate_error * zoom * zoom
            back_error = rate_error * max(1.0, zoom * (zoom - 1.0))
            reach.back_pad[node] = local_position + 0.5 * abs(days) * (local_rate + back_error)


@inlined
def _least(values: Any, cell: int) -> float:
    return min(min(values[cell], values[cell + 1]), min(values[cell + _ROWS], values[cell + _ROWS + 1]))


@inlined
def _most(values: Any, cell: int) -> float:
    return max(max(values[cell], values[cell + 1]), max(values[cell + _ROWS], values[cell + _ROWS + 1]))


@kernel
def _box_cells(reach: Any, days: float) -> None:
    for axis in range(_AXES):
        pads = reach.position_pad if axis < 3 else reach.rate_pad if axis < 6 else reach.back_pad
        values = reach.node[axis]
        for cell in range(_CELLS):
            low, high = _least(values, cell), _most(values, cell)
            pad = _most(pads, cell) + np.float32(0.1) * (high - low)
            reach.low[axis, cell], reach.high[axis, cell] = low - pad, high + pad
    for cell in range(_CELLS):
        # A cell bows out beyond its corners by about the square of its angular size.
        size_squared = np.float32(0.0)
        for axis in range(3):
            size_squared += (reach.high[axis, cell] - reach.low[axis, cell]) ** 2
        bow = np.float32(0.1) * size_squared
        rate_bow = np.float32(2.0) * bow * _most(reach.speed, cell)
        for axis in range(_AXES):
            pad = bow if axis < 3 else rate_bow if axis < 6 else bow + np.float32(0.5 * abs(days)) * rate_bow
            reach.low[axis, cell] -= pad
            reach.high[axis, cell] += pad
    for column in range(_COLUMNS - 1):  # the last row has no row beyond it
        reach.low[0, column * _ROWS + _ROWS - 1] = np.inf


@inlined
def _touches_any_cell(reach: Any, low: Any, high: Any, half_gap: float) -> bool:
    hits = 0
    for cell in range(_CELLS):
        touches = True
        for k in range(3):
            touches &= (reach.low[k, cell] <= high[k]) & (reach.high[k, cell] >= low[k])
            touches &= (reach.low[k + 3, cell] <= high[k + 3]) & (reach.high[k + 3, cell] >= low[k + 3])
            touches &= reach.low[k + 6, cell] <= high[k] - half_gap * low[k + 3]
            touches &= reach.high[k + 6, cell] >= low[k] - half_gap * high[k + 3]
        hits |= np.int32(touches)
    return hits != 0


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
    _box_cells(reach, days)
    count = _walk(reach, index, night, days, found)
    if reach.radial_speed[0] * days > 0.5 * reach.rho[0]:
        for k in range(record.fast_start, record.fast_stop):
            found[count] = index.fast_rows[k]
            count += 1
    return count
