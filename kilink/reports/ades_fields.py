"""The ADES fields of a tracklet's observations: as the input gave them, or else from what was read."""

import math
import re
from collections.abc import Iterator

import erfa
import numpy as np

from kilink.astrometry.detections import AT_STATION, EARTH_FIXED, Extra
from kilink.astrometry.formats.ades.catalogues import catalogue_name, mode_of_note
from kilink.astrometry.formats.ades.cells import stated
from kilink.astrometry.formats.ades_schema import GROUPS, OPTICAL_FIELDS, fields_from
from kilink.astrometry.table import Tracklets
from kilink.constants import AU_KM
from kilink.reports.columns import decoded, sky_degrees
from kilink.reports.layout import Omissions
from kilink.reports.mpc_values import LISTED, station_band
from kilink.text import printable

Fields = dict[str, str]

_MJD_ZERO = np.datetime64("1858-11-17", "ms")
_ERRORS = {
    "rmsRA": "rms_east_arcsec",
    "rmsDec": "rms_north_arcsec",
    "rmsTime": "rms_time_s",
    "uncTime": "clock_offset_s",
}
_LARGEST_ERROR = 99_999.0
# Text that is farther than this from what was read is in another unit, frame or time scale.
_SAME = {
    "ra": 1e-7,
    "dec": 1e-7,
    "mag": 0.06,
    "rmsRA": 1e-4,
    "rmsDec": 1e-4,
    "rmsTime": 1e-4,
    "uncTime": 1e-4,
}
_SAME_TIME = np.timedelta64(2, "ms")
_LOCATION = fields_from("sys", "posCov33")


def observation_fields(
    tracklets: Tracklets, row: int, ids: list[str | int], omissions: Omissions
) -> Iterator[Fields]:
    """All but the trkSub, in the forms that the schema allows. `ids` are those of the detections, if any."""
    records, own = tracklets.kept_records, slice(*tracklets.offsets[row : row + 2])
    observations, detections, station = (
        tracklets.observations[own],
        records.rows[own],
        tracklets.stations[row].decode(),
    )
    times = _MJD_ZERO + np.rint(observations["mjd_utc"] * 86_400_000).astype("timedelta64[ms]")
    ra_deg, dec_deg = sky_degrees(observations["direction"])
    extras = records.extras_of(detections)
    for k, (detection, record) in enumerate(
        zip(detections, decoded(records.first_lines[detections]), strict=True)
    ):
        band = "" if records.bands is None else records.bands[detection].decode(errors="replace")
        fields = {
            "mode": mode_of_note(record[14]),
            "stn": station,
            "obsTime": f"{times[k]}Z",
            "ra": f"{round(ra_deg[k], 8) % 360.0:.8f}",
            "dec": f"{dec_deg[k]:+.8f}",
            "astCat": catalogue_name(record[71]),
            **_photometry(record, band, station),
            **_errors(extras[k]),
            **_observer(extras[k]),
        }
        given = {name: _text(column[detection]) for name, column in records.ades.items()}
        _restore(fields, {name: text for name, text in given.items() if text}, omissions)
        if ids:
            _add_identity(fields, str(ids[k]))
        yield fields


def drop_broken_groups(fields: Fields) -> list[str]:
    """Gives the names of the fields that went, for want of another."""
    dropped = []
    for members, needed in GROUPS:
        if not all(map(fields.__contains__, needed)):
            dropped += [name for name in members if fields.pop(name, "")]
    if "resRA" not in fields and "resMag" not in fields:
        dropped += [name for name in ("orbProd", "orbID") if fields.pop(name, "")]
    if "permID" in fields or "provID" in fields:
        dropped += ["artSat"] * bool(fields.pop("artSat", ""))
    return dropped


def _text(cell: bytes) -> str:
    """A table's words for nothing are nothing, but an apostrophe may begin a remark."""
    text = cell.decode(errors="replace")
    return text if stated(text) else ""


def _restore(fields: Fields, given: Fields, omissions: Omissions) -> None:
    """Put the input's own text in place of what was made of it, and add the fields that were not read."""
    if not given:
        return
    fitted = {
        name: text if text in LISTED.get(name, ()) else OPTICAL_FIELDS[name].fitted(text)
        for name, text in given.items()
    }
    if "obsTime" not in given:  # a survey's table, whose `band` has been put into the MPC's words
        fitted.pop("band", "")
    if not all(map(fitted.get, ("sys", "pos1", "pos2", "pos3"))):
        fitted = {name: text for name, text in fitted.items() if name not in _LOCATION}
    refused = [name for name, text in fitted.items() if not text and name not in fields]
    fields.update({name: text for name, text in fitted.items() if text and _agrees(name, text, fields)})
    if ("rmsRA" in given) != ("rmsDec" in given):  # the reader takes one for both
        fields.pop("rmsDec" if "rmsRA" in given else "rmsRA", "")
    for name in refused + drop_broken_groups(fields):
        omissions.add("value", "not as the ADES schema allows", [name])


def _agrees(name: str, text: str, fields: Fields) -> bool:
    if name == "obsTime":
        is_leap = text[17:19] == "60"
        return is_leap or bool(abs(np.datetime64(text[:-1]) - np.datetime64(fields[name][:-1])) <= _SAME_TIME)
    if name not in _SAME:
        return True
    return name in fields and math.isclose(
        float(text), float(fields[name]), rel_tol=1e-9, abs_tol=_SAME[name]
    )


def _add_identity(fields: Fields, own_id: str) -> None:
    """ADES allows no | in any text."""
    text = printable(own_id).replace("|", "\\x7c")
    if "obsSubID" in fields or fields.get("obsID") == text:
        return
    if OPTICAL_FIELDS["obsSubID"].allows(text):
        fields["obsSubID"] = text
    elif OPTICAL_FIELDS["remarks"].allows(both := f"{fields.get('remarks', '')} {text[-300:]}".lstrip()):
        fields["remarks"] = both


def _photometry(record: str, band: str, station: str) -> Fields:
    magnitude = float(found[0]) if (found := re.search(r"-?\d*\.?\d+", record[65:70])) else 0.0
    if magnitude == 0.0 or not OPTICAL_FIELDS["mag"].allows(str(magnitude)):
        return {}
    band = next(filter(OPTICAL_FIELDS["band"].allows, (band, record[70], "UNK")))
    return {"mag": str(magnitude), "band": station_band(band, station)}


def _errors(extra: Extra) -> Fields:
    fields = {}
    for name, column in _ERRORS.items():
        if extra[column] > 0.0:
            form = OPTICAL_FIELDS[name]
            value = min(max(float(f"{extra[column]:.6g}"), 10.0 ** (2 - form.width)), _LARGEST_ERROR)
            fields[name] = form.fitted(f"{value:e}")
    if extra["correlation"] and "rmsRA" in fields:
        fields["rmsCorr"] = f"{np.clip(extra['correlation'], -0.9999, 0.9999):.4f}".rstrip("0").rstrip(".")
    return fields


def _observer(extra: Extra) -> Fields:
    if extra["frame"] == AT_STATION:
        return {}
    system, position = "ICRF_KM", (AU_KM * extra["position_au"]).tolist()
    if extra["frame"] == EARTH_FIXED:
        longitude, latitude, altitude_m = erfa.gc2gd(erfa.WGS84, 1000.0 * AU_KM * extra["position_au"])
        system = "WGS84"
        position = [math.degrees(longitude) % 360.0, math.degrees(latitude), round(altitude_m, 2)]
    elif max(map(abs, position)) > 1e7:
        system, position = "ICRF_AU", extra["position_au"].tolist()
    places = {f"pos{k}": OPTICAL_FIELDS["pos1"].fitted(f"{x:.15e}") for k, x in enumerate(position, 1)}
    return {"sys": system, "ctr": "399", **places}
