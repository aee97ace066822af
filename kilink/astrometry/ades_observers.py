"""The position that an ADES row gives for a spacecraft or a roving observer."""

import math
from collections.abc import Sequence

from kilink.astrometry import causes
from kilink.astrometry.ades_cells import number
from kilink.astrometry.detections import EARTH_FIXED, GEOCENTRIC
from kilink.astrometry.report import Cause
from kilink.astrometry.sites import EARTH_RADIUS_KM, geodetic_to_au, parallax_to_au
from kilink.orbits.constants import AU_KM

OBSERVER_FIELDS = ("sys", "ctr", "pos1", "pos2", "pos3")
_GEOCENTRE = 399
_AU_PER_UNIT = {"ICRF_AU": 1.0, "ICRF_KM": 1.0 / AU_KM}
_FARTHEST_AU = 1000.0


def observer_of(system: str, centre: str, *cells: str) -> tuple[int, Sequence[float]] | Cause:
    """The frame, and the position in au."""
    system, (a, b, c) = system.upper(), map(number, cells)
    if not math.isfinite(a + b + c):
        return causes.BAD_OBSERVER
    if system not in ("WGS84", "ITRF", *_AU_PER_UNIT) or (centre and number(centre) != _GEOCENTRE):
        return causes.UNSUPPORTED_OBSERVER
    if system in _AU_PER_UNIT:
        position = [_AU_PER_UNIT[system] * value for value in (a, b, c)]
        return (GEOCENTRIC, position) if math.hypot(*position) < _FARTHEST_AU else causes.BAD_OBSERVER
    if system == "WGS84":
        place = geodetic_to_au(a, b, c)
    else:  # east longitude, then km from the axis and from the equator
        place = parallax_to_au(a, b / EARTH_RADIUS_KM, c / EARTH_RADIUS_KM)
    return (EARTH_FIXED, place) if place else causes.BAD_OBSERVER
