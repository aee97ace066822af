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
from kilink.linking.run import LinkRun, budget_seconds, collect_arcs, evidence_for, report_left_out
from kilink.linking.years.recovery import Recovery, follow_up, is_free, pool_units, recovery_for
from kilink.orbits.attributable import have_rates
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


def agreeing_task(gap_days: float, unit: Arrays) -> Arrays:
    evidence, pairs, attributables = evidence_for(unit), ArcSet.from_arrays(unit), unit["attributables"]
    index = MomentumIndex(float(attributables["mjd_tdb"][0]), unit["leaves"], unit["momenta"])
    manifolds = manifolds_of(pairs.orbits)
    leads = leads_on(index, pairs.orbits, manifolds, gap_days)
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


def _with_index(unit: Unit, index: Arrays) -> Arrays:
    return unit() | index


def link_by_agreement(run: LinkRun, links: ArcSet, pairs: ArcSet, settings: Settings) -> ArcSet:
    """The likeliest pairs go first. All odds must be the run's."""
    pool = run.unexplained(links)
    pairs, rows = pairs.within(pool), np.flatnonzero(pool & have_rates(run.table.attributables))
    seconds = MANIFOLD_SECONDS + MANIFOLD_SECONDS_A_TRACKLET * len(rows)
    count = int(min(len(pairs), budget_seconds(settings) / seconds))
    if left := len(pairs) - count:
        what = f"the search for two tracklets in other years, for {left:,} of {len(pairs):,} pairs"
        report_left_out(run.progress, what, left * seconds)
    if not count:
        return links
    run.progress.begin("seeking two tracklets of other years", count, "pairs")
    pairs = pairs.select(np.argsort(-pairs.log_odds, kind="stable")[:count])
    index = index_momenta(run.odds, rows)
    own = {"leaves": shared(index.leaves), "momenta": shared(index.momenta)}
    units = (
        partial(_with_index, unit, own) for unit in pool_units(run, pairs, np.full(count, seconds), pool)
    )
    return run.resolve(
        links, run.gather_arcs("agreements", partial(agreeing_task, settings.max_gap_days), units)
    )
