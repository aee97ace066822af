"""Finds the objects in a table of tracklets: groups of three nights or more that one orbit fits."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import nights_in_reach
from kilink.evidence.redetection import measure_redetection
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.linking.confirmation import confirmed_links, reweighed
from kilink.linking.growth import extend_links, grown_arcs
from kilink.linking.refinement import refine_links
from kilink.linking.results import LinkBlock, Tally
from kilink.linking.run import LinkRun, budget_seconds
from kilink.linking.seeding import link_within_apparitions
from kilink.linking.settings import Settings
from kilink.linking.years.stages import link_across_years
from kilink.orbits.attributable import have_rates
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.parameters.evidence import REDETECTION
from kilink.parameters.links import APPARITION_DAYS, BRIDGE_ODDS_A_NIGHT, JOINING_LOG_ODDS, LINK_LOG_ODDS
from kilink.progress import Progress
from kilink.search.table import SearchTable, search_table_of


def _bridge_log_odds(mjd: np.ndarray, gap_days: float) -> float:
    """The more nights an arc is tried on, the more evidence a join across apparitions needs.

    The odds already count the tracklets of the night concerned.
    """
    return max(JOINING_LOG_ODDS, math.log(BRIDGE_ODDS_A_NIGHT * nights_in_reach(mjd, mjd, gap_days).mean()))


def link_run_of(
    table: SearchTable, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> LinkRun:
    mjd = table.attributables["mjd_tdb"]
    planets = tabulate_planets(mjd[0], mjd[-1], settings.ephemeris)
    return LinkRun(table, planets, _bridge_log_odds(mjd, settings.max_gap_days), runner, progress, tally)


def _search(run: LinkRun, settings: Settings) -> ArcSet:
    span_days, has_singles = (
        np.ptp(run.table.attributables["mjd_tdb"]),
        not have_rates(run.table.attributables).all(),
    )
    across_years = min(settings.max_gap_days, span_days) > APPARITION_DAYS
    gap_days = float(min(settings.max_gap_days, APPARITION_DAYS))
    budget = budget_seconds(settings) if settings.max_gap_days > APPARITION_DAYS else math.inf
    links, pairs = link_within_apparitions(
        run, gap_days, across_years or has_singles, settings.unbound, budget
    )
    if has_singles and run.table.tracklets.formed.any():  # the links show how often a body is seen singly
        links = extend_links(run, links, links, gap_days)
        weighed = replace(run, table=run.table.with_singles_weighed(links.rows))
        lone = pairs.within(run.unexplained(links))
        links = weighed.resolve(links, grown_arcs(weighed, lone, gap_days, "extend-pairs"))
    elif has_singles:  # they have had no part so far, and may make a link of a pair
        links = extend_links(
            run, links, ArcSet.joined([links, pairs.within(run.unexplained(links))]), gap_days
        )
    elif span_days > gap_days:
        links = extend_links(run, links, links, gap_days)
    return link_across_years(run, links, pairs, settings) if across_years else links


def _calibrate(run: LinkRun, links: ArcSet, gap_days: float) -> tuple[LinkRun, ArcSet]:
    """Measure the prior odds from the links, and keep the links and the apparitions that then stand."""
    shares = measure_redetection(run.table.attributables, links, gap_days)
    needed = JOINING_LOG_ODDS - math.log(shares.new_apparition / REDETECTION)
    doubtful = (
        run.spans_apparitions(links) & (links.orbits["weakest"] < needed) & (needed > run.bridge_log_odds)
    )
    run = replace(run, redetection=shares, bridge_log_odds=max(run.bridge_log_odds, needed))
    links = ArcSet.joined([links.select(~doubtful), reweighed(run, links.select(doubtful))]).in_order()
    return run, links.select(links.log_odds > LINK_LOG_ODDS)


def find_links(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[LinkBlock]:
    """Links in order of their first tracklet. No tracklet is in two."""
    table = search_table_of(tracklets, runner, progress, singles=True, spares=True)
    table.report_omissions(progress)
    if len(table.rows) < 3:
        return
    run, mjd = link_run_of(table, settings, runner, progress, tally), table.attributables["mjd_tdb"]
    links = _search(run, settings)
    run, links = _calibrate(run, links, settings.max_gap_days)
    twins: list[tuple[int, int]] = []
    if (links.orbits["perturbed"] | links.orbits["unbound"]).any():
        run = replace(run, perturbers=tabulate_perturbers(mjd[0], mjd[-1], settings.ephemeris))
        links, twins = refine_links(run, links, float(settings.max_gap_days))
    for block in confirmed_links(run, links, twins):
        tally.links += len(block)
        tally.tracklets_linked += len(block.rows)
        yield block
