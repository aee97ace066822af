"""Seeks pairs in other years through two tracklets at once, where recovery would cost too much."""

from functools import partial

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fits_well, weigh_finely
from kilink.evidence.redetection import Odds
from kilink.execution.sharing import shared
from kilink.execution.units import Arrays, Unit
from kilink.fitting.arcs import Arc, ArcSet, Collector, Columns, is_full, load_arc
from kilink.linking.run import (
    UNIT_SECONDS,
    LinkRun,
    arcs_in_parts,
    budget_seconds,
    collect_arcs,
    evidence_for,
    report_left_out,
)
from kilink.linking.years.recovery import Recovery, follow_up, is_free, pool_units, recovery_for
from kilink.orbits.attributable import have_rates
from kilink.parameters.links import CHEAP_SHARE
from kilink.parameters.manifolds import MANIFOLD_SECONDS, MANIFOLD_SECONDS_A_TRACKLET
from kilink.search.agreement import agreements_among, sharpened
from kilink.search.manifold import manifolds_of
from kilink.search.manifold_leads import leads_on
from kilink.search.momentum_index import MomentumIndex, index_momenta
from kilink.settings import Settings


@kernel
def _follow_agreements(
    evidence: Evidence, recovery: Recovery, arcs: Columns, start: int, arc: Arc, found: Collector
) -> int:
    """Each arc comes with the odds of its pair."""
    for number in range(start, len(arcs.orbits)):
        if is_full(found):
            return number
        load_arc(arcs, number, arc)
        pair = arcs.orbits[number]
        fits = is_free(recovery, arc) and fits_well(evidence, arc)
        if fits and arc.orbit.support > pair.support + recovery.lead_log_odds:
            follow_up(evidence, recovery, arc, found, pair.support + pair.anchor)
    return len(arcs.orbits)


@kernel
def _weigh_all_finely(orbits: np.ndarray) -> None:
    for orbit in orbits:
        weigh_finely(orbit)


def _indexed(run: LinkRun, rows: np.ndarray) -> Arrays:
    first_mjd, leaves, momenta = index_momenta(run.odds, rows)
    return {"first_mjd": np.array([first_mjd]), "leaves": shared(leaves), "momenta": shared(momenta)}


def _index_in(unit: Arrays) -> MomentumIndex:
    return MomentumIndex(unit["first_mjd"].item(), unit["leaves"], unit["momenta"])


def agreeing_task(gap_days: float, unit: Arrays) -> Arrays:
    evidence, pairs, attributables = evidence_for(unit), ArcSet.from_arrays(unit), unit["attributables"]
    manifolds = manifolds_of(pairs.orbits)
    leads = leads_on(_index_in(unit), pairs.orbits, manifolds, gap_days)
    leads = sharpened(attributables, evidence.fitter.perturbers, pairs.columns, manifolds, leads)
    odds = Odds(attributables, evidence.background, evidence.shares)
    agreements, crowded_out = agreements_among(odds, pairs.columns, manifolds, leads)
    evidence.fitter.scratch["dropped"][0, Cap.LEADS] = crowded_out
    arcs = ArcSet(
        pairs.orbits.take(agreements["pair"]), np.full(len(agreements), 4), agreements["rows"].ravel()
    )
    _weigh_all_finely(arcs.orbits)
    arcs.orbits["state"] = agreements["state"]
    result = collect_arcs(_follow_agreements, evidence, recovery_for(unit, gap_days), unit | arcs.to_arrays())
    return result | {"counts": np.array([len(pairs), len(arcs)])}


def meeting_task(gap_days: float, unit: Arrays) -> Arrays:
    orbits = ArcSet.from_arrays(unit).orbits
    leads = leads_on(_index_in(unit), orbits, manifolds_of(orbits), gap_days)
    return {"met": np.bincount(leads["pair"], minlength=len(orbits)) > 0, "counts": np.array([len(orbits)])}


def _seconds_a_pair(tracklets: int) -> float:
    return MANIFOLD_SECONDS + MANIFOLD_SECONDS_A_TRACKLET * tracklets


def _likeliest(run: LinkRun, pairs: ArcSet, seconds_a_pair: float, budget: float, kind: str) -> ArcSet:
    """As many as the budget allows."""
    count = int(min(len(pairs), budget / seconds_a_pair))
    if left := len(pairs) - count:
        what = f"the search for two tracklets in other years, for {left:,} of {len(pairs):,} {kind}"
        report_left_out(run.progress, what, left * seconds_a_pair)
    return pairs.select(np.argsort(-pairs.log_odds, kind="stable")[:count])


def _worth_seeking(run: LinkRun, pairs: ArcSet, rows: np.ndarray, settings: Settings) -> ArcSet:
    """The pairs that no search has seen, and the likeliest old ones of which a fresh row is a lead.

    In a large file nearly every pair has such a lead, so the old ones get only a share of the budget.
    """
    is_new = run.hold_fresh(pairs)
    if run.fresh is None or is_new.all() or not len(fresh := rows[run.fresh[rows]]):
        return pairs.select(is_new)
    budget, index = CHEAP_SHARE * budget_seconds(settings), _indexed(run, fresh)
    old = _likeliest(run, pairs.select(~is_new), _seconds_a_pair(len(rows)), budget, "old pairs")
    run.progress.begin("seeking pairs among the new tracklets", len(old), "pairs")
    parts = arcs_in_parts(old, np.full(len(old), _seconds_a_pair(len(fresh))), UNIT_SECONDS)
    units: list[Unit] = [partial(dict, index, **part.to_arrays()) for part in parts]
    results = run.gather("meetings", partial(meeting_task, settings.max_gap_days), units)
    are_met = np.concatenate([np.empty(0, bool), *(result["met"] for result in results)])
    return ArcSet.joined([pairs.select(is_new), old.select(are_met)])


def _with_index(unit: Unit, index: Arrays) -> Arrays:
    return unit() | index


def link_by_agreement(run: LinkRun, links: ArcSet, pairs: ArcSet, settings: Settings) -> ArcSet:
    """The likeliest pairs go first. All odds must be the run's."""
    pool = run.unexplained(links)
    rows = np.flatnonzero(pool & have_rates(run.table.attributables))
    pairs, seconds = _worth_seeking(run, pairs.within(pool), rows, settings), _seconds_a_pair(len(rows))
    pairs = _likeliest(run, pairs, seconds, budget_seconds(settings), "pairs")
    if not (count := len(pairs)):
        return links
    run.progress.begin("seeking two tracklets of other years", count, "pairs")
    index = _indexed(run, rows)
    units = (
        partial(_with_index, unit, index) for unit in pool_units(run, pairs, np.full(count, seconds), pool)
    )
    return run.resolve(
        links, run.gather_arcs("agreements", partial(agreeing_task, settings.max_gap_days), units)
    )
