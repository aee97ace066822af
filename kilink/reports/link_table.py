"""Links as a table: one line each in a pipe, and what a person decides by on a terminal."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kilink.orbits.classes import CLASSES
from kilink.reports import terminal
from kilink.reports.columns import dates
from kilink.reports.layout import Layout, Screen, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.remarks import change_remark, orbit_remarks, rival_remark
from kilink.reports.schema import LinkRecord
from kilink.reports.terminal import Cell, Column, Table
from kilink.text import figure, printable

_PIPED_HEAD = "link    first      nights  arc_d   rms   a_au     e i_deg    H rival mpc_rules"
_PIPED_WIDTH = len(_PIPED_HEAD) + 13  # room for the longest name of a rule
_PIPED_NAMES_WIDTH = 43  # five trkSubs
_MARGIN = " " * 8
_ARC = (
    *(Column("first", 10, left=True, spare=3), Column("nights", 6)),
    *(Column("arc_d", 6, spare=2), Column("rms", 5, spare=1)),
)
_SHAPE = (Column("a_au", 6), Column("e", 5), Column("i_deg", 5), Column("H", 4))
_NEARNESS = (Column("q_au", 6, spare=4), Column("moid_au", 7, spare=5))
_CHANGE, _CHANGE_STYLES = Column("change", 9, left=True), {"new": "bold", "withdrawn": "red"}
_KEY = {
    "chance": "the probability that the tracklets are not all one body",
    "class": f"the likeliest, with ? if its probability is under {terminal.SURE_CLASS:.0%}",
    "MPC": "whether the link meets the Minor Planet Center's rules for a submission",
}


def link_table(screen: Screen, named: bool = False, stored: bool = False) -> Layout[FoundLink]:
    """`named`: the links are those of `fit`, which have no `chance`. `stored`: they are a store's."""
    return _piped(named, stored) if screen.columns is None else _on_terminal(screen, named, stored)


def _piped(named: bool, stored: bool) -> Layout[FoundLink]:
    def line(start: str, names: str, chance: str, class_name: str, change: str) -> str:
        end = f"{class_name:12} {change}" if stored else class_name
        return f"{start:{_PIPED_WIDTH}} {names:{_PIPED_NAMES_WIDTH}} {chance:>8} {end}"

    def body(found: FoundLink) -> bytes:
        record, (place, share) = found.record, terminal.likeliest_class(found.record["classes"])
        cells = [record["id"], *_arc_cells(record), *_shape_cells(record["orbit"], record)]
        cells += [
            "  yes" if record["close_rival"] else "   no",
            ",".join(record["mpc_rules"]["missed"]) or "met",
        ]
        names = [*_names(record), *_twins(record), *orbit_remarks(record)]
        chance = "-" if record["chance"] is None else f"{record['chance']:.1e}"
        samples = (
            " ".join([f"sample {number}".rjust(_PIPED_HEAD.index("  a_au") - 1), *_shape_cells(orbit, orbit)])
            for number, orbit in enumerate(record.get("samples", ()), 1)
        )
        change = change_remark(record) if stored else ""
        own = line(" ".join(cells), ", ".join(names), chance, CLASSES[place] if share else "-", change)
        return lines_of([own, *_residual_lines(record), *samples])

    head = line(_PIPED_HEAD, "name" if named else "tracklets", "chance", "class", "change")
    return Layout(body, head=lines_of([head]), head_needs_body=True)


def _on_terminal(screen: Screen, named: bool, stored: bool) -> Layout[FoundLink]:
    verdicts = [_CHANGE] * stored + [terminal.CHANCE] * (not named) + [terminal.CLASS, terminal.RULES]
    table = Table([Column("link", 7, left=True), *verdicts, *_ARC, *_SHAPE, *_NEARNESS], screen)

    def shape(orbit: Any, brightness: Any) -> dict[str, str]:
        cells = [*_shape_cells(orbit, brightness), figure(orbit["q_au"], 6, 3)]
        return {column.heading: cell for column, cell in zip(_SHAPE + _NEARNESS, cells, strict=False)}

    def body(found: FoundLink) -> bytes:
        record, (place, share) = found.record, terminal.likeliest_class(found.record["classes"])
        cells = {
            "link": Cell(record["id"], "bold"),
            "change": Cell(change := record.get("change", ""), _CHANGE_STYLES.get(change, "")),
            "chance": terminal.chance_cell(record["chance"]),
            "class": terminal.class_cell(place, share >= terminal.SURE_CLASS) if share else "-",
            "MPC": terminal.rules_cell(record["mpc_rules"]["missed"]),
            **{column.heading: cell for column, cell in zip(_ARC, _arc_cells(record), strict=True)},
            **shape(record["orbit"], record),
            "moid_au": figure(record["orbit"]["moid_au"], 7, 4),
        }
        lines = [table.row(cells), *table.names(_names(record)), *table.remarks(_remarks(record))]
        samples = (
            table.row({"class": f"sample {number}", **shape(orbit, orbit)})
            for number, orbit in enumerate(record.get("samples", ()), 1)
        )
        return lines_of([*lines, *_residual_lines(record), *samples])

    key = table.key({heading: text for heading, text in _KEY.items() if not (named and heading == "chance")})
    return Layout(body, head=lines_of([table.head]), head_needs_body=True, key=key)


def _arc_cells(record: LinkRecord) -> list[str]:
    return [
        *dates(np.array([record["tracklets"][0]["mjd_utc"]])),
        f"{record['nights']:6}",
        figure(record["arc_days"], 6, 1),
        figure(record["rms_arcsec"], 5, 2),
    ]


def _shape_cells(orbit: Any, brightness: Any) -> list[str]:
    cells = (orbit["a_au"], 6, 3), (orbit["e"], 5, 3), (orbit["i_deg"], 5, 1)
    return [figure(*cell) for cell in (*cells, (brightness["absolute_magnitude"], 4, 1))]


def _names(record: LinkRecord) -> list[str]:
    names = [printable(member["name"]) for member in record["tracklets"]]
    return list(dict.fromkeys(names)) if "name" in record else names


def _twins(record: LinkRecord) -> list[str]:
    return [f"probably the object of {other}" for other in record["same_object_as"]]


def _remarks(record: LinkRecord) -> Iterator[Cell]:
    for remark in (*_twins(record), *orbit_remarks(record)):
        yield Cell(remark, terminal.ALARM if remark.startswith("may hit") else "")
    if former := record.get("former_ids"):
        yield Cell(f"formerly also {' '.join(former)}", "")
    if rival := rival_remark(record):
        yield Cell(rival, "yellow")
    yield from terminal.rules_remarks(record["mpc_rules"]["missed"])


def _residual_lines(record: LinkRecord) -> list[str]:
    rows = record.get("residuals")
    if not rows:
        return []
    lines = [f'{_MARGIN}tracklet     stn  UTC                   east"  north"']
    for row, time in zip(rows, dates(np.array([row["mjd_utc"] for row in rows]), "s"), strict=True):
        member = record["tracklets"][row["tracklet"]]
        lines.append(
            f"{_MARGIN}{printable(member['name']):12} {printable(member['station']):4} {time} "
            f"{figure(row['east_arcsec'], 7, 2)} {figure(row['north_arcsec'], 7, 2)}"
            + ("" if row["used"] else "  outlier")
        )
    return lines
