"""Identifications as records, and those as a table, CSV and JSON Lines."""

import math
from collections.abc import Iterator

import numpy as np
import orjson

from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.identifying.results import Identified
from kilink.reports.columns import comma_separated, csv_list, dates, decoded, tracklet_records
from kilink.reports.layout import Layout, Screen, lines_of
from kilink.reports.mpc_rules import missed_identification_rules
from kilink.reports.schema import IdentificationRecord, ObjectRecord
from kilink.text import counted, csv_text, figure, printable

CSV_COLUMNS = (
    *("tracklet", "station", "designation", "packed", "mjd_utc", "observations", "separation_arcsec", "chi2"),
    *("chance", "second_chance", "second_designation", "mpc_rules_met", "mpc_rules_missed"),
)
MISS_COLUMNS = ("time_offset_seconds", "cross_track_arcsec", "magnitude_residual")  # of candidates
_MISS_HEAD = ' offset_s  cross"   dmag  mpc_rules'
_HEAD = 'tracklet     stn  date        object                    sep"    chi2   chance  mpc_rules'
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


def identification_layout(
    format_name: str, screen: Screen, ranked: bool = False
) -> Layout[IdentificationRecord]:
    if format_name == "jsonl":
        return Layout(lambda record: orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
    if format_name == "csv":
        return Layout(
            lambda record: lines_of([_csv_row(record)]),
            head=lines_of([",".join(CSV_COLUMNS + MISS_COLUMNS * ranked)]),
        )
    return Layout(
        lambda record: lines_of([_table_row(record)]),
        lines_of([screen.bold(_HEAD.replace("  mpc_rules", _MISS_HEAD) if ranked else _HEAD)]),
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
