"""Where an orbit could have carried a tracklet by another night, as boxes in position and rate.

Each cell of virtual asteroids gives one box on nine axes: direction, rate, and the direction traced back half
the gap. Position and rate vary together across a cell, so that last triple is much the tightest.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.orbits.attributable import Sighting
from kilink.orbits.lambert import short_arc_velocities
from kilink.orbits.vectors import cross, norm, vector_at
from kilink.parameters.pairs import CLOSEST_APPROACH, SWEEP_MARGIN
from kilink.search.night_index import TIDE_PER_DAY2, Night, NightIndex
from kilink.search.virtual_asteroids import CELLS, COLUMNS, ROWS, Reach, predict_virtual_asteroids

_GROUP = 8  # cells that one instruction compares
_GROUPS = CELLS // _GROUP
_LOWEST_BIT = np.array([max(0, (bits & -bits).bit_length() - 1) for bits in range(1 << _GROUPS)], np.uint8)


@kernel
def _allow_for_bowing(reach: Reach, days: float) -> None:
    """A cell bulges beyond its corners by about the square of its size, in angle and in ln range."""
    tenth, half_gap = np.float32(0.1), np.float32(0.5 * days)
    for cell in range(CELLS):
        angle_squared = np.float32(0.0)
        for axis in range(3):
            here = reach.node[axis, cell]
            along, across = reach.node[axis, cell + ROWS] - here, reach.node[axis, cell + 1] - here
            angle_squared += along * along + across * across
        zoom = reach.zoom[cell + ROWS] / reach.zoom[cell] - np.float32(1.0)
        reach.bow[cell] = tenth * angle_squared
        reach.back_bow[cell] = half_gap * (tenth + tenth) * zoom * zoom


@inlined
def _corner_pad(reach: Reach, triple: int, cell: int, node: int) -> float:
    bow, speed = reach.bow[cell], reach.speed[node]
    if triple == 0:
        return reach.position_pad[node] + bow
    if triple == 1:
        return reach.rate_pad[node] + (bow + bow) * speed
    return reach.back_pad[node] + bow + bow + reach.back_bow[cell] * speed


@inlined
def _box_triple(reach: Reach, triple: int) -> None:
    for axis in range(3 * triple, 3 * triple + 3):
        for cell in range(CELLS):
            low, high = np.float32(np.inf), np.float32(-np.inf)
            # Between rows the corners stray from a chord by a share of its length.
            for node in (cell, cell + ROWS):
                near, far = reach.node[axis, node], reach.node[axis, node + 1]
                stray = np.float32(0.1) * abs(far - near)
                near_pad = stray + _corner_pad(reach, triple, cell, node)
                far_pad = stray + _corner_pad(reach, triple, cell, node + 1)
                low = min(low, min(near - near_pad, far - far_pad))
                high = max(high, max(near + near_pad, far + far_pad))
            reach.low[axis, cell], reach.high[axis, cell] = low, high


@kernel
def _box_cells(reach: Reach) -> None:
    _box_triple(reach, 0)
    _box_triple(reach, 1)
    _box_triple(reach, 2)
    for column in range(COLUMNS - 1):  # the last row has no row beyond it
        reach.low[0, column * ROWS + ROWS - 1] = np.inf


@inlined
def _overlaps(reach: Reach, axis: int, cell: int, low: float, high: float) -> bool:
    return (reach.low[axis, cell] <= high) & (reach.high[axis, cell] >= low)


@inlined
def _overlaps_thrice(
    reach: Reach, k: int, cell: int, low: np.ndarray, high: np.ndarray, half_gap: np.float32
) -> bool:
    """In the kth component of direction, of rate, and of the direction traced back."""
    return (
        _overlaps(reach, k, cell, low[k], high[k])
        & _overlaps(reach, k + 3, cell, low[k + 3], high[k + 3])
        & _overlaps(reach, k + 6, cell, low[k] - half_gap * high[k + 3], high[k] - half_gap * low[k + 3])
    )


@inlined
def _groups_touched(
    reach: Reach, groups: int, low: np.ndarray, high: np.ndarray, half_gap: np.float32
) -> int:
    """Those of some groups of cells that touch a box. Each has a bit."""
    touched = 0
    while groups:
        group, touches = _LOWEST_BIT[groups], False
        for lane in range(_GROUP):
            cell = _GROUP * group + lane
            touches |= (
                _overlaps_thrice(reach, 0, cell, low, high, half_gap)
                & _overlaps_thrice(reach, 1, cell, low, high, half_gap)
                & _overlaps_thrice(reach, 2, cell, low, high, half_gap)
            )
        touched, groups = touched | touches << group, groups & (groups - 1)
    return touched


@kernel
def _walk(reach: Reach, index: NightIndex, night: int, days: float, found: np.ndarray) -> int:
    """A node is compared only with the groups of cells that touched its parent."""
    trees, half_gap = index.trees, np.float32(0.5 * days)
    node, groups, waiting, count = trees.roots[night], (1 << _GROUPS) - 1, 0, 0
    while True:
        groups = _groups_touched(reach, groups, trees.low[node], trees.high[node], half_gap)
        if groups and trees.item[node] < 0:
            node += 1
            reach.waiting[waiting, 0], reach.waiting[waiting, 1] = trees.after[node], groups
            waiting += 1
            continue
        if groups:
            found[count] = trees.item[node]
            count += 1
        if waiting == 0:
            return count
        waiting -= 1
        node, groups = reach.waiting[waiting, 0], reach.waiting[waiting, 1]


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
        if is_in_reach and mover.speed_rad_day * CLOSEST_APPROACH**2 > 0.5 * speed:
            found[count] = mover.row
            count += 1
    return count


@kernel
def reachable_rows(
    reach: Reach, seen: Sighting, rate_error: float, index: NightIndex, night: int, found: np.ndarray
) -> int:
    """Write the night's tracklets that `seen` could have become into `found`, maybe twice; count them.

    `lay_rows` comes first. `rate_error` is the largest error of the rate to allow for, in rad/day.
    """
    record = index.nights[night]
    days = predict_virtual_asteroids(reach, seen, record, rate_error)
    _allow_for_bowing(reach, days)
    _box_cells(reach)
    count = _walk(reach, index, night, days, found)
    if -reach.least_rho_dot[0] * days > 0.5 * reach.rho[0]:
        count += _fast_rows(seen, rate_error, reach.rho[0], index, record, found[count:])
    return count
