"""`kilink link`."""

import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.plotting import plot_option, save_figure
from kilink.cli.progress import open_progress
from kilink.cli.sinks import refuse_overwriting
from kilink.errors import KilinkError
from kilink.linking.settings import Settings

_MPC_FORMATS = ("identifications", "mpcorb", "obs80")


def _link_id(_ctx: click.Context, _param: click.Parameter, text: str | None) -> str | None:
    if text is not None and not re.fullmatch(r"[L-Z]\d{6}", text):
        raise click.BadParameter("give a link's id as the output shows it, such as L000012")
    return text


@click.command(short_help="Group tracklets of three nights or more into objects.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@options.format_option(*_MPC_FORMATS)
@options.output_option
@click.option(
    "--also",
    type=(click.Choice([*options.FORMATS, *_MPC_FORMATS]), options.WRITTEN_FILE),
    multiple=True,
    metavar="FORMAT FILE",
    help="Write the same links in a further format. May be repeated.",
)
@options.residuals_option
@plot_option
@click.option("--plot-link", metavar="ID", callback=_link_id, help="The link to draw.  [default: the first]")
@options.max_gap_option
@options.max_chance_option
@options.unbound_option
@click.option(
    "--chains",
    type=click.Choice(["auto", "always", "never"]),
    default=Settings.chains,
    show_default=True,
    help="Look for objects with one tracklet an apparition. `auto` does where it is cheap.",
)
@options.ephemeris_option
@click.option("--submitter", metavar="NAME", help="For identifications: your name as the MPC prints it.")
@click.option("--email", metavar="ADDRESS", help="For identifications: your address.")
@click.option("--comment", default="", help="For identifications: a comment to the MPC.")
@click.option(
    "--all", "all_links", is_flag=True, help="For identifications: keep links that miss an MPC rule."
)
@click.option(
    "--split",
    type=click.IntRange(min=1),
    metavar="N",
    help="For identifications: write numbered files of at most N links each.",
)
@reading_options
@options.long_run_options
def link(
    files: tuple[str, ...], plot: str | None, plot_link: str | None, reading: ReadOptions, **choices: Any
) -> None:
    """Find the objects in FILE...: tracklets of three nights or more that fit one orbit.

    "-" is standard input. Formats beyond table, jsonl and csv: `identifications` is the MPC's submission
    JSON, `mpcorb` one orbit a line, and `obs80` each link's records under one temporary designation.
    """
    from kilink.api import found_links
    from kilink.cli.link_outputs import LinkOutputs
    from kilink.cli.running import runner_for
    from kilink.linking.results import Tally
    from kilink.reports.summary import link_summary

    settings, tally, outputs = options.settings_from(choices), Tally(), LinkOutputs(choices)
    if plot_link is not None and plot is None:
        raise click.UsageError("--plot-link needs --plot FILE.")
    refuse_overwriting([*files, settings.ephemeris], [*outputs.paths, plot])
    marks: Counter[str] = Counter()
    drawn = None
    with ExitStack() as stack:
        outputs.open(stack)
        progress = stack.enter_context(open_progress())
        tracklets, report = read_inputs(files, replace(reading, keep_records=outputs.need_records), progress)
        sinks = outputs.sinks(progress)
        # --max-chance only filters the results, so a work directory serves any value of it.
        with runner_for(tracklets, replace(settings, max_chance=1.0), progress) as runner:
            links = found_links(tracklets, settings, runner, progress, tally, choices["residuals"])
            for found in links:
                for _, sink in sinks:
                    sink.add(found)
                record = found.record
                marks.update(links=1, tracklets=len(record["tracklets"]))
                marks.update(met=record["mpc_rules"]["met"], rival=record["close_rival"])
                if drawn is None and plot_link in (None, record["id"]):
                    drawn = found
        for _, sink in sinks:
            sink.finish()
    summary = [report.summary(), *link_summary(tracklets, settings, tally, marks), *outputs.remarks(sinks)]
    click.echo("\n".join(summary), err=True)
    if plot is not None and drawn is not None:
        from kilink.reports.link_plot import link_figure

        save_figure(link_figure(drawn), plot)
    elif plot_link is not None:
        raise KilinkError(f"{plot} was not written: there is no link {plot_link}")
    elif plot is not None:
        click.echo(f"{click.format_filename(plot)} was not written: there is no link to draw.", err=True)
