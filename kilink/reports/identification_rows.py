"""Identifications as records, and those as a table, CSV and JSON Lines."""

import math
from collections.abc import Iterator

import numpy as np
import orjson

from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.identifying.results import Identified
from kilink.reports import terminal
from kilink.reports.columns import comma_separated, csv_list, dates, decoded, tracklet_records
from kilink.reports.layout import Columns, Layout, Screen, lines_of
from kilink.reports.mpc_rules import missed_identification_rules
from kilink.reports.schema import IdentificationRecord, ObjectRecord
from kilink.reports.terminal import Cell, Column, Table
from kilink.text import counted, csv_text, figure, printable

CSV_COLUMNS = (
    *("tracklet", "station", "designation", "packed", "mjd_utc", "observations", "separation_arcsec", "chi2"),
    *("chance", "second_chance", "second_designation", "mpc_rules_met", "mpc_rules_missed"),
)
MISS_COLUMNS = ("time_offset_seconds", "cross_track_arcsec", "magnitude_residual")  # of candidates
_MISS_HEAD = ' offset_s  cross"   dmag  mpc_rules'
_HEAD = 'tracklet     stn  date        object                    sep"    chi2   chance  mpc_rules'
_COLUMNS = (
    *(Column("tracklet", 12, left=True), Column("object", 22, left=True), terminal.CHANCE, terminal.RULES),
    *(Column("stn", 4, left=True, spare=3), Column("date", 10, left=True, spare=4)),
    *(Column('sep"', 7, spare=1), Column("chi2", 6, spare=2)),
)
_MISS_COLUMNS = (Column("offset_s", 8), Column('cross"', 7), Column("dmag", 5, spare=1))
_KEY = {
    "chance": "the probability that the tracklet is not this object",
    "MPC": "whether the match meets the Minor Planet Center's rules for a submission",
}
_RECORDS_AT_ONCE = 10_000


def _object(name: str, packed: str) -> ObjectRecord:
    return {"designation": name, "packed": packed}


def identification_records(found: Identified) -> Iterator[IdentificationRecord]:
    names, packed, rules = found.catalogue.names, found.catalogue.packed, missed_identification_rules(found)
    for start in range(0, len(found.matches), _RECORDS_AT_ONCE):
        matches = found.matches[start : start + _RECORDS_AT_ONCE]
        objects = map(_object, decoded(names[matches["entry"]]), decoded(packed[matches["entry"]]))
        tracklets = tracklet_records(found.tracklets, matches["row"])
        for tracklet, body, match, missed in zip(tracklets, objects, matches.tolist(), rules, strict=False):
            _, _, separation_rad, chi2, chance, second, second_chance, _, ahead_days, across_rad, fainter = (
                match
            )
            record: IdentificationRecord = {
                "tracklet": tracklet,
                "object": body,
                "separation_arcsec": round(separation_rad / ARCSEC_RAD, 3),
                "chi2": round(chi2, 3),
                "chance": chance,
                "second": None
                if second < 0
                else {
                    "designation": names[second].decode(),
                    "packed": packed[second].decode(),
                    "chance": second_chance,
                },
                "mpc_rules": {"met": not missed, "missed": missed},
            }
            if found.ranked:
                record["time_offset_seconds"] = _rounded(ahead_days * SECONDS_PER_DAY, 1)
                record["cross_track_arcsec"] = _rounded(across_rad / ARCSEC_RAD, 3)
                record["magnitude_residual"] = _rounded(fainter, 2)
            yield record


def _rounded(value: float, decimals: int) -> float | None:
    return round(value, decimals) if math.isfinite(value) else None


def _misses(record: IdentificationRecord) -> list[float | None]:
    if "time_offset_seconds" not in record:
        return []
    return [record["time_offset_seconds"], record["cross_track_arcsec"], record["magnitude_residual"]]


def _table_row(record: IdentificationRecord) -> str:
    tracklet, second = record["tracklet"], record["second"]
    cells = [
        f"{printable(tracklet['name']):12} {tracklet['station']:4}",
        f"{dates(np.array([tracklet['mjd_utc']]))[0]}  {printable(record['object']['designation']):22}",
        figure(record["separation_arcsec"], 7, 2),
        figure(record["chi2"], 7, 1),
        f"{record['chance']:8.1e}",
        *map(figure, _misses(record), (8, 7, 6), (0, 1, 1)),
        f" {','.join(record['mpc_rules']['missed']) or 'met'}",
    ]
    return " ".join(cells) + (f" ({printable(second['designation'])})" if second else "")


def _on_terminal(screen: Screen, ranked: bool) -> Layout[IdentificationRecord]:
    table = Table(_COLUMNS + _MISS_COLUMNS * ranked, screen)

    def body(record: IdentificationRecord) -> bytes:
        tracklet, second, missed = record["tracklet"], record["second"], record["mpc_rules"]["missed"]
        cells = {
            "tracklet": printable(tracklet["name"]),
            "object": Cell(printable(record["object"]["designation"]), "bold"),
            "chance": terminal.chance_cell(record["chance"]),
            "MPC": terminal.rules_cell(missed),
            "stn": tracklet["station"],
            "date": dates(np.array([tracklet["mjd_utc"]]))[0],
            'sep"': figure(record["separation_arcsec"], 7, 2),
            "chi2": figure(record["chi2"], 6, 1),
        }
        for column, miss, decimals in zip(_MISS_COLUMNS, _misses(record), (0, 1, 1), strict=False):
            cells[column.heading] = figure(miss, column.width, decimals)
        remarks = [Cell(f"or perhaps {printable(second['designation'])}", "yellow")] if second else []
        return lines_of([table.row(cells), *table.remarks(remarks + terminal.rules_remarks(missed))])

    return Layout(body, lines_of([table.head]), head_needs_body=True, key=table.key(_KEY))


def _csv_row(record: IdentificationRecord) -> str:
    tracklet, body, second = record["tracklet"], record["object"], record["second"]
    numbers = [tracklet["mjd_utc"], tracklet["observations"], record["separation_arcsec"], record["chi2"]]
    return ",".join(
        [
            *map(csv_text, (tracklet["name"], tracklet["station"], body["designation"], body["packed"])),
            *comma_separated([[*numbers, record["chance"], second and second["chance"]]]),
            csv_text(second["designation"] if second else ""),
            str(record["mpc_rules"]["met"]).lower(),
            csv_list(record["mpc_rules"]["missed"]),
            *comma_separated([misses] if (misses := _misses(record)) else []),
        ]
    )


def identification_columns(ranked: bool) -> Columns:
    return Columns(CSV_COLUMNS + MISS_COLUMNS * ranked, IdentificationRecord)


def identification_layout(
    format_name: str, screen: Screen, ranked: bool = False
) -> Layout[IdentificationRecord]:
    if format_name in ("jsonl", "parquet"):
        columns = identification_columns(ranked) if format_name == "parquet" else None
        return Layout(lambda record: orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE), parquet=columns)
    if format_name == "csv":
        return Layout(
            lambda record: lines_of([_csv_row(record)]),
            head=lines_of([",".join(CSV_COLUMNS + MISS_COLUMNS * ranked)]),
        )
    if screen.columns:
        return _on_terminal(screen, ranked)
    return Layout(
        lambda record: lines_of([_table_row(record)]),
        lines_of([_HEAD.replace("  mpc_rules", _MISS_HEAD) if ranked else _HEAD]),
        head_needs_body=True,
    )


def identification_summary(found: Identified) -> str:
    matches, total = found.matches, int(np.count_nonzero(~found.tracklets.spare))
    if found.ranked:
        return (
            f"{counted(len(matches), 'candidate')} among {counted(total, 'tracklet')}, of "
            f"{len(np.unique(matches['entry'])):,} of {counted(len(found.catalogue), 'known object')}: "
            f"{len(matches) - matches['chance'].sum():,.1f} expected to be right"
        )
    return (
        f"{len(matches):,} of {counted(total, 'tracklet')} identified with "
        f"{len(np.unique(matches['entry'])):,} of {counted(len(found.catalogue), 'known object')}: "
        f"{np.count_nonzero(matches['second'] >= 0):,} with a close second, "
        f"{matches['chance'].sum():,.1f} expected to be false"
    )
