"""The stages of linking across years, cheapest and surest first. Each thins the field for the next."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from kilink.execution.runner import Unit
from kilink.linking.arcs.arc import APPARITION_DAYS
from kilink.linking.arcs.arc_set import ArcSet
from kilink.linking.arcs.survey import Survey
from kilink.linking.costs import (
    FOLLOW_UP_SECONDS,
    INDEXING_SECONDS,
    P9_PAIR_SECONDS,
    PREDICTION_SECONDS,
    budget_seconds,
    report_left_out,
)
from kilink.linking.search.nights import nights_in_reach, partners_in_reach
from kilink.linking.settings import Settings
from kilink.linking.years.bridging import bridging_task, pieces_needed
from kilink.linking.years.chains import cycles_of, cycles_task
from kilink.linking.years.edges import EDGE, edges_task
from kilink.linking.years.integrals import integrals_of
from kilink.linking.years.joining import joining_task, unions_of
from kilink.linking.years.lookup import JOIN, lookup_task, sharpest_first

_UNIT_SECONDS = 2.0
_ARCS_A_UNIT = 2000
_BRIDGING_ROUNDS = 4
_TYPICAL_LEADS = 8.0
# With under this share of the field unexplained, coincidences are rarer by enough to try leftover arcs again.
_WORTH_REPEATING = 0.7


def _runs(seconds: np.ndarray, seconds_a_run: float) -> list[np.ndarray]:
    """Consecutive positions, in runs of about equal cost."""
    starts = np.flatnonzero(np.diff((np.cumsum(seconds) - seconds) // seconds_a_run, prepend=-1))
    return [np.arange(start, stop) for start, stop in pairwise([*starts, len(seconds)])]


def _arc_units(survey: Survey, arcs: ArcSet, seconds: np.ndarray, pool: np.ndarray) -> list[Unit]:
    seconds_a_unit = max(_UNIT_SECONDS, 10.0 * INDEXING_SECONDS * len(pool))
    return [partial(survey.cut_arcs, arcs.select(run), pool) for run in _runs(seconds, seconds_a_unit)]


def _spans_apparitions(survey: Survey, links: ArcSet) -> np.ndarray:
    mjd, (first, last) = survey.field.attributables["mjd_tdb"], links.ends
    return mjd[last] - mjd[first] > APPARITION_DAYS


def _pool(survey: Survey, links: ArcSet, lone_apparitions_too: bool) -> np.ndarray:
    """The rows that no sure link holds; if asked, also those of links within one apparition."""
    taken = links.select(_spans_apparitions(survey, links)) if lone_apparitions_too else links
    return np.flatnonzero(survey.unexplained(taken))


def _within(arcs: ArcSet, pool: np.ndarray) -> np.ndarray:
    """A mask of the arcs with every tracklet in the pool."""
    outside = np.cumsum(np.append(0, ~np.isin(arcs.rows, pool)))
    return np.diff(outside[arcs.columns.starts]) == 0


def join_arcs(survey: Survey, links: ArcSet, pairs: ArcSet, gap_days: float) -> ArcSet:
    """Look up links and pairs by their integrals, and fit the unions that agree."""
    arcs = ArcSet.joined([links, pairs])
    table, mjd = integrals_of(arcs.orbits), survey.field.attributables["mjd_tdb"]
    table["first_mjd"], table["last_mjd"] = (mjd[rows] for rows in arcs.ends)
    usable = sharpest_first(table)
    arcs, table = arcs.select(usable), table[usable]
    survey.progress.begin("looking up arcs by their integrals", len(arcs), "arcs")
    cores = _runs(np.ones(len(arcs)), max(_ARCS_A_UNIT, len(arcs) / 32))
    units: Iterable[Unit] = (partial(dict, integrals=table[: core[-1] + 1], core=core) for core in cores)
    results = survey.gather("lookup", partial(lookup_task, gap_days), units)
    unions = unions_of(arcs, np.concatenate([np.empty(0, JOIN), *(result["joins"] for result in results)]))
    survey.progress.begin("joining arcs", len(unions), "joins")
    seconds = np.full(len(unions), FOLLOW_UP_SECONDS)
    return survey.resolve(
        links,
        survey.gather_arcs("joins", joining_task, _arc_units(survey, unions, seconds, unions.rows[:0])),
    )


def _bridging_seconds(survey: Survey, arcs: ArcSet, gap_days: float) -> np.ndarray:
    mjd = survey.field.attributables["mjd_tdb"]
    in_reach = nights_in_reach(mjd, arcs.orbits["epoch_mjd_tdb"], gap_days)
    # A third of the finest grid: its corners are skipped, and nearer nights take coarser ones.
    pieces = 1.0 + pieces_needed(arcs.orbits, min(gap_days, mjd[-1] - mjd[0])) / 3.0
    # Each lead is fitted, and then predicted to every night a few times as it grows.
    leads = np.minimum(pieces, _TYPICAL_LEADS)
    return leads * FOLLOW_UP_SECONDS + PREDICTION_SECONDS * (pieces + 10.0 * leads) * in_reach


def _bridge(
    survey: Survey, links: ArcSet, arcs: ArcSet, pool: np.ndarray, gap_days: float, stage: str
) -> ArcSet:
    survey.progress.begin("attributing tracklets of other years", len(arcs), "arcs")
    units = _arc_units(survey, arcs, _bridging_seconds(survey, arcs, gap_days), pool)
    return survey.resolve(links, survey.gather_arcs(stage, partial(bridging_task, gap_days), units))


def _affordable(survey: Survey, arcs: ArcSet, settings: Settings) -> ArcSet:
    """The arcs to seek in other years, the best determined first, for as long as the cost is modest."""
    seconds = _bridging_seconds(survey, arcs, settings.max_gap_days)
    order = np.argsort(seconds, kind="stable")
    count = np.searchsorted(np.cumsum(seconds[order]), budget_seconds(settings))
    if count < len(arcs):
        what = f"the search of other years for the {len(arcs) - count:,} least certain of {len(arcs):,} arcs"
        report_left_out(survey.progress, what, seconds[order[count:]].sum())
    return arcs.select(order[:count])


def _bridge_in_rounds(survey: Survey, links: ArcSet, arcs: ArcSet, gap_days: float) -> ArcSet:
    for number, positions in enumerate(np.array_split(np.arange(len(arcs)), _BRIDGING_ROUNDS)):
        now, pool = arcs.select(positions), _pool(survey, links, True)
        links = _bridge(survey, links, now.select(_within(now, pool)), pool, gap_days, f"bridges-{number}")
    return links


def _chain(survey: Survey, links: ArcSet, settings: Settings) -> ArcSet:
    pool, gap_days = _pool(survey, links, False), settings.max_gap_days
    mjd = survey.field.attributables["mjd_tdb"][pool]
    partners = partners_in_reach(mjd, gap_days) - partners_in_reach(mjd, APPARITION_DAYS)
    seconds = P9_PAIR_SECONDS * partners
    if seconds.sum() > budget_seconds(settings):
        what = f"the search for objects seen once an apparition, among {partners.sum():,} pairs"
        report_left_out(survey.progress, what, seconds.sum())
        return links
    survey.progress.begin("pairing lone tracklets with p9", len(pool), "tracklets")
    units = (partial(survey.field.cut, pool[run[0] :], pool[run]) for run in _runs(seconds, _UNIT_SECONDS))
    results = survey.gather("edges", partial(edges_task, gap_days), units)
    edges = np.concatenate([np.empty(0, EDGE), *(result["edges"] for result in results)])
    cycles = cycles_of(edges, len(survey.field.rows))
    survey.progress.begin("fitting cycles of three", len(cycles), "cycles")
    arc_units = _arc_units(
        survey, cycles, np.full(len(cycles), 0.1 * FOLLOW_UP_SECONDS), _pool(survey, links, True)
    )
    return survey.resolve(links, survey.gather_arcs("cycles", partial(cycles_task, gap_days), arc_units))


def link_across_years(survey: Survey, links: ArcSet, pairs: ArcSet, settings: Settings) -> ArcSet:
    """`links` and `pairs` are what was found within apparitions."""
    pairs = pairs.select(_within(pairs, _pool(survey, links, False)))
    gap_days = settings.max_gap_days
    links = join_arcs(survey, links, pairs, gap_days)
    # Joined arcs may take even linked tracklets, so that fragments of one object meet.
    joined, everything = _spans_apparitions(survey, links), np.arange(len(survey.field.rows))
    arcs = _affordable(survey, ArcSet.joined([links.select(~joined), pairs]), settings)
    links = _bridge(survey, links, links.select(joined), everything, gap_days, "extensions")
    links = _bridge_in_rounds(survey, links, arcs, gap_days)
    pool = _pool(survey, links, False)
    if len(pool) < _WORTH_REPEATING * len(survey.field.rows):
        survey = replace(survey, field=survey.field.thinned_to(pool))
        again = arcs.select(_within(arcs, pool))
        links = _bridge(survey, links, again, _pool(survey, links, True), gap_days, "bridges-again")
    return links if settings.chains == "never" else _chain(survey, links, settings)
