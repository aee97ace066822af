"""The searches for bodies with one tracklet or none, the surest first. Each thins the sky for the next."""

import math
from functools import partial

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts, nights_in_reach
from kilink.evidence.redetection import corrected
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet, nights_of_groups
from kilink.linking.conflicts import without_copies
from kilink.linking.growth import extend_links, grown_arcs
from kilink.linking.run import UNIT_SECONDS, LinkRun, budget_seconds, report_left_out
from kilink.linking.singles.calibration import with_single_shares
from kilink.linking.singles.seeds import (
    DISTANT_FROM_NONE,
    FROM_A_TRACKLET,
    FROM_NONE,
    POOL,
    Plan,
    singles_task,
)
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import DISTANT_RAD_DAY
from kilink.parameters.links import APPARITION_DAYS, FOLLOW_UP_SECONDS, PREDICTION_SECONDS
from kilink.parameters.pairs import REACH_SIGMAS
from kilink.parameters.singles import (
    BELT_RAD_DAY,
    ENOUGH_NEIGHBOURS,
    LONGEST_NEAR_GAP_DAYS,
    LONGEST_STRIP_DAYS,
    NEIGHBOUR_SECONDS,
    SELDOM_SINGLE,
    TRACKLET_SECONDS,
    TRIFLING_SHARE,
)
from kilink.search.tiles import LEAST_LINK_TILE, divide
from kilink.settings import Settings

_REACH_GAPS = 2.0  # of a unit, beyond its starts: one for the seed, and one for its growth
_SOUGHT = {
    FROM_A_TRACKLET: "objects with one tracklet",
    FROM_NONE: "objects with no tracklet",
    DISTANT_FROM_NONE: "distant objects with no tracklet",
}


def _pool(assumed: LinkRun, run: LinkRun, links: ArcSet, kind: int) -> np.ndarray:
    """A distant body's tracklet often shows no motion, so it counts as a place too."""
    attributables, pool = run.table.attributables, np.zeros(len(run.table.rows), POOL)
    rated, free = have_rates(attributables), run.unexplained(links)
    pool["free"], pool["place"], pool["owner"] = free, free & ~rated, links.owners(len(free))
    pool["fresh"] = True if run.fresh is None else run.fresh
    if kind == DISTANT_FROM_NONE:
        sigmas = np.sqrt(attributables["rate_cov_rad2_day2"][:, 0])
        pool["place"] = free & (
            lengths(attributables["rate_rad_day"]) < DISTANT_RAD_DAY + REACH_SIGMAS * sigmas
        )
    densities = free[~rated].mean() * assumed.table.background["density"], run.table.background["density"]
    pool["density"], pool["background"] = (np.where(rated, np.median(own[~rated]), own) for own in densities)
    return pool


def _starts(run: LinkRun, pool: np.ndarray, plan: Plan) -> np.ndarray:
    """A mask of the rows that could give a seed which no search has seen."""
    if plan.kind != FROM_A_TRACKLET:
        return pool["place"] & pool["fresh"] & ~have_rates(run.table.attributables)
    mjd = run.table.attributables["mjd_tdb"]
    near = mjd[pool["place"]].searchsorted([mjd - plan.seed_days, mjd + plan.seed_days])
    is_due = (near[1] - near[0] >= 2) & run.meet_fresh(mjd - plan.seed_days, mjd + plan.seed_days)
    return pool["free"] & ~pool["place"] & is_due


def _worth_pairing(assumed: LinkRun, run: LinkRun, links: ArcSet) -> np.ndarray:
    """A mask of the rows from stations whose links often hold a single detection.

    The more seldom they do, the denser the calibration has made the background of single detections.
    """
    singles = ~have_rates(run.table.attributables) & run.unexplained(links)
    codes, stations = np.unique(run.table.tracklets.stations[run.table.rows], return_inverse=True)
    before, now = (own.table.background["density"][singles] for own in (assumed, run))
    are_seldom = np.bincount(stations[singles], np.log(before / now / SELDOM_SINGLE), len(codes)) < 0.0
    if left_out := np.count_nonzero(singles & are_seldom[stations]):
        run.progress.note(
            f"left out the search for {_SOUGHT[FROM_NONE]} from {left_out:,} single detections, since the "
            "links of their stations seldom hold one; --chains always runs it"
        )
    return ~are_seldom[stations]


def _seconds(mjd: np.ndarray, densities: np.ndarray, kind: int) -> np.ndarray:
    """What each row would cost as a start. A place meets at least its neighbours of the night before."""
    if kind == FROM_A_TRACKLET:
        return np.full(len(mjd), TRACKLET_SECONDS)
    days = day_starts(mjd)
    gaps_days = np.repeat(np.diff(mjd[days[:-1]], prepend=-np.inf), np.diff(days))
    reach_rad = np.where(gaps_days > LONGEST_NEAR_GAP_DAYS, 0.0, gaps_days)
    reach_rad *= BELT_RAD_DAY if kind == FROM_NONE else DISTANT_RAD_DAY
    return NEIGHBOUR_SECONDS * np.maximum(ENOUGH_NEIGHBOURS, math.pi * reach_rad**2 * densities)


def _affordable(run: LinkRun, seconds: np.ndarray, budget: float, kind: int) -> np.ndarray:
    """The seconds of the cheapest starts, and 0 for other rows."""
    order, kept = np.argsort(seconds, kind="stable"), seconds.copy()
    if len(dear := order[np.cumsum(seconds[order]) > budget]):
        what = f"the search for {_SOUGHT[kind]} from {len(dear):,} of {np.count_nonzero(seconds):,} tracklets"
        report_left_out(run.progress, what, seconds[dear].sum())
    kept[dear] = 0.0
    return kept


def _seeded(run: LinkRun, pool: np.ndarray, plan: Plan, seconds: np.ndarray) -> ArcSet:
    """Links, and the seeds of distant bodies that did not grow. It starts from the rows that cost time."""
    attributables, reach_days = run.table.attributables, _REACH_GAPS * plan.gap_days
    if not seconds.any():
        return ArcSet.joined([])
    column = run.stretches.more("pool", pool)
    narrowed = run.only_among(pool["place"])

    def unit(core: np.ndarray) -> Arrays:
        sky = narrowed(run.around(core, reach_days, reach_days))
        return sky | column.holding(sky["span"]) | {"core": core.astype(np.uint32)}

    cores = divide(attributables, seconds, UNIT_SECONDS, plan.gap_days, LEAST_LINK_TILE)
    run.progress.begin(f"seeking {_SOUGHT[plan.kind]}", sum(map(len, cores)), "tracklets")
    units = (partial(unit, core) for core in cores)
    return run.gather_arcs(f"singles-{plan.kind}", partial(singles_task, plan), units)


def _with_links(run: LinkRun, links: ArcSet, found: ArcSet, gap_days: float, stage: str) -> ArcSet:
    """A link may outlast the unit that found it."""
    links, rows = run.resolve(links, found), len(run.table.rows)
    if np.ptp(run.table.attributables["mjd_tdb"]) <= _REACH_GAPS * gap_days:
        return links
    return extend_links(run, links, links.within(found.owners(rows) >= 0), gap_days, stage)


def link_single_detections(
    assumed: LinkRun, run: LinkRun, links: ArcSet, settings: Settings
) -> tuple[LinkRun, ArcSet, ArcSet]:
    """The run with the odds of such bodies, all links, and the seeds of distant bodies that did not grow.

    `assumed` is the run before its odds were measured.
    """
    rated, gap_days = have_rates(run.table.attributables), float(min(settings.max_gap_days, APPARITION_DAYS))
    if rated.all():
        return run, links, ArcSet.joined([])
    seeds, allowed, budget = [], np.ones(len(rated), bool), budget_seconds(settings)
    for kind in _SOUGHT:
        seed_days = gap_days if kind == DISTANT_FROM_NONE else min(gap_days, LONGEST_STRIP_DAYS)
        pool = _pool(assumed, run, links, kind)
        plan = Plan(kind, seed_days, gap_days, bool(np.any(pool["place"] & (rated | ~pool["fresh"]))))
        seconds = _starts(run, pool, plan) * _seconds(
            run.table.attributables["mjd_tdb"], pool["density"], kind
        )
        if kind == FROM_NONE and seconds.sum() > TRIFLING_SHARE * budget:
            allowed = _worth_pairing(assumed, run, links)
        found = _seeded(run, pool, plan, _affordable(run, allowed * seconds, budget, kind))
        nights = nights_of_groups(run.table.attributables["mjd_tdb"][found.rows], found.columns.starts)
        is_link = (nights > 2) & (found.sizes + found.only(rated[found.rows]).sizes > 3)
        seeds.append(found.select(~is_link))
        if is_link.any():
            links = _with_links(run, links, found.select(is_link), gap_days, f"singles-{kind}-extend")
    run = with_single_shares(run, links, gap_days)
    return run, corrected(links, run.odds), without_copies(ArcSet.joined(seeds))


def link_distant_seeds(run: LinkRun, links: ArcSet, seeds: ArcSet, settings: Settings) -> ArcSet:
    """Three detections of a distant body predict its other years. The likeliest seeds go first."""
    seeds = corrected(seeds.within(run.unexplained(links)), run.odds)
    seeds = seeds.select(np.argsort(-seeds.log_odds, kind="stable"))
    nights = nights_in_reach(
        run.table.attributables["mjd_tdb"], seeds.orbits["epoch_mjd_tdb"], settings.max_gap_days
    )
    seconds = np.cumsum(FOLLOW_UP_SECONDS + PREDICTION_SECONDS * nights)
    if (dear := seconds > budget_seconds(settings)).any():
        what = f"the search in other years for {dear.sum():,} of {len(seeds):,} distant objects with no link"
        report_left_out(run.progress, what, seconds[-1] - budget_seconds(settings))
    grown = grown_arcs(run, seeds.select(~dear), float(settings.max_gap_days), "singles-distant")
    return run.resolve(links, grown) if len(grown) else links
