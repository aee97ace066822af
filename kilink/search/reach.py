"""Where an orbit could have carried a tracklet by another night, as boxes in position and rate.

Each cell of virtual asteroids gives one box on nine axes: direction, rate, and the direction traced back half
the gap. Position and rate vary together across a cell, so that last triple is much the tightest.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel, shared_kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, lowest_lane
from kilink.orbits.attributable import Sighting
from kilink.orbits.lambert import short_arc_velocities
from kilink.orbits.vectors import cross, dot, lane_vector, narrowed, norm, vector_at
from kilink.parameters.pairs import FAST_APPROACH, SWEEP_MARGIN
from kilink.search.box_tree import BoxTrees, leaf_places
from kilink.search.night_index import TIDE_PER_DAY2, Night, NightIndex
from kilink.search.virtual_asteroids import CELLS, COLUMNS, ROWS, Reach, predict_virtual_asteroids

_STRIPS = COLUMNS - 1  # of cells. Each is a column of them, with a lane for each row
_WHOLE_ROWS = _STRIPS  # a further strip, whose boxes hold all the cells of their rows
_CELL_LANES = ALL_LANES >> 1  # the last row has no row beyond it
_LEAF_PLACES = np.array([leaf_places(count) + [0] * (LANES - count) for count in range(LANES + 1)], np.int64)


@inlined
def _bowing(reach: Reach, cell: int, days: float) -> tuple[float, float]:
    """A cell bulges beyond its corners by about the square of its size, in angle and in ln range."""
    here = lane_vector(reach.node, cell)
    along, across = lane_vector(reach.node, cell + ROWS) - here, lane_vector(reach.node, cell + 1) - here
    zoom = reach.zoom[cell + ROWS] / reach.zoom[cell] - 1.0
    return 0.1 * (dot(along, along) + dot(across, across)), narrowed(0.1 * days) * zoom * zoom


@inlined
def _corner_pad(reach: Reach, axis: int, node: int, bow: float, back_bow: float) -> float:
    speed = reach.speed[node]
    return reach.pad[axis, node] + (bow, 2.0 * bow * speed, 2.0 * bow + back_bow * speed)[axis // 3]


@in_lanes
def _box_strip(row: int, reach: Reach, strip: int, days: float) -> None:
    cell = row + ROWS * strip
    bow, back_bow = _bowing(reach, cell, days)
    for axis in range(9):
        low, high = math.inf, -math.inf
        # Between rows the corners stray from a chord by a share of its length.
        for node in (cell, cell + ROWS):
            near, far = reach.node[axis, node], reach.node[axis, node + 1]
            stray = 0.1 * abs(far - near)
            near_pad = stray + _corner_pad(reach, axis, node, bow, back_bow)
            far_pad = stray + _corner_pad(reach, axis, node + 1, bow, back_bow)
            low, high = min(near - near_pad, far - far_pad, low), max(near + near_pad, far + far_pad, high)
        reach.low[axis, cell], reach.high[axis, cell] = low, high


@in_lanes
def _box_whole_rows(row: int, reach: Reach) -> None:
    for axis in range(9):
        low, high = math.inf, -math.inf
        for strip in range(_STRIPS):
            low, high = (
                min(low, reach.low[axis, row + ROWS * strip]),
                max(high, reach.high[axis, row + ROWS * strip]),
            )
        reach.low[axis, row + CELLS], reach.high[axis, row + CELLS] = low, high


@in_lanes
def _has_depth(row: int, reach: Reach) -> bool:
    """The nearer rows of a body that must approach are moved out to one range, and their cells coincide."""
    return reach.start_rho[row + 1] > reach.start_rho[row]


@inlined
def _extent(trees: BoxTrees, node: int, axis: int, half_gap: float) -> tuple[float, float]:
    """A node's, in a component of direction, of rate, or of the direction traced back."""
    low, high = trees.low[node], trees.high[node]
    if axis < 6:
        return low[axis], high[axis]
    return low[axis - 6] - half_gap * high[axis - 3], high[axis - 6] - half_gap * low[axis - 3]


@inlined
def _overlaps(reach: Reach, axis: int, cell: int, low: float, high: float) -> bool:
    return (reach.low[axis, cell] <= high) & (reach.high[axis, cell] >= low)


@in_lanes
def _touches_node(row: int, reach: Reach, strip: int, trees: BoxTrees, node: int, half_gap: float) -> bool:
    touches = True
    for axis in range(9):
        touches &= _overlaps(reach, axis, row + ROWS * strip, *_extent(trees, node, axis, half_gap))
    return touches


@in_lanes
def _load_leaf(lane: int, reach: Reach, trees: BoxTrees, node: int, leaves: int, half_gap: float) -> None:
    leaf = node + _LEAF_PLACES[leaves, lane]
    extents = [_extent(trees, leaf, axis, half_gap) for axis in range(9)]
    for axis, extent in enumerate(extents):
        reach.leaf_low[axis, lane], reach.leaf_high[axis, lane] = extent


@in_lanes
def _touches_leaf(lane: int, reach: Reach, cell: int) -> bool:
    touches = True
    for axis in range(9):
        touches &= _overlaps(reach, axis, cell, reach.leaf_low[axis, lane], reach.leaf_high[axis, lane])
    return touches


@inlined
def _leaves_touched(reach: Reach, rows: int, trees: BoxTrees, node: int, leaves: int, half_gap: float) -> int:
    """A bit for each, of a branch that has no more than there are lanes."""
    cells = touched = 0
    for strip in range(_STRIPS):
        cells |= _touches_node(rows, reach, strip, trees, node, half_gap) << ROWS * strip
    if cells:
        _load_leaf(ALL_LANES, reach, trees, node, leaves, half_gap)
    while cells:
        touched, cells = touched | _touches_leaf(ALL_LANES, reach, lowest_lane(cells)), cells & (cells - 1)
    return touched & ((1 << leaves) - 1)


@kernel
def _walk(reach: Reach, trees: BoxTrees, night: int, days: float, found: np.ndarray) -> int:
    """Large branches are compared with whole rows, and a small one's leaves all at once with each cell."""
    node, count, half_gap = trees.roots[night], 0, narrowed(0.5 * days)
    stop, rows = trees.after[node], _has_depth(_CELL_LANES, reach) | 1 << ROWS - 2
    while node < stop:
        after = trees.after[np.uint64(node)]
        leaves = (after - node + 1) >> 1
        if _touches_node(rows, reach, _WHOLE_ROWS, trees, node, half_gap):
            if leaves > LANES:
                node += 1
                continue
            touched = _leaves_touched(reach, rows, trees, node, leaves, half_gap)
            while touched:
                found[count] = trees.item[node + _LEAF_PLACES[leaves, lowest_lane(touched)]]
                count, touched = count + 1, touched & (touched - 1)
        node = after
    return count


@kernel
def _fast_rows(
    seen: Sighting, rate_error: float, nearest_au: float, index: NightIndex, night: Night, found: np.ndarray
) -> int:
    """What the body could be if it has come nearer than the grid follows, and so is now fast.

    In straight motion ρ²ω is constant, so the sine of the angle swept is the gap times √(ω1 ω2). The
    Sun's tide adds to that, and so does each observer's departure from free fall, such as the Earth's spin.
    """
    gap = night.mjd_tdb - seen.t
    v1, v2, _ = short_arc_velocities(seen.q, vector_at(night.observer_au), gap)
    days, speed = gap + night.spread_days, norm(seen.e_dot)
    common = days * (0.5 * TIDE_PER_DAY2 * days + night.spread_au / (gap * nearest_au))
    stray1 = common + days * norm(seen.q_dot - v1) / nearest_au
    stray2 = common + days * (norm(vector_at(night.observer_au_day) - v2) + night.spread_au_day) / nearest_au
    swept, count = days * (days * (speed + rate_error) + stray1), 0
    for mover in index.fast[night.fast_start : night.fast_stop]:
        sine = norm(cross(seen.e, vector_at(mover.direction)))
        is_in_reach = sine < SWEEP_MARGIN * (math.sqrt(swept * mover.speed_rad_day) + stray2)
        if is_in_reach and mover.speed_rad_day * FAST_APPROACH**2 > 0.5 * speed:
            found[count] = mover.row
            count += 1
    return count


@shared_kernel
def reachable_rows(
    reach: Reach, seen: Sighting, rate_error: float, index: NightIndex, night: int, found: np.ndarray
) -> int:
    """Write the night's tracklets that `seen` could have become into `found`, maybe twice; count them.

    `lay_rows` comes first. `rate_error` is the largest error of the rate to allow for, in rad/day.
    """
    record = index.nights[night]
    days = predict_virtual_asteroids(reach, seen, record, rate_error)
    for strip in range(_STRIPS):
        _box_strip(ALL_LANES, reach, strip, days)
    _box_whole_rows(ALL_LANES, reach)
    count = _walk(reach, index.trees, night, days, found)
    if -reach.least_rho_dot[0] * days > 0.5 * reach.rho[0]:
        count += _fast_rows(seen, rate_error, reach.rho[0], index, record, found[count:])
    return count
