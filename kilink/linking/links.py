"""Finds the objects in a table of tracklets: groups of three nights or more that one orbit fits."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import nights_in_reach
from kilink.determination.results import LinkBlock
from kilink.evidence.detection import assumed_shares
from kilink.evidence.errors import measure_variance
from kilink.evidence.redetection import corrected
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ArcSet
from kilink.linking.calibration import calibrated
from kilink.linking.confirmation import Verdicts, confirmed_links
from kilink.linking.growth import extend_links, grown_arcs
from kilink.linking.judging import judged
from kilink.linking.look_alikes import untangled
from kilink.linking.refinement import refine_links
from kilink.linking.resuming import Proposals, reinstated, resumed
from kilink.linking.run import LinkRun, budget_seconds
from kilink.linking.seeding import link_within_apparitions
from kilink.linking.singles.stages import link_distant_seeds, link_single_detections
from kilink.linking.years.stages import link_across_years
from kilink.orbits.attributable import have_rates
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.parameters.links import APPARITION_DAYS, ORPHANS_LOG_ODDS, TELLING_SHARE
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


def _worth_growing(assumed: LinkRun, run: LinkRun, pairs: ArcSet) -> np.ndarray:
    """The pairs for which a third tracklet has better odds than the search assumed."""
    better = (run.shares["steps"][0, 1:] - assumed.shares["steps"][0, 1:]).max() + run.shares["seen"][0, 1]
    before, now = (own.table.background["density"][pairs.ends[1]] for own in (assumed, run))
    return better + np.log(before / now) > 0.0


def _within_apparitions(
    assumed: LinkRun, earlier: Proposals, settings: Settings, gap_days: float
) -> tuple[LinkRun, ArcSet, ArcSet]:
    """The run with measured odds, its links and its pairs."""
    attributables = assumed.table.attributables
    has_singles = not have_rates(attributables).all()  # they have no part in the seeds
    budget = budget_seconds(settings) if settings.max_gap_days > APPARITION_DAYS else math.inf
    if assumed.fresh is not None:  # so that an update goes as far as one run on everything would
        budget *= max(1.0 / len(attributables), 1.0 - (1.0 - assumed.fresh.mean()) ** 2)
    links = extend_links(assumed, earlier.links, earlier.links, gap_days, "extend-earlier")
    links, pairs = link_within_apparitions(assumed, links, gap_days, settings.unbound, budget)
    pairs = ArcSet.joined([earlier.pairs, pairs])
    if has_singles or len(earlier.links) or np.ptp(attributables["mjd_tdb"]) > gap_days:
        links = extend_links(assumed, links, links.select(assumed.hold_fresh(links)), gap_days)
    run = calibrated(assumed, links, pairs, gap_days)
    links = corrected(links, run.odds)
    free = pairs.within(run.unexplained(links))
    free = free if has_singles else free.select(_worth_growing(assumed, run, free))
    if len(grown := grown_arcs(run, free, gap_days, "extend-pairs")):
        links = run.resolve(links, grown)
        if len(earlier.pairs):  # those have tried only the fresh tracklets
            links = extend_links(run, links, grown, gap_days, "extend-grown")
    if len(grown) > TELLING_SHARE * len(links):
        run = calibrated(assumed, links, pairs, gap_days)
        links = corrected(links, run.odds)
    return run, links, pairs


def proposed(run: LinkRun, earlier: Proposals, settings: Settings) -> tuple[LinkRun, Proposals]:
    """All the searches, from where `earlier` ones ended. The run comes back with measured odds."""
    gap_days = float(min(settings.max_gap_days, APPARITION_DAYS))
    assumed, earlier = resumed(run, earlier)
    run, links, pairs = _within_apparitions(assumed, earlier, settings, gap_days)
    run, links, distant = link_single_detections(assumed, run, links, settings)
    if min(settings.max_gap_days, np.ptp(run.table.attributables["mjd_tdb"])) > APPARITION_DAYS:
        run, links = link_across_years(replace(run, most_log_odds=ORPHANS_LOG_ODDS), links, pairs, settings)
        links = link_distant_seeds(run, links, distant, settings)
    links = untangled(run, reinstated(run, links), gap_days)
    return replace(run, fresh=None), Proposals(links, pairs, ArcSet.joined(run.losers))


def verdicts_on(run: LinkRun, proposals: Proposals, settings: Settings) -> Verdicts:
    """The links that the judge upholds, completed under the precise forces."""
    run = replace(run, variance=measure_variance(run.table.attributables, proposals.links))
    links, rivals = judged(run, proposals.links, ArcSet.joined(proposals[1:]), "judged")
    if not len(links):
        return Verdicts(run, links, [], rivals, run.perturbers)
    mjd, twins = run.table.attributables["mjd_tdb"], list[tuple[int, int]]()
    precise = tabulate_perturbers(mjd[0], mjd[-1] + IMPACT_DAYS, settings.ephemeris)
    if (links.orbits["perturbed"] | links.orbits["unbound"]).any():
        run = replace(run, perturbers=precise)
        links, twins = refine_links(run, links, float(settings.max_gap_days))
    return Verdicts(run, links, twins, rivals, precise)


def find_links(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[LinkBlock]:
    """Links in order of their first tracklet. No tracklet is in two."""
    table = search_table_of(tracklets, runner, progress, singles=True, spares=True)
    table.report_omissions(progress)
    if len(table.rows) < 3:
        return
    run = link_run_of(table, settings, runner, progress, tally)
    for block in confirmed_links(verdicts_on(*proposed(run, Proposals(), settings), settings)):
        tally.links += len(block)
        tally.tracklets_linked += len(block.rows)
        yield block
