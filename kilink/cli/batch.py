"""`kilink batch`."""

from collections import Counter
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.output import open_output
from kilink.cli.progress import open_progress
from kilink.cli.sinks import Sink, screen_of
from kilink.settings import Settings


@click.command(short_help="Find the pairs of tracklets that fit one orbit.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@options.format_option()
@options.output_option
@options.max_gap_option
@options.max_chance_option
@click.option("--all", "keep_rejected", is_flag=True, help="Print rejected pairs too. This fits every pair.")
@click.option(
    "--pairs",
    "pair_list",
    type=INPUT_FILE,
    metavar="LIST.csv",
    help="Judge and print just the pairs named in columns a and b, whatever their gap.",
)
@click.option("--exhaustive", is_flag=True, help="Fit every pair, with no index. Slow; for checking.")
@options.unbound_option
@options.verdict_options
@options.orbits_option("Set aside the tracklets of these known objects first.")
@reading_options
@options.long_run_options
def batch(
    files: tuple[str, ...],
    format_name: str,
    output: str | None,
    pair_list: str | None,
    orbits: tuple[str, ...],
    reading: ReadOptions,
    **choices: Any,
) -> None:
    """Find the pairs of tracklets in FILE... that fit one orbit. "-" is standard input."""
    from kilink.astrometry.selection import rows_of_pairs
    from kilink.cli.pair_list import read_pair_list
    from kilink.cli.running import runner_for
    from kilink.reports.pair_rows import pair_layout
    from kilink.reports.summary import listed_summary, search_summary
    from kilink.runs.known import catalogue_from, unidentified
    from kilink.runs.pairs import pair_blocks
    from kilink.tally import Tally

    settings, tally = options.settings_from(choices), Tally()
    if pair_list is not None:
        _check_listing(files, pair_list, settings)
        if orbits:
            raise click.UsageError("--orbits needs a search; listed pairs (--pairs) are all judged.")
    listed = None if pair_list is None else read_pair_list(pair_list)
    reasons: Counter[int] = Counter()
    with open_output(output) as stream, open_progress() as progress:
        tracklets, report = read_inputs(files, replace(reading, keep_records=False), progress)
        rows = None if listed is None else rows_of_pairs(tracklets, listed)
        catalogue = catalogue_from(orbits, reading, progress) if orbits else None
        with runner_for(tracklets, settings, progress, rows, catalogue) as runner:
            tracklets = unidentified(tracklets, catalogue, settings, runner, progress)
            layout = pair_layout(format_name, tracklets, screen_of(stream), settings, searched=rows is None)
            sink = Sink(layout, stream, progress)
            blocks = pair_blocks(tracklets, rows, settings, runner, progress, tally)
            for block in blocks:
                sink.add(block)
                if rows is not None:
                    reasons.update(block.pairs["reason"].tolist())
        sink.finish()
    summary = search_summary(tracklets, settings, tally) if rows is None else listed_summary(reasons)
    click.echo("\n".join([report.summary(), *summary]), err=True)


def _check_listing(files: tuple[str, ...], pair_list: str, settings: Settings) -> None:
    if pair_list == "-" and "-" in files:
        raise click.UsageError("standard input (-) can hold the observations or the list of pairs, not both.")
    if settings.max_chance < 1.0:
        raise click.UsageError("--max-chance needs a search; listed pairs (--pairs) are given no chance.")
