"""Links as ADES 2022, in PSV or XML: each link's observations, with its id as their trkSub."""

import html
import math
import re
from collections.abc import Iterator

import erfa
import numpy as np

from kilink.astrometry.detections import AT_STATION, EARTH_FIXED, Extra
from kilink.astrometry.formats.ades.catalogues import catalogue_name, mode_of_note
from kilink.astrometry.formats.ades.context import Context
from kilink.constants import AU_KM
from kilink.reports.columns import decoded, sky_degrees
from kilink.reports.layout import Layout, lines_of
from kilink.reports.link_records import FoundLink
from kilink.text import printable

_MJD_ZERO = np.datetime64("1858-11-17", "ms")
_LONGEST_SUB_ID, _LONGEST_REMARK = 25, 300
_MAGNITUDE_RANGE = (-5.0, 35.0)
# In the order of the schema.
_FIELDS = (
    *("trkSub", "obsSubID", "mode", "stn", "sys", "ctr", "pos1", "pos2", "pos3", "obsTime", "rmsTime"),
    *("ra", "dec", "rmsRA", "rmsDec", "rmsCorr", "astCat", "mag", "band", "uncTime", "remarks"),
)
# The EXTRA field of each, and the characters that the schema allows it.
_ERRORS = {
    "rmsRA": ("rms_east_arcsec", 7),
    "rmsDec": ("rms_north_arcsec", 7),
    "rmsTime": ("rms_time_s", 8),
    "uncTime": ("clock_offset_s", 8),
}
_LARGEST_ERROR = 99_999.0


def ades_psv(context: Context | None) -> Layout[FoundLink]:
    def body(found: FoundLink) -> bytes:
        return lines_of(["|".join(row.get(field, "") for field in _FIELDS) for row in _rows(found, context)])

    head = ["# version=2022"]
    for group in context.groups if context else ():
        head += [f"# {group.name} {group.text}".rstrip(), *(f"! {key} {text}" for key, text in group.items)]
    return Layout(body, lines_of([*head, "|".join(_FIELDS)]), leaves_out=_leaves_out(context))


def ades_xml(context: Context | None) -> Layout[FoundLink]:
    def body(found: FoundLink) -> bytes:
        cells = ([(field, row[field]) for field in _FIELDS if field in row] for row in _rows(found, context))
        return lines_of([f"<optical>{_elements(row)}</optical>" for row in cells])

    head, tail = ['<?xml version="1.0" encoding="UTF-8"?>', '<ades version="2022">'], ["</ades>"]
    if context:
        groups = [f"<{g.name}>{html.escape(g.text)}{_elements(g.items)}</{g.name}>" for g in context.groups]
        head += ["<obsBlock>", "<obsContext>", *groups, "</obsContext>", "<obsData>"]
        tail = ["</obsData>", "</obsBlock>", *tail]
    return Layout(body, lines_of(head), tail=lines_of(tail), leaves_out=_leaves_out(context))


def _elements(items: list[tuple[str, str]]) -> str:
    return "".join(f"<{name}>{html.escape(text)}</{name}>" for name, text in items)


def _leaves_out(context: Context | None) -> str:
    return f"no observation from {context.station}, the header's station" if context else ""


def _rows(found: FoundLink, context: Context | None) -> Iterator[dict[str, str]]:
    """A header speaks for one station, so with one only that station's observations are given."""
    tracklets, rows = found.tracklets, found.link.tracklets
    records = tracklets.kept_records
    members = zip(rows, decoded(tracklets.stations[rows]), found.record["tracklets"], strict=True)
    for place, (row, station, member) in enumerate(members):
        if place in found.record["set_aside"] or (context and station != context.station):
            continue
        own = slice(*tracklets.offsets[row : row + 2])
        observations, detections = tracklets.observations[own], records.rows[own]
        times = _MJD_ZERO + np.rint(observations["mjd_utc"] * 86_400_000).astype("timedelta64[ms]")
        ra_deg, dec_deg = sky_degrees(observations["direction"])
        extras = records.extras_of(detections)
        for k, record in enumerate(decoded(records.first_lines[detections])):
            band = "" if records.bands is None else records.bands[detections[k]].decode(errors="replace")
            yield {
                "trkSub": found.record["id"],
                "mode": mode_of_note(record[14]),
                "stn": station,
                "obsTime": f"{times[k]}Z",
                "ra": f"{round(ra_deg[k], 8) % 360.0:.8f}",
                "dec": f"{dec_deg[k]:+.8f}",
                "astCat": catalogue_name(record[71]),
                **_photometry(record, band),
                **_stated(extras[k]),
                **(_identity(str(member["detections"][k])) if "detections" in member else {}),
            }


def _identity(own_id: str) -> dict[str, str]:
    """ADES allows no | in any text."""
    text = printable(own_id).replace("|", "\\x7c")
    return {"obsSubID": text} if len(text) <= _LONGEST_SUB_ID else {"remarks": text[-_LONGEST_REMARK:]}


def _photometry(record: str, band: str) -> dict[str, str]:
    magnitude = float(found[0]) if (found := re.search(r"-?\d*\.?\d+", record[65:70])) else 0.0
    if magnitude == 0.0 or not _MAGNITUDE_RANGE[0] <= magnitude <= _MAGNITUDE_RANGE[1]:
        return {}
    bands = (text for text in (band, record[70], "UNK") if re.fullmatch(r"\w{1,3}", text, re.ASCII))
    return {"mag": str(magnitude), "band": next(bands)}


def _decimal(value: float, width: int) -> str:
    """In at most `width` characters besides its sign."""
    decimals = width - 1 - len(str(round(abs(value))))
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".")


def _stated(extra: Extra) -> dict[str, str]:
    """The errors and the observer's position that the input gave."""
    cells = {
        field: _decimal(min(max(float(f"{extra[name]:.6g}"), 10.0 ** (2 - width)), _LARGEST_ERROR), width)
        for field, (name, width) in _ERRORS.items()
        if extra[name] > 0.0
    }
    if extra["correlation"] and "rmsRA" in cells:
        cells["rmsCorr"] = _decimal(np.clip(extra["correlation"], -0.9999, 0.9999), 6)
    if extra["frame"] == AT_STATION:
        return cells
    system, position = "ICRF_KM", (AU_KM * extra["position_au"]).tolist()
    if extra["frame"] == EARTH_FIXED:
        longitude, latitude, altitude_m = erfa.gc2gd(erfa.WGS84, 1000.0 * AU_KM * extra["position_au"])
        system, position = (
            "WGS84",
            [math.degrees(longitude) % 360.0, math.degrees(latitude), round(altitude_m, 2)],
        )
    elif max(map(abs, position)) > 1e7:
        system, position = "ICRF_AU", extra["position_au"].tolist()
    return (
        cells
        | {"sys": system, "ctr": "399"}
        | {f"pos{k}": _decimal(x, 13) for k, x in enumerate(position, 1)}
    )
