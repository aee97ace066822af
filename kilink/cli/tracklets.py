"""`kilink tracklets`: what was read, or a piece of it."""

import math
from dataclasses import replace

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.options import FiniteRange, Time, format_option, output_option
from kilink.cli.output import open_output
from kilink.cli.progress import open_progress
from kilink.cli.sinks import screen_of


@click.command(short_help="List the tracklets in files, or cut a piece out.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=INPUT_FILE)
@click.option(
    "--name", "names", multiple=True, help="Only this name; * and ? are wildcards. May be repeated."
)
@click.option(
    "--station", "stations", multiple=True, metavar="CODE", help="Only this station. May be repeated."
)
@click.option("--since", type=Time(end_of_day=False), help="From this UTC date, time or MJD.")
@click.option(
    "--until", type=Time(end_of_day=True), help="To the end of this UTC date, or to this time or MJD."
)
@click.option(
    "--cone",
    type=(FiniteRange(0.0, 360.0), FiniteRange(-90.0, 90.0), FiniteRange(0.0, 180.0)),
    metavar="RA DEC RADIUS",
    help="Only inside this circle on the sky; all in degrees.",
)
@click.option(
    "--min-observations", type=click.IntRange(1, 10**9), default=1, metavar="N", help="Only with N or more."
)
@click.option(
    "--skipped", is_flag=True, help="List every line that was set aside, in place of the tracklets."
)
@format_option("obs80")
@output_option
@reading_options
def tracklets(
    files: tuple[str, ...],
    names: tuple[str, ...],
    stations: tuple[str, ...],
    since: float | None,
    until: float | None,
    cone: tuple[float, float, float] | None,
    min_observations: int,
    skipped: bool,
    format_name: str,
    output: str | None,
    reading: ReadOptions,
) -> None:
    """List the tracklets in FILE... with their positions, rates and errors.

    With --format obs80 it writes the records of the selected tracklets, which cuts a piece from a large file.
    """
    since, until = -math.inf if since is None else since, math.inf if until is None else until
    if since >= until:
        raise click.UsageError("--since is not before --until")
    if skipped and format_name == "obs80":
        raise click.UsageError("--skipped takes --format table, jsonl, csv or parquet")

    from kilink.astrometry.selection import Selection
    from kilink.reports.tracklet_rows import skipped_listing, tracklet_listing

    codes = [code.strip().upper() for listed in stations for code in listed.split(",")]
    selection = Selection(names, codes, since, until, cone, min_observations)
    reading = replace(reading, keep_records=format_name == "obs80", list_all_skipped=skipped)
    with open_output(output) as stream:
        with open_progress() as progress:
            table, report = read_inputs(files, reading, progress)
        rows = selection.rows(table)
        rows = rows if names else rows[~table.spare[rows]]
        blocks = (
            [skipped_listing(format_name, report)]
            if skipped
            else tracklet_listing(format_name, table, rows, screen_of(stream))
        )
        stream.buffer.writelines(blocks)
    outliers = f"; {report.outliers:,} left out of the fits as outliers" if report.outliers else ""
    selected = f"; {len(rows):,} selected" if len(rows) < report.tracklets else ""
    click.echo(f"kilink: {report.summary()}{outliers}{selected}", err=True)
