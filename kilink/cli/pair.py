"""`kilink pair`."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.output import open_output
from kilink.cli.plotting import plot_option, save_figure
from kilink.cli.progress import open_progress
from kilink.cli.sinks import Sink, screen_of

if TYPE_CHECKING:
    from kilink.pairing.blocks import PairBlock

EXIT_NONE_ACCEPTED = 1


@click.command(short_help="Tell whether two tracklets are the same object.")
@click.argument("a", type=INPUT_FILE)
@click.argument("b", type=INPUT_FILE)
@options.format_option()
@options.output_option
@plot_option
@click.option(
    "--systems",
    type=click.Choice(["main", "all"]),
    default="main",
    show_default=True,
    help="`all` adds p18 with ζ1 and the systems of degree 20 and 48 to p9, p18 and the ε-gcd.",
)
@options.unbound_option
@options.verdict_options
@reading_options
@options.jobs_option
def pair(
    a: str,
    b: str,
    format_name: str,
    output: str | None,
    plot: str | None,
    systems: str,
    reading: ReadOptions,
    jobs: int | None,
    **choices: Any,
) -> None:
    """Judge every tracklet in file A against every tracklet in file B. "-" is standard input.

    Exits with 0 if a pair is accepted, 1 if none is, and 2 on an error.
    """
    from kilink.compiling.kernels import small_job
    from kilink.execution.runner import Runner
    from kilink.reports.layout import lines_of
    from kilink.reports.pair_report import pair_report
    from kilink.reports.pair_rows import pair_layout
    from kilink.reports.summary import listed_summary
    from kilink.runs.pairs import FEW_PAIRS, pair_blocks, rows_across_files
    from kilink.tally import Tally

    settings, tally, all_systems = options.settings_from(choices), Tally(), systems == "all"
    if all_systems and format_name in ("csv", "parquet"):
        kind = "CSV" if format_name == "csv" else "Parquet"
        raise click.UsageError(f"{kind} has no columns for --systems all; use --format jsonl or table.")
    reasons: Counter[int] = Counter()
    leaders: list[PairBlock] = []
    with open_output(output) as stream, open_progress() as progress, ExitStack() as stack:
        reading = replace(reading, separate_files=True, keep_records=False)
        tracklets, report = read_inputs([a, b], reading, progress)
        rows, screen = rows_across_files(tracklets), screen_of(stream)
        stack.enter_context(small_job(len(rows) <= FEW_PAIRS))
        sink = Sink(
            pair_layout(format_name, tracklets, screen, settings, False, all_systems), stream, progress
        )
        blocks = pair_blocks(tracklets, rows, settings, Runner(jobs), progress, tally)
        for block in blocks:
            if format_name != "table" or len(rows) > 1:
                sink.add(block)
            reasons.update(block.pairs["reason"].tolist())
            leaders = [_best_of([*leaders, block])]
        sink.finish()
        if format_name == "table":
            preamble = ["", "The best of these:", ""] if len(rows) > 1 else []
            sink.write(lines_of(preamble + pair_report(tracklets, leaders[0], screen, all_systems)))
    if plot is not None:
        from kilink.reports.pair_plot import pair_figure

        save_figure(pair_figure(tracklets, leaders[0], settings), plot)
    if len(rows) > 1:
        click.echo("\n".join([report.summary(), *listed_summary(reasons)]), err=True)
    if not tally.pairs_accepted:
        click.get_current_context().exit(EXIT_NONE_ACCEPTED)


def _best_of(blocks: list[PairBlock]) -> PairBlock:
    """The accepted pair of least χ² or, if none is accepted, the nearest miss."""
    import numpy as np

    from kilink.evidence.verdicts import Verdict
    from kilink.pairing.blocks import PairBlock

    pairs = np.concatenate([block.pairs for block in blocks])
    algebra = np.concatenate([block.algebra for block in blocks])
    chi2 = np.where(pairs["minima_count"] > 0, pairs["minima"]["chi2"][:, 0], np.inf)
    best = np.lexsort((chi2, pairs["verdict"] != Verdict.ACCEPT))[:1]
    return PairBlock(pairs[best], algebra[best])
