"""Ephemerides as records, and those as a table, CSV and JSON Lines."""

import math
from typing import Any, cast

import numpy as np
import orjson

from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.orbits.vectors import lengths
from kilink.reports.columns import comma_separated, dates, listed, sky_degrees
from kilink.reports.layout import Layout, Screen, lines_of
from kilink.reports.schema import EphemerisRecord
from kilink.text import csv_text, figure, printable, sky_position

_FIELDS = tuple(EphemerisRecord.__annotations__)
_HEAD = (
    f"{'name':13}{'UTC':20}{'RA':12}{'Dec':14}" + '"/min   PA°     V  range_au elong°  major"  minor"  PA°'
)


def ephemeris_records(
    name: str, station: str, mjd_utc: np.ndarray, seen: np.ndarray
) -> list[EphemerisRecord]:
    """From PREDICTIONs."""
    ra_deg, dec_deg = sky_degrees(seen["direction"])
    east = np.column_stack([-np.sin(np.radians(ra_deg)), np.cos(np.radians(ra_deg)), np.zeros(len(seen))])
    axes = np.stack([east, np.cross(seen["direction"], east)], axis=1)
    (xx, xy), (_, yy) = (axes @ seen["position_cov_rad2"] @ axes.swapaxes(1, 2)).transpose(1, 2, 0)
    mean, reach = 0.5 * (xx + yy), np.hypot(0.5 * (xx - yy), xy)
    to_sun = seen["rho_au"][:, None] * seen["direction"] - seen["r_au"]
    columns = [
        mjd_utc,
        ra_deg,
        dec_deg,
        *np.degrees(np.einsum("nij,nj->in", axes, seen["rate_rad_day"])),
        seen["magnitude"],
        seen["rho_au"],
        lengths(seen["r_au"]),
        np.degrees(np.arccos(np.einsum("ni,ni->n", to_sun, seen["direction"]) / lengths(to_sun))),
        *np.sqrt(np.maximum(0.0, [mean + reach, mean - reach])) / ARCSEC_RAD,
        np.degrees(0.5 * np.arctan2(2.0 * xy, yy - xx)) % 180.0,
    ]
    rows = listed(np.column_stack(columns))
    return [cast(EphemerisRecord, dict(zip(_FIELDS, (name, station, *row), strict=True))) for row in rows]


def _table_row(record: Any) -> str:
    (time,) = dates(np.array([record["mjd_utc"] + 0.5 / SECONDS_PER_DAY]), "s")
    if record["ra_deg"] is None:
        return f"{printable(record['name']):12} {time} the orbit cannot be followed to this time"
    east, north = record["rate_east_deg_day"], record["rate_north_deg_day"]
    figures = [
        (2.5 * math.hypot(east, north), 7, 3),
        (math.degrees(math.atan2(east, north)) % 360.0, 5, 1),
        (record["magnitude_v"], 5, 1),
        (record["range_au"], 9, 5),
        (record["elongation_deg"], 6, 1),
        *((record[f"sigma_{axis}_arcsec"], 7, 2) for axis in ("major", "minor")),
        (record["sigma_angle_deg"], 4, 0),
    ]
    place = sky_position(record["ra_deg"], record["dec_deg"])
    return " ".join([f"{printable(record['name']):12}", time, place, *(figure(*cell) for cell in figures)])


def _csv_row(record: Any) -> str:
    name, station, *numbers = record.values()
    return ",".join([csv_text(name), csv_text(station), *comma_separated([numbers])])


def ephemeris_layout(format_name: str, screen: Screen) -> Layout[EphemerisRecord]:
    if format_name == "jsonl":
        return Layout(lambda record: orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
    row, head = (_csv_row, ",".join(_FIELDS)) if format_name == "csv" else (_table_row, screen.bold(_HEAD))
    return Layout(lambda record: lines_of([row(record)]), head=lines_of([head]))
