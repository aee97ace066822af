"""Pairs of tracklets from different apparitions that p9 joins: the edges of the graph of chains."""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.execution.runner import Arrays
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.linking.arcs.arc import APPARITION_DAYS
from kilink.linking.pairing.descent import cost_of, descend
from kilink.linking.pairing.model import PairProblem, Trial, chi2_of, is_bound, pair_problem, trial_at
from kilink.linking.results import CHI2_LIMIT
from kilink.orbits.attributable import State, sighting_of, state_at_range
from kilink.orbits.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.constants import TWO_PI
from kilink.orbits.elements import ECLIPTIC_POLE, inverse_axis
from kilink.orbits.lambert import Branch
from kilink.orbits.path import put_state
from kilink.orbits.vectors import cross, dot, norm

_NEAREST_AU = 0.05
# Noise moves a root, and with it the H that it implies, so this is well beyond a light curve.
_LARGEST_MAGNITUDE_GAP = 1.5
_HOPELESS_COST = 1e4
_EDGES_A_BUFFER = 65_536

EDGE = np.dtype(
    [("first", "i8"), ("second", "i8"), ("log_ranges", "f8", 2), ("mjd_tdb", "f8"), ("state", "f8", 6)]
)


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
def _try_root(a: Any, b: Any, root: np.ndarray, edge: Any) -> bool:
    first, second = (
        state_at_range(sighting_of(a), root[0], root[2]),
        state_at_range(sighting_of(b), root[1], root[3]),
    )
    if min(root[0], root[1]) < _NEAREST_AU or not inverse_axis(first.r, first.v) > 0.0:
        return False
    expected = _distance_modulus(second, root[1]) - _distance_modulus(first, root[0])
    if abs(b.magnitude - a.magnitude - expected) > _LARGEST_MAGNITUDE_GAP:
        return False
    problem = pair_problem(a, b)
    start, branch = _best_start(problem, first, root[0], root[1])
    if not cost_of(start) < _HOPELESS_COST:
        return False
    best = descend(problem, branch, start, CHI2_LIMIT)
    edge.log_ranges[0], edge.log_ranges[1], edge.mjd_tdb = (
        best.log_rho,
        best.log_rho + best.log_ratio,
        best.state1.t,
    )
    put_state(best.state1.r, best.state1.v, edge.state)
    return is_bound(best) and chi2_of(best) <= CHI2_LIMIT


@kernel
def _find_edges(
    attributables: np.ndarray, rows: np.ndarray, gap_days: float, scratch: tuple, edges: np.ndarray
) -> tuple[int, int]:
    """Go on until the buffer is nominally full. Gives the rows done and the edges written."""
    (p9_work, roots), count = scratch, 0
    for done, row in enumerate(rows):
        if count >= _EDGES_A_BUFFER:
            return done, count
        a = attributables[row]
        for other in range(row + 1, len(attributables)):
            b = attributables[other]
            if not APPARITION_DAYS < b.mjd_tdb - a.mjd_tdb <= gap_days:
                continue
            for k in range(p9_ranges(sighting_of(a), sighting_of(b), p9_work, roots)):
                if count < len(edges) and _try_root(a, b, roots[k], edges[count]):
                    edges[count].first, edges[count].second = row, other
                    count += 1
    return len(rows), count


def edges_task(gap_days: float, unit: Arrays) -> Arrays:
    """The edges that start in the unit's core, in order of their ends."""
    attributables, rows, found = unit["attributables"], unit["core"], []
    scratch = p9_workspace(), np.empty((9, 4))
    while len(rows):
        edges = np.zeros(_EDGES_A_BUFFER + 2 * len(attributables), EDGE)
        done, count = _find_edges(attributables, rows, gap_days, scratch, edges)
        found.append(edges[:count].copy())
        rows = rows[done:]
    edges = np.concatenate(found)
    edges["first"], edges["second"] = unit["members"][edges["first"]], unit["members"][edges["second"]]
    return {"edges": edges, "counts": np.array([len(unit["core"])])}
