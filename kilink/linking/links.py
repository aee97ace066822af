"""Finds the objects in a table of tracklets: groups of three nights or more that one orbit fits."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import nights_in_reach
from kilink.determination.results import LinkBlock
from kilink.evidence.cadence import assumed_shares
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.linking.calibration import calibrated, settled
from kilink.linking.confirmation import confirmed_links
from kilink.linking.growth import extend_links, grown_arcs
from kilink.linking.look_alikes import untangled
from kilink.linking.refinement import refine_links
from kilink.linking.run import LinkRun, budget_seconds
from kilink.linking.seeding import link_within_apparitions
from kilink.linking.years.stages import link_across_years
from kilink.orbits.attributable import have_rates
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.parameters.links import APPARITION_DAYS
from kilink.parameters.orbits import IMPACT_DAYS
from kilink.progress import Progress
from kilink.search.table import SearchTable, search_table_of
from kilink.settings import Settings
from kilink.tally import Tally


def link_run_of(
    table: SearchTable, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> LinkRun:
    mjd = table.attributables["mjd_tdb"]
    planets = tabulate_planets(mjd[0], mjd[-1], settings.ephemeris)
    shares = assumed_shares(nights_in_reach(mjd, mjd, settings.max_gap_days).mean())
    return LinkRun(table, planets, shares, runner, progress, tally)


def _search(run: LinkRun, settings: Settings) -> tuple[LinkRun, ArcSet]:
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
    if has_singles or span_days > gap_days:
        links = extend_links(run, links, links, gap_days)
    run, links, pairs = calibrated(run, links, pairs, gap_days)
    if has_singles:  # they have had no part so far, and may make a link of a pair
        lone = pairs.within(run.unexplained(links))
        links = run.resolve(links, grown_arcs(run, lone, gap_days, "extend-pairs"))
    if across_years:
        return link_across_years(run, links, pairs, settings)
    return run, settled(run, links, "settled")


def find_links(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[LinkBlock]:
    """Links in order of their first tracklet. No tracklet is in two."""
    table = search_table_of(tracklets, runner, progress, singles=True, spares=True)
    table.report_omissions(progress)
    if len(table.rows) < 3:
        return
    run, mjd = link_run_of(table, settings, runner, progress, tally), table.attributables["mjd_tdb"]
    run, links = _search(run, settings)
    twins: list[tuple[int, int]] = []
    if not len(links):
        return
    links = untangled(run, links, float(min(settings.max_gap_days, APPARITION_DAYS)))
    precise = tabulate_perturbers(mjd[0], mjd[-1] + IMPACT_DAYS, settings.ephemeris)
    if (links.orbits["perturbed"] | links.orbits["unbound"]).any():
        run = replace(run, perturbers=precise)
        links, twins = refine_links(run, links, float(settings.max_gap_days))
    for block in confirmed_links(run, links, twins, precise):
        tally.links += len(block)
        tally.tracklets_linked += len(block.rows)
        yield block
