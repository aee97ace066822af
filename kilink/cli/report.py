"""`kilink report`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.link_options import again_option, link_output_options
from kilink.cli.progress import open_progress
from kilink.store.database import is_store
from kilink.text import counted


@click.command(short_help="Write saved links in another format, with no new search.")
@click.argument("links", type=INPUT_FILE, metavar="LINKS.jsonl|STORE")
@click.option(
    "--input",
    "inputs",
    type=INPUT_FILE,
    multiple=True,
    metavar="FILE...",
    help="The astrometry that was linked. A store holds its own.",
)
@click.argument("more_inputs", nargs=-1, type=INPUT_FILE, metavar="--input FILE...")
@click.option("--only", type=INPUT_FILE, metavar="FILE", help="Only the links whose ids start its lines.")
@link_output_options
@again_option
@options.ephemeris_option
@reading_options
@options.jobs_option
def report(
    links: str,
    inputs: tuple[str, ...],
    more_inputs: tuple[str, ...],
    only: str | None,
    reading: ReadOptions,
    **choices: Any,
) -> None:
    """Write the links that `link` or `fit` saved as JSON Lines again, in any format or as a plot.

    Give the same files, and the same options on how to read them, as for the search. "-" is standard input.
    The directory of `link --store` needs no files, and gives its present links.
    """
    if is_store(links):
        from kilink.cli.stores import report_store

        if inputs or more_inputs:
            raise click.UsageError("a store holds its own tracklets, so it takes no --input.")
        return report_store(links, only, choices)
    if not inputs:
        raise click.UsageError("Missing option '--input'.")
    if choices["again"]:
        raise click.UsageError("--again applies only to a store.")
    from kilink.cli.link_outputs import LinkOutputs
    from kilink.reports.saved_links import read_ids
    from kilink.runs.links import restored_links
    from kilink.tally import Tally

    files, settings, tally = (*inputs, *more_inputs), options.settings_from(choices), Tally()
    outputs = LinkOutputs(choices)
    if (links, only, *files).count("-") > 1:
        raise click.UsageError("only one file can come from standard input.")
    ids = None if only is None else read_ids(only)
    with ExitStack() as stack:
        progress = outputs.open(stack, stack.enter_context(open_progress()))
        tracklets, read = read_inputs(files, replace(reading, keep_records=outputs.need_records), progress)
        outputs.write(
            restored_links(
                links, tracklets, settings, ids, progress, tally, choices["residuals"], reading.strict
            )
        )
        written = outputs.marks["links"]
        hidden = f", {tally.links - written:,} hidden by --max-chance" * (tally.links > written)
        summary = outputs.finish([read.summary(), f"{counted(written, 'link')} restored{hidden}"])
    click.echo("\n".join(summary), err=True)
    outputs.draw()
