"""Starts arcs from a tracklet and one single detection, or from three, and grows them."""

import math
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.arc_odds import Evidence, fits_well, is_sure, set_anchor, trim_ends
from kilink.evidence.background import brightness_odds
from kilink.evidence.detection import step_band
from kilink.evidence.places import place_density
from kilink.execution.units import Arrays
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import move_epoch_to_middle
from kilink.fitting.arcs import (
    ARC,
    Arc,
    Collector,
    collect,
    count_dropped,
    degrees_of_freedom,
    insert,
    is_full,
    new_collector,
)
from kilink.linking.growth import grow
from kilink.linking.run import evidence_for, index_allowed, result_of
from kilink.orbits.attributable import Attributable
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import REDETECTION
from kilink.parameters.links import MOST_TREE_HITS
from kilink.parameters.singles import (
    BELT_RAD_DAY,
    DISTANT_BODY_AU,
    ENOUGH_NEIGHBOURS,
    FAINT_OPTIMISM,
    FAST_SHARE,
    FASTEST_RAD_DAY,
    LEAST_LONG_TRACKLET_ODDS,
    LEAST_SEED_ODDS,
    LONGEST_NEAR_GAP_DAYS,
    NEAREST_CELL_AU,
)
from kilink.search.attribution import CrossMatch, cross_match_on
from kilink.search.box_tree import find_overlaps
from kilink.search.night_index import Night, NightIndex
from kilink.search.stretches import column_in, index_among
from kilink.search.strips import LADDER, enclose_strips, lay_long_tracklet, lay_tracklet, weigh_place

FROM_A_TRACKLET, FROM_NONE, DISTANT_FROM_NONE = range(3)
POOL = np.dtype(
    [
        ("free", "?"),  # an arc may grow by it
        ("place", "?"),  # it may seed one, by its place alone
        ("fresh", "?"),  # a seed must hold one of these
        ("owner", "i4"),  # the link that holds it, or −1
        ("density", "f4"),  # of the free single detections around it, per steradian
        ("background", "f4"),  # the judge's, for a single detection there
    ]
)
_SCRATCH = np.dtype(
    [
        ("ladder", LADDER),
        ("arc", ARC),
        ("box", "f8", (2, 3)),
        ("neighbours", "i8", MOST_TREE_HITS),
        ("hits", "i8", MOST_TREE_HITS),
        ("grown", "i8"),
    ]
)


class Plan(NamedTuple):
    kind: int
    seed_days: float  # the longest gap within a seed
    gap_days: float  # and in its growth
    looks_ahead: bool  # two starts are paired from the later, so this is needless if every place is one


class _Search(NamedTuple):
    plan: Plan
    cross_match: CrossMatch  # of the free tracklets. Those of a sure link cease to be available
    places: NightIndex
    fresh: np.ndarray
    groups: np.ndarray  # labels tracklets that an arc already holds together, and is −1 for the rest
    densities: np.ndarray
    backgrounds: np.ndarray
    reports: np.ndarray  # the measured odds, by the band of the gap
    scratch: np.ndarray
    found: Collector


@inlined
def _next_night(nights: np.ndarray, mjd: float, earlier: int, later: int) -> tuple[int, int, int]:
    """Of the two, the one nearer in time; and the next two. One of them must exist."""
    if earlier < 0 or (later < len(nights) and nights[later].mjd_tdb - mjd < mjd - nights[earlier].mjd_tdb):
        return later, earlier, later + 1
    return earlier, earlier - 1, later


@inlined
def _night_of(nights: np.ndarray, row: int) -> int:
    """Or the next, if it has no place."""
    number = 0
    while number < len(nights) and nights[number].stop <= row:
        number += 1
    return number


@inlined
def _find_in_box(evidence: Evidence, search: _Search, number: int, rows: np.ndarray) -> int:
    box = search.scratch[0].box
    hits = find_overlaps(search.places.trees, number, box[0], box[1], rows)
    count_dropped(evidence.fitter, Cap.TREE_HITS, hits == len(rows))
    return hits


@inlined
def _gap_days(evidence: Evidence, mjd: float, first: int, second: int) -> float:
    seen = evidence.fitter.attributables
    return min(abs(mjd - seen[first].mjd_tdb), abs(mjd - seen[second].mjd_tdb))


@inlined
def _may_join(evidence: Evidence, search: _Search, row: int, first: int, second: int) -> bool:
    """Whether a place is free, on another night than these two, and not known to go with them."""
    groups, gap_days = (
        search.groups,
        _gap_days(evidence, evidence.fitter.attributables[row].mjd_tdb, first, second),
    )
    is_known = groups[row] != -1 and groups[row] == groups[first] == groups[second]
    return (
        search.cross_match.available[row]
        and SAME_NIGHT_DAYS < gap_days <= search.plan.seed_days
        and not is_known
    )


@inlined
def _report_odds(search: _Search, row: int, gap_days: float) -> float:
    """Of a report so long after another, over the density of coincidences around this row."""
    measured = search.reports[step_band(gap_days)] / search.backgrounds[row]
    return min(REDETECTION / search.densities[row], measured)


@inlined
def _odds_of(evidence: Evidence, search: _Search, row: int, first: int, second: int) -> float:
    """Those of one more detection, but for the likelihood of its place."""
    seen = evidence.fitter.attributables
    alike = brightness_odds(float(seen[row].magnitude - seen[first].magnitude), 1, evidence.background[row])
    return alike * _report_odds(search, row, _gap_days(evidence, seen[row].mjd_tdb, first, second))


@kernel
def _follow(evidence: Evidence, search: _Search, arc: Arc) -> None:
    """A distant body's seed is kept even if it does not grow, since other years may bear it out."""
    arc.orbit.perturbed = arc.orbit.unbound = 0
    move_epoch_to_middle(evidence.fitter, arc)
    if not fits_well(evidence, arc):
        return
    grow(evidence, search.cross_match, arc, search.plan.gap_days)
    if trim_ends(evidence, arc):
        collect(search.found, evidence.fitter, arc)
        search.scratch[0].grown += 1
        for row in arc.rows[: arc.size]:
            search.groups[row] = -1 - search.scratch[0].grown  # those of earlier searches are positive
            search.cross_match.available[row] &= not is_sure(arc.orbit)
    elif arc.orbit.nearest_au > DISTANT_BODY_AU and degrees_of_freedom(evidence.fitter, arc) >= 0:
        set_anchor(evidence, arc)
        arc.orbit.weakest, arc.orbit.rival = math.inf, -math.inf
        collect(search.found, evidence.fitter, arc)


@kernel
def _search_strips(evidence: Evidence, search: _Search, first: int, second: int, odds: float) -> None:
    """Those of the ladder, which these rows gave with these odds. Of a tracklet, both are its own."""
    work, nights, seen = search.scratch[0], search.places.nights, evidence.fitter.attributables
    mjd, later, met = 0.5 * (seen[first].mjd_tdb + seen[second].mjd_tdb), _night_of(nights, first), 0
    reach_days, earlier = search.plan.seed_days + abs(seen[first].mjd_tdb - mjd) + 1.0, later - 1
    while (earlier >= 0 or later < len(nights)) and met < ENOUGH_NEIGHBOURS:
        number, earlier, later = _next_night(nights, mjd, earlier, later)
        if abs(nights[number].mjd_tdb - mjd) > reach_days:
            return
        gap_days = _gap_days(evidence, nights[number].mjd_tdb, first, second)
        if gap_days <= SAME_NIGHT_DAYS:
            continue
        report = _report_odds(search, first, gap_days)
        if not odds * report * enclose_strips(work.ladder, nights[number], work.box) > LEAST_SEED_ODDS:
            return  # the strips only grow
        for row in work.hits[: _find_in_box(evidence, search, number, work.hits)]:
            if not (
                _may_join(evidence, search, row, first, second) and (search.fresh[first] or search.fresh[row])
            ):
                continue
            met, likelihood = met + 1, weigh_place(work.ladder, seen[row], work.arc.orbit)
            if odds * likelihood * _odds_of(evidence, search, row, first, second) > LEAST_SEED_ODDS:
                work.arc.size = 0
                for member in (first, second, row):
                    insert(evidence.fitter, work.arc, member)
                _follow(evidence, search, work.arc)
                if not (search.cross_match.available[first] and search.cross_match.available[second]):
                    return


@inlined
def _reach(search: _Search, row: int, seen: Attributable, night: Night) -> tuple[Vector, float]:
    """The centre and the radius of a circle that holds a detection's body on another night."""
    e, days = vector_at(seen.direction), abs(night.mjd_tdb - seen.mjd_tdb) + night.spread_days
    if search.plan.kind == FROM_NONE:
        report = _report_odds(search, row, abs(night.mjd_tdb - seen.mjd_tdb))
        roomy = math.sqrt(FAST_SHARE * report / (math.pi * LEAST_LONG_TRACKLET_ODDS))
        return e, min(max(roomy, BELT_RAD_DAY * days), FASTEST_RAD_DAY * days)
    shift = (0.5 / DISTANT_BODY_AU) * (vector_at(seen.observer_au) - vector_at(night.observer_au))
    shift, travel = shift - dot(shift, e) * e, math.sqrt(2.0 * GM / DISTANT_BODY_AU) * days
    travel += norm(vector_at(night.observer_au_day)) * night.spread_days
    return (e + shift) / norm(e + shift), 1.1 * (norm(shift) + travel / DISTANT_BODY_AU)


@kernel
def _search_from_place(evidence: Evidence, search: _Search, row: int) -> None:
    work, nights, seen = search.scratch[0], search.places.nights, evidence.fitter.attributables
    is_near, own, met, bodies = search.plan.kind == FROM_NONE, _night_of(nights, row), 0, math.nan
    gap_days = min(search.plan.seed_days, LONGEST_NEAR_GAP_DAYS) if is_near else search.plan.seed_days
    earlier, later = own - 1, own + 1 if search.plan.looks_ahead else len(nights)
    while (earlier >= 0 or later < len(nights)) and met < ENOUGH_NEIGHBOURS * (1 + search.plan.looks_ahead):
        number, earlier, later = _next_night(nights, seen[row].mjd_tdb, earlier, later)
        if abs(nights[number].mjd_tdb - seen[row].mjd_tdb) > gap_days + 0.5:
            return
        centre, radius = _reach(search, row, seen[row], nights[number])
        store(centre - Vector(radius, radius, radius), work.box[0])
        store(centre + Vector(radius, radius, radius), work.box[1])
        for other in work.neighbours[: _find_in_box(evidence, search, number, work.neighbours)]:
            if not norm(vector_at(seen[other].direction) - centre) < radius:
                continue
            met += 1
            is_covered = other > row and search.fresh[other] and not has_rate(seen[other])
            if is_covered or not _may_join(evidence, search, other, row, row):
                continue
            bodies = place_density(seen[row]) if math.isnan(bodies) else bodies
            lay_long_tracklet(
                work.ladder, seen[row], seen[other], NEAREST_CELL_AU if is_near else DISTANT_BODY_AU
            )
            odds = (
                _odds_of(evidence, search, other, row, row)
                * work.ladder.weight
                / (bodies * work.ladder.days**2)
            )
            if odds > LEAST_LONG_TRACKLET_ODDS:
                _search_strips(evidence, search, row, other, odds)
            if not search.cross_match.available[row]:
                return


@kernel
def _search_from(evidence: Evidence, search: _Search, rows: np.ndarray) -> int:
    for done, row in enumerate(rows):
        if is_full(search.found):
            return done
        if not search.cross_match.available[row]:
            continue
        if search.plan.kind == FROM_A_TRACKLET:
            lay_tracklet(search.scratch[0].ladder, evidence.fitter.attributables[row], NEAREST_CELL_AU)
            _search_strips(evidence, search, row, row, 1.0)
        else:
            _search_from_place(evidence, search, row)
    return len(rows)


def _search_for(plan: Plan, evidence: Evidence, unit: Arrays) -> _Search:
    pool = {name: column_in(unit, "pool", name) for name in POOL.names or ()}
    sky, available, shares = index_among(unit, "pool", pool["free"]), pool["free"], evidence.shares[0]
    available[: unit["span"][0]] = available[unit["span"][1] :] = False
    return _Search(
        plan,
        cross_match_on(sky, True, available),
        index_allowed(unit),
        pool["fresh"],
        pool["owner"],
        pool["density"],
        pool["background"],
        FAINT_OPTIMISM * np.exp(shares["steps"] + shares["seen"][:2].mean()),
        np.zeros(1, _SCRATCH),
        new_collector(),
    )


def singles_task(plan: Plan, unit: Arrays) -> Arrays:
    """The unit has the further column "pool", and is narrowed to its places."""
    evidence, rows, found = evidence_for(unit), unit["core"].astype(np.int64), []
    search = _search_for(plan, evidence, unit)
    while len(rows):
        rows = rows[_search_from(evidence, search, rows) :]
        found.append(search.found.drain())
    return result_of(unit, evidence, found, len(unit["core"]))
