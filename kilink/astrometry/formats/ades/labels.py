"""The name, station and observer's position that the fields of an ADES row amount to."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry import causes, limits
from kilink.astrometry.designations import designation, name_columns
from kilink.astrometry.detections import EARTH_FIXED, GEOCENTRIC, Labels, narrowed
from kilink.astrometry.formats.ades.batch import Batch, Faults, as_bytes, spells_nothing
from kilink.astrometry.formats.ades.cells import number, stated
from kilink.astrometry.formats.meanings.vocabulary import NAME_FIELDS
from kilink.astrometry.observers.stations import geodetic_to_au, parallax_to_au
from kilink.astrometry.ordering import sort_keys
from kilink.astrometry.report import Cause
from kilink.constants import AU_KM, EARTH_RADIUS_KM

LABEL_FIELDS = (*NAME_FIELDS, "stn")
_PLAIN_NAME = rf"^(\w[\w-]{{0,{limits.NAME_BYTES - 1}}})?$"
_NO_OBJECT = ("-1", "-99", "-999", "-9999")
_GEOCENTRE = 399
_AU_PER_UNIT = {"ICRF_AU": 1.0, "ICRF_KM": 1.0 / AU_KM}
_FARTHEST_AU = 1000.0


class Label(NamedTuple):
    name: str
    submitted: str
    designated: bool
    track_id: str


def labels_of(batch: Batch, faults: Faults) -> tuple[Labels, np.ndarray]:
    """The distinct labels, and which of them each row has. Rows with no name get an empty one."""
    coded = {field: batch.distinct(field) for field in LABEL_FIELDS}
    keys = sort_keys([which for _, which in coded.values()], 62)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    stations = batch.mapped("stn", lambda cell: _station(stated(cell) or batch.layout.station), "S4")[firsts]
    faults.require((stations != b"")[which], causes.BAD_STATION, "stn")
    # Most names need no more than copying. The others are looked at one by one.
    is_plain, copied = np.ones(len(firsts), bool), {}
    for field in NAME_FIELDS:
        texts, own = coded[field][0], coded[field][1][firsts]
        is_plain &= pc.match_substring_regex(texts, _PLAIN_NAME).to_numpy(zero_copy_only=False)[own]
        copied[field] = np.where(spells_nothing(texts), b"", as_bytes(texts, limits.NAME_BYTES))[own]
    is_plain &= (copied["permid"] == b"") & (copied["provid"] == b"") & (copied["artsat"] == b"")
    trk_sub, trk_id = (copied[field].astype(f"S{limits.NAME_BYTES}") for field in ("trksub", "trkid"))
    labels = Labels(
        np.where(trk_sub == b"", trk_id, trk_sub), trk_sub, np.zeros(len(firsts), bool), trk_id, stations
    )
    others, refused = np.flatnonzero(~is_plain), {}
    for k, *cells in zip(others, *(batch.cells(field, firsts[others]) for field in NAME_FIELDS), strict=True):
        if isinstance(label := _label_of(*cells), Cause):
            refused[k], label = label, Label("", "", False, "")
        labels.names[k], labels.submitted[k] = label.name.encode(), label.submitted.encode()
        labels.designated[k], labels.track_ids[k] = label.designated, label.track_id.encode()
    for row in np.flatnonzero(np.isin(which, list(refused))).tolist():
        faults.add([row], refused[which[row]], *NAME_FIELDS)
    return Labels(*(narrowed(column) if column.dtype.kind == "S" else column for column in labels)), which


def without_placeholders(batch: Batch) -> Batch:
    """Under a heading of its own, a survey writes a number for a row with no object, and 433.0 for 433."""
    if (stem := batch.layout.stem("trksub")) == "trksub":
        return batch
    if pc.any(pc.ends_with(texts := batch.text("trksub"), ".0")).as_py():
        texts = pc.replace_substring_regex(texts, r"^(-?\d+)\.0$", r"\1")
    is_none = pc.is_in(texts, pa.array([*_NO_OBJECT, *["0"] * (stem == "ssobjectid")]))
    texts = pc.if_else(is_none, "", texts) if is_none.true_count else texts
    return replace(batch, columns={**batch.columns, "trksub": texts})


def object_names(batch: Batch, labels: Labels, rows: np.ndarray) -> np.ndarray:
    """What the column of names holds in a row of each label, whether or not a designation outranks it."""
    if not labels.designated.any():
        return labels.submitted.copy()
    texts = batch.text("trksub").take(rows)
    return np.where(spells_nothing(texts), b"", as_bytes(texts, limits.NAME_BYTES))


def record_ends(labels: Labels) -> np.ndarray:
    """Columns 1-12 and 78-80 of the records of each label."""
    names = np.where(labels.designated, labels.submitted, labels.names).tolist()
    starts = map(name_columns, map(bytes.decode, names), labels.designated.tolist())
    return np.strings.add(np.array(list(starts), "S12"), labels.stations.astype("S3")).astype("S15")


def _label_of(perm_id: str, prov_id: str, art_sat: str, trk_sub: str, trk_id: str) -> Label | Cause:
    """Named after the number, else the provisional designation, else the trkSub, else the trkID."""
    track_id, trk_sub = stated(trk_id), stated(trk_sub)
    given = [_whole_number(text) for cell in (perm_id, prov_id, art_sat) if cell and (text := stated(cell))]
    known = [found for text in given if (found := designation(text))]
    if known:
        name, submitted = min(known, key=lambda found: len(found[1]) != 5)
    else:
        name, submitted = given[0] if given else trk_sub or track_id, trk_sub
    if "E+" in name and re.fullmatch(r"\d([.,]\d+)?E\+\d+", name):
        return causes.ROUNDED_NAME
    if not (name + submitted + track_id).isprintable():
        return causes.ODD_CHARACTER
    if max(len(name.encode()), len(submitted.encode()), len(track_id.encode())) > limits.NAME_BYTES:
        return causes.LONG_NAME
    return Label(name, submitted, bool(known), track_id)


def _station(cell: str) -> str:
    """Empty if it is malformed."""
    code = _whole_number(cell).upper()
    code = code.zfill(3) if code.isdigit() else code  # spreadsheets drop leading zeros
    return code if re.fullmatch(r"[0-9A-Z_]{3,4}", code) else ""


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
