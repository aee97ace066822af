"""Carries arcs into other years: attributes one tracklet there, then grows from the longer orbit."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from kilink.astrometry.tracklets.nights import nights_in_reach
from kilink.caps import Cap
from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.arc_odds import Evidence, fit_and_weigh, fits_well, is_sure, trim_ends
from kilink.execution.sharing import derived, shared
from kilink.execution.units import Arrays, Unit
from kilink.fitting.arcs import (
    ARC,
    Arc,
    ArcSet,
    Collector,
    Columns,
    collect,
    copy_arc,
    count_apparitions,
    count_dropped,
    insert,
    is_full,
    load_arc,
)
from kilink.linking.growth import grow
from kilink.linking.run import (
    UNIT_SECONDS,
    LinkRun,
    arcs_in_parts,
    collect_arcs,
    cross_match_for,
    evidence_for,
)
from kilink.parameters.links import (
    BRIDGE_LOG_ODDS,
    FOLLOW_UP_SECONDS,
    LEAD_LOG_ODDS,
    LEAD_ODDS_A_TRACKLET,
    MOST_LEADS,
    NEAR_BODY_AU,
    PIECE_SECONDS,
    PREDICTION_SECONDS,
    SWEEP_SECONDS,
    TYPICAL_LEADS,
)
from kilink.search.attribution import MATCH, CrossMatch, open_nights_of_matches
from kilink.search.leads import Swept, find_leads, start_from_lead, sweep_arcs
from kilink.search.pieces import count_pieces
from kilink.search.sweep import sight_lines_of

_SCRATCH = np.dtype([("arc", ARC), ("leads", MATCH, (MOST_LEADS,))])


class Recovery(NamedTuple):
    """What recovering arcs in other years needs. Each thread has its own."""

    cross_match: CrossMatch
    scratch: np.ndarray
    gap_days: float
    lead_log_odds: float  # the least that is followed up
    is_repeat: bool  # an earlier search has tried these arcs, on all but the tracklets that are swept


@kernel
def follow_up(
    evidence: Evidence, recovery: Recovery, arc: Arc, found: Collector, pair_log_odds: float = -math.inf
) -> bool:
    """Fit with the planets, grow, and keep what stands. True if it is sure; its tracklets are then taken.

    If it grew from a pair by several tracklets at once, the pair alone is a rival that no end shows.
    """
    if not fits_well(evidence, arc):
        return False
    grow(evidence, recovery.cross_match, arc, recovery.gap_days)
    if not trim_ends(evidence, arc):
        return False
    arc.orbit.weakest = min(arc.orbit.weakest, arc.orbit.support + arc.orbit.anchor - pair_log_odds)
    collect(found, evidence.fitter, arc)
    if not is_sure(arc.orbit) or count_apparitions(evidence.fitter, arc) == 1:
        return False
    for row in arc.rows[: arc.size]:
        recovery.cross_match.available[row] = False
    return True


@kernel
def _is_promising(evidence: Evidence, recovery: Recovery, seed: Arc, arc: Arc) -> bool:
    """Whether a lead stands, alone or with what it finds on the other leads' nights.

    Most leads are false, and those few nights tell it far sooner than all would.
    """
    if not (fits_well(evidence, arc) and arc.orbit.support > seed.orbit.support + recovery.lead_log_odds):
        return False
    recovery.cross_match.scratch[0].only_open_nights = seed.size > 2  # a pair has too many to list
    grow(evidence, recovery.cross_match, arc, recovery.gap_days)
    recovery.cross_match.scratch[0].only_open_nights = False
    return arc.orbit.support > seed.orbit.support + BRIDGE_LOG_ODDS


@kernel
def _follow_leads(evidence: Evidence, recovery: Recovery, swept: Swept, seed: Arc, found: Collector) -> None:
    work, cross_match, count = recovery.scratch[0], recovery.cross_match, 0
    open_nights_of_matches(cross_match, evidence.fitter.attributables)
    while (
        count < cross_match.scratch[0].matched and cross_match.matches[count].gain >= recovery.lead_log_odds
    ):
        if count < MOST_LEADS:
            work.leads[count] = cross_match.matches[count]
        count += 1
    for k in range(min(count, MOST_LEADS)):
        if not cross_match.available[work.leads[k].row]:
            continue
        copy_arc(seed, work.arc, 0, seed.size)
        insert(evidence.fitter, work.arc, work.leads[k].row)
        start_from_lead(evidence.fitter, swept, work.leads[k].source, work.arc.orbit)
        is_taken = _is_promising(evidence, recovery, seed, work.arc) and follow_up(
            evidence, recovery, work.arc, found
        )
        # A lone lead bends the orbit its own way, so the others may hold a better account.
        if is_taken and work.arc.size > seed.size + 1:
            return
    count_dropped(evidence.fitter, Cap.LEADS, max(0, count - MOST_LEADS))


@inlined
def is_free(recovery: Recovery, arc: Arc) -> bool:
    taken = 0
    for row in arc.rows[: arc.size]:
        taken += not recovery.cross_match.available[row]
    return taken == 0


@kernel
def _recover_seeds(
    evidence: Evidence, tools: tuple[Recovery, Swept], seeds: Columns, start: int, seed: Arc, found: Collector
) -> int:
    recovery, swept = tools
    arc = recovery.scratch[0].arc
    for number in range(start, len(seeds.orbits)):
        if is_full(found):
            return number
        load_arc(seeds, number, seed)
        load_arc(seeds, number, arc)
        if not is_free(recovery, seed):
            continue
        is_unswept = swept.pieces.starts[number] == swept.pieces.starts[number + 1]
        by_nights = is_unswept or seed.orbit.nearest_au < NEAR_BODY_AU
        by_nights |= count_apparitions(evidence.fitter, seed) > 1 and not recovery.is_repeat
        if recovery.is_repeat and not by_nights and swept.starts[number] == swept.starts[number + 1]:
            continue
        if by_nights and follow_up(evidence, recovery, arc, found):
            continue
        if fit_and_weigh(evidence, seed):  # the shares may have changed since it was weighed
            find_leads(evidence, recovery.cross_match, swept, number, seed)
            _follow_leads(evidence, recovery, swept, seed, found)
    return len(seeds.orbits)


def recovery_for(unit: Arrays, gap_days: float) -> Recovery:
    """The unit's "pool" is a mask of the tracklets that may be taken."""
    cross_match = cross_match_for(unit)
    cross_match.available[:] = unit["pool"]
    cross_match.available[unit["arc_rows"]] = True
    lead_log_odds = min(LEAD_LOG_ODDS, math.log(LEAD_ODDS_A_TRACKLET * len(unit["attributables"])))
    gap_days = _within_span(unit["attributables"], gap_days)
    return Recovery(cross_match, np.zeros(1, _SCRATCH), gap_days, lead_log_odds, "swept" in unit)


def _within_span(attributables: np.ndarray, gap_days: float) -> float:
    return float(min(gap_days, attributables["mjd_tdb"][-1] - attributables["mjd_tdb"][0]))


def recovery_task(gap_days: float, unit: Arrays) -> Arrays:
    evidence, recovery = evidence_for(unit), recovery_for(unit, gap_days)
    sky = derived(sight_lines_of, unit.get("swept", unit["attributables"]))
    sky = sky._replace(rows=unit["swept_rows"][sky.rows]) if recovery.is_repeat else sky
    swept = sweep_arcs(evidence.fitter, sky, ArcSet.from_arrays(unit), recovery.gap_days, recovery.is_repeat)
    return collect_arcs(_recover_seeds, evidence, (recovery, swept), unit)


def recovery_seconds(attributables: np.ndarray, arcs: ArcSet, gap_days: float) -> np.ndarray:
    """About what each arc costs."""
    mjd, pieces = (
        attributables["mjd_tdb"],
        count_pieces(arcs.orbits, _within_span(attributables, gap_days), len(attributables)),
    )
    nights = nights_in_reach(mjd, arcs.orbits["epoch_mjd_tdb"], gap_days)
    a_lead = FOLLOW_UP_SECONDS + PREDICTION_SECONDS * nights * np.where(arcs.sizes == 2, 3.0, 0.1)
    return pieces * (PIECE_SECONDS + SWEEP_SECONDS * len(mjd)) + np.minimum(pieces, TYPICAL_LEADS) * a_lead


def pool_units(
    run: LinkRun, arcs: ArcSet, seconds: np.ndarray, pool: np.ndarray, swept: np.ndarray | None = None
) -> list[Unit]:
    """They share the whole table, which is so indexed once for all stages, and a mask over it.

    Leads are sought among all its tracklets, or among the rows `swept`.
    """
    common = run.share() | {"pool": shared(pool.copy())}
    if swept is not None:
        common |= {"swept": shared(run.table.attributables.take(swept)), "swept_rows": shared(swept)}
    return [partial(dict, common, **part.to_arrays()) for part in arcs_in_parts(arcs, seconds, UNIT_SECONDS)]
