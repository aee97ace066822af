"""The stages of linking across years, cheapest and surest first. Each thins the sky for the next."""

from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.tracklets.nights import nights_in_reach, partners_in_reach
from kilink.fitting.arcs import ArcSet
from kilink.linking.run import UNIT_SECONDS, LinkRun, arc_units, budget_seconds, equal_parts, report_left_out
from kilink.linking.settings import Settings
from kilink.linking.years.chains import EDGE, cycles_of, cycles_task, edges_task
from kilink.linking.years.distant import link_distant_pairs
from kilink.linking.years.joining import join_arcs
from kilink.linking.years.recovery import pieces_needed, recovery_task
from kilink.orbits.attributable import have_rates
from kilink.parameters.links import (
    APPARITION_DAYS,
    FOLLOW_UP_SECONDS,
    P9_PAIR_SECONDS,
    PREDICTION_SECONDS,
    RECOVERY_ROUNDS,
    TYPICAL_LEADS,
    WORTH_REPEATING,
)


def _pool(run: LinkRun, links: ArcSet, lone_apparitions_too: bool) -> np.ndarray:
    """A mask of the rows that no sure link holds; if asked, also those of links within one apparition."""
    taken = links.select(run.spans_apparitions(links)) if lone_apparitions_too else links
    return run.unexplained(taken)


def _recovery_seconds(run: LinkRun, arcs: ArcSet, gap_days: float) -> np.ndarray:
    mjd = run.table.attributables["mjd_tdb"]
    in_reach = nights_in_reach(mjd, arcs.orbits["epoch_mjd_tdb"], gap_days)
    # A third of the finest grid: its corners are skipped, and nearer nights take coarser ones.
    pieces = 1.0 + pieces_needed(arcs.orbits, min(gap_days, mjd[-1] - mjd[0])) / 3.0
    # Each lead is fitted, and then predicted to every night a few times as it grows.
    leads = np.minimum(pieces, TYPICAL_LEADS)
    return leads * FOLLOW_UP_SECONDS + PREDICTION_SECONDS * (pieces + 10.0 * leads) * in_reach


def _recover(
    run: LinkRun, links: ArcSet, arcs: ArcSet, pool: np.ndarray, gap_days: float, stage: str
) -> ArcSet:
    run.progress.begin("attributing tracklets of other years", len(arcs), "arcs")
    units = arc_units(run, arcs, _recovery_seconds(run, arcs, gap_days), np.flatnonzero(pool))
    return run.resolve(links, run.gather_arcs(stage, partial(recovery_task, gap_days), units))


def _affordable(run: LinkRun, arcs: ArcSet, settings: Settings) -> ArcSet:
    """The arcs to seek in other years, the best determined first, for as long as the cost is modest."""
    seconds = _recovery_seconds(run, arcs, settings.max_gap_days)
    order = np.argsort(seconds, kind="stable")
    count = np.searchsorted(np.cumsum(seconds[order]), budget_seconds(settings))
    if count < len(arcs):
        what = f"the search of other years for the {len(arcs) - count:,} least certain of {len(arcs):,} arcs"
        report_left_out(run.progress, what, seconds[order[count:]].sum())
    return arcs.select(order[:count])


def _recover_in_rounds(run: LinkRun, links: ArcSet, arcs: ArcSet, gap_days: float) -> ArcSet:
    for number, positions in enumerate(np.array_split(np.arange(len(arcs)), RECOVERY_ROUNDS)):
        now, pool = arcs.select(positions), _pool(run, links, True)
        links = _recover(run, links, now.within(pool), pool, gap_days, f"bridges-{number}")
    return links


def _chain(run: LinkRun, links: ArcSet, settings: Settings) -> ArcSet:
    pool = np.flatnonzero(_pool(run, links, False) & have_rates(run.table.attributables))
    gap_days = settings.max_gap_days
    mjd = run.table.attributables["mjd_tdb"][pool]
    partners = partners_in_reach(mjd, gap_days) - partners_in_reach(mjd, APPARITION_DAYS)
    seconds = P9_PAIR_SECONDS * partners
    if seconds.sum() > budget_seconds(settings):
        what = f"the search for objects seen once an apparition, among {partners.sum():,} pairs"
        report_left_out(run.progress, what, seconds.sum())
        return links
    run.progress.begin("pairing lone tracklets with p9", len(pool), "tracklets")
    units = (
        partial(run.table.cut, pool[part[0] :], pool[part]) for part in equal_parts(seconds, UNIT_SECONDS)
    )
    results = run.gather("edges", partial(edges_task, gap_days), units)
    edges = np.concatenate([np.empty(0, EDGE), *(result["edges"] for result in results)])
    cycles = cycles_of(edges, len(run.table.rows))
    run.progress.begin("fitting cycles of three", len(cycles), "cycles")
    cycle_units = arc_units(
        run, cycles, np.full(len(cycles), 0.1 * FOLLOW_UP_SECONDS), np.flatnonzero(_pool(run, links, True))
    )
    return run.resolve(links, run.gather_arcs("cycles", partial(cycles_task, gap_days), cycle_units))


def link_across_years(run: LinkRun, links: ArcSet, pairs: ArcSet, settings: Settings) -> ArcSet:
    """`links` and `pairs` are what was found within apparitions."""
    pairs = pairs.within(_pool(run, links, False))
    gap_days = settings.max_gap_days
    links = join_arcs(run, links, pairs, gap_days)
    # Joined arcs may take even linked tracklets, so that fragments of one object meet.
    joined, everything = run.spans_apparitions(links), np.ones(len(run.table.rows), bool)
    arcs = _affordable(run, ArcSet.joined([links.select(~joined), pairs]), settings)
    links = _recover(run, links, links.select(joined), everything, gap_days, "extensions")
    links = _recover_in_rounds(run, links, arcs, gap_days)
    pool = _pool(run, links, False)
    if pool.mean() < WORTH_REPEATING:
        run = replace(run, table=run.table.thinned_to(pool))
        again = arcs.within(pool)
        links = _recover(run, links, again, _pool(run, links, True), gap_days, "bridges-again")
    if not have_rates(run.table.attributables).all():
        links = link_distant_pairs(run, links, settings)
    return links if settings.chains == "never" else _chain(run, links, settings)
