"""What `kilink tracklets` lists: the tracklets, their records, or the lines that were set aside."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from kilink.astrometry.report import ReadReport
from kilink.astrometry.table import Tracklets
from kilink.constants import ARCSEC_RAD
from kilink.reports.columns import (
    comma_separated,
    csv_list,
    dates,
    decoded,
    detection_ids,
    listed,
    sky_degrees,
)
from kilink.reports.layout import Columns, Screen, lines_of
from kilink.reports.terminal import Column, Table
from kilink.text import csv_text, figure, printable

_ROWS_PER_BLOCK = 20_000
_WIDEST_NAME_COLUMN = 16
_HEADINGS = (
    "stn  mean time (UTC)  obs  span       RA      Dec   sigma   east  north   sigma    rms     V  dropped",
    "                             h      deg      deg  arcsec  deg/d  deg/d   deg/d arcsec",
)
_COLUMNS = (
    *(Column("stn", 4, left=True), Column("mean time (UTC)", 16, left=True), Column("obs", 3)),
    *(Column("span_h", 6, spare=3), Column("RA°", 8), Column("Dec°", 8), Column('σ"', 5, spare=4)),
    *(Column("east°/d", 7), Column("north°/d", 8), Column("σ°/d", 7, spare=6), Column('rms"', 5, spare=2)),
    *(Column("V", 4, spare=1), Column("dropped", 7, spare=5)),
)


def tracklet_numbers(tracklets: Tracklets, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The numeric output fields. East includes cos δ."""
    attributables, fits = tracklets.attributables[rows], tracklets.fits[rows]
    starts, ends, times = (
        tracklets.offsets[rows],
        tracklets.offsets[rows + 1],
        tracklets.observations["mjd_tdb"],
    )
    ra_deg, dec_deg = sky_degrees(attributables["direction"])
    east = np.column_stack([-np.sin(np.radians(ra_deg)), np.cos(np.radians(ra_deg)), np.zeros(len(rows))])
    north = np.cross(attributables["direction"], east)
    rate_deg_day = np.where(fits["degree"][:, None] > 0, np.degrees(attributables["rate_rad_day"]), np.nan)
    position, rate = attributables["position_cov_rad2"], attributables["rate_cov_rad2_day2"]
    return {
        "mjd_utc": tracklets.mjd_utc[rows],
        "observations": ends - starts,
        "night": attributables["night"],
        "span_hours": 24.0 * (times[ends - 1] - times[starts]),
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "sigma_east_arcsec": np.sqrt(position[:, 0]) / ARCSEC_RAD,
        "sigma_north_arcsec": np.sqrt(position[:, 2]) / ARCSEC_RAD,
        "correlation": position[:, 1] / np.sqrt(position[:, 0] * position[:, 2]),
        "rate_east_deg_day": (rate_deg_day * east).sum(axis=1),
        "rate_north_deg_day": (rate_deg_day * north).sum(axis=1),
        "sigma_rate_east_deg_day": np.degrees(np.sqrt(rate[:, 0])),
        "sigma_rate_north_deg_day": np.degrees(np.sqrt(rate[:, 2])),
        "rate_correlation": np.where(
            fits["degree"] > 0, rate[:, 1] / np.sqrt(rate[:, 0] * rate[:, 2]), np.nan
        ),
        "magnitude_v": attributables["magnitude"].astype(float).round(3),
        "degree": fits["degree"],
        "rms_arcsec": fits["rms_arcsec"].astype(float).round(4),
        "outliers": fits["outliers"],
    }


def _table_cells(columns: dict[str, np.ndarray]) -> list[list[str]]:
    def figures(values: np.ndarray, width: int, decimals: int) -> list[str]:
        return [figure(value, width, decimals) for value in values.tolist()]

    def larger(field: str) -> np.ndarray:
        return np.maximum(columns[field.format("east")], columns[field.format("north")])

    return [
        [date.replace("T", " ") for date in dates(columns["mjd_utc"], "m")],
        figures(columns["observations"], 3, 0),
        figures(columns["span_hours"], 5, 2),
        figures(columns["ra_deg"], 8, 4),
        figures(columns["dec_deg"], 8, 4),
        figures(larger("sigma_{}_arcsec"), 7, 2),
        figures(columns["rate_east_deg_day"], 6, 3),
        figures(columns["rate_north_deg_day"], 6, 3),
        figures(larger("sigma_rate_{}_deg_day"), 7, 4),
        figures(columns["rms_arcsec"], 6, 2),
        figures(columns["magnitude_v"], 5, 1),
        [f"{count or '':>8}" for count in columns["outliers"].tolist()],
    ]


def tracklet_listing(
    format_name: str, tracklets: Tracklets, rows: np.ndarray, screen: Screen
) -> Iterator[bytes]:
    """The output, a block at a time."""
    width = min(_WIDEST_NAME_COLUMN, np.strings.str_len(tracklets.names[rows]).max(initial=len("name")))
    more = ["detections"] * (tracklets.origins is not None)
    headings = ["name", "station", *tracklet_numbers(tracklets, rows[:0]), *more]
    if format_name == "parquet":
        from kilink.reports.parquet import parquet_blocks  # Arrow is slow to load

        yield from parquet_blocks(tracklet_listing("jsonl", tracklets, rows, screen), Columns(headings))
        return
    layout = [Column("name", width, left=True), *_COLUMNS, *[Column("detections", 10, True, 7)] * len(more)]
    table = Table(layout, screen) if format_name == "table" and screen.columns else None
    if format_name == "obs80":
        tracklets.check_writable(rows)
    elif format_name == "csv":
        yield lines_of([",".join(headings)])
    elif table and len(rows):
        yield lines_of([table.head])
    elif format_name == "table" and len(rows):
        yield lines_of(
            [f"{'name':<{width}} {'  '.join([_HEADINGS[0], *more])}", f"{'':<{width}} {_HEADINGS[1]}"]
        )
    for start in range(0, len(rows), _ROWS_PER_BLOCK):
        block = rows[start : start + _ROWS_PER_BLOCK]
        if format_name == "obs80":
            yield lines_of(tracklets.records_of(block))
            continue
        names, stations = decoded(tracklets.names[block]), decoded(tracklets.stations[block])
        columns = tracklet_numbers(tracklets, block)
        ids = [detection_ids(tracklets, block) for _ in more]
        if format_name == "jsonl":
            fields = ("name", "station", *columns, *more)
            values = (names, stations, *map(listed, columns.values()), *ids)
            yield _json_lines([dict(zip(fields, row, strict=True)) for row in zip(*values, strict=True)])
        elif format_name == "csv":
            numbers = comma_separated([*map(list, zip(*map(listed, columns.values()), strict=True))])
            cells = zip(
                map(csv_text, names),
                map(csv_text, stations),
                numbers,
                *(map(csv_list, column) for column in ids),
                strict=True,
            )
            yield lines_of([",".join(row) for row in cells])
        elif table:
            lists = ([printable("|".join(map(str, own))) for own in column] for column in ids)
            lines = zip(
                map(printable, names), map(printable, stations), *_table_cells(columns), *lists, strict=True
            )
            headings = [column.heading for column in layout]
            yield lines_of(
                [table.row(dict(zip(headings, map(str.strip, line), strict=True))) for line in lines]
            )
        else:
            labels = [
                f"{printable(a):<{width}} {printable(b):<4}" for a, b in zip(names, stations, strict=True)
            ]
            shown = [
                *_table_cells(columns),
                *([" " + printable("|".join(map(str, own))) for own in column] for column in ids),
            ]
            yield lines_of([" ".join(row).rstrip() for row in zip(labels, *shown, strict=True)])
    if table and len(rows):
        yield lines_of(list(map(screen.dim, table.key({}))))


def skipped_listing(format_name: str, report: ReadReport) -> bytes:
    """The examples that a report holds, in the order of the input."""
    rows = [
        (file, line, cause, text)
        for cause, skipped in report.skipped.items()
        for file, line, text in skipped.examples
    ]
    places = {file: k for k, file in enumerate(report.files)}  # the members of an archive come last
    rows.sort(key=lambda row: (places.get(row[0], len(places)), *row[:2]))
    fields = ("file", "line", "cause", "text")
    if format_name == "parquet":
        from kilink.reports.parquet import parquet_blocks

        return b"".join(parquet_blocks([skipped_listing("jsonl", report)], Columns(fields)))
    if format_name == "jsonl":
        return _json_lines([dict(zip(fields, row, strict=True)) for row in rows])
    if format_name == "csv":
        return lines_of([",".join(csv_text(str(cell)) for cell in row) for row in (fields, *rows)])
    return lines_of(
        [f"{file}:{line}: {cause}: {text}".removesuffix(": ") for file, line, cause, text in rows]
    )


def _json_lines(records: list[dict[str, Any]]) -> bytes:
    return b"".join(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records)
