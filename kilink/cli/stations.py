"""`kilink stations`: look up observatory codes, and refresh them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from kilink.cli.inputs import obscodes_option, timeout_option
from kilink.cli.options import format_option, output_option
from kilink.cli.output import open_output
from kilink.cli.progress import NotesOnly
from kilink.errors import KilinkError
from kilink.text import counted, csv_text, figure, printable

if TYPE_CHECKING:
    from kilink.astrometry.observers.stations import Station

_FIELDS = ("code", "name", "longitude_deg", "rho_cos_phi", "rho_sin_phi", "sigma_arcsec")


@click.command(short_help="Look up observatory codes, or refresh them.")
@click.argument("queries", metavar="[CODE_OR_NAME]...", nargs=-1)
@click.option(
    "--update", is_flag=True, help="Download the Minor Planet Center's list, and use it from now on."
)
@obscodes_option
@timeout_option
@format_option()
@output_option
def stations(
    queries: tuple[str, ...],
    update: bool,
    obscodes: str | None,
    timeout_s: float,
    format_name: str,
    output: str | None,
) -> None:
    """Show stations by code or by part of their name, with the error assumed for each; or all of them."""
    from kilink.astrometry.formats.obscodes import load_stations

    if update:
        _update(timeout_s)
        if not queries:
            return
    known = load_stations(obscodes)
    found = [station for query in queries for station in _matching(query, known)] or sorted(known.values())
    lines = _listing("jsonl" if format_name == "parquet" else format_name, list(dict.fromkeys(found)))
    with open_output(output) as stream:
        if format_name == "parquet":
            from kilink.reports.layout import Columns, lines_of
            from kilink.reports.parquet import parquet_blocks

            stream.buffer.writelines(parquet_blocks([lines_of(lines)], Columns(_FIELDS)))
        else:
            stream.writelines(f"{line}\n" for line in lines)


def _update(timeout_s: float) -> None:
    from kilink.astrometry.formats.obscodes import bundled_stations, obscodes_line, updated_list_path
    from kilink.astrometry.mpc_service import fetch_stations

    fetched, path = fetch_stations(timeout_s, NotesOnly()), updated_list_path()
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as stream:
        stream.writelines(f"{obscodes_line(station)}\n" for station in fetched)
    new = len({station.code for station in fetched} - bundled_stations().keys())
    click.echo(
        f"kilink: saved {counted(len(fetched), 'station')} in {path}; {new} not in the bundled list", err=True
    )


def _matching(query: str, known: dict[str, Station]) -> list[Station]:
    if station := known.get(query) or known.get(query.upper()):
        return [station]
    if named := [station for station in known.values() if query.casefold() in station.name.casefold()]:
        return sorted(named)
    raise KilinkError(
        f"no station has the code or name '{query}'; run `kilink stations --update`, or give --obscodes FILE"
    )


def _listing(format_name: str, found: list[Station]) -> list[str]:
    import orjson

    from kilink.astrometry.observers.stations import sigma_arcsec_of

    rows = [(*station, sigma_arcsec_of(station.code)) for station in found]
    if format_name == "jsonl":
        return [orjson.dumps(dict(zip(_FIELDS, row, strict=True))).decode() for row in rows]
    if format_name == "csv":
        return [",".join(_FIELDS)] + [
            ",".join(
                [csv_text(code), csv_text(name), *("" if value is None else str(value) for value in numbers)]
            )
            for code, name, *numbers in rows
        ]
    return ['code  east long.   rho cos    rho sin  sigma"  name'] + [
        f"{code:<4} {figure(longitude, 11, 5)} {figure(cos, 9, 6)} {figure(sin, 10, 6)} "
        f"{sigma:7.2f}  {printable(name)}"
        for code, name, longitude, cos, sin, sigma in rows
    ]
