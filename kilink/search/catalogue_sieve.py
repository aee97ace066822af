"""Lists the tracklets near the predictions of many orbits, cheaply and with room to spare.

It takes one night for all the orbits in hand, so that the night's tree stays in the processor's cache.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.orbit_lines import Entry
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.catalogue_errors import (
    add_fit_errors,
    errors_seen,
    is_active,
    launch_entry,
    shape_blunder,
    sky_errors,
)
from kilink.fitting.arc_fit import planets_shift_rad
from kilink.orbits.appearance import appearance
from kilink.orbits.attributable import have_rates
from kilink.orbits.forces import GM_EARTH_AU3_DAY2, Perturbers
from kilink.orbits.integrator import PATH, drift, integrate
from kilink.orbits.vectors import Vector, norm, vector_at
from kilink.parameters.identify import (
    BLUNDER_RAD,
    BLUNDER_RAD_DAY,
    CHEAP_DRIFT,
    LEG_AHEAD,
    LEG_PASSAGES,
    LEG_RAD,
    LONGEST_LEG_DAYS,
    ROUND_ERROR_RAD,
    UNSTATED_DRIFT,
)
from kilink.parameters.links import (
    INTRICATE_ECCENTRICITY,
    INTRICATE_PERIHELION_AU,
    MATCH_SIGMAS,
    MOST_TREE_HITS,
    WIDEST_RAD,
)
from kilink.search.box_tree import find_overlaps
from kilink.search.night_index import NO_RATE_RAD_DAY, TIDE_PER_DAY2, Night, NightIndex, index_nights

# A stretch of an orbit that a parabola stands for, and its errors.
_LEG = np.dtype(
    [("path", PATH), ("launched", "i8"), ("too_vague", "i8")]
    + [(name, "f8") for name in ("days", "sigma_au", "sigma_au_day", "model_au", "jerk_au_day3")]
)
_Leg: TypeAlias = Record
_SCRATCH = np.dtype(
    [
        ("tonight", PATH),
        ("box", "f8", (2, 6)),
        ("found", "i8", MOST_TREE_HITS),
        ("hits", "i8"),
        ("overflows", "i8"),
    ]
)
_ROOM = 64 * MOST_TREE_HITS


class Sieve(NamedTuple):
    """Where to look, and under which forces. Each thread has its own."""

    sky: NightIndex
    has_singles: bool
    planets: Perturbers
    precise: Perturbers  # for the orbits that the cheap forces cannot follow
    offsets: np.ndarray  # of the fitted orbits
    hits: np.ndarray  # [hit, entry or row]
    scratch: np.ndarray


def new_sieve(
    attributables: np.ndarray, planets: Perturbers, precise: Perturbers, offsets: np.ndarray
) -> Sieve:
    sky, has_singles = index_nights(attributables), not have_rates(attributables).all()
    return Sieve(
        sky, has_singles, planets, precise, offsets, np.empty((_ROOM, 2), np.int64), np.zeros(1, _SCRATCH)
    )


@kernel
def _start_leg(sieve: Sieve, entry: Entry, leg: _Leg, night: Night, ahead_days: float) -> None:
    path, intricate = leg.path, entry.q_au < INTRICATE_PERIHELION_AU or entry.e > INTRICATE_ECCENTRICITY
    if not leg.launched:
        launch_entry(path, entry, sieve.offsets)
    integrate(path, night.mjd_tdb + ahead_days, sieve.precise if intricate else sieve.planets)
    r, v = vector_at(path.state), vector_at(path.state, 3)
    rho, speed = (
        norm(r - ahead_days * v - vector_at(night.observer_au)),
        max(norm(v), math.sqrt(GM / norm(r))),
    )
    passage_days = rho / norm(v - vector_at(night.observer_au_day))
    leg.launched, leg.days = 1, min(LEG_RAD * norm(r) / speed, LEG_PASSAGES * passage_days, LONGEST_LEG_DAYS)
    across_au, across_au_day = add_fit_errors(path, entry, leg.days)
    place, motion = across_au**2, across_au_day**2
    for k in range(6):
        place += norm(vector_at(path.offsets[k])) ** 2
        motion += norm(vector_at(path.offsets[k], 3)) ** 2
    leg.sigma_au, leg.sigma_au_day = math.sqrt(place) + leg.days * math.sqrt(motion), math.sqrt(motion)
    days = abs(path.t - entry.epoch_mjd_tdb) + leg.days
    leg.model_au = (UNSTATED_DRIFT if is_active(entry) else CHEAP_DRIFT) * speed * days + shape_blunder(
        entry
    ) * norm(r)
    leg.jerk_au_day3 = 2.0 * GM * speed / norm(r) ** 3


@inlined
def _set_box(box: np.ndarray, axis: int, centre: Vector, reach: float) -> None:
    for k in range(3):
        box[0, axis + k], box[1, axis + k] = centre[k] - reach, centre[k] + reach


@kernel
def _sift_night(sieve: Sieve, entry: Entry, leg: _Leg, number: int, label: int) -> None:
    work, night = sieve.scratch[0], sieve.sky.nights[number]
    q, q_dot, days = (
        vector_at(night.observer_au),
        vector_at(night.observer_au_day),
        abs(night.mjd_tdb - leg.path.t),
    )
    look = appearance(leg.path, night.mjd_tdb, q, q_dot)
    sigma, rate_sigma = errors_seen(look, leg.sigma_au, leg.sigma_au_day)
    if sigma > ROUND_ERROR_RAD:
        work.tonight = leg.path
        drift(work.tonight, night.mjd_tdb)
        across_au, across_au_day = add_fit_errors(work.tonight, entry, night.spread_days)
        (sigma, rate_sigma), across = (
            sky_errors(look, work.tonight),
            errors_seen(look, across_au, across_au_day),
        )
        sigma, rate_sigma = math.hypot(sigma, across[0]), math.hypot(rate_sigma, across[1])
    if not sigma < WIDEST_RAD:
        leg.too_vague = 1
        return
    bend_au_day = 0.5 * leg.jerk_au_day3 * days * days
    pad, rate_pad = errors_seen(look, MATCH_SIGMAS * leg.model_au + bend_au_day * days / 3.0, bend_au_day)
    speed, closing, parallax = norm(look.e_dot), abs(look.rho_dot) / look.rho, night.spread_au / look.rho
    turning = (
        TIDE_PER_DAY2 * min(1.0, 0.67 / look.rho) + 2.0 * closing * speed + GM_EARTH_AU3_DAY2 / look.rho**3
    )
    pad += MATCH_SIGMAS * sigma + planets_shift_rad(days, look.rho) + parallax + BLUNDER_RAD
    pad += (BLUNDER_RAD_DAY + 0.5 * turning * night.spread_days) * night.spread_days
    rate_pad += MATCH_SIGMAS * rate_sigma + BLUNDER_RAD_DAY + turning * night.spread_days
    rate_pad += night.spread_au_day / look.rho + closing * parallax
    _set_box(work.box, 0, look.e, pad)
    _set_box(work.box, 3, look.e_dot, rate_pad)
    for kind in range(1 + sieve.has_singles):
        if kind == 1:  # a single detection is indexed where it was seen
            _set_box(work.box, 0, look.e, pad + speed * night.spread_days)
            _set_box(work.box, 3, Vector(NO_RATE_RAD_DAY, NO_RATE_RAD_DAY, NO_RATE_RAD_DAY), 0.0)
        count = find_overlaps(sieve.sky.trees, number, work.box[0], work.box[1], work.found)
        work.overflows += count == MOST_TREE_HITS
        for k in range(count):
            sieve.hits[work.hits + k, 0], sieve.hits[work.hits + k, 1] = label, work.found[k]
        work.hits += count


@kernel
def _sift(sieve: Sieve, entries: np.ndarray, legs: np.ndarray, forward: bool, done: int) -> int:
    """Goes on from `done` predictions until the hits nearly fill their room. Gives the number then done."""
    nights = sieve.sky.nights
    for step in range(done // len(entries), len(nights)):
        number = step if forward else len(nights) - 1 - step
        mjd = nights[number].mjd_tdb
        for k in range(max(0, done - step * len(entries)), len(entries)):
            if sieve.scratch[0].hits + 2 * MOST_TREE_HITS > len(sieve.hits):
                return step * len(entries) + k
            if (mjd >= entries[k].epoch_mjd_tdb) == forward:
                ahead_days = (LEG_AHEAD if forward else -LEG_AHEAD) * legs[k].days * legs[k].launched
                for days in (ahead_days, 0.0):  # the new leg may be too short to reach back
                    if not legs[k].launched or abs(mjd - legs[k].path.t) > legs[k].days:
                        _start_leg(sieve, entries[k], legs[k], nights[number], days)
                _sift_night(sieve, entries[k], legs[k], number, k)
    return len(nights) * len(entries)


def sift(sieve: Sieve, entries: np.ndarray) -> tuple[np.ndarray, int]:
    """Pairs of an entry and a tracklet; and how many entries were too vague to seek on some night."""
    legs, hits = np.zeros(len(entries), _LEG), []
    for forward in (True, False):
        legs["launched"], done = 0, 0
        while done < len(entries) * len(sieve.sky.nights):
            sieve.scratch["hits"] = 0
            done = _sift(sieve, entries, legs, forward, done)
            hits.append(sieve.hits[: sieve.scratch["hits"][0]].copy())
    return np.concatenate(hits), int(legs["too_vague"].sum())
