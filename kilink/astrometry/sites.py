"""Places on the Earth as Earth-fixed vectors."""

import math

import erfa

from kilink.orbits.constants import AU_KM

EARTH_RADIUS_AU = 6378.137 / AU_KM
_ALTITUDE_RANGE_M = (-1_000.0, 100_000.0)


def parallax_to_au(longitude_deg: float, rho_cos_phi: float, rho_sin_phi: float) -> tuple[float, ...]:
    """From the east longitude and the parallax constants of an observatory code."""
    longitude, from_axis_au = math.radians(longitude_deg), EARTH_RADIUS_AU * rho_cos_phi
    return (
        from_axis_au * math.cos(longitude),
        from_axis_au * math.sin(longitude),
        EARTH_RADIUS_AU * rho_sin_phi,
    )


def geodetic_to_au(longitude_deg: float, latitude_deg: float, altitude_m: float) -> tuple[float, ...] | None:
    """From WGS84 coordinates; None if they are out of range."""
    lowest_m, highest_m = _ALTITUDE_RANGE_M
    if not (
        abs(longitude_deg) <= 360.0 and abs(latitude_deg) <= 90.0 and lowest_m <= altitude_m <= highest_m
    ):
        return None
    position_m = erfa.gd2gc(erfa.WGS84, math.radians(longitude_deg), math.radians(latitude_deg), altitude_m)
    return tuple(position_m / (1000.0 * AU_KM))
