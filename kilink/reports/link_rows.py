"""Links as CSV and JSON Lines, and the choice of their layout."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import orjson

from kilink.determination.spreads import INTERVALS
from kilink.orbits.classes import CLASSES
from kilink.orbits.elements import Elements
from kilink.reports.columns import comma_separated, csv_list
from kilink.reports.layout import Columns, Layout, Screen, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.link_table import link_table
from kilink.reports.mpcorb import mpcorb_lines
from kilink.reports.schema import LinkRecord, SampleOrbit
from kilink.text import csv_text

_FIT_COLUMNS = (
    "nights",
    "arc_days",
    "rms_arcsec",
    "chi2",
    "dof",
    "absolute_magnitude",
    "chance",
    "close_rival",
)
_ORBIT_COLUMNS = ("perturbed", "epoch_mjd_tdb", *Elements._fields)
_PERIHELION_COLUMNS = ("q_au", "perihelion_mjd_tdb")
_RESIDUAL_COLUMNS = ("mjd_utc", "east_arcsec", "north_arcsec", "used")
CSV_COLUMNS = (
    *("id", "tracklets", "stations", "mjds_utc"),
    *_FIT_COLUMNS,
    *_ORBIT_COLUMNS,
    *(f"sigma_{element}" for element in Elements._fields),
    *("mpc_rules_met", "mpc_rules_missed"),
    *_PERIHELION_COLUMNS,
    *(f"sigma_{column}" for column in _PERIHELION_COLUMNS),
    *("a1_au_day2", "a2_au_day2", "a3_au_day2", "same_object_as"),
)
_LATER_COLUMNS = (
    *(f"{key}_{end}95" for key in INTERVALS for end in ("low", "high")),
    "moid_au",
    *(f"p_{name}" for name in CLASSES),
    *("impact_probability", "impact_mjd_utc", "set_aside"),
)
_SAMPLE_COLUMNS = tuple(key for key in SampleOrbit.__annotations__ if key != "state")


def link_jsonl() -> Layout[FoundLink]:
    return Layout(lambda found: orjson.dumps(found.record, option=orjson.OPT_APPEND_NEWLINE))


def link_columns(
    residuals: bool, named: bool = False, samples: bool = False, stored: bool = False
) -> Columns:
    """One row a link. With `residuals` it is one row an observation, and with `samples` one a sample."""
    if samples:
        return Columns(("id", "name", "sample", *_SAMPLE_COLUMNS), rows_of=_samples_of)
    if residuals:
        return Columns(("id", "tracklet", "station", *_RESIDUAL_COLUMNS), rows_of=_residuals_of)
    of_store = ("change", "former_ids") * stored
    return Columns((*CSV_COLUMNS, *["name"] * named, "detections", *_LATER_COLUMNS, *of_store), LinkRecord)


def _residuals_of(record: Any) -> Iterator[dict[str, Any]]:
    for row in record["residuals"]:
        member = record["tracklets"][row["tracklet"]]
        yield {**row, "id": record["id"], "tracklet": member["name"], "station": member["station"]}


def _samples_of(record: Any) -> Iterator[dict[str, Any]]:
    for number, orbit in enumerate(record["samples"], 1):
        yield {**orbit, "id": record["id"], "name": record["name"], "sample": number}


def link_csv(
    residuals: bool, named: bool = False, samples: bool = False, stored: bool = False
) -> Layout[FoundLink]:
    rows = _sample_rows if samples else _residual_rows if residuals else lambda record: [_link_row(record)]
    head = ",".join(link_columns(residuals, named, samples, stored).headings)
    return Layout(lambda found: lines_of(rows(found.record)), head=lines_of([head]))


def _link_row(record: Any) -> str:
    members, orbit, rules = record["tracklets"], record["orbit"], record["mpc_rules"]
    numbers = [
        *map(record.get, _FIT_COLUMNS),
        *map(orbit.get, _ORBIT_COLUMNS),
        *map(orbit["sigma"].get, Elements._fields),
    ]
    perihelion = [values[column] for values in (orbit, orbit["sigma"]) for column in _PERIHELION_COLUMNS]
    ends = [end for interval in orbit["interval95"].values() for end in interval]
    cells = [
        record["id"],
        csv_list(member["name"] for member in members),
        csv_list(member["station"] for member in members),
        "|".join(f"{member['mjd_utc']:.6f}" for member in members),
        *comma_separated([[*numbers, rules["met"]]]),
        "|".join(rules["missed"]),
        *comma_separated([[*perihelion, *(orbit["state"][6:] or [None] * 3)]]),
        csv_list(record["same_object_as"]),
        *([csv_text(record["name"])] if "name" in record else []),
        csv_list(own for member in members for own in member.get("detections", ())),
        *comma_separated(
            [[*ends, orbit["moid_au"], *record["classes"].values(), *record["impact"].values()]]
        ),
        "|".join(map(str, record["set_aside"])),
        *([record["change"], csv_list(record["former_ids"])] if "change" in record else []),
    ]
    return ",".join(cells)


def _residual_rows(record: Any) -> list[str]:
    members = [f"{csv_text(member['name'])},{csv_text(member['station'])}" for member in record["tracklets"]]
    numbers = comma_separated([[row[key] for key in _RESIDUAL_COLUMNS] for row in record["residuals"]])
    return [
        f"{record['id']},{members[row['tracklet']]},{cells}"
        for row, cells in zip(record["residuals"], numbers, strict=True)
    ]


def _sample_rows(record: Any) -> list[str]:
    rows = [[number, *map(orbit.get, _SAMPLE_COLUMNS)] for number, orbit in enumerate(record["samples"], 1)]
    return [f"{record['id']},{csv_text(record['name'])},{cells}" for cells in comma_separated(rows)]


def link_layout(
    format_name: str,
    screen: Screen,
    residuals: bool,
    named: bool = False,
    samples: bool = False,
    stored: bool = False,
) -> Layout[FoundLink]:
    """`named`: the records are those of `fit`. `stored`: they are a store's."""
    if format_name == "parquet":
        return replace(link_jsonl(), parquet=link_columns(residuals, named, samples, stored))
    if format_name == "csv":
        return link_csv(residuals, named, samples, stored)
    return {"jsonl": link_jsonl, "mpcorb": mpcorb_lines}.get(
        format_name, lambda: link_table(screen, named, stored)
    )()
