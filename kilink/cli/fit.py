"""`kilink fit`."""

from dataclasses import replace

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.output import open_output
from kilink.cli.progress import open_progress
from kilink.cli.sinks import Sink, screen_of
from kilink.settings import Settings
from kilink.text import counted


@click.command(short_help="Fit an orbit to the observations of each name.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@options.format_option("mpcorb")
@options.output_option
@click.option(
    "--epoch", type=options.Time(), help="Of the elements: an MJD or a date, in TDB.  [default: mid-arc]"
)
@options.residuals_option
@options.ephemeris_option
@reading_options
@options.jobs_option
@options.samples_option("N orbits of each object")
def fit(
    files: tuple[str, ...],
    format_name: str,
    output: str | None,
    epoch: float | None,
    residuals: bool,
    ephemeris: str | None,
    reading: ReadOptions,
    jobs: int | None,
    samples: int | None,
) -> None:
    """Fit an orbit to each object in FILE...: all the tracklets of one name. "-" is standard input."""
    from kilink.api import fitted_links
    from kilink.execution.runner import Runner
    from kilink.reports.link_rows import link_layout

    if format_name == "mpcorb" and (epoch or 0.0) % 1.0:
        raise click.UsageError("MPCORB lines need an --epoch that is a whole day.")
    if samples and (format_name == "mpcorb" or (format_name == "csv" and residuals)):
        raise click.UsageError("--samples has no room in MPCORB lines, or in CSV beside --residuals.")
    with open_output(output) as stream, open_progress() as progress:
        tracklets, report = read_inputs(files, replace(reading, keep_records=False), progress)
        sink = Sink(
            link_layout(format_name, screen_of(stream), residuals, True, bool(samples)), stream, progress
        )
        for found in fitted_links(
            tracklets, Settings(ephemeris=ephemeris), epoch, Runner(jobs), progress, residuals, samples or 0
        ):
            sink.add(found)
        sink.finish()
    click.echo(f"{report.summary()}\n{counted(sink.written, 'orbit')} fitted", err=True)
