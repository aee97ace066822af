"""From a tracklet's detections to its observations: time, direction, observer and errors."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from kilink.astrometry.detections import (
    AT_STATION,
    EARTH_FIXED,
    IN_LEAP_SECOND,
    NOT_DIGITAL,
    STEPS,
    Detection,
    Extra,
)
from kilink.astrometry.observers.earth import EarthDay
from kilink.astrometry.observers.states import observer_state
from kilink.astrometry.observers.stations import Station, parallax_to_au, sigma_arcsec_of
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.tracklets.chart import Covariance, outer
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.orbits.attributable import Observation
from kilink.orbits.vectors import Vector, cross, dot, east_of, store, vector_at
from kilink.parameters.astrometry import CLOCK_JITTER_S, COMMON_SHARE, SMALLEST_RMS_ARCSEC

_MJD_1890, _MJD_1950, _MJD_1998, _MJD_2010 = 11_368.0, 33_282.0, 50_814.0, 55_197.0

SITE = np.dtype(
    [
        ("position_au", "f8", 3),  # Earth-fixed
        ("longitude_turns", "f8"),  # east, from -1/2 to 1/2
        ("sigma_arcsec", "f8"),
        ("imposed", "?"),  # the user gave the sigma
        ("known", "?"),
        ("fixed", "?"),
        ("code", "S4"),
    ],
    align=True,
)
Site: TypeAlias = Record


@inlined
def assumed_errors_arcsec(station_sigma_arcsec: float, detection: Detection) -> tuple[float, float]:
    """The error of one exposure, and the common one, which older star catalogues made larger."""
    mjd = detection.mjd_utc
    if mjd < _MJD_1950:
        sigma = 7.0 if mjd < _MJD_1890 else 3.5
        return sigma, sigma
    if detection.flags & NOT_DIGITAL and mjd < _MJD_2010:
        return 1.5, 1.5
    if mjd < _MJD_1998:
        return max(station_sigma_arcsec, 0.7), 0.7
    common = COMMON_SHARE * station_sigma_arcsec
    return station_sigma_arcsec, max(common, 0.3) if mjd < _MJD_2010 else common


def sites_of(codes: np.ndarray, stations: Mapping[str, Station], options: ReadOptions) -> np.ndarray:
    """One SITE for each station code."""
    sites = np.zeros(len(codes), SITE)
    sites["code"] = codes
    for site, code in zip(sites, map(bytes.decode, codes), strict=True):
        imposed = options.station_sigmas.get(code, options.sigma)
        site["sigma_arcsec"] = imposed or sigma_arcsec_of(code)
        site["imposed"], site["known"] = imposed is not None, code in stations
        _, _, longitude_deg, rho_cos_phi, rho_sin_phi = stations.get(code, Station(code, ""))
        if longitude_deg is None or rho_cos_phi is None or rho_sin_phi is None:
            continue
        if position_au := parallax_to_au(longitude_deg, rho_cos_phi, rho_sin_phi):
            site["position_au"], site["fixed"] = position_au, True
            site["longitude_turns"] = math.remainder(longitude_deg / 360.0, 1.0)
    return sites


@kernel
def place(detection: Detection, extra: Extra, site: Site, day: EarthDay, observation: Observation) -> Vector:
    """Fill in when, where and from where. Returns the observer's velocity."""
    leap_day = 1.0 / SECONDS_PER_DAY if detection.flags & IN_LEAP_SECOND else 0.0
    observation.mjd_utc = detection.mjd_utc
    observation.mjd_tdb = detection.mjd_utc + (day.tdb_minus_utc_day - leap_day)
    observation.magnitude = detection.magnitude
    ra, cos_dec = detection.ra_rad, math.cos(detection.dec_rad)
    direction = Vector(cos_dec * math.cos(ra), cos_dec * math.sin(ra), math.sin(detection.dec_rad))
    store(direction, observation.direction)
    at_station = extra.frame == AT_STATION
    frame = EARTH_FIXED if at_station else extra.frame
    offset = vector_at(site.position_au) if at_station else vector_at(extra.position_au)
    position, velocity = observer_state(day, observation.mjd_utc, observation.mjd_tdb, frame, offset)
    store(position, observation.observer_au)
    return velocity


@inlined
def _measurement_errors(detection: Detection, extra: Extra, site: Site) -> tuple[Covariance, float]:
    """The covariance of one exposure in arcsec², and the common error: imposed, else stated, else assumed."""
    sigma, common = site.sigma_arcsec, COMMON_SHARE * site.sigma_arcsec
    if site.imposed:
        return Covariance(sigma**2, 0.0, sigma**2), common
    sigma, common = assumed_errors_arcsec(site.sigma_arcsec, detection)
    if extra.rms_east_arcsec == 0.0:
        return Covariance(sigma**2, 0.0, sigma**2), common
    east = max(extra.rms_east_arcsec, SMALLEST_RMS_ARCSEC)
    north = max(extra.rms_north_arcsec, SMALLEST_RMS_ARCSEC)
    stated = Covariance(east**2, extra.correlation * east * north, north**2)
    return stated, common  # an rms is that of the centroid, and says nothing of the star catalogue


@kernel
def weigh(
    detection: Detection, extra: Extra, site: Site, rate_rad_day: Vector, observation: Observation
) -> None:
    """Fill in the errors: those of measurement, of rounding (uniform over a step), and of timing."""
    measured, common_arcsec = _measurement_errors(detection, extra, site)
    direction = vector_at(observation.direction)
    east = east_of(direction)
    north = cross(direction, east)
    ra_step_rad = math.radians(15.0 * STEPS[detection.ra_step]) * north.z
    dec_step_rad = math.radians(STEPS[detection.dec_step])
    jitter_day = (extra.rms_time_s if extra.rms_time_s > 0.0 else CLOCK_JITTER_S) / SECONDS_PER_DAY
    timing_day2 = jitter_day**2 + STEPS[detection.time_step] ** 2 / 12.0
    along = outer(dot(rate_rad_day, east), dot(rate_rad_day, north))
    east2 = ARCSEC_RAD**2 * measured.xx + ra_step_rad**2 / 12.0 + timing_day2 * along.xx
    north2 = ARCSEC_RAD**2 * measured.yy + dec_step_rad**2 / 12.0 + timing_day2 * along.yy
    correlation = (ARCSEC_RAD**2 * measured.xy + timing_day2 * along.xy) / math.sqrt(east2 * north2)
    observation.sigma_east_rad, observation.sigma_north_rad = math.sqrt(east2), math.sqrt(north2)
    observation.correlation = max(-0.9999, min(0.9999, correlation))
    observation.sigma_common_rad = ARCSEC_RAD * common_arcsec
