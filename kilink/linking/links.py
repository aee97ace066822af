"""Finds the objects in a table of tracklets: groups of three nights or more that one orbit fits."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Arrays, Runner
from kilink.linking.arcs.arc import APPARITION_DAYS
from kilink.linking.arcs.arc_set import ArcSet
from kilink.linking.arcs.extension import extend_links
from kilink.linking.arcs.publication import confirmed_links
from kilink.linking.arcs.seeding import Round, seeding_task
from kilink.linking.arcs.survey import Survey
from kilink.linking.costs import SCREENING_SECONDS, budget_seconds, report_left_out
from kilink.linking.perturbers import tabulate_planets
from kilink.linking.results import Link, Tally
from kilink.linking.search.field import Field, field_of
from kilink.linking.search.nights import nights_in_reach
from kilink.linking.search.tiles import LEAST_LINK_TILE, divide, with_halo
from kilink.linking.settings import Settings
from kilink.linking.years.stages import link_across_years
from kilink.progress import Progress

# Chance pairs grow steeply with the gap. Short gaps go first, and the links they seed thin the field.
_ROUND_ENDS_DAYS = (4.5, 12.5, 30.0, 60.0)
_ALWAYS_SEEDED_DAYS = 30.0
_WORK_A_UNIT = 300_000  # a few seconds, to repay sending the halo to a cluster
_LEAST_LOG_ODDS = math.log(100.0)


def _seed_round(survey: Survey, links: ArcSet, plan: Round) -> ArcSet:
    field, unexplained = survey.field, survey.unexplained(links)
    owners = links.owners(len(field.rows))

    def unit(core: np.ndarray) -> Arrays:
        members = with_halo(field.attributables, core, plan.reach_days, plan.longest_days + plan.reach_days)
        return {**survey.cut(members, core), "unexplained": unexplained[members], "owners": owners[members]}

    work = unexplained * (8.0 + field.crowding(plan.longest_days))
    cores = divide(field.attributables, work, _WORK_A_UNIT, plan.reach_days, LEAST_LINK_TILE)
    survey.progress.begin(
        f"growing pairs up to {plan.longest_days:g} days apart", int(unexplained.sum()), "tracklets"
    )
    found, stage = [], f"seeds-{math.ceil(plan.longest_days)}"
    for result in survey.gather(stage, partial(seeding_task, plan), (partial(unit, core) for core in cores)):
        _, screened, fitted, accepted = result["counts"].tolist()
        survey.tally.pairs_screened += screened
        survey.tally.pairs_fitted += fitted
        survey.tally.pairs_accepted += accepted
        found.append(ArcSet.from_arrays(result))
    return ArcSet.joined(found)


def link_within_apparitions(
    survey: Survey, gap_days: float, keep_pairs: bool, budget: float
) -> tuple[ArcSet, ArcSet]:
    """Links with no tracklet in common and, if asked for, the likelier pairs that no third night joined."""
    links, pairs, screened = ArcSet.joined([]), [], 0
    ends = [0.0, *(days for days in _ROUND_ENDS_DAYS if days < gap_days), gap_days]
    for shortest_days, longest_days in pairwise(ends):
        if shortest_days >= _ALWAYS_SEEDED_DAYS:
            seconds = SCREENING_SECONDS * screened * (longest_days / shortest_days) ** 4
            if seconds > budget:
                what = f"the search for objects with no two nights within {shortest_days:g} days"
                report_left_out(survey.progress, what, seconds)
                break
        before = survey.tally.pairs_screened
        found = _seed_round(survey, links, Round(shortest_days, longest_days, gap_days, keep_pairs))
        screened = survey.tally.pairs_screened - before
        links = survey.resolve(links, found.select(found.sizes > 2))
        pairs.append(found.select(found.sizes == 2))
    return extend_links(survey, links, gap_days), ArcSet.joined(pairs)


def _bridge_log_odds(mjd: np.ndarray, gap_days: float) -> float:
    """The more nights an arc is tried on, the more evidence a join across apparitions needs.

    The odds already count the tracklets of the night concerned.
    """
    return math.log(max(10.0, 0.1 * nights_in_reach(mjd, mjd, gap_days).mean()))


def survey_of(field: Field, settings: Settings, runner: Runner, progress: Progress, tally: Tally) -> Survey:
    mjd = field.attributables["mjd_tdb"]
    planets = tabulate_planets(mjd[0], mjd[-1], settings.ephemeris)
    return Survey(field, planets, _bridge_log_odds(mjd, settings.max_gap_days), runner, progress, tally)


def find_links(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[Link]:
    """Links in order of their first tracklet. No tracklet is in two."""
    field = field_of(tracklets, runner, progress)
    field.report_omissions(tracklets, progress)
    if len(field.rows) < 3:
        return
    survey, mjd = survey_of(field, settings, runner, progress, tally), field.attributables["mjd_tdb"]
    across_years = min(settings.max_gap_days, mjd[-1] - mjd[0]) > APPARITION_DAYS
    gap_days = float(min(settings.max_gap_days, APPARITION_DAYS))
    budget = budget_seconds(settings) if settings.max_gap_days > APPARITION_DAYS else math.inf
    links, pairs = link_within_apparitions(survey, gap_days, across_years, budget)
    if across_years:
        links = link_across_years(survey, links, pairs, settings)
    for link in confirmed_links(survey, tracklets, links.select(links.log_odds > _LEAST_LOG_ODDS)):
        tally.links += 1
        tally.tracklets_linked += len(link.tracklets)
        yield link
