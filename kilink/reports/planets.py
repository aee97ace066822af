"""Where the planets are, closely enough for a picture. Heliocentric, on the axes of the ecliptic."""

import warnings

import erfa
import numpy as np

from kilink.constants import DAYS_PER_YEAR, OBLIQUITY_J2000_RAD

TO_ECLIPTIC = erfa.rx(OBLIQUITY_J2000_RAD, np.eye(3))
# ERFA's number and the period in years
_PLANETS = {"Earth": (3, 1.0), "Mars": (4, 1.881), "Jupiter": (5, 11.87), "Neptune": (8, 164.8)}


def earth_au(mjd_tdb: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):  # any date draws well enough
        return erfa.epv00(erfa.DJM0, mjd_tdb)[0]["p"] @ TO_ECLIPTIC.T


def planet_paths_au(mjd_tdb: float) -> dict[str, np.ndarray]:
    """One revolution of each, from this time on."""
    turn_days = np.linspace(0.0, DAYS_PER_YEAR, 200)
    return {
        name: erfa.plan94(erfa.DJM0, mjd_tdb + years * turn_days, number)["p"] @ TO_ECLIPTIC.T
        for name, (number, years) in _PLANETS.items()
    }
