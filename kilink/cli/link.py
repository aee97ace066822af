"""`kilink link`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.link_options import again_option, link_output_options
from kilink.cli.progress import open_progress
from kilink.settings import Settings


@click.command(short_help="Group tracklets of three nights or more into objects.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@link_output_options
@options.max_gap_option
@options.unbound_option
@click.option(
    "--chains",
    type=click.Choice(["auto", "always", "never"]),
    default=Settings.chains,
    show_default=True,
    help="Look for objects with one tracklet an apparition. `auto` does where it is cheap.",
)
@click.option(
    "--null-test",
    is_flag=True,
    help="Check `chance`: turn half of the file against the rest, and give the false links that join them.",
)
@options.ephemeris_option
@options.orbits_option("Set aside the tracklets of these known objects first.")
@click.option(
    "--store",
    type=click.Path(),
    metavar="DIR",
    help="Add the input to this store, update its links, and print those that changed.",
)
@click.option(
    "--snapshot",
    is_flag=True,
    help="With --store: the input is the whole archive, and what it lacks has left.",
)
@again_option
@reading_options
@options.long_run_options
def link(files: tuple[str, ...], orbits: tuple[str, ...], reading: ReadOptions, **choices: Any) -> None:
    """Find the objects in FILE...: tracklets of three nights or more that fit one orbit.

    "-" is standard input. Formats beyond table, jsonl, csv and parquet: `identifications` is the MPC's
    JSON, `mpcorb` one orbit a line, and `obs80` each link's records under one temporary designation.
    `ades-psv` and `ades-xml` give them as ADES. `html` is a page in which to review the links.
    """
    if choices["store"] is not None:
        from kilink.cli.stores import link_into_store

        return link_into_store(files, orbits, reading, choices)
    if choices["snapshot"] or choices["again"]:
        raise click.UsageError("--snapshot and --again need --store DIR.")
    from kilink.cli.link_outputs import LinkOutputs
    from kilink.cli.running import runner_for
    from kilink.reports.summary import link_summary
    from kilink.runs.known import catalogue_from, unidentified
    from kilink.runs.links import found_links
    from kilink.tally import Tally

    settings, tally, outputs = options.settings_from(choices), Tally(), LinkOutputs(choices)
    if settings.null_test and not set(outputs.formats) <= set(options.FORMATS):
        raise click.UsageError(
            "--null-test gives false links, so it writes only table, jsonl, csv and parquet."
        )
    with ExitStack() as stack:
        progress = outputs.open(stack, stack.enter_context(open_progress()))
        tracklets, report = read_inputs(files, replace(reading, keep_records=outputs.need_records), progress)
        catalogue = catalogue_from(orbits, reading, progress) if orbits else None
        # --max-chance only filters the results, so a work directory serves any value of it.
        with runner_for(tracklets, replace(settings, max_chance=1.0), progress, known=catalogue) as runner:
            tracklets = unidentified(tracklets, catalogue, settings, runner, progress)
            outputs.write_blocks(
                found_links(tracklets, settings, runner, progress, tally, choices["residuals"])
            )
        summary = outputs.finish([report.summary(), *link_summary(tracklets, settings, tally, outputs.marks)])
    click.echo("\n".join(summary), err=True)
    outputs.draw()
