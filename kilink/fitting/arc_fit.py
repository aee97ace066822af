"""Fits an orbit to an arc's attributables."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arcs import Arc, Fitter, Orbit, time_of
from kilink.fitting.least_squares import accumulate, clear, eliminate, solve
from kilink.fitting.pair_model import roundness_misfits
from kilink.orbits.appearance import Appearance, appearance, appearance_change, dimming
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.integrator import OrbitPath, advance, launch
from kilink.orbits.rate_weights import Whitener, log_area, rate_model_variance, whitener
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at
from kilink.parameters.links import (
    NEARLY_ESCAPING,
    PLANETS_NEEDED_RAD,
    TYPICAL_PLANET_PULL_AU_DAY2,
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
def unmodelled_variance(days: float) -> float:
    return (UNMODELLED_RAD_DAY * days) ** 2


@inlined
def _set_column(
    rows: np.ndarray, column: int, place: Whitener, motion: Whitener, d_e: Vector, d_rate: Vector
) -> None:
    rows[0, column], rows[1, column] = dot(place.first, d_e), dot(place.second, d_e)
    rows[2, column], rows[3, column] = dot(motion.first, d_rate), dot(motion.second, d_rate)


@kernel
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
    return look, log_area(place) + log_area(motion)


@kernel
def add_orbit_prior(state: np.ndarray, row: np.ndarray, normal: np.ndarray) -> None:
    """A weak preference for round orbits, and a firm one for bound ones. Short arcs need both."""
    r, v = vector_at(state), vector_at(state, 3)
    distance, (speed_misfit, radial_misfit) = norm(r), roundness_misfits(r, v)
    escape = 0.5 * dot(v, v) * distance / GM
    radial_scale = 1.0 / (math.sqrt(GM * distance) * ECCENTRICITY_SCALE)
    for term in range(3 if escape > NEARLY_ESCAPING else 2):
        if term == 1:
            by_r, by_v = radial_scale * v - (0.5 * radial_misfit / distance**2) * r, radial_scale * r
            row[6] = radial_misfit
        else:
            weight = 2.0 / ECCENTRICITY_SCALE if term == 0 else 100.0
            by_r, by_v = (weight * escape / distance**2) * r, (weight * distance / GM) * v
            row[6] = speed_misfit if term == 0 else weight * (escape - NEARLY_ESCAPING)
        row[0], row[1], row[2] = by_r
        row[3], row[4], row[5] = by_v
        accumulate(normal, row)


@kernel
def take_step(orbit: Orbit, step: np.ndarray) -> None:
    """No more than halves the range, or changes the velocity by a third of the circular speed."""
    circular_speed = math.sqrt(GM / norm(vector_at(orbit.state)))
    size = max(
        2.0 * norm(vector_at(step)) / orbit.nearest_au, 3.0 * norm(vector_at(step, 3)) / circular_speed
    )
    for k in range(6):
        orbit.state[k] += step[k] / max(1.0, size)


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
    """Fill the normal equations and the misfits at the orbit's present state."""
    work, orbit = fitter.scratch[0], arc.orbit
    rows = work.equations
    clear(work.normal)
    orbit.chi2, orbit.worst_chi2, orbit.nearest_au = 0.0, 0.0, math.inf
    for count in range(arc.size):
        position, new_leg = outward_order(fitter, arc, count)
        attributable, misfit = fitter.attributables[arc.rows[position]], work.misfits[count]
        if new_leg:
            launch(work.path, orbit.epoch_mjd_tdb, orbit.state, work.identity)
        advance(work.path, attributable.mjd_tdb, fitter.planets, orbit.perturbed != 0)
        slack_rad = math.sqrt(unmodelled_variance(attributable.mjd_tdb - orbit.epoch_mjd_tdb))
        look, misfit.log_noise = compare(work.path, attributable, slack_rad, 0.0, rows)
        for k in range(4):
            accumulate(work.normal, rows[k])
        place, motion = rows[0, 6] ** 2 + rows[1, 6] ** 2, rows[2, 6] ** 2 + rows[3, 6] ** 2
        orbit.chi2, orbit.worst_chi2 = orbit.chi2 + (place + motion), max(orbit.worst_chi2, place + motion)
        orbit.nearest_au, misfit.rho_au = min(orbit.nearest_au, look.rho), look.rho
        misfit.row, misfit.place_chi2, misfit.motion_chi2 = arc.rows[position], place, motion
        misfit.absolute_magnitude = attributable.magnitude - dimming(look.r, look.rho * look.e)
        store(look.r, misfit.r_au)
    add_orbit_prior(orbit.state, rows[0], work.normal)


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
    half_arc_days = 0.5 * (time_of(fitter, arc, arc.size - 1) - time_of(fitter, arc, 0))
    return planets_shift_rad(half_arc_days, arc.orbit.nearest_au) > PLANETS_NEEDED_RAD


@kernel
def move_epoch_to_middle(fitter: Fitter, arc: Arc) -> None:
    path, orbit = fitter.scratch[0].path, arc.orbit
    launch(path, orbit.epoch_mjd_tdb, orbit.state, orbit.offsets)
    orbit.epoch_mjd_tdb = np.rint(0.5 * (time_of(fitter, arc, 0) + time_of(fitter, arc, arc.size - 1)))
    advance(path, orbit.epoch_mjd_tdb, fitter.planets, orbit.perturbed != 0)
    for k in range(6):
        orbit.state[k] = path.state[k]
