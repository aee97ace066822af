"""From one tracklet to the later ones that an orbit joins it to: index, screen, then fit, zone by zone."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.pair_odds import band_of
from kilink.fitting.admissible import ZONE_KINDS, Zone, is_head_on, largest_sigma, zone_of
from kilink.fitting.encounters import any_could_be_mended
from kilink.fitting.minima import MINIMA, Minima, fit_every_branch, has_fit
from kilink.fitting.pair_model import in_zone, pair_problem
from kilink.orbits.attributable import sighting_of
from kilink.orbits.rate_weights import rate_model_variance
from kilink.parameters.evidence import BAND_STARTS_DAYS
from kilink.parameters.pairs import LONGEST_SCREENED_DAYS, REACH_SIGMAS
from kilink.search.night_index import NightIndex
from kilink.search.reach import reachable_rows
from kilink.search.screen import BLOCK_PAIRS, SCREEN, fit_from_screen, is_fast, screen_block
from kilink.search.virtual_asteroids import REACH, lay_rows

_SCRATCH = np.dtype(
    [
        ("reach", REACH),
        ("screen", SCREEN),
        ("screened", "i8"),
        ("fitted", "i8"),
        ("accepted", "i8"),
        ("grown", "i8"),  # for the caller to count
        ("tried", "i8", len(BAND_STARTS_DAYS)),
    ],
    align=True,
)


class Search(NamedTuple):
    attributables: np.ndarray
    sky: NightIndex
    eligible: np.ndarray  # which tracklets may be a partner
    shortest_days: float  # a partner is later by at least this
    longest_days: float
    chi2_limit: float
    zones: int  # a bit for each kind
    is_near: bool  # also keep the pairs that may fit once the Earth's pull is counted
    # Working space.
    scratch: np.ndarray
    found: np.ndarray
    candidates: np.ndarray
    last_asked_by: np.ndarray  # the number of the row and zone that last listed each tracklet
    slots: np.ndarray  # where each tracklet stands in `partners`, if it does
    # What find_partners leaves.
    partners: np.ndarray
    minima: np.ndarray


def new_search(
    attributables: np.ndarray,
    index: NightIndex,
    eligible: np.ndarray,
    days: tuple[float, float],
    limit: float,
    zones: int,
    near: bool = False,
) -> Search:
    """`zones` has a bit for each kind to search. `near` leaves room for the Earth's pull."""
    rows, count = len(attributables), int((index.nights["stop"] - index.nights["start"]).sum())
    return Search(
        attributables,
        index,
        eligible,
        float(days[0]),
        float(days[1]),
        limit,
        zones,
        near,
        np.zeros(1, _SCRATCH),
        np.empty(2 * count, np.int64),
        np.empty(count, np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int64),
        np.empty(count, np.int64),
        np.empty(count + 1, MINIMA),
    )


@kernel
def _keep_eligible(search: Search, row: int, zone: Zone, found_count: int, count: int) -> int:
    asker, a = 1 + ZONE_KINDS * row + zone.kind, search.attributables[row]
    for other in search.found[:found_count]:
        if other <= row or not search.eligible[other] or search.last_asked_by[other] == asker:
            continue
        search.last_asked_by[other], b = asker, search.attributables[other]
        if search.shortest_days <= b.mjd_tdb - a.mjd_tdb <= search.longest_days:
            search.scratch[0].screened += 1
            search.candidates[count] = other
            count += 1
    return count


@kernel
def _list_candidates(search: Search, row: int, zone: Zone) -> int:
    reach, seen = search.scratch[0].reach, sighting_of(search.attributables[row])
    sigma = largest_sigma(search.attributables[row].rate_cov_rad2_day2)
    rate_error = REACH_SIGMAS * math.sqrt(sigma**2 + rate_model_variance(seen))
    lay_rows(reach, seen, zone)
    count = 0
    for number in range(len(search.sky.nights)):
        night = search.sky.nights[number]
        days = night.mjd_tdb - seen.t
        if days - night.spread_days > search.longest_days:
            break
        if night.stop <= row + 1 or days + night.spread_days < search.shortest_days:
            continue
        if days <= LONGEST_SCREENED_DAYS:
            found_count = reachable_rows(reach, seen, rate_error, search.sky, number, search.found)
        elif is_head_on(zone.kind):
            break
        else:
            found_count = night.stop - night.start
            for k in range(found_count):
                search.found[k] = night.start + k
        count = _keep_eligible(search, row, zone, found_count, count)
        search.scratch[0].tried[band_of(days)] += found_count > 0
    return count


@inlined
def _fit(search: Search, row: int, other: int, lane: int, zone: Zone, minima: Minima) -> bool:
    """Whether the pair reached the fit."""
    a, b, block = search.attributables[row], search.attributables[other], search.scratch[0].screen
    if b.mjd_tdb - a.mjd_tdb > LONGEST_SCREENED_DAYS:
        fit_every_branch(in_zone(pair_problem(a, b), zone.kind), a, b, minima)
        return True
    return fit_from_screen(a, b, block, lane, zone, search.chi2_limit, minima)


@inlined
def _is_worth_keeping(search: Search, row: int, other: int, minima: Minima) -> bool:
    if has_fit(minima, search.chi2_limit):
        return True
    a, b = search.attributables[row], search.attributables[other]
    return (
        search.is_near
        and minima.found > 0
        and is_fast(sighting_of(a), sighting_of(b))
        and any_could_be_mended(pair_problem(a, b), minima)
    )


@kernel
def _search_zone(search: Search, row: int, zone: Zone, kept: int) -> int:
    """Add to the `kept` partners of earlier zones, and to their minima. Gives the new count."""
    a, scratch, block = search.attributables[row], search.scratch[0], search.scratch[0].screen
    candidates = _list_candidates(search, row, zone)
    for start in range(0, candidates, BLOCK_PAIRS):
        lanes = min(BLOCK_PAIRS, candidates - start)
        unscreened = 0
        for lane in range(lanes):
            other = block.rows[lane] = search.candidates[start + lane]
            unscreened |= (search.attributables[other].mjd_tdb - a.mjd_tdb > LONGEST_SCREENED_DAYS) << lane
        passed = screen_block(block, lanes, search.attributables, a, zone, search.chi2_limit, search.is_near)
        for lane in range(lanes if passed | unscreened else 0):
            if not (passed | unscreened) >> lane & 1:
                continue
            other = block.rows[lane]
            slot = search.slots[other]
            if slot >= kept or search.partners[slot] != other:
                slot, search.minima[kept].found = kept, 0
            elif is_head_on(zone.kind) and has_fit(search.minima[slot], search.chi2_limit):
                continue
            scratch.fitted += _fit(search, row, other, lane, zone, search.minima[slot])
            if slot == kept and _is_worth_keeping(search, row, other, search.minima[slot]):
                search.partners[kept], search.slots[other] = other, kept
                kept += 1
    return kept


@kernel
def find_partners(search: Search, row: int) -> int:
    """Fill `partners` and `minima` with the pairs that start at `row` and fit; count them."""
    kept = 0
    for kind in range(ZONE_KINDS):
        if search.zones >> kind & 1:
            kept = _search_zone(search, row, zone_of(search.attributables[row], kind), kept)
    search.scratch[0].accepted += kept
    return kept
