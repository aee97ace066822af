"""`kilink fit`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.link_options import fit_output_options
from kilink.cli.progress import open_progress
from kilink.text import counted


@click.command(short_help="Fit an orbit to each name's observations, or to chosen tracklets.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@click.option(
    "--together",
    multiple=True,
    metavar="[ID=]NAME,NAME,...",
    help="Fit just these tracklets, as one object. NAME@STATION or NAME@YYYY-MM-DD chooses among "
    "those of one name. May be repeated.",
)
@click.option(
    "--epoch", type=options.Time(), help="Of the elements: an MJD or a date, in TDB.  [default: mid-arc]"
)
@options.samples_option("N orbits of each object")
@fit_output_options
@options.ephemeris_option
@reading_options
@options.jobs_option
def fit(
    files: tuple[str, ...],
    together: tuple[str, ...],
    epoch: float | None,
    reading: ReadOptions,
    **choices: Any,
) -> None:
    """Fit an orbit to each object in FILE...: all the tracklets of one name, or those given --together.

    "-" is standard input. The formats are those of `link`.
    """
    from kilink.cli.link_outputs import LinkOutputs
    from kilink.execution.runner import Runner
    from kilink.runs.fits import fitted_links

    settings, outputs = options.settings_from(choices), LinkOutputs(choices, named=True)
    formats, residuals, samples = set(outputs.formats), choices["residuals"], choices["samples"] or 0
    if "mpcorb" in formats and (epoch or 0.0) % 1.0:
        raise click.UsageError("MPCORB lines need an --epoch that is a whole day.")
    if samples and (formats.isdisjoint(options.FORMATS) or (formats & {"csv", "parquet"} and residuals)):
        raise click.UsageError(
            "--samples has room only in a table, in JSON Lines, or in CSV or Parquet without --residuals."
        )
    with ExitStack() as stack:
        progress, runner = outputs.open(stack, stack.enter_context(open_progress())), Runner(choices["jobs"])
        tracklets, report = read_inputs(files, replace(reading, keep_records=outputs.need_records), progress)
        outputs.write(
            fitted_links(tracklets, settings, epoch, runner, progress, residuals, samples, together)
        )
        summary = outputs.finish([report.summary(), f"{counted(outputs.marks['links'], 'orbit')} fitted"])
    click.echo("\n".join(summary), err=True)
    outputs.draw()
