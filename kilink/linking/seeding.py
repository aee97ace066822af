"""Finds the pairs of an apparition in rounds of growing gap, and grows each into an arc."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fit_and_weigh, is_sure, set_anchor, trim_ends
from kilink.execution.units import Arrays, Unit
from kilink.fitting.admissible import APPROACHING, RECEDING, zone_bits
from kilink.fitting.arcs import ARC, Arc, ArcSet, Collector, collect, copy_arc, is_full, new_collector
from kilink.fitting.minima import Minima, branch_of
from kilink.fitting.pair_model import is_bound, pair_problem, trial_at
from kilink.linking.growth import grow
from kilink.linking.run import LinkRun, cross_match_for, evidence_for, report_left_out, result_of
from kilink.orbits.attributable import have_rates
from kilink.orbits.integrator import put_state
from kilink.orbits.kepler import propagate
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import (
    ALWAYS_SEEDED_DAYS,
    HEAD_ON_SEED_DAYS,
    LEAST_PAIR_LOG_ODDS,
    ROUND_ENDS_DAYS,
    SCREENING_SECONDS,
    SEED_CHI2,
)
from kilink.search.attribution import CrossMatch
from kilink.search.partners import Search, find_partners, new_search
from kilink.search.stretches import column_in, index_among
from kilink.search.tiles import LEAST_LINK_TILE, divide

_WORK_A_UNIT = 300_000  # a few seconds, since an object at a tile's border is found twice
_THINNED_SHARE = 0.5  # with fewer tracklets unexplained, they repay an index of their own
_STANDING = np.dtype([("owner", "i4"), ("unexplained", "?"), ("sought", "?")])
_HEAD_ON = 1 << APPROACHING | 1 << RECEDING


class Round(NamedTuple):
    shortest_days: float  # of the pairs that seed
    longest_days: float
    reach_days: float  # of growth beyond an arc's ends
    zones: int  # of the admissible region, a bit for each kind


@kernel
def start_from_pair(evidence: Evidence, arc: Arc, first: int, second: int, minima: Minima, k: int) -> bool:
    """Make `arc` a pair, fitted from its `k`th minimum."""
    problem = pair_problem(evidence.fitter.attributables[first], evidence.fitter.attributables[second])
    trial = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])
    state = propagate(trial.state1, 0.5 * (problem.first.t + problem.second.t))
    arc.size, arc.rows[0], arc.rows[1] = 2, first, second
    arc.orbit.epoch_mjd_tdb, arc.orbit.unbound = state.t, not is_bound(trial)
    arc.orbit.nearest_au = math.exp(trial.log_rho + min(0.0, trial.log_ratio))
    put_state(state.r, state.v, arc.orbit.state)
    return fit_and_weigh(evidence, arc)


@kernel
def _start_from_likeliest(evidence: Evidence, arc: Arc, first: int, second: int, minima: Minima) -> bool:
    """Short arcs of distant bodies often fit a prograde and a retrograde orbit alike."""
    best, spare = -math.inf, evidence.fitter.scratch[0].spare
    for k in range(minima.found):
        fits = minima.chi2[k] <= SEED_CHI2 and start_from_pair(evidence, spare, first, second, minima, k)
        if fits and spare.orbit.support > best:
            best = spare.orbit.support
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
    evidence: Evidence,
    cross_match: CrossMatch,
    search: Search,
    row: int,
    groups: np.ndarray,
    arc: Arc,
    plan: Round,
    found: Collector,
) -> None:
    """`groups` labels tracklets that an arc already holds together, and is −1 for the rest."""
    count = find_partners(search, row)
    for _ in range(count):
        k = _next_best(search, count)
        other = search.partners[k]
        if not (search.eligible[row] and search.eligible[other]) or -1 != groups[row] == groups[other]:
            continue
        if not _start_from_likeliest(evidence, arc, row, other, search.minima[k]):
            continue
        set_anchor(evidence, arc, LEAST_PAIR_LOG_ODDS)
        is_likely = arc.orbit.support + arc.orbit.anchor > LEAST_PAIR_LOG_ODDS
        grow(
            evidence,
            cross_match,
            arc,
            plan.reach_days if is_likely else min(plan.reach_days, ALWAYS_SEEDED_DAYS),
        )
        if trim_ends(evidence, arc):
            collect(found, evidence.fitter, arc)
            search.scratch[0].grown += 1
            label = -1 - search.scratch[0].grown  # those of earlier rounds are positive
            for member in arc.rows[: arc.size]:
                groups[member] = label
                search.eligible[member] &= not is_sure(arc.orbit)
        elif arc.size == 2 or _start_from_likeliest(evidence, arc, row, other, search.minima[k]):
            set_anchor(evidence, arc)
            arc.orbit.weakest, arc.orbit.rival = math.inf, -math.inf
            if arc.orbit.support + arc.orbit.anchor > LEAST_PAIR_LOG_ODDS:
                collect(found, evidence.fitter, arc)


@kernel
def _seed_rows(
    evidence: Evidence,
    cross_match: CrossMatch,
    search: Search,
    rows: np.ndarray,
    groups: np.ndarray,
    arc: Arc,
    plan: Round,
    found: Collector,
) -> int:
    for done, row in enumerate(rows):
        if is_full(found):
            return done
        if search.eligible[row]:
            _seed_from(evidence, cross_match, search, row, groups, arc, plan, found)
    return len(rows)


def seeding_task(plan: Round, unit: Arrays) -> Arrays:
    evidence, rows = evidence_for(unit), unit["core"].astype(np.int64)
    cross_match = cross_match_for(unit)._replace(has_singles=False)
    eligible, groups = column_in(unit, "standing", "unexplained"), column_in(unit, "standing", "owner")
    sought = column_in(unit, "standing", "sought")
    index = index_among(unit, "standing", sought) if unit["is_thinned"] else cross_match.sky
    gaps_days = max(plan.shortest_days, SAME_NIGHT_DAYS), plan.longest_days
    search = new_search(evidence.fitter.attributables, index, eligible, gaps_days, SEED_CHI2, plan.zones)
    arc, collector, found = np.zeros(1, ARC), new_collector(), []
    while len(rows):
        rows = rows[_seed_rows(evidence, cross_match, search, rows, groups, arc[0], plan, collector) :]
        found.append(collector.drain())
    counts = search.scratch[0]
    return result_of(
        unit, evidence, found, len(unit["core"]), counts["screened"], counts["fitted"], counts["accepted"]
    )


def _seeding_units(run: LinkRun, standing: np.ndarray, seeds: np.ndarray, plan: Round) -> Iterator[Unit]:
    """From the tracklets of a mask, to those that are sought."""
    column = run.stretches.more("standing", standing)
    is_thinned = np.array(standing["sought"].mean() < _THINNED_SHARE or run.fresh is not None)

    def unit(core: np.ndarray) -> Arrays:
        sky = run.around(core, plan.reach_days, plan.longest_days + plan.reach_days)
        return sky | column.holding(sky["span"]) | {"core": core.astype(np.uint32), "is_thinned": is_thinned}

    work = np.where(seeds, 8.0 + run.table.crowding(plan.longest_days), 0.0)
    cores = divide(run.table.attributables, work, _WORK_A_UNIT, plan.reach_days, LEAST_LINK_TILE)
    return (partial(unit, core) for core in cores)


def _seed_round(run: LinkRun, links: ArcSet, plan: Round) -> ArcSet:
    table, rated = run.table, have_rates(run.table.attributables)
    unexplained, standing = run.unexplained(links) & rated, np.empty(len(rated), _STANDING)
    if plan.shortest_days > 0.0 or plan.zones == _HEAD_ON:
        unexplained &= ~table.doubtful
    standing["owner"], standing["unexplained"], standing["sought"] = (
        links.owners(len(rated)),
        unexplained,
        unexplained,
    )
    searches = [(standing, unexplained)]
    if run.fresh is not None:  # two old tracklets have been tried
        mjd, only_fresh = table.attributables["mjd_tdb"], standing.copy()
        only_fresh["sought"] &= run.fresh
        are_due = unexplained & ~run.fresh & run.meet_fresh(mjd + plan.shortest_days, mjd + plan.longest_days)
        has_later = mjd + max(plan.shortest_days, SAME_NIGHT_DAYS) <= mjd[-1]
        searches = [(standing, unexplained & run.fresh & has_later), (only_fresh, are_due)]
    units = chain.from_iterable(_seeding_units(run, *search, plan) for search in searches if search[1].any())
    count = sum(int(seeds.sum()) for _, seeds in searches)
    run.progress.begin(f"growing pairs up to {plan.longest_days:g} days apart", count, "tracklets")
    found, stage = [], f"seeds-{math.ceil(plan.longest_days)}" + "-head-on" * (plan.zones == _HEAD_ON)
    for result in run.gather(stage, partial(seeding_task, plan), units):
        _, screened, fitted, accepted = result["counts"].tolist()
        run.tally.pairs_screened += screened
        run.tally.pairs_fitted += fitted
        run.tally.pairs_accepted += accepted
        found.append(ArcSet.from_arrays(result))
    return ArcSet.joined(found)


def link_within_apparitions(
    run: LinkRun, links: ArcSet, gap_days: float, unbound: bool, budget: float
) -> tuple[ArcSet, ArcSet]:
    """These links and more, with no tracklet in common; and the likelier pairs that no third night joined."""
    pairs, screened = [], 0
    ends = [0.0, *(days for days in ROUND_ENDS_DAYS if days < gap_days), gap_days]
    for shortest_days, longest_days in pairwise(ends):
        if shortest_days >= ALWAYS_SEEDED_DAYS:
            seconds = SCREENING_SECONDS * screened * (longest_days / shortest_days) ** 4
            if seconds > budget:
                what = f"the search for objects with no two nights within {shortest_days:g} days"
                report_left_out(run.progress, what, seconds)
                break
        before = run.tally.pairs_screened
        plan = Round(shortest_days, longest_days, gap_days, zone_bits(unbound, head_on=False))
        found = _seed_round(run, links, plan)
        screened = run.tally.pairs_screened - before
        if (found.sizes > 2).any():
            links = run.resolve(links, found.select(found.sizes > 2))
        pairs.append(found.select(found.sizes == 2))
    # Head-on bodies are rare and costly to seek, so they come last, among what is left.
    plan = Round(0.0, min(gap_days, HEAD_ON_SEED_DAYS), gap_days, _HEAD_ON)
    found = _seed_round(run, links, plan)
    return run.resolve(links, found.select(found.sizes > 2)), ArcSet.joined(pairs)
