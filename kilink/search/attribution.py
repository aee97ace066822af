"""Predicts an orbit to other nights and lists the tracklets that could be it (Milani et al. 2001)."""

import math
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import inlined, kernel, shared_kernel
from kilink.evidence.arc_odds import Evidence, match_log_odds
from kilink.evidence.background import is_seen_already
from kilink.evidence.detection import log_share_at
from kilink.fitting.arc_fit import compare, planets_shift_rad, unmodelled_variance
from kilink.fitting.arcs import Arc, count_dropped, holds
from kilink.fitting.least_squares import eliminate
from kilink.orbits.appearance import Appearance, appearance, appearance_change, dimming
from kilink.orbits.attributable import have_rates
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.integrator import PATH, OrbitPath, drift, integrate, launch
from kilink.orbits.vectors import Vector, norm, vector_at
from kilink.parameters.links import (
    MATCH_SIGMAS,
    MOST_MATCHES,
    MOST_TREE_HITS,
    NEAR_EARTH_AU,
    PLANETS_SATURATE_RAD,
    SHARP_CHI2,
    SHARP_LOG_ODDS,
    TIGHT_WIDENING,
    WORST_TRACKLET_CHI2,
)
from kilink.search.box_tree import find_overlaps
from kilink.search.night_index import NO_RATE_RAD_DAY, TIDE_PER_DAY2, NightIndex, index_nights

# Between integration steps a prediction drifts on two-body motion, for at most this long per au of range.
_DRIFT_DAYS_PER_AU = 6.0

MATCH = np.dtype(
    [
        ("row", "i8"),
        ("gain", "f8"),  # ln odds that it is this body rather than coincidence
        ("sharp", "i8"),  # it sits well inside a prediction about as good as an observation
        ("source", "i8"),  # the caller's label for the orbit predicted
    ]
)
_SCRATCH = np.dtype(
    [
        ("integrated", PATH),
        ("tonight", PATH),
        ("box", "f8", (2, 6)),
        ("equations", "f8", (4, 7)),
        ("innovation", "f8", (5, 5)),
        ("found", "i8", MOST_TREE_HITS),
        ("matched", "i8"),
        ("overflowed", "i8"),
        ("only_open_nights", "i8"),
    ]
)


class CrossMatch(NamedTuple):
    """Where to look, and the best matches so far, best first. Each thread has its own."""

    sky: NightIndex
    has_singles: bool
    available: np.ndarray
    open_nights: np.ndarray
    matches: np.ndarray
    scratch: np.ndarray


class Query(NamedTuple):
    first_mjd: float
    last_mjd: float
    widest_rad: float  # nights with a larger 1σ error in position are passed over
    least_gain: float
    log_weight: float  # added to every gain
    source: int


def new_cross_match(attributables: np.ndarray) -> CrossMatch:
    """At first, any of the tracklets may be taken."""
    has_singles, available = not have_rates(attributables).all(), np.ones(len(attributables), bool)
    return cross_match_on(index_nights(attributables), has_singles, available)


def cross_match_on(sky: NightIndex, has_singles: bool, available: np.ndarray) -> CrossMatch:
    open_nights = np.ones(len(sky.nights), bool)
    return CrossMatch(
        sky, has_singles, available, open_nights, np.zeros(MOST_MATCHES, MATCH), np.zeros(1, _SCRATCH)
    )


@inlined
def clear_matches(cross_match: CrossMatch) -> None:
    cross_match.scratch[0].matched = cross_match.scratch[0].overflowed = 0


@kernel
def _keep(cross_match: CrossMatch, row: int, gain: float, sharp: bool, source: int) -> None:
    work, matches = cross_match.scratch[0], cross_match.matches
    slot = 0
    while slot < work.matched and matches[slot].row != row:
        slot += 1
    if slot == work.matched and slot < MOST_MATCHES:
        work.matched += 1
    else:
        work.overflowed |= slot == MOST_MATCHES
        slot = min(slot, MOST_MATCHES - 1)
        if matches[slot].gain >= gain:
            return
    while slot > 0 and matches[slot - 1].gain < gain:
        matches[slot] = matches[slot - 1]
        slot -= 1
    match = matches[slot]
    match.row, match.gain, match.sharp, match.source = row, gain, sharp, source


@kernel
def _innovation(rows: np.ndarray, matrix: np.ndarray) -> tuple[float, float]:
    """χ² of the residuals under both errors, and ln of how much the orbit's error widens the ellipsoid."""
    for i in range(4):
        for j in range(i, 4):
            matrix[i, j] = 1.0 if i == j else 0.0
            for k in range(6):
                matrix[i, j] += rows[i, k] * rows[j, k]
        matrix[i, 4] = rows[i, 6]
    matrix[4, 4] = 0.0
    widening = eliminate(matrix, 4)
    return -matrix[4, 4], widening


@inlined
def _squares(a: Vector) -> Vector:
    return Vector(a.x * a.x, a.y * a.y, a.z * a.z)


@inlined
def _variances(look: Appearance, path: OrbitPath) -> tuple[Vector, Vector]:
    place = motion = Vector(0.0, 0.0, 0.0)
    for k in range(6):
        d_e, d_rate = appearance_change(look, path.offsets[k])
        place, motion = place + _squares(d_e), motion + _squares(d_rate)
    return place, motion


@inlined
def _set_box(box: np.ndarray, axis: int, centre: Vector, variance: Vector, pad: float) -> None:
    for k in range(3):
        reach = MATCH_SIGMAS * math.sqrt(variance[k]) + pad
        box[0, axis + k], box[1, axis + k] = centre[k] - reach, centre[k] + reach


@inlined
def is_open(evidence: Evidence, cross_match: CrossMatch, arc: Arc, row: int) -> bool:
    """Whether the arc may take this tracklet."""
    return cross_match.available[row] and not (
        holds(arc, row) or is_seen_already(evidence.background, arc, row)
    )


@kernel
def weigh_match(
    evidence: Evidence,
    cross_match: CrossMatch,
    arc: Arc,
    row: int,
    tonight: tuple[float, float, float],
    query: Query,
) -> None:
    """Against the scratch's path. `tonight` is the model's error in place and in rate, and the range."""
    work, attributable, (slack, rate_slack, rho) = (
        cross_match.scratch[0],
        evidence.fitter.attributables[row],
        tonight,
    )
    if arc.orbit.perturbed and rho < NEAR_EARTH_AU:
        integrate(work.tonight, attributable.mjd_tdb, evidence.fitter.perturbers)
    look, log_noise = compare(work.tonight, attributable, slack, rate_slack, work.equations)
    chi2, widening = _innovation(work.equations, work.innovation)
    if chi2 < WORST_TRACKLET_CHI2:
        magnitude = attributable.magnitude - dimming(look.r, look.rho * look.e)
        gain = log_share_at(evidence.shares, evidence.fitter, evidence.background, arc, row)
        gain += query.log_weight + match_log_odds(
            evidence, arc.orbit, row, chi2, widening + log_noise, magnitude
        )
        sharp = gain > SHARP_LOG_ODDS and (chi2 < SHARP_CHI2 or widening < TIGHT_WIDENING)
        if gain > query.least_gain:
            _keep(cross_match, row, gain, sharp, query.source)


@kernel
def _search_night(
    evidence: Evidence, cross_match: CrossMatch, arc: Arc, number: int, drift_days: float, query: Query
) -> None:
    work, night, orbit = cross_match.scratch[0], cross_match.sky.nights[number], arc.orbit
    look = appearance(
        work.tonight, night.mjd_tdb, vector_at(night.observer_au), vector_at(night.observer_au_day)
    )
    place, motion = _variances(look, work.tonight)
    sigma, speed = math.sqrt(place.x + place.y + place.z), norm(look.e_dot)
    if not sigma < query.widest_rad:
        return
    # A long error ellipse is curved; so much of its length is taken as width.
    slack = math.sqrt(
        (sigma * (0.005 + sigma)) ** 2
        + unmodelled_variance(orbit, night.mjd_tdb, look.rho)
        + min(PLANETS_SATURATE_RAD, planets_shift_rad(drift_days, look.rho)) ** 2
    )
    rate_slack = slack * (0.01 + 1.0 / max(1.0, abs(night.mjd_tdb - orbit.epoch_mjd_tdb)))
    closing = abs(look.rho_dot) / look.rho
    turning = TIDE_PER_DAY2 * min(1.0, 0.67 / look.rho) + 2.0 * closing * speed
    if orbit.perturbed and look.rho < NEAR_EARTH_AU:
        turning += GM_EARTH_AU3_DAY2 / look.rho**3
    parallax = night.spread_au / look.rho
    _set_box(work.box, 0, look.e, place, 4.0 * slack + parallax + 0.5 * turning * night.spread_days**2 + 1e-5)
    diurnal = night.spread_au_day / look.rho + closing * parallax
    _set_box(work.box, 3, look.e_dot, motion, 4.0 * rate_slack + diurnal + turning * night.spread_days)
    for kind in range(1 + cross_match.has_singles):
        if (
            kind == 1
        ):  # a single detection is indexed where it was seen, not where it would be at the night's moment
            for k in range(3):
                travel = max(-work.box[0, 3 + k], work.box[1, 3 + k]) * night.spread_days
                work.box[0, k], work.box[1, k] = work.box[0, k] - travel, work.box[1, k] + travel
                work.box[0, 3 + k] = work.box[1, 3 + k] = NO_RATE_RAD_DAY
        hits = find_overlaps(cross_match.sky.trees, number, work.box[0], work.box[1], work.found)
        count_dropped(evidence.fitter, Cap.TREE_HITS, hits == MOST_TREE_HITS)
        for row in work.found[:hits]:
            in_time = query.first_mjd <= evidence.fitter.attributables[row].mjd_tdb <= query.last_mjd
            if in_time and is_open(evidence, cross_match, arc, row):
                weigh_match(evidence, cross_match, arc, row, (slack, rate_slack, look.rho), query)


@kernel
def _first_night_after(nights: np.ndarray, mjd: float) -> int:
    low, high = 0, len(nights)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nights[middle].mjd_tdb < mjd else (low, middle)
    return low


@kernel
def open_nights_of_matches(cross_match: CrossMatch, attributables: np.ndarray) -> None:
    """These alone are searched, while the scratch's `only_open_nights` is set."""
    nights = cross_match.sky.nights
    for number in range(len(nights)):
        cross_match.open_nights[number] = False
    for k in range(cross_match.scratch[0].matched):
        row = cross_match.matches[k].row
        number = _first_night_after(nights, attributables[row].mjd_tdb - 1.0)
        while nights[number].stop <= row:
            number += 1
        cross_match.open_nights[number] = True


@shared_kernel
def find_matches(evidence: Evidence, cross_match: CrossMatch, arc: Arc, query: Query) -> None:
    """Add to the matches, working outward in time from the orbit's epoch."""
    work, nights, orbit = cross_match.scratch[0], cross_match.sky.nights, arc.orbit
    first, last = (
        _first_night_after(nights, query.first_mjd - 0.5),
        _first_night_after(nights, query.last_mjd + 0.5),
    )
    middle = max(first, min(last, _first_night_after(nights, orbit.epoch_mjd_tdb)))
    for start, stop, step in ((middle, last, 1), (middle - 1, first - 1, -1)):
        launch(work.integrated, orbit.epoch_mjd_tdb, orbit.state, orbit.offsets)
        rho = orbit.nearest_au
        for number in range(start, stop, step):
            if work.only_open_nights and not cross_match.open_nights[number]:
                continue
            t = nights[number].mjd_tdb
            if orbit.perturbed and abs(t - work.integrated.t) > _DRIFT_DAYS_PER_AU * min(1.0, rho):
                integrate(work.integrated, t, evidence.fitter.perturbers)
            work.tonight = work.integrated
            drift(work.tonight, t)
            _search_night(evidence, cross_match, arc, number, t - work.integrated.t, query)
            rho = norm(vector_at(work.tonight.state) - vector_at(nights[number].observer_au))
