"""Carries arcs into other years: attributes one tracklet there, then grows from the longer orbit."""

import math
from typing import Any, NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import APPARITION_DAYS, ARC, Fitter, copy_arc, count_groups, insert, time_of
from kilink.linking.arcs.arc_fit import chi2_allowed, converge, fit_arc, mean_population
from kilink.linking.arcs.arc_set import Collector, Columns, collect, is_full, load_arc
from kilink.linking.arcs.attribution import MATCH, MOST_MATCHES, Lookout, Query, find_matches, new_lookout
from kilink.linking.arcs.growth import fits_well, grow
from kilink.linking.arcs.settling import is_sure, settle
from kilink.linking.arcs.units import drain_through, fitter_for
from kilink.linking.population import phase_space_density
from kilink.linking.search.nights import index_nights
from kilink.linking.years.splitting import GRID, PIECE_SIGMA_RAD, cut_piece, orient_grid, space_grid
from kilink.orbits.vectors import vector_at

# The next apparition, the one after, and so on: each search is finer than the last.
_HORIZONS_DAYS = (600.0, 1150.0, 2300.0, 4600.0, math.inf)
MOST_PIECES = 3000
_LEAST_LOG_SHARE = math.log(1e-5)
# A tracklet this unlikely is still followed up, since a further one would settle it.
_LEAST_GAIN = math.log(0.01)
_FOLLOWED_UP = 12

_SCRATCH = np.dtype(
    [
        ("seed", ARC),
        ("arc", ARC),
        ("grid", GRID),
        ("leads", MATCH, (MOST_MATCHES,)),
        ("states", "f8", (MOST_MATCHES, 6)),
    ]
)


class Bench(NamedTuple):
    """A worker's tools for one unit."""

    fitter: Fitter
    lookout: Lookout
    scratch: np.ndarray
    gap_days: float


@kernel
def follow_up(bench: Bench, arc: Any, found: Collector) -> bool:
    """Fit with the planets, grow, and keep what stands. True if it is sure; its tracklets are then taken."""
    fitter = bench.fitter
    if not fits_well(fitter, arc):
        return False
    grow(fitter, bench.lookout, arc, bench.gap_days)
    if not settle(fitter, arc):
        return False
    collect(found, arc)
    if not is_sure(arc.orbit) or count_groups(fitter, arc, APPARITION_DAYS) == 1:
        return False
    for row in arc.rows[: arc.size]:
        bench.lookout.available[row] = False
    return True


@inlined
def fits_two_body(fitter: Fitter, arc: Any) -> bool:
    """Up to three apparitions' positions can be met without the planets, ten times sooner."""
    arc.orbit.perturbed = 0
    return converge(fitter, arc, chi2_allowed(arc.size))


@kernel
def _search_pieces(bench: Bench, pieces: int, near_days: float, far_days: float) -> None:
    """List the tracklets, so near and so far from the seed's ends, that a piece of its orbit meets."""
    work, fitter = bench.scratch[0], bench.fitter
    seed, piece = work.seed, work.arc
    first, last = time_of(fitter, seed, 0), time_of(fitter, seed, seed.size - 1)
    copy_arc(seed, piece, 0, seed.size)
    piece.orbit.perturbed = pieces == 1
    typical, widest = mean_population(seed.orbit), 4.0 * PIECE_SIGMA_RAD
    bench.lookout.scratch[0].matched = 0
    for number in range(pieces):
        log_share = cut_piece(work.grid, seed.orbit, number, piece.orbit)
        log_share += math.log(
            phase_space_density(vector_at(piece.orbit.state), vector_at(piece.orbit.state, 3)) / typical
        )
        if log_share > _LEAST_LOG_SHARE:
            for start, stop in ((last + near_days, last + far_days), (first - far_days, first - near_days)):
                find_matches(
                    fitter,
                    bench.lookout,
                    piece,
                    Query(start, stop, widest, _LEAST_GAIN - 3.0, log_share, number),
                )


@kernel
def _weigh_leads(bench: Bench) -> int:
    """Copy the matches to `leads`, with their states. For a pair, a quick fit gives the true gain."""
    work, count = bench.scratch[0], bench.lookout.scratch[0].matched
    for k in range(count):
        work.leads[k] = bench.lookout.matches[k]
        lead, arc = work.leads[k], work.arc
        copy_arc(work.seed, arc, 0, work.seed.size)
        cut_piece(work.grid, work.seed.orbit, lead.source, arc.orbit)
        if work.seed.size == 2:
            insert(arc, lead.row)
            lead.gain = (
                arc.orbit.support - work.seed.orbit.support if fits_two_body(bench.fitter, arc) else -math.inf
            )
        for j in range(6):
            work.states[k, j] = arc.orbit.state[j]
    return count


@kernel
def _follow_leads(bench: Bench, count: int, found: Collector) -> bool:
    work = bench.scratch[0]
    for _ in range(min(count, _FOLLOWED_UP)):
        best = 0
        for k in range(count):
            best = k if work.leads[k].gain > work.leads[best].gain else best
        if work.leads[best].gain < _LEAST_GAIN:
            break
        work.leads[best].gain = -math.inf
        copy_arc(work.seed, work.arc, 0, work.seed.size)
        insert(work.arc, work.leads[best].row)
        for j in range(6):
            work.arc.orbit.state[j] = work.states[best, j]
        if follow_up(bench, work.arc, found):
            return True
    return False


@kernel
def _bridge(bench: Bench, found: Collector) -> None:
    work, near_days = bench.scratch[0], 0.0
    if count_groups(bench.fitter, work.seed, APPARITION_DAYS) > 1:
        copy_arc(work.seed, work.arc, 0, work.seed.size)
        if follow_up(bench, work.arc, found):
            return
    # The background may have thinned since the seed was weighed.
    if not (fit_arc(bench.fitter, work.seed) and orient_grid(work.grid, work.seed.orbit)):
        return
    for horizon_days in _HORIZONS_DAYS:
        far_days = min(horizon_days, bench.gap_days)
        pieces = space_grid(work.grid, far_days)
        if near_days == far_days or pieces > MOST_PIECES:
            return
        _search_pieces(bench, pieces, near_days, far_days)
        if _follow_leads(bench, _weigh_leads(bench), found):
            return
        near_days = far_days


@inlined
def is_free(bench: Bench, arc: Any) -> bool:
    taken = 0
    for row in arc.rows[: arc.size]:
        taken += not bench.lookout.available[row]
    return taken == 0


@kernel
def _bridge_seeds(bench: Bench, seeds: Columns, start: int, arc: Any, found: Collector) -> int:
    for number in range(start, len(seeds.orbits)):
        if is_full(found):
            return number
        load_arc(seeds, number, arc)
        if is_free(bench, arc):
            copy_arc(arc, bench.scratch[0].seed, 0, arc.size)
            _bridge(bench, found)
    return len(seeds.orbits)


def bench_for(unit: Arrays, gap_days: float) -> Bench:
    """Any of the unit's tracklets may be taken."""
    attributables = unit["attributables"]
    lookout = new_lookout(index_nights(attributables), np.ones(len(attributables), bool))
    gap_days = float(min(gap_days, np.ptp(attributables["mjd_tdb"])))
    return Bench(fitter_for(unit), lookout, np.zeros(1, _SCRATCH), gap_days)


def bridging_task(gap_days: float, unit: Arrays) -> Arrays:
    return drain_through(_bridge_seeds, bench_for(unit, gap_days), unit)


@kernel
def _count_pieces(orbits: np.ndarray, grid: Any, days: float, pieces: np.ndarray) -> None:
    for k in range(len(orbits)):
        pieces[k] = min(MOST_PIECES, space_grid(grid, days)) if orient_grid(grid, orbits[k]) else 0


def pieces_needed(orbits: np.ndarray, days: float) -> np.ndarray:
    """Into how many pieces each ORBIT is split for predictions so many days away."""
    pieces = np.empty(len(orbits), np.int64)
    _count_pieces(orbits, np.zeros(1, GRID)[0], days, pieces)
    return pieces
