"""Fits the attributable of each tracklet. docs/weights.md describes the method."""

import math

import numpy as np

from kilink.astrometry.table import TrackletFit
from kilink.astrometry.tracklets.chart import (
    Chart,
    Covariance,
    central_direction,
    chart_at,
    exposure_covariance,
    outer,
    plus,
    project,
    turn_between,
    turned,
    unproject,
)
from kilink.astrometry.tracklets.outliers import Cleaned, reject_outliers
from kilink.astrometry.tracklets.polynomial import Basis, influence
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.orbits.attributable import Attributable
from kilink.orbits.vectors import Vector, dot, east_of, norm, store, vector_at
from kilink.parameters.astrometry import APPROACH_OVER_CROSSING, CROSSING_SPEED_AU_DAY, SOLAR_PULL_AU_DAY2


@inlined
def _fill_points(observations: np.ndarray, chart: Chart, points: np.ndarray) -> None:
    first = observations[0]
    for k in range(len(observations)):
        observation, point = observations[k], points[k]
        errors = exposure_covariance(observation)
        moved = vector_at(observation.observer_au) - vector_at(first.observer_au)
        point.t, point.weight = observation.mjd_tdb - first.mjd_tdb, 2.0 / (errors.xx + errors.yy)
        point.sky[0], point.sky[1] = project(chart, vector_at(observation.direction))
        point.observer[0], point.observer[1] = dot(moved, chart.east), dot(moved, chart.north)


@inlined
def _fill_motion(
    observations: np.ndarray, points: np.ndarray, basis: Basis, chart: Chart, out: Attributable
) -> None:
    """The same polynomial gives the body's motion on the sky and the observer's in space."""
    x = y = x_rate = y_rate = 0.0
    origin = vector_at(observations[0].observer_au)
    moved = velocity = Vector(0.0, 0.0, 0.0)
    for k in range(len(points)):
        point, step = points[k], vector_at(observations[k].observer_au) - origin
        on_value, on_rate = influence(basis, point.t, point.weight)
        x, y = x + on_value * point.sky[0], y + on_value * point.sky[1]
        x_rate, y_rate = x_rate + on_rate * point.sky[0], y_rate + on_rate * point.sky[1]
        moved, velocity = moved + on_value * step, velocity + on_rate * step
    direction, rate = unproject(chart, x, y, x_rate, y_rate)
    out.mjd_tdb = observations[0].mjd_tdb + basis.epoch
    store(direction, out.direction)
    store(rate, out.rate_rad_day)
    store(origin + moved, out.observer_au)
    if basis.degree > 0:
        store(velocity, out.observer_au_day)


@inlined
def _unseen_bend(rate: Vector, axes: Chart) -> Covariance:
    """How far the mean of a line lies from the path, per unit variance of the times, for a likely body.

    A changing range shifts it along the motion by ω·ρ̇/ρ, and the Sun's pull g by g/2ρ.
    """
    speed2, along = dot(rate, rate), outer(dot(rate, axes.east), dot(rate, axes.north))
    pull2 = speed2 * (0.5 * SOLAR_PULL_AU_DAY2 / CROSSING_SPEED_AU_DAY) ** 2
    return plus(Covariance(pull2, 0.0, pull2), speed2 * APPROACH_OVER_CROSSING**2, along)


@inlined
def _fill_errors(
    observations: np.ndarray,
    points: np.ndarray,
    fit: Cleaned,
    chart: Chart,
    clock_s: float,
    out: Attributable,
) -> None:
    axes = chart_at(vector_at(out.direction))
    cos, sin = turn_between(chart.east, axes)
    position, rate = turned(fit.position_doubt, cos, sin), turned(fit.rate_doubt, cos, sin)
    common = 0.0
    for k in range(len(points)):
        observation, point = observations[k], points[k]
        cos, sin = turn_between(east_of(vector_at(observation.direction)), axes)
        errors = turned(exposure_covariance(observation), cos, sin)
        on_value, on_rate = influence(fit.basis, point.t, point.weight)
        position = plus(position, fit.inflation * on_value**2, errors)
        rate = plus(rate, fit.inflation * on_rate**2, errors)
        common += point.weight * fit.basis.inverse_norm0 * observation.sigma_common_rad
    slip = (clock_s / SECONDS_PER_DAY) * vector_at(out.rate_rad_day)
    position = plus(position, common**2, Covariance(1.0, 0.0, 1.0))
    position = plus(position, 1.0, outer(dot(slip, axes.east), dot(slip, axes.north)))
    if fit.basis.degree == 1:
        position = plus(position, fit.basis.spread**2, _unseen_bend(vector_at(out.rate_rad_day), axes))
    if fit.basis.degree == 0:
        rate = Covariance(math.inf, 0.0, math.inf)
    out.position_cov_rad2[0], out.position_cov_rad2[1], out.position_cov_rad2[2] = position
    out.rate_cov_rad2_day2[0], out.rate_cov_rad2_day2[1], out.rate_cov_rad2_day2[2] = rate
    for observation in observations:  # an observation has no room for a direction, so the slip is made round
        observation.sigma_common_rad = math.sqrt(observation.sigma_common_rad**2 + dot(slip, slip))


@inlined
def _mean_magnitude(observations: np.ndarray, points: np.ndarray) -> float:
    total, count = 0.0, 0.0
    for k in range(len(points)):
        if points[k].weight > 0.0 and not math.isnan(observations[k].magnitude):
            total, count = total + observations[k].magnitude, count + 1.0
    return total / count if count > 0.0 else math.nan


@inlined
def rough_rate(observations: np.ndarray) -> Vector:
    """From the first to the last observation."""
    first, last = observations[0], observations[len(observations) - 1]
    span_day = last.mjd_tdb - first.mjd_tdb
    return (1.0 / span_day if span_day > 0.0 else 0.0) * (
        vector_at(last.direction) - vector_at(first.direction)
    )


@kernel
def fit_attributable(
    observations: np.ndarray,
    clock_offset_s: float,
    scratch: np.ndarray,
    attributable: Attributable,
    quality: TrackletFit,
) -> None:
    """Fill in an ATTRIBUTABLE and its FIT. With a single epoch, the observer's velocity is left as given."""
    points, chart = scratch[: len(observations)], chart_at(central_direction(observations))
    _fill_points(observations, chart, points)
    fit = reject_outliers(points, norm(rough_rate(observations)))
    _fill_motion(observations, points, fit.basis, chart, attributable)
    _fill_errors(observations, points, fit, chart, clock_offset_s, attributable)
    attributable.magnitude = _mean_magnitude(observations, points)
    quality.degree, quality.outliers = fit.basis.degree, len(points) - fit.basis.used
    quality.rms_arcsec = _rms_rad(points, fit.basis) / ARCSEC_RAD


@inlined
def _rms_rad(points: np.ndarray, basis: Basis) -> float:
    """The scatter of one coordinate; NaN where the polynomial passes through every point."""
    free, squares = basis.used - basis.degree - 1, 0.0
    for point in points:
        if point.weight > 0.0:
            squares += point.residual[0] ** 2 + point.residual[1] ** 2
    return math.sqrt(squares / (2.0 * free)) if free > 0 else math.nan
