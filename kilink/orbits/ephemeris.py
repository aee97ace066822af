"""Tabulates the planets from astropy's built-in theory or from a JPL kernel."""

import struct
import warnings
from pathlib import Path

import numpy as np

from kilink.errors import KilinkError
from kilink.orbits.forces import SUN_TO_PLANET, TABLE_STEP_DAYS, Planets


def _barycentric_states(mjd_tdb: np.ndarray, ephemeris: str) -> np.ndarray:
    """[epoch, body, 6], the Sun first."""
    from astropy.coordinates import get_body_barycentric_posvel
    from astropy.time import Time
    from erfa import ErfaWarning

    times, states = Time(mjd_tdb, format="mjd", scale="tdb"), []
    with warnings.catch_warnings():
        # The built-in theory warns outside 1900 to 2100, where it is still ample for perturbers.
        warnings.simplefilter("ignore", ErfaWarning)
        for body in ("sun", *SUN_TO_PLANET):
            position, velocity = get_body_barycentric_posvel(body, times, ephemeris)
            states.append(np.hstack([position.xyz.to_value("au").T, velocity.xyz.to_value("au/d").T]))
    return np.stack(states, axis=1)


def _kernel_states(mjd_tdb: np.ndarray, kernel_path: str) -> np.ndarray:
    # An absolute path, because astropy would download a name such as "de440".
    path = Path(kernel_path).resolve()
    if not path.is_file():
        raise KilinkError(f"{kernel_path}: no such ephemeris file")
    try:
        return _barycentric_states(mjd_tdb, str(path))
    except KeyError as error:
        raise KilinkError(f"{kernel_path}: the kernel lacks the Sun or a planet (segment {error})") from error
    except (ValueError, TypeError, OSError, struct.error) as error:
        dates = f"MJD {mjd_tdb[0]:.0f} to {mjd_tdb[-1]:.0f}"
        raise KilinkError(f"{kernel_path}: not a JPL planetary kernel for {dates}: {error}") from error


def tabulate_planets(first_mjd_tdb: float, last_mjd_tdb: float, kernel_path: str | None = None) -> Planets:
    steps = np.arange(
        np.floor(first_mjd_tdb / TABLE_STEP_DAYS) - 1, np.ceil(last_mjd_tdb / TABLE_STEP_DAYS) + 2
    )
    mjd_tdb = TABLE_STEP_DAYS * steps
    states = _kernel_states(mjd_tdb, kernel_path) if kernel_path else _barycentric_states(mjd_tdb, "builtin")
    return Planets(float(mjd_tdb[0]), np.ascontiguousarray(states[:, 1:] - states[:, :1]))
