"""Weighs one tracklet against the prediction of a known orbit."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.constants import TWO_PI
from kilink.evidence.arc_odds import Evidence, heavy_tailed
from kilink.evidence.catalogue_errors import (
    add_fit_errors,
    checks_of,
    errors_seen,
    is_active,
    put_shape_errors,
    shape_blunder,
    sky_errors,
)
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import compare, planets_shift_rad, unmodelled_variance
from kilink.fitting.arcs import ORBIT
from kilink.fitting.least_squares import accumulate, clear, eliminate
from kilink.orbits.appearance import Appearance, appearance, dimming_at_slope
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.geocentre import EARTH_RADIUS_AU
from kilink.orbits.integrator import PATH, put_state
from kilink.orbits.kepler import solar_pull
from kilink.orbits.table import Entry
from kilink.orbits.vectors import Vector, dot, norm
from kilink.parameters.identify import (
    BLUNDER_RAD_DAY,
    BLUNDER_SCALE,
    BLUNDER_SHARE,
    CLOCK_DAYS,
    CORE_CHI2,
    CROWDED_CORE,
    FIT_ERRORS,
    FRAME_RAD,
    LEAST_LISTED_LOG_RATIO,
    LEAST_LOG_RATIO,
    MAGNITUDE_DOF,
    MAGNITUDE_SCALE,
    MEANINGLESS_MAGNITUDES,
    OUT_OF_PLANE_SHARE,
    STRAY_RAD,
    STRAY_SHARE,
    WRONG_CLOCK_DAYS,
    WRONG_CLOCK_SHARE,
)
from kilink.parameters.links import WORST_TRACKLET_CHI2

CANDIDATE = np.dtype(
    [
        ("entry", "i8"),
        ("row", "i8"),
        ("separation_rad", "f4"),
        ("chi2", "f4"),
        ("log_ratio", "f4"),  # ln of its density if it is this body, over that of the night's tracklets
        ("coincidences", "f4"),  # expected within CORE_CHI2 of the prediction
        ("richness", "f4"),  # the density of the night's tracklets, over that of the model's bodies
        ("ahead_days", "f4"),  # of the prediction, along its motion
        ("across_rad", "f4"),  # from that track
        ("fainter", "f4"),  # than predicted, in magnitudes
        ("astray", "?"),  # it is a near miss, which no error of the orbit explains
    ],
    align=True,
)
Candidate: TypeAlias = Record
WEIGHING = np.dtype(
    [
        ("path", PATH),  # of the entry, at the tracklet's time
        ("tonight", PATH),
        ("orbit", ORBIT),
        ("equations", "f8", (4, 7)),
        ("clock", "f8", (4, 7)),
        ("normal", "f8", (7, 7)),
        ("step", "f8", 6),
        ("posterior", "f8", (6, 6)),
        ("slacks", "f8", 2),  # of the latest comparison: the errors that no offset holds, of place and rate
        ("squares", "f8", 2),  # the mean fit_scale² and shape² that the latest tracklet weighed calls for
    ]
)
Weighing: TypeAlias = Record
_MAGNITUDE_PEAK = math.gamma(0.5 * MAGNITUDE_DOF + 0.5) / (
    math.gamma(0.5 * MAGNITUDE_DOF) * math.sqrt(math.pi * MAGNITUDE_DOF) * MAGNITUDE_SCALE
)
_ZERO = Vector(0.0, 0.0, 0.0)


class Errors(NamedTuple):
    """One guess at how wrong an orbit is."""

    fit_scale: float  # on the stated errors of a line's fit
    shape: float  # a further share of a line's distance and speed
    scale: float  # on these, and on the tracklet's own errors


class Leeway(NamedTuple):
    """Errors that are not the entry's own."""

    late_days: float  # of a path that was followed cheaply, from the forces left out since the epoch
    coasted_days: float  # of two-body motion at its end
    slack_rad: float
    slack_rad_day: float


@kernel
def set_errors(
    entry: Entry, mjd_tdb: float, look: Appearance, errors: Errors, leeway: Leeway, work: Weighing
) -> None:
    """As the offsets of `work.tonight`, and `work.slacks`."""
    late_days, slack, rate_slack = leeway.late_days / errors.scale, 0.0, 0.0
    work.tonight = work.path
    if entry.fit < 0:
        slack, rate_slack = sky_errors(look, work.path)  # of its rounding, which is small enough to be round
        error_au, error_au_day = add_fit_errors(work.tonight, entry, 0.0, errors.fit_scale, late_days)
        error_au_day = math.hypot(error_au_day, errors.shape * norm(look.v))
        put_shape_errors(work.tonight, math.hypot(error_au, errors.shape * norm(look.r)), error_au_day)
        rate_slack += OUT_OF_PLANE_SHARE * error_au_day / look.rho
        late_days *= OUT_OF_PLANE_SHARE  # the rest now lies along the orbit
    late, late_rate = errors_seen(look, late_days * norm(look.v), late_days * norm(solar_pull(look.r)))
    coasting = leeway.coasted_days * planets_shift_rad(1.0, look.rho) / errors.scale
    sigma, rate_sigma = sky_errors(look, work.tonight)  # a long error ellipse is curved
    variance = slack**2 + sigma**4 + FRAME_RAD**2 + (CLOCK_DAYS * norm(look.e_dot)) ** 2
    variance += late**2 + (coasting * leeway.coasted_days) ** 2 + leeway.slack_rad**2
    work.orbit.epoch_mjd_tdb, work.orbit.active = entry.epoch_mjd_tdb, is_active(entry)
    work.slacks[0] = math.sqrt(variance + unmodelled_variance(work.orbit, mjd_tdb, look.rho))
    work.slacks[1] = rate_slack + sigma * rate_sigma + late_rate + 2.0 * coasting + leeway.slack_rad_day


@kernel
def eliminate_offsets(work: Weighing) -> float:
    """Leaves the χ² in the corner of `work.normal`. Gives what the offsets add to ln √det(2πC)."""
    clear(work.normal)
    for k in range(6):
        work.normal[k, k] = 1.0
    for k in range(4):
        accumulate(work.normal, work.equations[k])
    return eliminate(work.normal, 6)


@shared_kernel
def _misfit(
    entry: Entry, attributable: Attributable, look: Appearance, errors: Errors, leeway: Leeway, work: Weighing
) -> tuple[float, float]:
    """χ², and ln √det(2πC), under the errors of both."""
    set_errors(entry, attributable.mjd_tdb, look, errors, leeway, work)
    log_noise = compare(work.tonight, attributable, work.slacks[0], work.slacks[1], work.equations)[1]
    log_noise += eliminate_offsets(work) + _dimensions(attributable) * math.log(errors.scale)
    return work.normal[6, 6] / errors.scale**2, log_noise


@inlined
def _dimensions(attributable: Attributable) -> float:
    return 4.0 if has_rate(attributable) else 2.0


@inlined
def _density(attributable: Attributable, misfit: tuple[float, float]) -> float:
    density = math.exp(heavy_tailed(misfit[0], _dimensions(attributable)) - misfit[1])
    return density if math.isfinite(density) else 0.0


@kernel
def brightness_ratio(fainter: float, magnitude_density: float) -> float:
    """The density of a tracklet's magnitude if it is this body, over that among its neighbours."""
    if math.isnan(fainter):
        return 1.0
    same = _MAGNITUDE_PEAK * (1.0 + (fainter / MAGNITUDE_SCALE) ** 2 / MAGNITUDE_DOF) ** (
        -0.5 * (MAGNITUDE_DOF + 1.0)
    )
    return MEANINGLESS_MAGNITUDES + (1.0 - MEANINGLESS_MAGNITUDES) * same / magnitude_density


@inlined
def fainter_by(entry: Entry, attributable: Attributable, look: Appearance) -> float:
    """A comet's brightness cannot be foretold."""
    predicted = entry.absolute_magnitude + dimming_at_slope(look.r, look.rho * look.e, entry.phase_slope)
    return math.nan if is_active(entry) else attributable.magnitude - predicted


@kernel
def _clock_misfit(
    attributable: Attributable, look: Appearance, ahead_days: float, work: Weighing
) -> tuple[float, float]:
    """As the latest `_misfit`, if the tracklet's time may be wrong. The station was then elsewhere too."""
    turn = min(2.0, TWO_PI * abs(ahead_days)) * EARTH_RADIUS_AU / look.rho
    bending = norm(solar_pull(look.r) - solar_pull(look.r - look.rho * look.e)) / look.rho
    bending += 2.0 * abs(look.rho_dot) / look.rho * norm(look.e_dot)
    slack = math.hypot(work.slacks[0], turn * (1.0 + TWO_PI * abs(ahead_days)))
    slack += 0.5 * bending * ahead_days**2
    rate_slack = work.slacks[1] + turn * TWO_PI + bending * abs(ahead_days)
    log_noise = compare(work.tonight, attributable, slack, rate_slack, work.equations)[1]
    put_state((WRONG_CLOCK_DAYS * look.rho) * look.e_dot, _ZERO, work.tonight.offsets[0])
    compare(work.tonight, attributable, slack, rate_slack, work.clock)
    east, north = work.clock[0, 0], work.clock[1, 0]
    widening = math.sqrt(1.0 + east * east + north * north)
    for j in range(7):  # whiten the place again, with this error among its own
        along = (east * work.equations[0, j] + north * work.equations[1, j]) / (widening * (1.0 + widening))
        work.equations[0, j] -= along * east
        work.equations[1, j] -= along * north
    log_noise += eliminate_offsets(work) + math.log(widening)
    return work.normal[6, 6], log_noise


@kernel
def _near_miss_density(
    entry: Entry,
    attributable: Attributable,
    look: Appearance,
    leeway: Leeway,
    ahead_days: float,
    work: Weighing,
) -> float:
    stated = Errors(1.0, 0.0, 1.0)
    wider = Leeway(leeway.late_days, leeway.coasted_days, STRAY_RAD, BLUNDER_RAD_DAY)
    stray = _misfit(entry, attributable, look, stated, wider, work)
    set_errors(entry, attributable.mjd_tdb, look, stated, leeway, work)
    clock = _clock_misfit(attributable, look, ahead_days, work)
    density = (stray[0] < WORST_TRACKLET_CHI2) * STRAY_SHARE * _density(attributable, stray)
    return density + (clock[0] < WORST_TRACKLET_CHI2) * WRONG_CLOCK_SHARE * _density(attributable, clock)


@shared_kernel
def weigh(
    evidence: Evidence, entry: Entry, leeway: Leeway, near_misses: bool, work: Weighing, candidate: Candidate
) -> bool:
    """Complete a candidate, whose entry is at `work.path`. False if it could not bear on a match."""
    attributable, background = (
        evidence.fitter.attributables[candidate.row],
        evidence.background[candidate.row],
    )
    seen, shape, checks = sighting_of(attributable), shape_blunder(entry), checks_of(entry)
    look = appearance(work.path, seen.t, seen.q, seen.q_dot)
    errors = Errors(max(1.0 / checks, 1.0 / BLUNDER_SCALE), shape / BLUNDER_SCALE, BLUNDER_SCALE)
    blunder = _misfit(entry, attributable, look, errors, leeway, work)
    if not (near_misses or blunder[0] < WORST_TRACKLET_CHI2):
        return False
    usual = _misfit(entry, attributable, look, Errors(1.0, 0.0, 1.0), leeway, work)
    total = density = scales = shapes = 0.0
    for share, fit_scale, shape_scale in FIT_ERRORS:
        share *= max(1.0, fit_scale) ** (-math.log(checks) / math.log(3.0))
        misfit = usual
        if entry.fit < 0 and fit_scale != 1.0 and blunder[0] < WORST_TRACKLET_CHI2:
            misfit = _misfit(
                entry, attributable, look, Errors(fit_scale, shape_scale * shape, 1.0), leeway, work
            )
        own = share * _density(attributable, misfit)
        total, density = total + share, density + own
        scales, shapes = scales + own * fit_scale**2, shapes + own * (shape_scale * shape) ** 2
    work.squares[0], work.squares[1] = scales / density, shapes / density
    density = (1.0 - BLUNDER_SHARE) * density / total + BLUNDER_SHARE * _density(attributable, blunder)
    density, miss = density if blunder[0] < WORST_TRACKLET_CHI2 else 0.0, seen.e - look.e
    ahead_days = dot(miss, look.e_dot) / dot(look.e_dot, look.e_dot)
    stray = _near_miss_density(entry, attributable, look, leeway, ahead_days, work) if near_misses else 0.0
    if not density + stray > 0.0:
        return False
    volume = math.exp(usual[1]) * (CORE_CHI2**2 / 8.0 if has_rate(attributable) else CORE_CHI2 / 2.0)
    candidate.chi2, candidate.coincidences = usual[0], volume * background.density
    candidate.separation_rad, candidate.across_rad = norm(miss), norm(miss - ahead_days * look.e_dot)
    candidate.ahead_days, candidate.astray = ahead_days, stray > density
    candidate.fainter = fainter_by(entry, attributable, look)
    brightness = brightness_ratio(np.float64(candidate.fainter), np.float64(background.magnitude_density))
    candidate.log_ratio = math.log((density + stray) * brightness / background.density)
    is_telling = candidate.chi2 < CORE_CHI2 and candidate.coincidences < CROWDED_CORE
    return is_telling or candidate.log_ratio > (LEAST_LISTED_LOG_RATIO if near_misses else LEAST_LOG_RATIO)
