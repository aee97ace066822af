"""Grows arcs: predict, attribute, refit, repeat. Links are also continued past the unit that found them."""

from functools import partial
from itertools import count

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import kernel, shared_kernel
from kilink.evidence.arc_odds import Evidence, fits_well, gain_needed, trim_ends
from kilink.evidence.background import is_seen_already
from kilink.execution.units import Arrays
from kilink.fitting.arcs import (
    Arc,
    ArcSet,
    Collector,
    Columns,
    collect,
    copy_arc,
    count_dropped,
    insert,
    is_full,
    load_arc,
    time_of,
)
from kilink.linking.run import LinkRun, collect_arcs, cross_match_for, evidence_for
from kilink.parameters.links import (
    APPARITION_DAYS,
    ATTEMPTS,
    FIRST_HORIZON_DAYS,
    JOINING_LOG_ODDS,
    LEAST_MATCH_LOG_ODDS,
    WIDEST_FOR_A_PAIR_RAD,
    WIDEST_RAD,
)
from kilink.search.attribution import CrossMatch, Query, clear_matches, find_matches
from kilink.search.tiles import LEAST_LINK_TILE, divide

_LINKS_A_UNIT = 5000


@kernel
def _try_adding(evidence: Evidence, cross_match: CrossMatch, arc: Arc, which: int) -> bool:
    """Add one match, or with −1 all the sharp ones, if the refit bears them out."""
    trial = evidence.fitter.scratch[0].spare
    copy_arc(arc, trial, 0, arc.size)
    for k in range(cross_match.scratch[0].matched):
        is_chosen = k == which or (which < 0 and cross_match.matches[k].sharp)
        if is_chosen and not is_seen_already(evidence.background, trial, cross_match.matches[k].row):
            insert(evidence.fitter, trial, cross_match.matches[k].row)
    if trial.size - arc.size < (2 if which < 0 else 1) or not fits_well(evidence, trial):
        return False
    added = trial.size - arc.size
    if added < 1 or trial.orbit.support < arc.orbit.support + added * gain_needed(evidence, trial):
        return False
    copy_arc(trial, arc, 0, trial.size)
    return True


@kernel
def _add_best(evidence: Evidence, cross_match: CrossMatch, arc: Arc) -> bool:
    for which in range(-1, min(ATTEMPTS, cross_match.scratch[0].matched)):
        if _try_adding(evidence, cross_match, arc, which):
            return True
    matched = cross_match.scratch[0].matched
    untried = matched > ATTEMPTS and cross_match.matches[ATTEMPTS].gain > JOINING_LOG_ODDS
    count_dropped(evidence.fitter, Cap.ATTEMPTS, untried)
    return False


@shared_kernel
def grow(evidence: Evidence, cross_match: CrossMatch, arc: Arc, gap_days: float) -> None:
    """Attribute tracklets up to `gap_days` beyond either end of a fitted arc, the nearest in time first."""
    horizon_days = min(gap_days, FIRST_HORIZON_DAYS)
    while True:
        clear_matches(cross_match)
        first = time_of(evidence.fitter, arc, 0) - horizon_days
        last = time_of(evidence.fitter, arc, arc.size - 1) + horizon_days
        widest = WIDEST_FOR_A_PAIR_RAD if arc.size == 2 else WIDEST_RAD
        find_matches(evidence, cross_match, arc, Query(first, last, widest, LEAST_MATCH_LOG_ODDS, 0.0, 0))
        if not _add_best(evidence, cross_match, arc):
            if horizon_days >= gap_days:
                count_dropped(evidence.fitter, Cap.MATCHES, cross_match.scratch[0].overflowed)
                return
            horizon_days = min(gap_days, 15.0 * horizon_days)


@kernel
def _extend(
    evidence: Evidence,
    tools: tuple[CrossMatch, float, bool],
    links: Columns,
    start: int,
    arc: Arc,
    found: Collector,
) -> int:
    cross_match, gap_days, is_fitted = tools
    for number in range(start, len(links.orbits)):
        if is_full(found):
            return number
        load_arc(links, number, arc)
        before = arc.size
        if not (is_fitted or fits_well(evidence, arc)):  # the forces or the errors may be new to it
            continue
        grow(evidence, cross_match, arc, gap_days)
        if arc.size > before and trim_ends(evidence, arc) and arc.size > before:
            collect(found, evidence.fitter, arc)
    return len(links.orbits)


def extension_task(gap_days: float, unit: Arrays) -> Arrays:
    return collect_arcs(_extend, evidence_for(unit), (cross_match_for(unit), gap_days, "among" in unit), unit)


def grown_arcs(run: LinkRun, arcs: ArcSet, gap_days: float, stage: str) -> ArcSet:
    """Those that any tracklet within the gap lengthens. An old arc has tried all but the fresh ones."""
    if run.fresh is None:
        return _grown(run, arcs, gap_days, stage)
    mjd, is_new = run.table.attributables["mjd_tdb"], run.hold_fresh(arcs)
    old = arcs.select(~is_new & run.meet_fresh(mjd[arcs.ends[0]] - gap_days, mjd[arcs.ends[1]] + gap_days))
    grown = _grown(run, old, gap_days, f"{stage}-old", run.fresh)
    return ArcSet.joined([grown, _grown(run, arcs.select(is_new), gap_days, stage)])


def _grown(
    run: LinkRun, arcs: ArcSet, gap_days: float, stage: str, allowed: np.ndarray | None = None
) -> ArcSet:
    if not len(arcs):
        return arcs
    narrowed = dict if allowed is None else run.only_among(allowed)
    run.progress.begin("extending links", len(arcs), "arcs")
    attributables, firsts = run.table.attributables, arcs.ends[0]
    work = np.bincount(firsts, minlength=len(attributables)) * (1.0 + gap_days / APPARITION_DAYS)
    cores = divide(attributables, work, _LINKS_A_UNIT, gap_days, LEAST_LINK_TILE)
    tiles = np.empty(len(attributables), np.int64)
    for number, core in enumerate(cores):
        tiles[core] = number
    parts = arcs.select(np.argsort(tiles[firsts], kind="stable")).split(np.bincount(tiles[firsts]))

    def unit(part: ArcSet) -> Arrays:
        return narrowed(run.around(part.rows, gap_days, gap_days)) | part.to_arrays()

    return run.gather_arcs(stage, partial(extension_task, gap_days), (partial(unit, part) for part in parts))


def extend_links(
    run: LinkRun, links: ArcSet, growing: ArcSet, gap_days: float, stage: str = "extend"
) -> ArcSet:
    """Each pass looks a gap beyond the ends of the links that the last one lengthened."""
    tracklets, mjd = len(run.table.rows), run.table.attributables["mjd_tdb"]
    for number in count():
        if not len(grown := grown_arcs(run, growing, gap_days, f"{stage}-{number}")):
            break
        sizes_before = np.append(links.sizes, 0)[links.owners(tracklets)]
        links = run.resolve(links, grown)
        if max(mjd[growing.ends[0]].max() - mjd[0], mjd[-1] - mjd[growing.ends[1]].min()) <= gap_days:
            break
        growing = links.select(
            links.sizes > np.maximum.reduceat(sizes_before[links.rows], links.columns.starts[:-1])
        )
    return links
