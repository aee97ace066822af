"""Carries arcs into other years: attributes one tracklet there, then grows from the longer orbit."""

import math
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.arc_odds import (
    Evidence,
    fit_and_weigh,
    fits_two_body,
    fits_well,
    is_sure,
    mean_population,
    trim_ends,
)
from kilink.evidence.population import phase_space_density
from kilink.execution.units import Arrays
from kilink.fitting.arcs import (
    ARC,
    Arc,
    Collector,
    Columns,
    collect,
    copy_arc,
    count_apparitions,
    count_dropped,
    insert,
    is_full,
    load_arc,
    time_of,
)
from kilink.linking.growth import grow
from kilink.linking.run import collect_arcs, evidence_for
from kilink.orbits.vectors import vector_at
from kilink.parameters.links import (
    HORIZONS_DAYS,
    LEAD_LOG_ODDS,
    LEAST_PIECE_LOG_SHARE,
    MOST_LEADS,
    MOST_MATCHES,
    MOST_PIECES,
    NEAR_EARTH_AU,
    PIECE_SIGMA_RAD,
)
from kilink.search.attribution import MATCH, CrossMatch, Query, clear_matches, find_matches, new_cross_match
from kilink.search.pieces import GRID, PieceGrid, cut_piece, orient_grid, space_grid

_SCRATCH = np.dtype(
    [
        ("seed", ARC),
        ("arc", ARC),
        ("grid", GRID),
        ("leads", MATCH, (MOST_MATCHES,)),
        ("states", "f8", (MOST_MATCHES, 6)),
    ]
)


class Recovery(NamedTuple):
    """What recovering arcs in other years needs. Each thread has its own."""

    cross_match: CrossMatch
    scratch: np.ndarray
    gap_days: float


@kernel
def follow_up(evidence: Evidence, recovery: Recovery, arc: Arc, found: Collector) -> bool:
    """Fit with the planets, grow, and keep what stands. True if it is sure; its tracklets are then taken."""
    if not fits_well(evidence, arc):
        return False
    grow(evidence, recovery.cross_match, arc, recovery.gap_days)
    if not trim_ends(evidence, arc):
        return False
    collect(found, evidence.fitter, arc)
    if not is_sure(arc.orbit) or count_apparitions(evidence.fitter, arc) == 1:
        return False
    for row in arc.rows[: arc.size]:
        recovery.cross_match.available[row] = False
    return True


@kernel
def _search_pieces(
    evidence: Evidence, recovery: Recovery, pieces: int, near_days: float, far_days: float
) -> None:
    """List the tracklets, so near and so far from the seed's ends, that a piece of its orbit meets."""
    work = recovery.scratch[0]
    seed, piece = work.seed, work.arc
    first, last = time_of(evidence.fitter, seed, 0), time_of(evidence.fitter, seed, seed.size - 1)
    copy_arc(seed, piece, 0, seed.size)
    piece.orbit.perturbed = pieces == 1 or seed.orbit.nearest_au < NEAR_EARTH_AU
    typical, widest = mean_population(seed.orbit), 4.0 * PIECE_SIGMA_RAD
    clear_matches(recovery.cross_match)
    for number in range(pieces):
        log_share = cut_piece(work.grid, seed.orbit, number, piece.orbit)
        log_share += math.log(
            phase_space_density(vector_at(piece.orbit.state), vector_at(piece.orbit.state, 3)) / typical
        )
        if log_share > LEAST_PIECE_LOG_SHARE:
            for start, stop in ((last + near_days, last + far_days), (first - far_days, first - near_days)):
                query = Query(start, stop, widest, LEAD_LOG_ODDS - 3.0, log_share, number)
                find_matches(evidence, recovery.cross_match, piece, query)


@kernel
def _weigh_leads(evidence: Evidence, recovery: Recovery) -> int:
    """Copy the matches to `leads`, with their states. For a pair, a quick fit gives the true gain."""
    work, count = recovery.scratch[0], recovery.cross_match.scratch[0].matched
    for k in range(count):
        work.leads[k] = recovery.cross_match.matches[k]
        lead, arc = work.leads[k], work.arc
        copy_arc(work.seed, arc, 0, work.seed.size)
        cut_piece(work.grid, work.seed.orbit, lead.source, arc.orbit)
        if work.seed.size == 2:
            insert(evidence.fitter, arc, lead.row)
            fitted = fits_two_body(evidence, arc)
            lead.gain = arc.orbit.support - work.seed.orbit.support if fitted else -math.inf
        for j in range(6):
            work.states[k, j] = arc.orbit.state[j]
    return count


@kernel
def _follow_leads(evidence: Evidence, recovery: Recovery, count: int, found: Collector) -> bool:
    work = recovery.scratch[0]
    for _ in range(min(count, MOST_LEADS)):
        best = 0
        for k in range(count):
            best = k if work.leads[k].gain > work.leads[best].gain else best
        if work.leads[best].gain < LEAD_LOG_ODDS:
            break
        work.leads[best].gain = -math.inf
        copy_arc(work.seed, work.arc, 0, work.seed.size)
        insert(evidence.fitter, work.arc, work.leads[best].row)
        for j in range(6):
            work.arc.orbit.state[j] = work.states[best, j]
        if follow_up(evidence, recovery, work.arc, found):
            return True
    count_dropped(evidence.fitter, Cap.MATCHES, recovery.cross_match.scratch[0].overflowed)
    for k in range(count):
        count_dropped(evidence.fitter, Cap.LEADS, work.leads[k].gain >= LEAD_LOG_ODDS)
    return False


@kernel
def _recover(evidence: Evidence, recovery: Recovery, found: Collector) -> None:
    work, near_days = recovery.scratch[0], 0.0
    if count_apparitions(evidence.fitter, work.seed) > 1:
        copy_arc(work.seed, work.arc, 0, work.seed.size)
        if follow_up(evidence, recovery, work.arc, found):
            return
    # The background may have thinned since the seed was weighed.
    if not (fit_and_weigh(evidence, work.seed) and orient_grid(work.grid, work.seed.orbit)):
        return
    for horizon_days in HORIZONS_DAYS:
        far_days = min(horizon_days, recovery.gap_days)
        pieces = space_grid(work.grid, far_days)
        if near_days == far_days or pieces > MOST_PIECES:
            count_dropped(evidence.fitter, Cap.PIECES, near_days < far_days)
            return
        _search_pieces(evidence, recovery, pieces, near_days, far_days)
        if _follow_leads(evidence, recovery, _weigh_leads(evidence, recovery), found):
            return
        near_days = far_days


@inlined
def is_free(recovery: Recovery, arc: Arc) -> bool:
    taken = 0
    for row in arc.rows[: arc.size]:
        taken += not recovery.cross_match.available[row]
    return taken == 0


@kernel
def _recover_seeds(
    evidence: Evidence, recovery: Recovery, seeds: Columns, start: int, arc: Arc, found: Collector
) -> int:
    for number in range(start, len(seeds.orbits)):
        if is_full(found):
            return number
        load_arc(seeds, number, arc)
        if is_free(recovery, arc):
            copy_arc(arc, recovery.scratch[0].seed, 0, arc.size)
            _recover(evidence, recovery, found)
    return len(seeds.orbits)


def recovery_for(unit: Arrays, gap_days: float) -> Recovery:
    attributables = unit["attributables"]
    cross_match = new_cross_match(attributables)
    gap_days = float(min(gap_days, np.ptp(attributables["mjd_tdb"])))
    return Recovery(cross_match, np.zeros(1, _SCRATCH), gap_days)


def recovery_task(gap_days: float, unit: Arrays) -> Arrays:
    return collect_arcs(_recover_seeds, evidence_for(unit), recovery_for(unit, gap_days), unit)


@kernel
def _count_pieces(orbits: np.ndarray, grid: PieceGrid, days: float, pieces: np.ndarray) -> None:
    for k in range(len(orbits)):
        pieces[k] = min(MOST_PIECES, space_grid(grid, days)) if orient_grid(grid, orbits[k]) else 0


def pieces_needed(orbits: np.ndarray, days: float) -> np.ndarray:
    """Into how many pieces each ORBIT is split for predictions so many days away."""
    pieces = np.empty(len(orbits), np.int64)
    _count_pieces(orbits, np.zeros(1, GRID)[0], days, pieces)
    return pieces
