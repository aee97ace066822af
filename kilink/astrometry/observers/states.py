"""Where observers are: astropy's Earth (from DE440) and its rotation, tabulated by day.

UT1 is taken as UTC and polar motion as zero, which costs under 0.5 km and spares reading IERS tables.
"""

import math
import warnings
from typing import TypeAlias

import numpy as np

from kilink.astrometry.detections import EARTH_FIXED
from kilink.astrometry.observers.timescales import tdb_minus_utc_day
from kilink.compiling.kernels import Record, inlined
from kilink.constants import TWO_PI
from kilink.orbits.ephemeris import barycentric_states
from kilink.orbits.vectors import Vector, vector_at

EARTH_DAY = np.dtype(
    [
        ("mjd", "f8"),  # a whole number
        ("tdb_minus_utc_day", "f8"),
        ("axes", "f8", 9),  # the Earth-fixed x, y and z at noon UT, in the ICRF
        ("path_au", "f8", 12),  # the geocentre: four vector coefficients of a cubic in TDB - mjd
    ]
)
EarthDay: TypeAlias = Record
_SPIN_RAD_DAY = TWO_PI * 1.002_737_811_911_354_48


def earth_days(days_mjd: np.ndarray) -> np.ndarray:
    """One EARTH_DAY for each whole MJD. The cubic is within 0.1 km of the ephemeris."""
    nodes = np.union1d(days_mjd, days_mjd + 1.0)
    earth, sun = barycentric_states(("earth", "sun"), nodes).swapaxes(0, 1)
    positions, velocities = np.hsplit(earth - sun, 2)
    first = np.searchsorted(nodes, days_mjd)
    step, v0, v1 = positions[first + 1] - positions[first], velocities[first], velocities[first + 1]
    days = np.empty(len(days_mjd), EARTH_DAY)
    days["mjd"] = days_mjd
    days["axes"] = _earth_axes(days_mjd + 0.5).reshape(-1, 9)
    days["tdb_minus_utc_day"] = tdb_minus_utc_day(days_mjd)
    days["path_au"] = np.hstack([positions[first], v0, 3.0 * step - 2.0 * v0 - v1, v0 + v1 - 2.0 * step])
    return days


def _earth_axes(mjd_ut: np.ndarray) -> np.ndarray:
    """[epoch, axis, 3]: where astropy puts a place one unit along each axis. Any station is a sum of them."""
    from astropy import units
    from astropy.coordinates import EarthLocation
    from astropy.time import Time
    from astropy.utils import iers

    columns = {"MJD": [-1e6, 1e6], "UT1_UTC": [0, 0], "PM_x": [0, 0], "PM_y": [0, 0]}
    steady = iers.IERS(columns, units=[units.day, units.s, units.arcsec, units.arcsec])
    places = EarthLocation.from_geocentric(*np.eye(3), unit=units.m)
    with (
        iers.conf.set_temp("auto_download", False),
        iers.earth_orientation_table.set(steady),
        warnings.catch_warnings(action="ignore"),  # of years with no leap seconds, which hardly move the pole
    ):
        positions, _ = places.get_gcrs_posvel(Time(mjd_ut[:, None], format="mjd", scale="ut1"))
    return positions.get_xyz(xyz_axis=-1).to_value(units.m)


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
