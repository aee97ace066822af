"""Ephemerides as records, and those as a table, CSV and JSON Lines."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, cast

import numpy as np
import orjson

from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.determination.ephemerides import Ephemeris
from kilink.determination.regions import sky_axes
from kilink.orbits.vectors import lengths
from kilink.reports.columns import comma_separated, dates, listed, sky_degrees
from kilink.reports.layout import Columns, Layout, Screen, lines_of
from kilink.reports.schema import EllipseRecord, EphemerisRecord, PlaceRecord
from kilink.reports.terminal import ALARM, Cell, Column, Table
from kilink.text import csv_text, figure, printable, sky_position

_FIELDS = tuple(key for key in EphemerisRecord.__annotations__ if key not in ("region95", "samples"))
_HEAD = (
    f"{'name':13}{'UTC':20}{'RA':12}{'Dec':14}"
    '"/min   PA°     V  range_au elong°  major"  minor"  PA°  alt°  sun° moon° area95_deg2'
)
_COLUMNS = (
    *(Column("UTC", 19, left=True), Column(f"{'RA':12}Dec", 23, left=True), Column('"/min', 7)),
    *(
        Column("PA°", 5, spare=1),
        Column("V", 4),
        Column("range_au", 9, spare=6),
        Column("elong°", 6, spare=7),
    ),
    *(Column('major"', 7), Column('minor"', 7, spare=3), Column("axis°", 5, spare=3)),
    *(Column("alt°", 5, spare=1), Column("sun°", 5, spare=2), Column("moon°", 5, spare=4)),
    Column("area95_deg2", 11, spare=5),
)
_KEY = {
    'major"': "half the long axis of the 1σ ellipse; 95 % lie within 2.45 times the ellipse",
    "axis°": "the position angle of that axis. PA° is that of the motion",
    "sun°": "the Sun's altitude",
    "moon°": "the distance from the Moon",
}


def _motions(seen: np.ndarray) -> list[np.ndarray]:
    """The columns of a PlaceRecord."""
    rates = np.einsum("nij,nj->in", sky_axes(seen["direction"]), seen["rate_rad_day"])
    return [*sky_degrees(seen["direction"]), *np.degrees(rates), seen["magnitude"]]


def _axes(covariances_rad2: np.ndarray) -> list[np.ndarray]:
    """The semi-axes in arcseconds, and the position angle of the longer."""
    (xx, xy), (_, yy) = covariances_rad2.transpose(1, 2, 0)
    mean, reach = 0.5 * (xx + yy), np.hypot(0.5 * (xx - yy), xy)
    major, minor = np.sqrt(np.maximum(0.0, [mean + reach, mean - reach])) / ARCSEC_RAD
    return [major, minor, np.degrees(0.5 * np.arctan2(2.0 * xy, yy - xx)) % 180.0]


def _records(kind: Any, columns: list[np.ndarray]) -> list[Any]:
    return [dict(zip(kind.__annotations__, row, strict=True)) for row in listed(np.column_stack(columns))]


def ephemeris_records(ephemeris: Ephemeris, station: str, with_samples: bool) -> Iterator[EphemerisRecord]:
    name, mjd_utc, seen, conditions, ellipses, samples = ephemeris
    to_sun, axes = (
        seen["rho_au"][:, None] * seen["direction"] - seen["r_au"],
        _axes(ellipses["covariance_rad2"]),
    )
    areas = np.bincount(ellipses["time"], np.pi * axes[0] * axes[1] / 3600.0**2, len(seen))
    bounds = np.searchsorted(ellipses["time"], np.arange(len(seen) + 1))
    columns = [
        mjd_utc,
        *_motions(seen),
        seen["rho_au"],
        lengths(seen["r_au"]),
        np.degrees(np.arccos(np.einsum("ni,ni->n", to_sun, seen["direction"]) / lengths(to_sun))),
        *_axes(conditions["covariance_rad2"]),
        *(np.degrees(conditions[key]) for key in ("altitude", "sun_altitude", "moon_distance")),
        np.where(np.diff(bounds) > 0, areas, np.nan),
        conditions["impact_mjd_utc"],
        conditions["impacted"],
    ]
    regions = _records(EllipseRecord, [*sky_degrees(ellipses["centre"]), *axes])
    for row, own, drawn in zip(listed(np.column_stack(columns)), pairwise(bounds), samples, strict=True):
        record = dict(zip(_FIELDS, (name, station, *row), strict=True), region95=regions[slice(*own)])
        if with_samples:
            record["samples"] = _records(PlaceRecord, _motions(drawn))
        yield cast(EphemerisRecord, record)


def _time(mjd_utc: float) -> str:
    return dates(np.array([mjd_utc + 0.5 / SECONDS_PER_DAY]), "s")[0]


def _place_cells(place: Any) -> list[str]:
    east, north = place["rate_east_deg_day"], place["rate_north_deg_day"]
    speed, angle = 2.5 * math.hypot(east, north), math.degrees(math.atan2(east, north)) % 360.0
    cells = figure(speed, 7, 3), figure(angle, 5, 1), figure(place["magnitude_v"], 5, 1)
    return [sky_position(place["ra_deg"], place["dec_deg"]), *cells]


def _rows(record: Any) -> Iterator[tuple[str, list[str], str]]:
    """Of a time and its samples: what leads the row, its cells, and a remark."""
    time, share = _time(record["mjd_utc"]), record["impacted"]
    remark = f" ({share:.1%} of the possible orbits have hit the Earth)" if 0.0 < share < 1.0 else ""
    if record["impact_mjd_utc"] is not None:
        yield (
            time,
            [],
            f" no position: the orbit meets the Earth at {_time(record['impact_mjd_utc'])}{remark}",
        )
    elif record["ra_deg"] is None:
        yield time, [], " the orbit cannot be followed to this time"
    else:
        figures = [
            (record["range_au"], 9, 5),
            (record["elongation_deg"], 6, 1),
            *((record[f"sigma_{axis}_arcsec"], 7, 2) for axis in ("major", "minor")),
            (record["sigma_angle_deg"], 4, 0),
            *((record[f"{key}_deg"], 5, 1) for key in ("altitude", "sun_altitude", "moon_distance")),
        ]
        area = "-" if record["area95_deg2"] is None else f"{record['area95_deg2']:.2g}"
        yield time, [*_place_cells(record), *(figure(*cell) for cell in figures), f"{area:>11}"], remark
    for number, place in enumerate(record.get("samples", ()), 1):
        is_lost = place["ra_deg"] is None
        yield f"sample {number}", [] if is_lost else _place_cells(place), " no position" * is_lost


def _piped_rows(record: Any) -> Iterator[str]:
    for k, (lead, cells, remark) in enumerate(_rows(record)):
        yield " ".join([f"{'' if k else printable(record['name']):12} {lead:>19}", *cells]) + remark


def _on_terminal(screen: Screen) -> Layout[EphemerisRecord]:
    """Each orbit's name stands once, above its rows."""
    table, latest = Table(_COLUMNS, screen), ("", -math.inf)

    def body(record: EphemerisRecord) -> bytes:
        nonlocal latest
        is_new = record["name"] != latest[0] or record["mjd_utc"] < latest[1]
        lines, latest = [screen.bold(printable(record["name"]))] * is_new, (record["name"], record["mjd_utc"])
        for lead, cells, remark in _rows(record):
            own = zip(_COLUMNS, [lead, *cells], strict=False)
            lines.append(table.row({column.heading: cell.strip() for column, cell in own}))
            lines += table.remarks([Cell(remark.strip(), ALARM if "Earth" in remark else "")])
        return lines_of(lines)

    return Layout(body, head=lines_of([table.head]), key=table.key(_KEY))


def _csv_rows(record: Any) -> Iterator[str]:
    """A sample has a row of its own, with its number in the last column."""
    rows = [[record[key] for key in _FIELDS[2:]] + [None] * ("samples" in record)]
    for number, place in enumerate(record.get("samples", ()), 1):
        rows.append([record["mjd_utc"], *map(place.get, _FIELDS[3:]), number])
    return (
        f"{csv_text(record['name'])},{csv_text(record['station'])},{row}" for row in comma_separated(rows)
    )


def _with_places(record: Any) -> Iterator[dict[str, Any]]:
    yield record
    for number, place in enumerate(record["samples"], 1):
        yield {**place, **{key: record[key] for key in _FIELDS[:3]}, "sample": number}


def ephemeris_columns(with_samples: bool) -> Columns:
    return Columns((*_FIELDS, "sample"), rows_of=_with_places) if with_samples else Columns(_FIELDS)


def ephemeris_layout(format_name: str, screen: Screen, with_samples: bool = False) -> Layout[EphemerisRecord]:
    if format_name in ("jsonl", "parquet"):
        columns = ephemeris_columns(with_samples) if format_name == "parquet" else None
        return Layout(lambda record: orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE), parquet=columns)
    if format_name == "table" and screen.columns:
        return _on_terminal(screen)
    rows, head = _piped_rows, _HEAD
    if format_name == "csv":
        rows, head = _csv_rows, ",".join(_FIELDS) + ",sample" * with_samples
    return Layout(lambda record: lines_of(list(rows(record))), head=lines_of([head]))
