"""Fits an orbit to an arc's attributables."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel, shared_kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.admissible import has_rate
from kilink.fitting.arcs import Arc, Fitter, Orbit, count_apparitions, span_days, time_of
from kilink.fitting.least_squares import accumulate, clear, eliminate, solve
from kilink.fitting.pair_model import roundness_misfits
from kilink.orbits.appearance import Appearance, appearance, appearance_change, dimming
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.integrator import OrbitPath, advance, launch, put_state
from kilink.orbits.rate_weights import Whitener, log_area, rate_model_variance, whitener
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at
from kilink.parameters.links import (
    ABSORBED_APPARITIONS,
    APPARITION_DAYS,
    COMA_RAD,
    NEAR_BODY_AU,
    NEARLY_ESCAPING,
    OUTGASSING_AU_DAY2,
    OUTGASSING_DAYS,
    PLANETS_NEEDED_RAD,
    TYPICAL_PLANET_PULL_AU_DAY2,
    UNBOUND_SPEED_AU_DAY,
    UNMODELLED_RAD_DAY,
    WORST_ARC_CHI2,
    WORST_CHI2_A_TRACKLET,
)
from kilink.parameters.pairs import ECCENTRICITY_SCALE


@inlined
def planets_shift_rad(days: float, rho: float) -> float:
    """About how far the planets move a body on the sky in this time."""
    pull = TYPICAL_PLANET_PULL_AU_DAY2 + GM_EARTH_AU3_DAY2 / (rho * rho)
    return 0.5 * pull * days * days / rho


@inlined
def unmodelled_variance(orbit: Orbit, mjd_tdb: float, rho: float) -> float:
    """Of a place on the sky, from the forces left out since the orbit's epoch."""
    days = abs(mjd_tdb - orbit.epoch_mjd_tdb)
    variance = (UNMODELLED_RAD_DAY * days / min(1.0, rho)) ** 2
    if orbit.active:
        variance += COMA_RAD**2 + (0.5 * OUTGASSING_AU_DAY2 * days * min(days, OUTGASSING_DAYS) / rho) ** 2
    return variance


@inlined
def _set_column(
    rows: np.ndarray, column: int, place: Whitener, motion: Whitener, d_e: Vector, d_rate: Vector
) -> None:
    rows[0, column], rows[1, column] = dot(place.first, d_e), dot(place.second, d_e)
    rows[2, column], rows[3, column] = dot(motion.first, d_rate), dot(motion.second, d_rate)


@shared_kernel
def compare(
    path: OrbitPath, attributable: Attributable, slack_rad: float, slack_rad_day: float, rows: np.ndarray
) -> tuple[Appearance, float]:
    """Fill four whitened equations: the effects of the path's six offsets, then computed minus observed.

    The slacks are errors of the model. Also gives ln √det(2πC) of the covariance used.
    """
    seen = sighting_of(attributable)
    look = appearance(path, seen.t, seen.q, seen.q_dot)
    place = whitener(seen.e, attributable.position_cov_rad2, slack_rad**2)
    motion = whitener(seen.e, attributable.rate_cov_rad2_day2, rate_model_variance(seen) + slack_rad_day**2)
    for k in range(6):
        d_e, d_rate = appearance_change(look, path.offsets[k])
        _set_column(rows, k, place, motion, d_e, d_rate)
    _set_column(rows, 6, place, motion, look.e - seen.e, look.e_dot - seen.e_dot)
    if dot(look.e, seen.e) < 0.0:  # the antipode projects onto the observed place
        rows[0, 6] = math.nan
    return look, log_area(place) + (log_area(motion) if has_rate(attributable) else 0.0)


@inlined
def escape_ratio(orbit: Orbit) -> float:
    """(v / escape speed)²"""
    return 0.5 * norm(vector_at(orbit.state)) * norm(vector_at(orbit.state, 3)) ** 2 / GM


@inlined
def add_term(by_r: Vector, by_v: Vector, misfit: float, row: np.ndarray, normal: np.ndarray) -> None:
    """One whitened equation of a prior. `row` is scratch."""
    for k in range(len(row)):
        row[k] = misfit if k == len(row) - 1 else 0.0
    put_state(by_r, by_v, row)
    accumulate(normal, row)


@kernel
def add_orbit_prior(orbit: Orbit, row: np.ndarray, normal: np.ndarray) -> None:
    """Short arcs need one. Bound, it prefers round orbits and resists escape; unbound, a low speed."""
    r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
    distance, (speed_misfit, radial_misfit), escape = norm(r), roundness_misfits(r, v), escape_ratio(orbit)
    by_r, by_v = (escape / distance**2) * r, (distance / GM) * v  # of the escape ratio
    if orbit.unbound:
        for axis in (Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0)):
            add_term(0.0 * r, axis / UNBOUND_SPEED_AU_DAY, dot(axis, v) / UNBOUND_SPEED_AU_DAY, row, normal)
        return
    weight, scale = 2.0 / ECCENTRICITY_SCALE, 1.0 / (math.sqrt(GM * distance) * ECCENTRICITY_SCALE)
    add_term(weight * by_r, weight * by_v, speed_misfit, row, normal)
    add_term(scale * v - (0.5 * radial_misfit / distance**2) * r, scale * r, radial_misfit, row, normal)
    if escape > NEARLY_ESCAPING:
        weight = 2.0 / (1.0 - NEARLY_ESCAPING)
        add_term(weight * by_r, weight * by_v, weight * (escape - NEARLY_ESCAPING), row, normal)


@kernel
def take_step(orbit: Orbit, step: np.ndarray) -> float:
    """At most halves the range, or changes the speed by a third of a circle's. Gives the share taken."""
    circular_speed = math.sqrt(GM / norm(vector_at(orbit.state)))
    size = max(
        2.0 * norm(vector_at(step)) / orbit.nearest_au, 3.0 * norm(vector_at(step, 3)) / circular_speed
    )
    for k in range(6):
        orbit.state[k] += step[k] / max(1.0, size)
    return 1.0 / max(1.0, size)


@kernel
def outward_order(fitter: Fitter, arc: Arc, count: int) -> tuple[int, bool]:
    """Going forward from the epoch, then back: the `count`th position, and whether it starts a leg."""
    earlier = 0
    while earlier < arc.size and time_of(fitter, arc, earlier) < arc.orbit.epoch_mjd_tdb:
        earlier += 1
    later = arc.size - earlier
    return (earlier + count if count < later else arc.size - 1 - count), count in (0, later)


@kernel
def _linearise(fitter: Fitter, arc: Arc) -> None:
    """Fill the normal equations and the misfits at the orbit's present state.

    An orbit can absorb the drift of a few apparitions, unless a near one fixes it alone. Then only the drift
    within each is an error.
    """
    work, orbit = fitter.scratch[0], arc.orbit
    rows = work.equations
    is_plain = not orbit.active and orbit.nearest_au > NEAR_BODY_AU
    absorbs = is_plain and count_apparitions(fitter, arc) <= ABSORBED_APPARITIONS
    clear(work.normal)
    orbit.chi2, orbit.worst_chi2, orbit.nearest_au = 0.0, 0.0, math.inf
    latest_mjd = absorbed_days = 0.0
    for count in range(arc.size):
        position, new_leg = outward_order(fitter, arc, count)
        attributable, misfit = fitter.attributables[arc.rows[position]], work.misfits[position]
        if new_leg:
            launch(work.path, orbit.epoch_mjd_tdb, orbit.state, work.identity)
            latest_mjd, absorbed_days = orbit.epoch_mjd_tdb, 0.0
        if absorbs and abs(attributable.mjd_tdb - latest_mjd) > APPARITION_DAYS:
            absorbed_days = attributable.mjd_tdb - orbit.epoch_mjd_tdb
        latest_mjd = attributable.mjd_tdb
        advance(work.path, attributable.mjd_tdb, fitter.perturbers, orbit.perturbed != 0)
        rho = norm(vector_at(work.path.state) - vector_at(attributable.observer_au))
        misfit.slack_rad = math.sqrt(unmodelled_variance(orbit, latest_mjd - absorbed_days, rho))
        look, misfit.log_noise = compare(work.path, attributable, misfit.slack_rad, 0.0, rows)
        for k in range(4):
            accumulate(work.normal, rows[k])
        place, motion = rows[0, 6] ** 2 + rows[1, 6] ** 2, rows[2, 6] ** 2 + rows[3, 6] ** 2
        orbit.chi2, orbit.worst_chi2 = orbit.chi2 + (place + motion), max(orbit.worst_chi2, place + motion)
        orbit.nearest_au, misfit.rho_au = min(orbit.nearest_au, look.rho), look.rho
        misfit.row, misfit.place_chi2, misfit.motion_chi2 = arc.rows[position], place, motion
        misfit.absolute_magnitude = attributable.magnitude - dimming(look.r, look.rho * look.e)
        store(look.r, misfit.r_au)
    add_orbit_prior(orbit, rows[0], work.normal)


@kernel
def converge(fitter: Fitter, arc: Arc) -> bool:
    """Gauss-Newton from the arc's state. False if it ends with a hopeless χ², or not at all."""
    work, orbit = fitter.scratch[0], arc.orbit
    chi2_limit = WORST_ARC_CHI2 + WORST_CHI2_A_TRACKLET * arc.size
    for iteration in range(14):
        _linearise(fitter, arc)
        before = work.normal[6, 6]
        work.log_sharpness = eliminate(work.normal, 6)
        expected = work.normal[6, 6]
        hopeless = iteration > 0 and expected > 4.0 * chi2_limit + 1e-4 * before
        if hopeless or math.isnan(work.log_sharpness + expected):
            return False
        solve(work.normal, orbit.offsets, work.step)
        if before - expected < (0.1 if iteration < 8 else 2.0):
            return orbit.chi2 <= chi2_limit
        take_step(orbit, work.step)
    return False


@inlined
def needs_planets(fitter: Fitter, arc: Arc) -> bool:
    return planets_shift_rad(0.5 * span_days(fitter, arc), arc.orbit.nearest_au) > PLANETS_NEEDED_RAD


@inlined
def middle_epoch(first_mjd: float, last_mjd: float) -> float:
    """A whole day, and never after the arc, since the body may hit the Earth."""
    return min(np.rint(0.5 * (first_mjd + last_mjd)), np.floor(last_mjd))


@kernel
def move_epoch_to_middle(fitter: Fitter, arc: Arc) -> None:
    path, orbit = fitter.scratch[0].path, arc.orbit
    launch(path, orbit.epoch_mjd_tdb, orbit.state, orbit.offsets)
    orbit.epoch_mjd_tdb = middle_epoch(time_of(fitter, arc, 0), time_of(fitter, arc, arc.size - 1))
    advance(path, orbit.epoch_mjd_tdb, fitter.perturbers, orbit.perturbed != 0)
    for k in range(6):
        orbit.state[k] = path.state[k]
