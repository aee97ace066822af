"""Stations: their places as Earth-fixed vectors, and the error assumed for each."""

import math
from typing import NamedTuple

import erfa

from kilink.constants import AU_KM, EARTH_RADIUS_KM
from kilink.parameters.astrometry import CODES_BY_SIGMA_ARCSEC, DEFAULT_SIGMA_ARCSEC

_ALTITUDE_RANGE_M = (-1_000.0, 100_000.0)

_SIGMA_ARCSEC = {code: sigma for sigma, codes in CODES_BY_SIGMA_ARCSEC.items() for code in codes.split()}


class Station(NamedTuple):
    """An observatory code. Spacecraft and roving observers have no longitude or parallax constants."""

    code: str
    name: str
    longitude_deg: float | None = None  # east
    rho_cos_phi: float | None = None  # Earth radii
    rho_sin_phi: float | None = None


def parallax_to_au(longitude_deg: float, rho_cos_phi: float, rho_sin_phi: float) -> tuple[float, ...] | None:
    """From an east longitude and parallax constants; None unless that is the Earth's surface or centre."""
    rho = math.hypot(rho_cos_phi, rho_sin_phi)
    if not (abs(longitude_deg) <= 360.0 and rho_cos_phi >= 0.0 and (rho == 0.0 or 0.98 < rho < 1.02)):
        return None
    longitude, radius_au = math.radians(longitude_deg), EARTH_RADIUS_KM / AU_KM
    from_axis_au = radius_au * rho_cos_phi
    return from_axis_au * math.cos(longitude), from_axis_au * math.sin(longitude), radius_au * rho_sin_phi


def geodetic_to_au(longitude_deg: float, latitude_deg: float, altitude_m: float) -> tuple[float, ...] | None:
    """From WGS84 coordinates; None if they are out of range."""
    lowest_m, highest_m = _ALTITUDE_RANGE_M
    if not (
        abs(longitude_deg) <= 360.0 and abs(latitude_deg) <= 90.0 and lowest_m <= altitude_m <= highest_m
    ):
        return None
    # As EarthLocation.from_geodetic does, at a hundredth of the cost for each record.
    position_m = erfa.gd2gc(erfa.WGS84, math.radians(longitude_deg), math.radians(latitude_deg), altitude_m)
    return tuple(position_m / (1000.0 * AU_KM))


def sigma_arcsec_of(code: str) -> float:
    return _SIGMA_ARCSEC.get(code, DEFAULT_SIGMA_ARCSEC)
