"""How an orbit looks from an observer, and how that changes with the orbit."""

import math
from typing import Any, NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.linking.pairing.model import Whitener, log_area, rate_model_variance, whitener
from kilink.orbits.attributable import sighting_of
from kilink.orbits.constants import ARCSEC_RAD, DAYS_PER_YEAR, LIGHT_SPEED_AU_DAY
from kilink.orbits.kepler import solar_pull
from kilink.orbits.planets import GM_EARTH_AU3_DAY2
from kilink.orbits.vectors import Vector, dot, norm, vector_at

_TYPICAL_PLANET_PULL_AU_DAY2 = 3e-8
# Massive asteroids, thermal recoil and the errors of the planetary theory, after the fit has absorbed most.
_UNMODELLED_RAD_DAY = 0.06 * ARCSEC_RAD / DAYS_PER_YEAR


class Appearance(NamedTuple):
    e: Vector
    e_dot: Vector
    rho: float
    rho_dot: float
    r: Vector  # when the light left
    v: Vector
    days: float  # from the path's time to then


@inlined
def planets_shift_rad(days: float, rho: float) -> float:
    """About how far the planets move a body on the sky in this time."""
    pull = _TYPICAL_PLANET_PULL_AU_DAY2 + GM_EARTH_AU3_DAY2 / (rho * rho)
    return 0.5 * pull * days * days / rho


@inlined
def unmodelled_variance(days: float) -> float:
    return (_UNMODELLED_RAD_DAY * days) ** 2


@kernel
def appearance(path: Any, t: float, q: Vector, q_dot: Vector) -> Appearance:
    """Astrometric, so with light time and no aberration. The path must be within a day or so of `t`."""
    r0, v0 = vector_at(path.state), vector_at(path.state, 3)
    pull, days = solar_pull(r0), t - path.t
    for _ in range(2):
        days = t - path.t - norm(r0 + days * v0 - q) / LIGHT_SPEED_AU_DAY
    r, v = r0 + days * (v0 + (0.5 * days) * pull), v0 + days * pull
    rho = norm(r - q)
    e = (r - q) / rho
    relative = (1.0 - dot(e, v - q_dot) / LIGHT_SPEED_AU_DAY) * v - q_dot
    rho_dot = dot(e, relative)
    return Appearance(e, (relative - rho_dot * e) / rho, rho, rho_dot, r, v, days)


@inlined
def appearance_change(look: Appearance, offset: Any) -> tuple[Vector, Vector]:
    """The changes of direction and rate that an offset of the path's state makes."""
    dv = vector_at(offset, 3)
    dr = vector_at(offset) + look.days * dv
    d_rho = dot(look.e, dr)
    dr -= (d_rho / LIGHT_SPEED_AU_DAY) * look.v
    d_e = (dr - dot(look.e, dr) * look.e) / look.rho
    return d_e, (dv - dot(look.e, dv) * look.e - look.rho_dot * d_e - d_rho * look.e_dot) / look.rho


@inlined
def _set_column(
    rows: Any, column: int, place: Whitener, motion: Whitener, d_e: Vector, d_rate: Vector
) -> None:
    rows[0, column], rows[1, column] = dot(place.first, d_e), dot(place.second, d_e)
    rows[2, column], rows[3, column] = dot(motion.first, d_rate), dot(motion.second, d_rate)


@kernel
def compare(
    path: Any, attributable: Any, slack_rad: float, slack_rad_day: float, rows: Any
) -> tuple[Appearance, float]:
    """Fill four whitened equations: the effects of the path's six offsets, then computed minus observed.

    The slacks are errors of the model. Also gives ln √det(2πC) of the covariance used.
    """
    seen = sighting_of(attributable)
    look = appearance(path, seen.t, seen.q, seen.q_dot)
    place = whitener(seen.e, attributable.position_cov_rad2, slack_rad**2)
    motion = whitener(seen.e, attributable.rate_cov_rad2_day2, rate_model_variance(seen) + slack_rad_day**2)
    for k in range(6):
        d_e, d_rate = appearance_change(look, path.offsets[k])
        _set_column(rows, k, place, motion, d_e, d_rate)
    _set_column(rows, 6, place, motion, look.e - seen.e, look.e_dot - seen.e_dot)
    if dot(look.e, seen.e) < 0.0:  # the antipode projects onto the observed place
        rows[0, 6] = math.nan
    return look, log_area(place) + log_area(motion)
