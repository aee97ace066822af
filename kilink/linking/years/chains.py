"""Objects seen once an apparition, after Rodríguez, Gronchi, Baù and Jedicke (arXiv:2401.01202).

Pairs of tracklets that p9 joins are the edges of a graph. Three tracklets whose edges form a cycle, and agree
on the orbit, are fitted and then grown.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, allocating_kernel, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import TWO_PI
from kilink.evidence.arc_odds import Evidence, fits_two_body, set_anchor
from kilink.execution.sharing import derived
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ORBIT, Arc, ArcSet, Collector, Columns, is_full, load_arc
from kilink.fitting.descent import cost_of, descend
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, is_bound, pair_problem, trial_at
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.linking.run import collect_arcs, evidence_for
from kilink.linking.years.open_chains import open_chains
from kilink.linking.years.recovery import Recovery, follow_up, is_free, recovery_for
from kilink.orbits.attributable import Attributable, State, sighting_of, state_at_range
from kilink.orbits.elements import ECLIPTIC_POLE, inverse_axis
from kilink.orbits.integrator import put_state
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import cross, dot, norm, vector_at
from kilink.parameters.links import (
    APPARITION_DAYS,
    CYCLE_LOG_ODDS,
    ENERGY_TOLERANCE,
    HOPELESS_CHI2,
    MOMENTUM_TOLERANCE,
    NEAREST_ROOT_AU,
    RANGE_TOLERANCE,
    ROOT_MAGNITUDE_GAP,
)
from kilink.parameters.pairs import CHI2_LIMIT
from kilink.search.momenta import likely_momenta, momentum_chi2

_EDGES_A_BUFFER = 65_536

EDGE = np.dtype(
    [("first", "i8"), ("second", "i8"), ("log_ranges", "f8", 2), ("mjd_tdb", "f8"), ("state", "f8", 6)]
)
Edge: TypeAlias = Record


@inlined
def _distance_modulus(state: State, rho: float) -> float:
    return 5.0 * math.log10(rho * norm(state.r))


@kernel
def _best_start(problem: PairProblem, first: State, rho1: float, rho2: float) -> tuple[Trial, Branch]:
    """Among the branches with about as many revolutions as the root's own orbit makes."""
    turns = (
        math.sqrt(GM * inverse_axis(first.r, first.v) ** 3) * (problem.second.t - problem.first.t) / TWO_PI
    )
    sense = 1 if dot(cross(first.r, first.v), ECLIPTIC_POLE) > 0.0 else -1
    log_rho, log_ratio, best_branch = math.log(rho1), math.log(rho2 / rho1), Branch(0, -1, sense)
    best = trial_at(problem, best_branch, log_rho, log_ratio)
    for revolutions in range(max(1, int(0.8 * turns - 0.2)), int(1.2 * turns + 0.2) + 1):
        for side in (-1, 1):
            trial = trial_at(problem, Branch(revolutions, side, sense), log_rho, log_ratio)
            if cost_of(trial) < cost_of(best):
                best, best_branch = trial, Branch(revolutions, side, sense)
    return best, best_branch


@kernel
def _try_root(a: Attributable, b: Attributable, root: np.ndarray, edge: Edge) -> bool:
    first, second = (
        state_at_range(sighting_of(a), root[0], root[2]),
        state_at_range(sighting_of(b), root[1], root[3]),
    )
    if min(root[0], root[1]) < NEAREST_ROOT_AU or not inverse_axis(first.r, first.v) > 0.0:
        return False
    expected = _distance_modulus(second, root[1]) - _distance_modulus(first, root[0])
    if abs(b.magnitude - a.magnitude - expected) > ROOT_MAGNITUDE_GAP:
        return False
    problem = pair_problem(a, b)
    start, branch = _best_start(problem, first, root[0], root[1])
    if not cost_of(start) < HOPELESS_CHI2:
        return False
    best = descend(problem, branch, start.log_rho, start.log_ratio, CHI2_LIMIT)
    edge.log_ranges[0], edge.log_ranges[1], edge.mjd_tdb = (
        best.log_rho,
        best.log_rho + best.log_ratio,
        best.state1.t,
    )
    put_state(best.state1.r, best.state1.v, edge.state)
    return is_bound(best) and chi2_of(best) <= CHI2_LIMIT


@kernel
def _find_edges(
    attributables: np.ndarray,
    momenta: np.ndarray,
    rows: np.ndarray,
    limits: tuple[float, float],
    scratch: tuple,
    edges: np.ndarray,
) -> tuple[int, int]:
    """Go on until the buffer is nominally full. Gives the rows done and the edges written."""
    (p9_work, roots), (gap_days, momentum_limit), count = scratch, limits, 0
    for done, row in enumerate(rows):
        if count >= _EDGES_A_BUFFER:
            return done, count
        a = attributables[row]
        for other in range(row + 1, len(attributables)):
            b = attributables[other]
            if not APPARITION_DAYS < b.mjd_tdb - a.mjd_tdb <= gap_days:
                continue
            if momentum_chi2(momenta[row], momenta[other]) > momentum_limit:
                continue
            for k in range(p9_ranges(sighting_of(a), sighting_of(b), p9_work, roots)):
                if _try_root(a, b, roots[k], edges[count]):
                    edges[count].first, edges[count].second = row, other
                    count += 1
    return len(rows), count


def edges_task(gap_days: float, momentum_limit: float, unit: Arrays) -> Arrays:
    """The edges that start in the unit's core, in order of their ends."""
    attributables, rows, found = unit["attributables"], unit["core"], []
    scratch, limits = (p9_workspace(), np.empty((9, 4))), (float(gap_days), momentum_limit)
    momenta = derived(likely_momenta, attributables)
    while len(rows):
        edges = np.zeros(_EDGES_A_BUFFER + 9 * len(attributables), EDGE)
        done, count = _find_edges(attributables, momenta, rows, limits, scratch, edges)
        found.append(edges[:count].copy())
        rows = rows[done:]
    edges = np.concatenate(found)
    edges["first"], edges["second"] = unit["members"][edges["first"]], unit["members"][edges["second"]]
    return {"edges": edges, "counts": np.array([len(unit["core"])])}


@inlined
def _agree(one: Edge, one_end: int, other: Edge, other_end: int) -> bool:
    """Two edges that meet at the given ends."""
    if abs(one.log_ranges[one_end] - other.log_ranges[other_end]) > RANGE_TOLERANCE:
        return False
    r1, v1, r2, v2 = (
        vector_at(one.state),
        vector_at(one.state, 3),
        vector_at(other.state),
        vector_at(other.state, 3),
    )
    if norm(cross(r1, v1) - cross(r2, v2)) > MOMENTUM_TOLERANCE * norm(cross(r1, v1)):
        return False
    return abs(inverse_axis(r1, v1) - inverse_axis(r2, v2)) * norm(r1) < ENERGY_TOLERANCE


@kernel
def _is_closed(edges: np.ndarray, starts: np.ndarray, near: Edge, far: Edge) -> bool:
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


def cycles_of(edges: np.ndarray, mjd_tdb: np.ndarray) -> ArcSet:
    """Unfitted arcs of three tracklets, closed or open. The edges are sorted by their ends."""
    starts = np.searchsorted(edges["first"], np.arange(len(mjd_tdb) + 1))
    near, far = np.array(_cycles(edges, starts), np.int64).reshape(-1, 2).T
    rows = np.column_stack([edges["first"][near], edges["second"][near], edges["second"][far]])
    rows, far = map(np.concatenate, zip((rows, far), open_chains(edges, mjd_tdb), strict=True))
    rows, kept = np.unique(rows, axis=0, return_index=True)
    guides = edges.take(far[kept])
    orbits = np.zeros(len(rows), ORBIT)
    orbits["epoch_mjd_tdb"], orbits["state"] = guides["mjd_tdb"], guides["state"]
    orbits["nearest_au"] = np.exp(guides["log_ranges"].min(axis=1))
    return ArcSet(orbits, np.full(len(rows), 3), rows.ravel())


@kernel
def _follow_cycles(
    evidence: Evidence, recovery: Recovery, cycles: Columns, start: int, arc: Arc, found: Collector
) -> int:
    for number in range(start, len(cycles.orbits)):
        if is_full(found):
            return number
        load_arc(cycles, number, arc)
        if is_free(recovery, arc) and fits_two_body(evidence, arc):
            set_anchor(evidence, arc)
            if arc.orbit.support + arc.orbit.anchor > CYCLE_LOG_ODDS:
                follow_up(evidence, recovery, arc, found)
    return len(cycles.orbits)


def cycles_task(gap_days: float, unit: Arrays) -> Arrays:
    return collect_arcs(_follow_cycles, evidence_for(unit), recovery_for(unit, gap_days), unit)
