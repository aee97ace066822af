"""The name and station that the fields of an ADES row amount to."""

import re
from functools import lru_cache
from typing import NamedTuple

from kilink.astrometry import causes, limits
from kilink.astrometry.ades_cells import plain, stated
from kilink.astrometry.packing import designation
from kilink.astrometry.report import Cause

LABEL_FIELDS = ("permid", "provid", "artsat", "trksub", "trkid", "stn")


class Label(NamedTuple):
    name: str
    submitted: str
    designated: bool
    track_id: str
    station: str


def label_of(perm_id: str, prov_id: str, art_sat: str, trk_sub: str, trk_id: str, stn: str) -> Label | Cause:
    """Named after the number, else the provisional designation, else the trkSub, else the trkID."""
    if (station := _station(stn)) is None:
        return causes.BAD_STATION
    track_id = stated(trk_id)
    given = [_whole_number(text) for cell in (perm_id, prov_id, art_sat) if cell and (text := stated(cell))]
    known = [found for text in given if (found := designation(text))]
    if known:
        name, submitted = min(known, key=lambda found: len(found[1]) != 5)
    else:
        name = submitted = given[0] if given else plain(trk_sub) or track_id
    if not name:
        return causes.NO_NAME
    if "E+" in name and re.fullmatch(r"\d([.,]\d+)?E\+\d+", name):
        return causes.ROUNDED_NAME
    if not (name + track_id).isprintable():
        return causes.ODD_CHARACTER
    if max(len(name.encode()), len(track_id.encode())) > limits.NAME_BYTES:
        return causes.LONG_NAME
    return Label(name, submitted, bool(known), track_id, station)


@lru_cache(maxsize=4096)
def _station(cell: str) -> str | None:
    code = _whole_number(plain(cell)).upper()
    code = code.zfill(3) if code.isdigit() else code  # spreadsheets drop leading zeros
    return code if re.fullmatch(r"[0-9A-Z]{3,4}", code) else None


def _whole_number(text: str) -> str:
    """A column of integers with gaps is saved as 433.0 by data-frame libraries."""
    return text[:-2] if re.fullmatch(r"\d+[.,]0", text) else text
