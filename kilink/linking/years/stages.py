"""The stages of linking across years, cheapest and surest first. Each thins the sky for the next."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.tracklets.nights import partners_in_reach
from kilink.evidence.redetection import corrected
from kilink.execution.sharing import shared
from kilink.execution.units import Unit, equal_parts
from kilink.fitting.arcs import ArcSet
from kilink.linking.calibration import with_coverage, with_returns
from kilink.linking.run import UNIT_SECONDS, LinkRun, budget_seconds, report_left_out
from kilink.linking.years.agreeing import link_by_agreement
from kilink.linking.years.chains import EDGE, cycles_of, cycles_task, edges_task
from kilink.linking.years.distant import link_distant_pairs
from kilink.linking.years.joining import join_arcs
from kilink.linking.years.recovery import pool_units, recovery_seconds, recovery_task
from kilink.orbits.attributable import have_rates
from kilink.parameters.links import (
    APPARITION_DAYS,
    BRIDGE_LOG_ODDS,
    CHEAP_SHARE,
    FOLLOW_UP_SECONDS,
    HOPELESS_BUDGETS,
    LEAST_PAIR_LOG_ODDS,
    LIKELY_MOMENTUM_CHI2,
    P9_PAIR_SECONDS,
    RECOVERY_ROUNDS,
    SHARPER_LOG_ODDS,
    WORTH_REPEATING_LOG_ODDS,
)
from kilink.settings import Settings


def _pool(run: LinkRun, links: ArcSet, lone_apparitions_too: bool) -> np.ndarray:
    """A mask of the rows that no sure link holds; if asked, also those of links within one apparition."""
    taken = links.select(run.spans_apparitions(links)) if lone_apparitions_too else links
    return run.unexplained(taken)


def _recover(
    run: LinkRun, links: ArcSet, arcs: ArcSet, pool: np.ndarray, gap_days: float, stage: str
) -> ArcSet:
    run.progress.begin("attributing tracklets of other years", len(arcs), "arcs")
    seconds, is_new = recovery_seconds(run.table.attributables, arcs, gap_days), run.hold_fresh(arcs)
    units = pool_units(run, arcs.select(is_new), seconds[is_new], pool)
    if run.fresh is not None and len(fresh := np.flatnonzero(run.fresh & pool)):
        units += pool_units(run, arcs.select(~is_new), seconds[~is_new] * len(fresh) / len(pool), pool, fresh)
    return run.resolve(links, run.gather_arcs(stage, partial(recovery_task, gap_days), units))


def _affordable(run: LinkRun, links: ArcSet, pairs: ArcSet, settings: Settings) -> ArcSet:
    """The arcs to recover, the best determined first: all links, and pairs at a modest cost."""
    arcs, budget = ArcSet.joined([links, pairs]), budget_seconds(settings)
    seconds = recovery_seconds(run.table.attributables, arcs, settings.max_gap_days)
    order = np.lexsort((seconds, arcs.sizes == 2))
    if seconds.sum() > HOPELESS_BUDGETS * budget:
        budget = min(budget, seconds[: len(links)].sum() + CHEAP_SHARE * budget)
    count = max(len(links), int(np.searchsorted(np.cumsum(seconds[order]), budget)))
    if count < len(arcs):
        what = (
            f"the search for lone tracklets in other years, for {len(arcs) - count:,} of {len(pairs):,} pairs"
        )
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
    common = {"members": shared(pool), "attributables": shared(run.table.attributables[pool])}
    units: list[Unit] = [partial(dict, common, core=core) for core in equal_parts(seconds, UNIT_SECONDS)]
    is_cheap = seconds.sum() < CHEAP_SHARE * budget_seconds(settings)
    results = run.gather(
        "edges", partial(edges_task, gap_days, math.inf if is_cheap else LIKELY_MOMENTUM_CHI2), units
    )
    edges = np.concatenate([np.empty(0, EDGE), *(result["edges"] for result in results)])
    cycles = cycles_of(edges, run.table.attributables["mjd_tdb"])
    run.progress.begin("fitting cycles of three", len(cycles), "cycles")
    cycle_units = pool_units(
        run, cycles, np.full(len(cycles), 0.1 * FOLLOW_UP_SECONDS), _pool(run, links, True)
    )
    return run.resolve(links, run.gather_arcs("cycles", partial(cycles_task, gap_days), cycle_units))


def _lead_log_share(run: LinkRun) -> float:
    """Of a lone tracklet, for a pair."""
    return float(run.shares["returns"][0, 0] + run.shares["returners"][0, :2].sum())


def _for_searching(run: LinkRun) -> LinkRun:
    """A search keeps an apparition at long odds. So it is told odds that let it propose all at even ones."""
    shares = run.shares.copy()
    shares["returns"] += BRIDGE_LOG_ODDS + np.array([SHARPER_LOG_ODDS, 0.0, 0.0])
    return replace(run, shares=shares)


def link_across_years(
    run: LinkRun, within: ArcSet, pairs: ArcSet, settings: Settings
) -> tuple[LinkRun, ArcSet]:
    """`within` and `pairs` are what was found within apparitions. The run comes back with measured shares."""
    within, pairs = corrected(within, run.odds), corrected(pairs, run.odds)
    pairs = pairs.select(pairs.log_odds > LEAST_PAIR_LOG_ODDS).within(_pool(run, within, False))
    gap_days = settings.max_gap_days
    run = with_coverage(run, within, pairs, gap_days)
    links = join_arcs(run, within, pairs, gap_days)
    # Joined arcs may take even linked tracklets, so that fragments of one object meet.
    joined, everything = run.spans_apparitions(links), np.ones(len(run.table.rows), bool)
    free = pairs.within(_pool(run, links, False))
    arcs = _affordable(run, links.select(~joined), free, settings)
    links = _recover(run, links, links.select(joined), everything, gap_days, "extensions")
    links = _recover_in_rounds(run, links, arcs, gap_days)
    again = _for_searching(with_returns(run, links, pairs))
    if _lead_log_share(again) > _lead_log_share(run) + WORTH_REPEATING_LOG_ODDS:
        run, links = again, corrected(links, again.odds)
        pool = _pool(run, links, True)
        links = _recover(run, links, arcs.within(pool), pool, gap_days, "bridges-again")
    if np.sum(arcs.sizes == 2) < len(free):
        found = link_by_agreement(again, corrected(links, again.odds), corrected(free, again.odds), settings)
        links = corrected(found, run.odds)
    if not have_rates(run.table.attributables).all():
        links = link_distant_pairs(run, links, settings)
    if settings.chains != "never":
        links = _chain(run, links, settings)
    run = with_returns(run, links, pairs)
    return run, corrected(links, run.odds)
