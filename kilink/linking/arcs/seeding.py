"""What a worker does with one unit of a search for links: finds pairs, and grows each into an arc."""

import math
from typing import Any, NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import ARC, SAME_NIGHT_DAYS, Fitter, copy_arc
from kilink.linking.arcs.arc_fit import fit_arc, set_anchor
from kilink.linking.arcs.arc_set import Collector, collect, is_full, new_collector
from kilink.linking.arcs.attribution import Lookout, new_lookout
from kilink.linking.arcs.growth import grow
from kilink.linking.arcs.settling import is_sure, settle
from kilink.linking.arcs.units import fitter_for, result_of
from kilink.linking.pairing.minima import branch_of
from kilink.linking.pairing.model import pair_problem, trial_at
from kilink.linking.search.nights import index_nights
from kilink.linking.search.partners import Search, find_partners, new_search
from kilink.orbits.kepler import propagate
from kilink.orbits.path import put_state

# Looser than a pair's verdict (99.99 %), since a third night will judge.
SEED_CHI2 = 18.4
_LEAST_PAIR_LOG_ODDS = math.log(0.02)


class Round(NamedTuple):
    shortest_days: float  # of the pairs that seed
    longest_days: float
    reach_days: float  # of growth beyond an arc's ends
    keep_pairs: bool  # also collect the likelier pairs that did not grow


@kernel
def start_from_pair(fitter: Fitter, arc: Any, first: int, second: int, minima: Any, k: int) -> bool:
    """Make `arc` a pair, fitted from its `k`th minimum."""
    problem = pair_problem(fitter.attributables[first], fitter.attributables[second])
    trial = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])
    state = propagate(trial.state1, 0.5 * (problem.first.t + problem.second.t))
    arc.size, arc.rows[0], arc.rows[1] = 2, first, second
    arc.orbit.epoch_mjd_tdb, arc.orbit.nearest_au = (
        state.t,
        math.exp(trial.log_rho + min(0.0, trial.log_ratio)),
    )
    put_state(state.r, state.v, arc.orbit.state)
    return fit_arc(fitter, arc)


@kernel
def _start_from_likeliest(fitter: Fitter, arc: Any, first: int, second: int, minima: Any) -> bool:
    """Short arcs of distant bodies often fit a prograde and a retrograde orbit alike."""
    best, spare = -math.inf, fitter.scratch[0].spare
    for k in range(minima.found):
        if minima.chi2[k] <= SEED_CHI2 and start_from_pair(fitter, spare, first, second, minima, k):
            odds = spare.orbit.support + math.log(spare.orbit.first_visibility)
            if odds > best:
                best = odds
                copy_arc(spare, arc, 0, 2)
    return best > -math.inf


@kernel
def _next_best(search: Search, count: int) -> int:
    """The untried pair of least cost, marked as tried."""
    best = 0
    for k in range(count):
        if search.minima[k].cost[0] < search.minima[best].cost[0]:
            best = k
    search.minima[best].cost[0] = math.inf
    return best


@kernel
def _seed_from(
    fitter: Fitter,
    lookout: Lookout,
    search: Search,
    row: int,
    groups: np.ndarray,
    arc: Any,
    plan: Round,
    found: Collector,
) -> None:
    """`groups` labels tracklets that an arc already holds together."""
    count = find_partners(search, row)
    for _ in range(count):
        k = _next_best(search, count)
        other = search.partners[k]
        if not (search.eligible[row] and search.eligible[other]) or 0 <= groups[row] == groups[other]:
            continue
        if not _start_from_likeliest(fitter, arc, row, other, search.minima[k]):
            continue
        grow(fitter, lookout, arc, plan.reach_days)
        if settle(fitter, arc):
            collect(found, arc)
            for member in arc.rows[: arc.size]:
                groups[member] = (row + 1) * len(groups) + other
                search.eligible[member] &= not is_sure(arc.orbit)
        elif plan.keep_pairs and arc.size == 2:
            set_anchor(fitter, arc)
            if arc.orbit.support + arc.orbit.anchor > _LEAST_PAIR_LOG_ODDS:
                collect(found, arc)


@kernel
def _seed_rows(
    fitter: Fitter,
    lookout: Lookout,
    search: Search,
    rows: np.ndarray,
    groups: np.ndarray,
    arc: Any,
    plan: Round,
    found: Collector,
) -> int:
    for done, row in enumerate(rows):
        if is_full(found):
            return done
        if search.eligible[row]:
            _seed_from(fitter, lookout, search, row, groups, arc, plan, found)
    return len(rows)


def seeding_task(plan: Round, unit: Arrays) -> Arrays:
    attributables, rows = unit["attributables"], unit["core"]
    index, gaps_days = (
        index_nights(attributables),
        (max(plan.shortest_days, SAME_NIGHT_DAYS), plan.longest_days),
    )
    search = new_search(attributables, index, unit["unexplained"].copy(), gaps_days, SEED_CHI2)
    fitter, lookout = fitter_for(unit), new_lookout(index, np.ones(len(attributables), bool))
    groups = np.unique(unit["owners"], return_inverse=True)[1] - (unit["owners"].min() < 0)
    arc, collector, found = np.zeros(1, ARC), new_collector(), []
    while len(rows):
        rows = rows[_seed_rows(fitter, lookout, search, rows, groups, arc[0], plan, collector) :]
        found.append(collector.drain())
    counts = search.scratch[0]
    return result_of(unit, found, len(unit["core"]), counts["screened"], counts["fitted"], counts["accepted"])
