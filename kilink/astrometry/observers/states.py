"""Where observers are: ERFA's Earth ephemeris and rotation (astropy's built-in ones), tabulated by day.

UT1 is taken as UTC and polar motion as zero, which costs under 0.5 km and spares reading IERS tables.
"""

import math
from typing import TypeAlias

import erfa
import numpy as np

from kilink.astrometry.detections import EARTH_FIXED
from kilink.astrometry.observers.timescales import tdb_minus_utc_day
from kilink.compiling.kernels import Record, inlined
from kilink.constants import TWO_PI
from kilink.orbits.vectors import Vector, vector_at

EARTH_DAY = np.dtype(
    [
        ("mjd", "f8"),  # a whole number
        ("tdb_minus_utc_day", "f8"),
        ("rotation_rad", "f8"),  # Earth rotation angle at 0h UT
        ("to_intermediate", "f8", 9),  # precession and nutation at noon, by rows
        ("path_au", "f8", 12),  # the geocentre: four vector coefficients of a cubic in TDB - mjd
    ]
)
EarthDay: TypeAlias = Record
_SPIN_RAD_DAY = TWO_PI * 1.002_737_811_911_354_48


def earth_days(days_mjd: np.ndarray) -> np.ndarray:
    """One EARTH_DAY for each whole MJD. The cubic is within 0.1 km of the ephemeris."""
    nodes = np.union1d(days_mjd, days_mjd + 1.0)
    # The bare ufunc does not warn outside 1900-2100, where the error grows slowly.
    states = erfa.ufunc.epv00(erfa.DJM0, nodes)[0]
    first = np.searchsorted(nodes, days_mjd)
    step, v0, v1 = states["p"][first + 1] - states["p"][first], states["v"][first], states["v"][first + 1]
    days = np.empty(len(days_mjd), EARTH_DAY)
    days["mjd"] = days_mjd
    days["tdb_minus_utc_day"] = tdb_minus_utc_day(days_mjd)
    days["rotation_rad"] = erfa.era00(erfa.DJM0, days_mjd)
    days["to_intermediate"] = erfa.c2i00b(erfa.DJM0, days_mjd + 0.5).reshape(-1, 9)
    days["path_au"] = np.hstack([states["p"][first], v0, 3.0 * step - 2.0 * v0 - v1, v0 + v1 - 2.0 * step])
    return days


@inlined
def _to_icrf(day: EarthDay, x: float, y: float, z: float) -> Vector:
    rows = day.to_intermediate
    return x * vector_at(rows, 0) + y * vector_at(rows, 3) + z * vector_at(rows, 6)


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
    angle = day.rotation_rad + _SPIN_RAD_DAY * (mjd_utc - day.mjd)
    cos, sin = math.cos(angle), math.sin(angle)
    x, y = cos * place.x - sin * place.y, sin * place.x + cos * place.y
    return earth + _to_icrf(day, x, y, place.z), earth_velocity + _SPIN_RAD_DAY * _to_icrf(day, -y, x, 0.0)
