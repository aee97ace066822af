"""The name, station and observer's position that the fields of an ADES row amount to."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from kilink.astrometry import causes, limits
from kilink.astrometry.designations import designation, name_columns
from kilink.astrometry.detections import EARTH_FIXED, GEOCENTRIC
from kilink.astrometry.formats.ades.cells import number, stated
from kilink.astrometry.observers.stations import EARTH_RADIUS_KM, geodetic_to_au, parallax_to_au
from kilink.astrometry.report import Cause
from kilink.constants import AU_KM

LABEL_FIELDS = ("permid", "provid", "artsat", "trksub", "trkid", "stn")

OBSERVER_FIELDS = ("sys", "ctr", "pos1", "pos2", "pos3")
_GEOCENTRE = 399
_AU_PER_UNIT = {"ICRF_AU": 1.0, "ICRF_KM": 1.0 / AU_KM}
_FARTHEST_AU = 1000.0


class Label(NamedTuple):
    name: str
    submitted: str
    designated: bool
    track_id: str
    station: str

    @property
    def columns(self) -> str:
        """Columns 1-12 and 78-80 of its records."""
        return (
            name_columns(self.submitted if self.designated else self.name, self.designated) + self.station[:3]
        )


def label_of(perm_id: str, prov_id: str, art_sat: str, trk_sub: str, trk_id: str, stn: str) -> Label | Cause:
    """Named after the number, else the provisional designation, else the trkSub, else the trkID."""
    if (station := _station(stn)) is None:
        return causes.BAD_STATION
    track_id, trk_sub = stated(trk_id), stated(trk_sub)
    given = [_whole_number(text) for cell in (perm_id, prov_id, art_sat) if cell and (text := stated(cell))]
    known = [found for text in given if (found := designation(text))]
    if known:
        name, submitted = min(known, key=lambda found: len(found[1]) != 5)
    else:
        name, submitted = given[0] if given else trk_sub or track_id, trk_sub
    if not name:
        return causes.NO_NAME
    if "E+" in name and re.fullmatch(r"\d([.,]\d+)?E\+\d+", name):
        return causes.ROUNDED_NAME
    if not (name + submitted + track_id).isprintable():
        return causes.ODD_CHARACTER
    if max(len(name.encode()), len(submitted.encode()), len(track_id.encode())) > limits.NAME_BYTES:
        return causes.LONG_NAME
    return Label(name, submitted, bool(known), track_id, station)


@lru_cache(maxsize=4096)
def _station(cell: str) -> str | None:
    code = _whole_number(stated(cell)).upper()
    code = code.zfill(3) if code.isdigit() else code  # spreadsheets drop leading zeros
    return code if re.fullmatch(r"[0-9A-Z_]{3,4}", code) else None


def _whole_number(text: str) -> str:
    """A column of integers with gaps is saved as 433.0 by data-frame libraries."""
    return text[:-2] if re.fullmatch(r"\d+[.,]0", text) else text


def observer_of(system: str, centre: str, *cells: str) -> tuple[int, Sequence[float]] | Cause:
    """The frame, and the position in au."""
    system, (a, b, c) = system.upper(), map(number, cells)
    if not math.isfinite(a + b + c):
        return causes.BAD_OBSERVER
    if system not in ("WGS84", "ITRF", *_AU_PER_UNIT) or (stated(centre) and number(centre) != _GEOCENTRE):
        return causes.UNSUPPORTED_OBSERVER
    if system in _AU_PER_UNIT:
        position = [_AU_PER_UNIT[system] * value for value in (a, b, c)]
        return (GEOCENTRIC, position) if math.hypot(*position) < _FARTHEST_AU else causes.BAD_OBSERVER
    if system == "WGS84":
        place = geodetic_to_au(a, b, c)
    else:  # east longitude, then km from the axis and from the equator
        place = parallax_to_au(a, b / EARTH_RADIUS_KM, c / EARTH_RADIUS_KM)
    return (EARTH_FIXED, place) if place else causes.BAD_OBSERVER
