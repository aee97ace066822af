"""Objects seen once an apparition, after Rodríguez, Gronchi, Baù and Jedicke (arXiv:2401.01202).

Three tracklets whose edges form a cycle, and agree on the orbit, are fitted and then grown.
"""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import allocating_kernel, inlined, kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import ORBIT
from kilink.linking.arcs.arc_fit import set_anchor
from kilink.linking.arcs.arc_set import ArcSet, Collector, Columns, is_full, load_arc
from kilink.linking.arcs.units import drain_through
from kilink.linking.years.bridging import Bench, bench_for, fits_two_body, follow_up, is_free
from kilink.orbits.elements import inverse_axis
from kilink.orbits.vectors import cross, norm, vector_at

# How far two edges' estimates of one orbit may differ, as shares of range, energy and angular momentum.
_RANGE_TOLERANCE = 0.3
_ENERGY_TOLERANCE = 0.15
_MOMENTUM_TOLERANCE = 0.1
# A cycle this unlikely is still followed up, since a fourth tracklet would settle it.
_LEAST_LOG_ODDS = math.log(0.01)


@inlined
def _agree(one: Any, one_end: int, other: Any, other_end: int) -> bool:
    """Two edges that meet at the given ends."""
    if abs(one.log_ranges[one_end] - other.log_ranges[other_end]) > _RANGE_TOLERANCE:
        return False
    r1, v1, r2, v2 = (
        vector_at(one.state),
        vector_at(one.state, 3),
        vector_at(other.state),
        vector_at(other.state, 3),
    )
    if norm(cross(r1, v1) - cross(r2, v2)) > _MOMENTUM_TOLERANCE * norm(cross(r1, v1)):
        return False
    return abs(inverse_axis(r1, v1) - inverse_axis(r2, v2)) * norm(r1) < _ENERGY_TOLERANCE


@kernel
def _is_closed(edges: np.ndarray, starts: np.ndarray, near: Any, far: Any) -> bool:
    """Whether an agreeing edge joins the second ends of two edges from one tracklet."""
    low, high = starts[near.second], starts[near.second + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle].second < far.second else (low, middle)
    while low < starts[near.second + 1] and edges[low].second == far.second:
        if _agree(near, 1, edges[low], 0) and _agree(far, 1, edges[low], 1):
            return True
        low += 1
    return False


@allocating_kernel
def _cycles(edges: np.ndarray, starts: np.ndarray) -> list[tuple[int, int]]:
    return [
        (near, far)
        for near in range(len(edges))
        for far in range(near + 1, starts[edges[near].first + 1])
        if _agree(edges[near], 0, edges[far], 0) and _is_closed(edges, starts, edges[near], edges[far])
    ]


def cycles_of(edges: np.ndarray, tracklets: int) -> ArcSet:
    """Unfitted arcs of three tracklets. The edges are sorted by their ends."""
    starts = np.searchsorted(edges["first"], np.arange(tracklets + 1))
    near, far = edges[np.array(_cycles(edges, starts), np.int64).reshape(-1, 2).T]
    rows, kept = np.unique(
        np.column_stack([near["first"], near["second"], far["second"]]), axis=0, return_index=True
    )
    orbits = np.zeros(len(rows), ORBIT)
    orbits["epoch_mjd_tdb"], orbits["state"] = far["mjd_tdb"][kept], far["state"][kept]
    orbits["nearest_au"] = np.exp(far["log_ranges"][kept].min(axis=1))
    return ArcSet(orbits, np.full(len(rows), 3), rows.ravel())


@kernel
def _follow_cycles(bench: Bench, cycles: Columns, start: int, arc: Any, found: Collector) -> int:
    for number in range(start, len(cycles.orbits)):
        if is_full(found):
            return number
        load_arc(cycles, number, arc)
        if is_free(bench, arc) and fits_two_body(bench.fitter, arc):
            set_anchor(bench.fitter, arc)
            if arc.orbit.support + arc.orbit.anchor > _LEAST_LOG_ODDS:
                follow_up(bench, arc, found)
    return len(cycles.orbits)


def cycles_task(gap_days: float, unit: Arrays) -> Arrays:
    return drain_through(_follow_cycles, bench_for(unit, gap_days), unit)
