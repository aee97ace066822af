"""Lists the tracklets near the predictions of many orbits, cheaply and with room to spare.

Three tests follow each other: the night's map, its tree, and a rough weighing of each hit. It takes one
night for all the orbits in hand, so that the map and the tree stay in the processor's cache.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY, TWO_PI
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import (
    add_fit_errors,
    errors_seen,
    is_active,
    launch_entry,
    shape_blunder,
    sky_errors,
)
from kilink.evidence.match_odds import CANDIDATE, WEIGHING, Leeway, weigh
from kilink.execution.sharing import derived
from kilink.fitting.arc_fit import planets_shift_rad
from kilink.orbits.appearance import appearance, appearance_change
from kilink.orbits.attributable import Sighting, have_rates, sighting_of
from kilink.orbits.forces import GM_EARTH_AU3_DAY2, Perturbers
from kilink.orbits.geocentre import EARTH_RADIUS_AU
from kilink.orbits.integrator import PATH, OrbitPath, drift, integrate, put_state
from kilink.orbits.kepler import solar_pull
from kilink.orbits.table import Entry
from kilink.orbits.vectors import Vector, cross, dot, norm, store, unit, vector_at
from kilink.parameters.identify import (
    BLUNDER_RAD,
    BLUNDER_RAD_DAY,
    CHEAP_DRIFT,
    FARTHEST_CLOCK_DAYS,
    FARTHEST_STRAY_RAD,
    LEG_AHEAD,
    LEG_PASSAGES,
    LEG_RAD,
    LONGEST_LEG_DAYS,
    UNSTATED_DRIFT,
)
from kilink.parameters.links import (
    INTRICATE_ECCENTRICITY,
    INTRICATE_PERIHELION_AU,
    MATCH_SIGMAS,
    MOST_TREE_HITS,
    WIDEST_RAD,
)
from kilink.parameters.pairs import REACH_SIGMAS
from kilink.search.box_tree import find_overlaps
from kilink.search.night_index import NO_RATE_RAD_DAY, TIDE_PER_DAY2, Night, NightIndex, index_nights
from kilink.search.sky_map import map_nights, may_hold

# A stretch of an orbit that needs no planets, and its errors. What every night reads comes first.
_LEG = np.dtype(
    [("launched", "i8"), ("epoch_mjd_tdb", "f8"), ("pull_au_day2", "f8", 3)]
    + [(name, "f8") for name in ("days", "sigma_au", "slack_au", "speed_au_day", "jerk_au_day3")]
    + [("path", PATH), ("too_vague", "i8"), ("model_au", "f8")]
)
_Leg: TypeAlias = Record
_SCRATCH = np.dtype(
    [
        ("tonight", PATH),
        ("weighing", WEIGHING),
        ("box", "f8", (2, 6)),
        ("found", "i8", MOST_TREE_HITS),
        ("kept", "i8"),
        ("overflows", "i8"),
    ]
)
_ROOM = 64 * MOST_TREE_HITS
_ZERO = Vector(0.0, 0.0, 0.0)


class Sieve(NamedTuple):
    """Where to look, and under which forces. Each thread has its own."""

    sky: NightIndex
    marks: np.ndarray  # the nights' maps
    blurs_rad: np.ndarray  # how far each night's tracklets may be from their marks
    has_singles: bool
    planets: Perturbers
    evidence: Evidence  # its forces are for the orbits that the cheap ones cannot follow
    offsets: np.ndarray  # of the fitted orbits
    candidates: np.ndarray
    scratch: np.ndarray
    near_misses: bool


class _Track(NamedTuple):
    """A prediction's longest 1σ error, and how far from that line a match may lie."""

    d_e: Vector
    width_rad: float


def _blurs_rad(attributables: np.ndarray) -> np.ndarray:
    variances = attributables["position_cov_rad2"][:, ::2].max(axis=1)
    largest = np.maximum.reduceat(variances, day_starts(attributables["mjd_tdb"])[:-1])
    return BLUNDER_RAD + REACH_SIGMAS * np.sqrt(largest)


def _has_singles(attributables: np.ndarray) -> bool:
    return not have_rates(attributables).all()


def new_sieve(evidence: Evidence, planets: Perturbers, offsets: np.ndarray, near_misses: bool) -> Sieve:
    attributables = evidence.fitter.attributables
    sky = derived(index_nights, attributables)
    nights = sky.nights.copy()
    nights["spread_days"] += near_misses * FARTHEST_CLOCK_DAYS
    return Sieve(
        sky._replace(nights=nights),
        derived(map_nights, attributables),
        derived(_blurs_rad, attributables),
        derived(_has_singles, attributables),
        planets,
        evidence,
        offsets,
        np.empty(_ROOM, CANDIDATE),
        np.zeros(1, _SCRATCH),
        near_misses,
    )


@inlined
def _is_intricate(entry: Entry) -> bool:
    return entry.q_au < INTRICATE_PERIHELION_AU or entry.e > INTRICATE_ECCENTRICITY


@kernel
def _start_leg(entry: Entry, leg: _Leg, night: Night, ahead_days: float, forces: Perturbers) -> None:
    path = leg.path
    integrate(path, night.mjd_tdb + ahead_days, forces)
    r, v = vector_at(path.state), vector_at(path.state, 3)
    speed, nearest_au = max(norm(v), math.sqrt(GM / norm(r))), INTRICATE_PERIHELION_AU - 1.0
    leg.launched, leg.days = 1, min(LEG_RAD * norm(r) / speed, LONGEST_LEG_DAYS)
    if _is_intricate(entry):
        rho = norm(r - ahead_days * v - vector_at(night.observer_au))
        leg.days = min(leg.days, LEG_PASSAGES * rho / norm(v - vector_at(night.observer_au_day)))
        nearest_au = (1.0 - LEG_PASSAGES) * rho
    across_au, across_au_day = add_fit_errors(path, entry, leg.days, 1.0, 0.0)
    place, motion = across_au**2, across_au_day**2
    for k in range(6):
        d_r, d_v = vector_at(path.offsets[k]), vector_at(path.offsets[k], 3)
        place, motion = place + dot(d_r, d_r), motion + dot(d_v, d_v)
    leg.sigma_au = math.sqrt(place) + leg.days * math.sqrt(motion)
    if entry.fit < 0:  # the weighing would take it for an error of rounding
        put_state(_ZERO, _ZERO, path.offsets[0])
    way_au = speed * (abs(path.t - entry.epoch_mjd_tdb) + leg.days)
    leg.model_au = (UNSTATED_DRIFT if is_active(entry) else CHEAP_DRIFT) * way_au
    leg.model_au += shape_blunder(entry) * norm(r)
    leg.speed_au_day, leg.jerk_au_day3 = speed, 2.5 * GM * speed / norm(r) ** 3  # at most
    store(solar_pull(r), leg.pull_au_day2)
    leg.slack_au = MATCH_SIGMAS * leg.model_au + nearest_au * planets_shift_rad(leg.days, nearest_au)


@inlined
def _serves(leg: _Leg, night: Night) -> bool:
    return leg.launched != 0 and not abs(night.mjd_tdb - leg.path.t) > leg.days


@inlined
def _renew_leg(sieve: Sieve, entry: Entry, leg: _Leg, night: Night, forward: bool) -> None:
    forces = sieve.evidence.fitter.perturbers if _is_intricate(entry) else sieve.planets
    if leg.launched:
        _start_leg(entry, leg, night, (LEG_AHEAD if forward else -LEG_AHEAD) * leg.days, forces)
    else:
        launch_entry(leg.path, entry, sieve.offsets)
    if not _serves(leg, night):  # the new leg may be too short to reach back
        _start_leg(entry, leg, night, 0.0, forces)


@inlined
def _is_near_tracklets(marks: np.ndarray, blur_rad: float, leg: _Leg, night: Night) -> bool:
    """By the map and a parabola, with room for errors, light time, and all motion within the night."""
    days, start = night.mjd_tdb - leg.path.t, vector_at(leg.path.state, 3)
    gain = days * vector_at(leg.pull_au_day2)
    sight = vector_at(leg.path.state) + days * (start + 0.5 * gain) - vector_at(night.observer_au)
    nearness, longest_days = 1.0 / norm(sight), abs(days) + night.spread_days
    passing = norm(start + gain - vector_at(night.observer_au_day)) + night.spread_au_day
    reach_au = (passing + TIDE_PER_DAY2 * night.spread_days) * night.spread_days + night.spread_au
    reach_au += leg.slack_au + (leg.jerk_au_day3 / 6.0) * longest_days * longest_days * longest_days
    reach_rad = reach_au * nearness + MATCH_SIGMAS * min(leg.sigma_au * nearness, WIDEST_RAD)
    return may_hold(marks, nearness * sight, reach_rad + leg.speed_au_day / LIGHT_SPEED_AU_DAY + blur_rad)


@kernel
def _next_to_attend(
    marks: np.ndarray, blur_rad: float, legs: np.ndarray, night: Night, forward: bool, start: int
) -> int:
    """The first orbit from `start` on that needs a new leg, or a closer look. Most of a run is spent here."""
    for k in range(start, len(legs)):
        leg = legs[k]
        if (night.mjd_tdb >= leg.epoch_mjd_tdb) == forward and (
            not _serves(leg, night) or _is_near_tracklets(marks, blur_rad, leg, night)
        ):
            return k
    return len(legs)


@inlined
def _set_box(box: np.ndarray, axis: int, centre: Vector, reach: float) -> None:
    for k in range(3):
        box[0, axis + k], box[1, axis + k] = centre[k] - reach, centre[k] + reach


@inlined
def _is_on_track(path: OrbitPath, seen: Sighting, track: _Track) -> bool:
    """A long error fills little of its box."""
    if not MATCH_SIGMAS * norm(track.d_e) > track.width_rad:
        return True
    pole = unit(cross(appearance(path, seen.t, seen.q, seen.q_dot).e, track.d_e))
    return abs(dot(pole, seen.e)) < track.width_rad


@inlined
def _weigh_hit(sieve: Sieve, entry: Entry, leg: _Leg, row: int, label: int, near_misses: bool) -> None:
    work, mjd = sieve.scratch[0], sieve.evidence.fitter.attributables[row].mjd_tdb
    candidate, work.weighing.path = sieve.candidates[work.kept], leg.path
    candidate.entry, candidate.row = label, row
    drift(work.weighing.path, mjd)
    leeway = Leeway(CHEAP_DRIFT * abs(mjd - entry.epoch_mjd_tdb), abs(mjd - leg.path.t), 0.0, 0.0)
    work.kept += weigh(sieve.evidence, entry, leeway, near_misses, work.weighing, candidate)


@inlined
def _sift_night(sieve: Sieve, entry: Entry, leg: _Leg, number: int, label: int) -> None:
    work, night = sieve.scratch[0], sieve.sky.nights[number]
    work.tonight, days = leg.path, abs(night.mjd_tdb - leg.path.t) + night.spread_days
    drift(work.tonight, night.mjd_tdb)
    across_au, across_au_day = add_fit_errors(work.tonight, entry, night.spread_days, 1.0, 0.0)
    q, q_dot = vector_at(night.observer_au), vector_at(night.observer_au_day)
    look = appearance(work.tonight, night.mjd_tdb, q, q_dot)
    along, across = sky_errors(look, work.tonight), errors_seen(look, across_au, across_au_day)
    sigma, rate_sigma = math.hypot(along[0], across[0]), math.hypot(along[1], across[1])
    if not sigma < WIDEST_RAD:
        leg.too_vague = 1
        return
    d_e = appearance_change(look, work.tonight.offsets[0])[0]
    pad, rate_pad = errors_seen(look, MATCH_SIGMAS * leg.model_au, 0.0)
    speed, closing, parallax = norm(look.e_dot), abs(look.rho_dot) / look.rho, night.spread_au / look.rho
    turning = (
        TIDE_PER_DAY2 * min(1.0, 0.67 / look.rho) + 2.0 * closing * speed + GM_EARTH_AU3_DAY2 / look.rho**3
    )
    pad += planets_shift_rad(days, look.rho) + parallax + BLUNDER_RAD
    pad += (BLUNDER_RAD_DAY + 0.5 * turning * night.spread_days) * night.spread_days
    near_misses = sieve.near_misses and sigma < FARTHEST_STRAY_RAD  # a vaguer orbit has none to speak of
    if near_misses:
        pad += speed * FARTHEST_CLOCK_DAYS + FARTHEST_STRAY_RAD
        rate_pad += 2.0 * EARTH_RADIUS_AU * TWO_PI / look.rho + MATCH_SIGMAS * BLUNDER_RAD_DAY
    width = math.sqrt(max(0.0, sigma * sigma - dot(d_e, d_e))) + rate_sigma * night.spread_days
    track = _Track(d_e, pad + MATCH_SIGMAS * width + (MATCH_SIGMAS * sigma) ** 2 + sieve.blurs_rad[number])
    pad += MATCH_SIGMAS * sigma
    rate_pad += MATCH_SIGMAS * rate_sigma + BLUNDER_RAD_DAY + turning * night.spread_days
    rate_pad += (
        2.0 * days * planets_shift_rad(1.0, look.rho) + night.spread_au_day / look.rho + closing * parallax
    )
    _set_box(work.box, 0, look.e, pad)
    _set_box(work.box, 3, look.e_dot, rate_pad)
    for kind in range(1 + sieve.has_singles):
        if kind == 1:  # a single detection is indexed where it was seen
            _set_box(work.box, 0, look.e, pad + speed * night.spread_days)
            _set_box(work.box, 3, Vector(NO_RATE_RAD_DAY, NO_RATE_RAD_DAY, NO_RATE_RAD_DAY), 0.0)
        count = find_overlaps(sieve.sky.trees, number, work.box[0], work.box[1], work.found)
        work.overflows += count == MOST_TREE_HITS
        for row in work.found[:count]:
            if _is_on_track(work.tonight, sighting_of(sieve.evidence.fitter.attributables[row]), track):
                _weigh_hit(sieve, entry, leg, row, label, near_misses)


@inlined
def _may_turn_vague(leg: _Leg, night: Night) -> bool:
    distance_au = norm(vector_at(leg.path.state) - vector_at(night.observer_au))
    return not leg.too_vague and leg.sigma_au > WIDEST_RAD * distance_au


@kernel
def _sift(sieve: Sieve, entries: np.ndarray, legs: np.ndarray, forward: bool, done: int) -> int:
    """Goes on from `done` predictions until the candidates nearly fill their room. Gives those then done."""
    nights = sieve.sky.nights
    for step in range(done // len(entries), len(nights)):
        number = step if forward else len(nights) - 1 - step
        night, marks, blur_rad = nights[number], sieve.marks[number], sieve.blurs_rad[number]
        blur_rad += sieve.near_misses * FARTHEST_STRAY_RAD
        k = _next_to_attend(marks, blur_rad, legs, night, forward, max(0, done - step * len(entries)))
        while k < len(entries):
            if sieve.scratch[0].kept + 2 * MOST_TREE_HITS > len(sieve.candidates):
                return step * len(entries) + k
            leg, is_wanted = legs[k], True
            if not _serves(leg, night):
                _renew_leg(sieve, entries[k], leg, night, forward)
                # A vague orbit is counted, wherever its best guess lies.
                is_wanted = _may_turn_vague(leg, night) or _is_near_tracklets(marks, blur_rad, leg, night)
            if is_wanted:
                _sift_night(sieve, entries[k], leg, number, k)
            k = _next_to_attend(marks, blur_rad, legs, night, forward, k + 1)
    return len(nights) * len(entries)


def sift(sieve: Sieve, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """CANDIDATEs, weighed roughly; and a mask of the entries that were too vague to seek on some night."""
    legs, found = np.zeros(len(entries), _LEG), []
    legs["epoch_mjd_tdb"] = entries["epoch_mjd_tdb"]
    for forward in (True, False):
        legs["launched"], done = 0, 0
        while done < len(entries) * len(sieve.sky.nights):
            sieve.scratch["kept"] = 0
            done = _sift(sieve, entries, legs, forward, done)
            found.append(sieve.candidates[: sieve.scratch["kept"][0]].copy())
    return np.concatenate(found), legs["too_vague"] > 0
