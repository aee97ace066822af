"""Fits an orbit to an arc's attributables, and weighs it against coincidence."""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.linking.arcs.appearance import compare, planets_shift_rad, unmodelled_variance
from kilink.linking.arcs.arc import Fitter, time_of
from kilink.linking.arcs.least_squares import accumulate, clear, eliminate, solve
from kilink.linking.pairing.model import ECCENTRICITY_SCALE, roundness_misfits
from kilink.linking.population import attributable_density, dimming, phase_space_density, visibility
from kilink.linking.search.background import REDETECTION, brightness_odds
from kilink.orbits.constants import ARCSEC_RAD, TWO_PI
from kilink.orbits.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.path import advance, launch
from kilink.orbits.vectors import dot, norm, vector_at

# Errors have heavier tails than a Gaussian: Student's t with this many degrees of freedom.
_TAIL_DOF = 8.0
_PLANETS_NEEDED_RAD = 1.0 * ARCSEC_RAD
_NEARLY_ESCAPING = 0.98  # (v / escape speed)²
_HALF = np.random.default_rng(1).standard_normal((12, 6))
_SAMPLES = np.vstack([_HALF, -_HALF]) / np.sqrt((_HALF**2).mean(axis=0))


@inlined
def heavy_tailed(chi2: float, dimensions: float) -> float:
    """The counterpart of −χ²/2."""
    return -0.5 * (_TAIL_DOF + dimensions) * math.log1p(chi2 / _TAIL_DOF)


@kernel
def add_orbit_prior(state: Any, row: Any, normal: Any) -> None:
    """A weak preference for round orbits, and a firm one for bound ones. Short arcs need both."""
    r, v = vector_at(state), vector_at(state, 3)
    distance, (speed_misfit, radial_misfit) = norm(r), roundness_misfits(r, v)
    escape = 0.5 * dot(v, v) * distance / GM
    radial_scale = 1.0 / (math.sqrt(GM * distance) * ECCENTRICITY_SCALE)
    for term in range(3 if escape > _NEARLY_ESCAPING else 2):
        if term == 1:
            by_r, by_v, row[6] = (
                radial_scale * v - (0.5 * radial_misfit / distance**2) * r,
                radial_scale * r,
                radial_misfit,
            )
        else:
            weight = 2.0 / ECCENTRICITY_SCALE if term == 0 else 100.0
            by_r, by_v = (weight * escape / distance**2) * r, (weight * distance / GM) * v
            row[6] = speed_misfit if term == 0 else weight * (escape - _NEARLY_ESCAPING)
        row[0], row[1], row[2] = by_r
        row[3], row[4], row[5] = by_v
        accumulate(normal, row)


@kernel
def take_step(orbit: Any, step: Any) -> None:
    """No more than halves the range, or changes the velocity by a third of the circular speed."""
    circular_speed = math.sqrt(GM / norm(vector_at(orbit.state)))
    size = max(
        2.0 * norm(vector_at(step)) / orbit.nearest_au, 3.0 * norm(vector_at(step, 3)) / circular_speed
    )
    for k in range(6):
        orbit.state[k] += step[k] / max(1.0, size)


@kernel
def outward_order(fitter: Fitter, arc: Any, count: int) -> tuple[int, bool]:
    """Going forward from the epoch, then back: the `count`th position, and whether it starts a leg."""
    earlier = 0
    while earlier < arc.size and time_of(fitter, arc, earlier) < arc.orbit.epoch_mjd_tdb:
        earlier += 1
    later = arc.size - earlier
    return (earlier + count if count < later else arc.size - 1 - count), count in (0, later)


@inlined
def _note_brightness(orbit: Any, magnitude: float, background: Any) -> float:
    """Keep the running mean of H. Gives the ln odds that this one adds."""
    if math.isnan(magnitude):
        return 0.0
    surprise, earlier = magnitude - orbit.absolute_magnitude, orbit.magnitudes
    orbit.magnitudes += 1
    orbit.absolute_magnitude += surprise / orbit.magnitudes
    return math.log(brightness_odds(surprise, earlier, background)) if earlier else 0.0


@kernel
def _linearise(fitter: Fitter, arc: Any) -> None:
    """Fill the normal equations, and the orbit's figures of merit at its present state."""
    work, orbit = fitter.scratch[0], arc.orbit
    rows = work.equations
    clear(work.normal)
    orbit.chi2 = orbit.worst_chi2 = orbit.support = orbit.absolute_magnitude = 0.0
    orbit.nearest_au, orbit.magnitudes = math.inf, 0
    for count in range(arc.size):
        position, new_leg = outward_order(fitter, arc, count)
        attributable, background = (
            fitter.attributables[arc.rows[position]],
            fitter.background[arc.rows[position]],
        )
        if new_leg:
            launch(work.path, orbit.epoch_mjd_tdb, orbit.state, work.identity)
        advance(work.path, attributable.mjd_tdb, fitter.planets, orbit.perturbed != 0)
        slack_rad = math.sqrt(unmodelled_variance(attributable.mjd_tdb - orbit.epoch_mjd_tdb))
        look, log_noise = compare(work.path, attributable, slack_rad, 0.0, rows)
        for k in range(4):
            accumulate(work.normal, rows[k])
        place, motion = rows[0, 6] ** 2 + rows[1, 6] ** 2, rows[2, 6] ** 2 + rows[3, 6] ** 2
        orbit.chi2 += place + motion
        orbit.worst_chi2, orbit.nearest_au = (
            max(orbit.worst_chi2, place + motion),
            min(orbit.nearest_au, look.rho),
        )
        orbit.support += heavy_tailed(place, 2.0) + heavy_tailed(motion, 2.0) - log_noise
        orbit.support += math.log(REDETECTION / background.density)
        orbit.support += _note_brightness(
            orbit, attributable.magnitude - dimming(look.r, look.rho * look.e), background
        )
        if position == 0:
            orbit.first_visibility = visibility(look.r, look.rho)
    add_orbit_prior(orbit.state, rows[0], work.normal)


@kernel
def mean_population(orbit: Any) -> float:
    """The population's density in phase space, averaged over the orbit's errors."""
    total = 0.0
    for sample in range(len(_SAMPLES)):
        r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
        for k in range(6):
            r += _SAMPLES[sample, k] * vector_at(orbit.offsets[k])
            v += _SAMPLES[sample, k] * vector_at(orbit.offsets[k], 3)
        total += phase_space_density(r, v)
    return total / len(_SAMPLES)


@kernel
def converge(fitter: Fitter, arc: Any, chi2_limit: float) -> bool:
    """Gauss-Newton from the arc's state. False if it ends above the limit, or not at all."""
    work, orbit = fitter.scratch[0], arc.orbit
    for iteration in range(14):
        _linearise(fitter, arc)
        before = work.normal[6, 6]
        log_sharpness = eliminate(work.normal, 6)
        expected = work.normal[6, 6]
        if math.isnan(log_sharpness + expected) or (
            iteration > 0 and expected > 4.0 * chi2_limit + 1e-4 * before
        ):
            return False
        solve(work.normal, orbit.offsets, work.step)
        if before - expected < (0.1 if iteration < 8 else 2.0):
            orbit.support += 3.0 * math.log(TWO_PI) - log_sharpness + math.log(mean_population(orbit))
            return orbit.chi2 <= chi2_limit
        take_step(orbit, work.step)
    return False


@inlined
def needs_planets(fitter: Fitter, arc: Any) -> bool:
    half_arc_days = 0.5 * (time_of(fitter, arc, arc.size - 1) - time_of(fitter, arc, 0))
    return planets_shift_rad(half_arc_days, arc.orbit.nearest_au) > _PLANETS_NEEDED_RAD


@inlined
def chi2_allowed(tracklets: int) -> float:
    """Generous: the evidence decides, and this only stops hopeless fits."""
    return 40.0 + 8.0 * tracklets


@kernel
def fit_arc(fitter: Fitter, arc: Any) -> bool:
    """Refit from the arc's state, with the planets where its length or nearness calls for them."""
    arc.orbit.perturbed = needs_planets(fitter, arc)
    return converge(fitter, arc, chi2_allowed(arc.size))


@kernel
def move_epoch_to_middle(fitter: Fitter, arc: Any) -> None:
    path, orbit = fitter.scratch[0].path, arc.orbit
    launch(path, orbit.epoch_mjd_tdb, orbit.state, orbit.offsets)
    orbit.epoch_mjd_tdb = np.rint(0.5 * (time_of(fitter, arc, 0) + time_of(fitter, arc, arc.size - 1)))
    advance(path, orbit.epoch_mjd_tdb, fitter.planets, orbit.perturbed != 0)
    for k in range(6):
        orbit.state[k] = path.state[k]


@kernel
def set_anchor(fitter: Fitter, arc: Any) -> None:
    """Complete the odds: they are conditional on the first tracklet, which is real in any case."""
    row = arc.rows[0]
    expected = attributable_density(fitter.attributables[row])
    arc.orbit.anchor = math.log(
        fitter.background[row].density * arc.orbit.first_visibility / (REDETECTION * expected)
    )
