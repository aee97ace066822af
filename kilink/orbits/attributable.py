"""An observation, and an attributable: where a tracklet is, how it moves, and from where it was seen.

Vectors are heliocentric and equatorial (ICRF). Covariances are (east², east·north, north²) on the axes of
`east_of(direction)`, so the east components include cos δ.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.orbits.vectors import Vector, vector_at

ATTRIBUTABLE = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),
        ("rate_rad_day", "f8", 3),  # time derivative of `direction`
        ("observer_au", "f8", 3),
        ("observer_au_day", "f8", 3),
        ("position_cov_rad2", "f8", 3),  # includes the error common to the tracklet
        ("rate_cov_rad2_day2", "f8", 3),  # infinite on the diagonal where there is no rate
        ("magnitude", "f4"),  # mean, brought to V; NaN without photometry
        ("night", "i4"),  # MJD of the station's local night
    ],
    align=True,
)
Attributable: TypeAlias = Record


OBSERVATION = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("mjd_utc", "f8"),
        ("direction", "f8", 3),  # astrometric, ICRF
        ("observer_au", "f8", 3),  # heliocentric, ICRF
        ("sigma_east_rad", "f4"),  # these three: the part of the error that differs between exposures
        ("sigma_north_rad", "f4"),
        ("correlation", "f4"),
        ("sigma_common_rad", "f4"),  # the part that the whole tracklet shares
        ("magnitude", "f4"),  # brought to V; NaN without photometry
    ],
    align=True,
)
Observation: TypeAlias = Record


class Sighting(NamedTuple):
    """The geometry of an attributable, in the paper's notation."""

    t: float
    e: Vector
    e_dot: Vector
    q: Vector
    q_dot: Vector


class State(NamedTuple):
    """Heliocentric equatorial position (au) and velocity (au/day) at an MJD in TDB."""

    t: float
    r: Vector
    v: Vector


@inlined
def sighting_of(attributable: Attributable) -> Sighting:
    return Sighting(
        attributable.mjd_tdb,
        vector_at(attributable.direction),
        vector_at(attributable.rate_rad_day),
        vector_at(attributable.observer_au),
        vector_at(attributable.observer_au_day),
    )


@inlined
def state_at_range(seen: Sighting, rho: float, rho_dot: float) -> State:
    """The body's state when the light left it, given its range (au) and range rate (au/day)."""
    apparent_velocity = seen.q_dot + rho_dot * seen.e + rho * seen.e_dot
    return State(
        seen.t - rho / LIGHT_SPEED_AU_DAY,
        seen.q + rho * seen.e,
        apparent_velocity / (1.0 - rho_dot / LIGHT_SPEED_AU_DAY),
    )


def have_rates(attributables: np.ndarray) -> np.ndarray:
    return np.isfinite(attributables["rate_cov_rad2_day2"][:, 0])
