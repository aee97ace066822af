"""Where observers are, from the table of the Earth's days."""

import math
from collections.abc import Mapping

import numpy as np

from kilink.astrometry.detections import EARTH_FIXED
from kilink.astrometry.observers.earth import EarthDay, earth_days
from kilink.astrometry.observers.stations import Station, parallax_to_au
from kilink.compiling.kernels import inlined
from kilink.constants import TWO_PI
from kilink.errors import KilinkError
from kilink.orbits.vectors import Vector, vector_at
from kilink.text import quoted

_SPIN_RAD_DAY = TWO_PI * 1.002_737_811_911_354_48
_POLAR_SHARE = 1.0 - 1.0 / 298.257223563  # of the equatorial radius, in WGS84


@inlined
def _to_icrf(day: EarthDay, x: float, y: float, z: float) -> Vector:
    return x * vector_at(day.axes, 0) + y * vector_at(day.axes, 3) + z * vector_at(day.axes, 6)


@inlined
def observer_state(
    day: EarthDay, mjd_utc: float, mjd_tdb: float, frame: int, place: Vector
) -> tuple[Vector, Vector]:
    """Heliocentric ICRF position (au) and velocity (au/day). A spacecraft is given the Earth's velocity."""
    t, path = mjd_tdb - day.mjd, day.path_au
    c1, c2, c3 = vector_at(path, 3), vector_at(path, 6), vector_at(path, 9)
    earth = vector_at(path, 0) + t * (c1 + t * (c2 + t * c3))
    earth_velocity = c1 + t * (2.0 * c2 + 3.0 * t * c3)
    if frame != EARTH_FIXED:
        return earth + place, earth_velocity
    angle = _SPIN_RAD_DAY * (mjd_utc - day.mjd - 0.5)
    cos, sin = math.cos(angle), math.sin(angle)
    x, y = cos * place.x - sin * place.y, sin * place.x + cos * place.y
    return earth + _to_icrf(day, x, y, place.z), earth_velocity + _SPIN_RAD_DAY * _to_icrf(day, -y, x, 0.0)


def station_states(
    code: str, stations: Mapping[str, Station], mjd_utc: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times in TDB, and a fixed station's heliocentric state at each."""
    if code not in stations:
        raise KilinkError(
            f"unknown station {quoted(code)} (run `kilink stations --update`, or give --obscodes FILE)"
        )
    _, _, longitude_deg, rho_cos_phi, rho_sin_phi = stations[code]
    if longitude_deg is None or rho_cos_phi is None or rho_sin_phi is None:
        raise KilinkError(f"station {code} has no fixed place on the Earth; 500 is the geocentre")
    place = Vector(*parallax_to_au(longitude_deg, rho_cos_phi, rho_sin_phi) or (math.nan,) * 3)
    days = _days_of(mjd_utc)
    mjd_tdb = mjd_utc + days["tdb_minus_utc_day"]
    states = [
        observer_state(day, utc, tdb, EARTH_FIXED, place)
        for day, utc, tdb in zip(days, mjd_utc, mjd_tdb, strict=True)
    ]
    return mjd_tdb, np.reshape(states, (-1, 6))


def zeniths(station: Station, mjd_utc: np.ndarray) -> np.ndarray:
    """The normal to the ellipsoid at a fixed station, in the ICRF, at each time. NaN for the geocentre."""
    _, _, longitude_deg, rho_cos_phi, rho_sin_phi = station
    if (
        longitude_deg is None
        or rho_cos_phi is None
        or rho_sin_phi is None
        or not (rho_cos_phi or rho_sin_phi)
    ):
        return np.full((len(mjd_utc), 3), np.nan)
    latitude, days = math.atan2(rho_sin_phi, _POLAR_SHARE**2 * rho_cos_phi), _days_of(mjd_utc)
    angles = math.radians(longitude_deg) + _SPIN_RAD_DAY * (mjd_utc - days["mjd"] - 0.5)
    fixed = (
        math.cos(latitude) * np.cos(angles),
        math.cos(latitude) * np.sin(angles),
        np.full(len(days), math.sin(latitude)),
    )
    return np.einsum("in,nij->nj", fixed, days["axes"].reshape(-1, 3, 3))


def _days_of(mjd_utc: np.ndarray) -> np.ndarray:
    whole, which = np.unique(np.floor(mjd_utc), return_inverse=True)
    return earth_days(whole)[which]
