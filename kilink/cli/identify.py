"""`kilink identify`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, read_inputs, reading_options
from kilink.cli.output import open_output, require_writable_folder
from kilink.cli.progress import open_progress
from kilink.cli.sinks import KeptNotes, Sink, SplitSink, screen_of

_FORMATS = (*options.FORMATS, "identifications", "html")


@click.command(short_help="Match tracklets to known objects.")
@click.argument("files", nargs=-1, required=True, type=INPUT_FILE, metavar="FILE...")
@options.orbits_option("The known objects: JSON Lines, or the MPC's, JPL's or other programs' orbits.")
@click.option(
    "--known",
    type=INPUT_FILE,
    multiple=True,
    metavar="OBSERVATIONS",
    help="Or their own observations, which are fitted and then extended. May be repeated.",
)
@options.format_option("identifications", "html")
@options.output_option
@click.option(
    "--also",
    type=(click.Choice(_FORMATS), options.WRITTEN_FILE),
    multiple=True,
    metavar="FORMAT FILE",
    help="Write the same matches in a further format. May be repeated.",
)
@options.max_chance_option
@options.ephemeris_option
@click.option("--submitter", metavar="NAME", help="For identifications: your name as the MPC prints it.")
@click.option("--email", metavar="ADDRESS", help="For identifications: your address.")
@click.option("--comment", default="", help="For identifications: a comment to the MPC.")
@click.option(
    "--all", "all_matches", is_flag=True, help="For identifications: keep matches that miss a rule."
)
@click.option(
    "--split",
    type=click.IntRange(min=1),
    metavar="N",
    help="For identifications: write numbered files of at most N objects each.",
)
@click.option(
    "--candidates",
    type=click.IntRange(min=1),
    metavar="N",
    help="List the N likeliest matches, however weak: of each --known object, or else of each tracklet.",
)
@reading_options
@options.long_run_options
def identify(
    files: tuple[str, ...],
    orbits: tuple[str, ...],
    known: tuple[str, ...],
    reading: ReadOptions,
    **choices: Any,
) -> None:
    """Find which tracklets in FILE... are known objects, given by --orbits or by --known.

    "-" is standard input. The format `identifications` is the MPC's submission JSON, and `html` a page
    in which to review the matches.
    """
    from kilink.cli.running import runner_for
    from kilink.reports.identification_rows import (
        identification_layout,
        identification_records,
        identification_summary,
    )
    from kilink.reports.review.objects import object_entries, object_page
    from kilink.reports.submission import ADVISED_LINKS_A_FILE, Submitter, extended_objects, extensions
    from kilink.runs.known import catalogue_from, identified

    settings, reading = options.settings_from(choices), replace(reading, keep_records=False)
    targets, split = [(choices["format_name"], choices["output"] or "-"), *choices["also"]], choices["split"]
    _check([*files, *orbits, *known], bool(orbits) + bool(known), targets, choices)
    with ExitStack() as stack:
        progress, sinks = KeptNotes(stack.enter_context(open_progress())), list[tuple[str, Any]]()
        for name, path in targets:
            if name != "identifications":
                stream = stack.enter_context(open_output(path))
                layout: Any = (
                    object_page(choices)
                    if name == "html"
                    else identification_layout(name, screen_of(stream), bool(choices["candidates"]))
                )
                sinks.append((name, Sink(layout, stream, progress)))
                continue
            submitter = Submitter(choices["submitter"], choices["email"], choices["comment"])
            layout = extensions(submitter, not choices["all_matches"])
            if split:
                require_writable_folder(path)
                sinks.append((name, SplitSink(layout, path, split)))
            else:
                sinks.append((name, Sink(layout, stack.enter_context(open_output(path)), progress)))
        paged = any(name == "html" for name, _ in targets)
        tracklets, report = read_inputs(files, replace(reading, keep_records=paged), progress)
        objects = (
            read_inputs(known, reading, progress)[0] if known else catalogue_from(orbits, reading, progress)
        )
        # --max-chance only filters the results, so a work directory serves any value of it.
        with runner_for(tracklets, replace(settings, max_chance=1.0), progress, known=objects) as runner:
            found = identified(tracklets, objects, settings, runner, progress, choices["candidates"] or 0)
        summary = [report.summary(), identification_summary(found)]
        for name, sink in sinks:
            submits = name == "identifications"
            for item in (
                extended_objects(found, not choices["all_matches"])
                if submits
                else object_entries(found, settings.ephemeris)
                if name == "html"
                else identification_records(found)
            ):
                sink.add(item)
            sink.finish(summary, progress.notes)
            summary += sink.layout.omissions.lines(name)
            if submits and not split and sink.written > ADVISED_LINKS_A_FILE:
                summary.append(f"{name}: the MPC advises smaller files; add --split {ADVISED_LINKS_A_FILE}")
    click.echo("\n".join(summary), err=True)


def _check(inputs: list[str], sources: int, targets: list[tuple[str, str]], choices: dict[str, Any]) -> None:
    formats, paths = zip(*targets, strict=True)
    if sources != 1:
        raise click.UsageError("give either --orbits CATALOGUE or --known OBSERVATIONS.")
    if inputs.count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once.")
    if paths.count("-") > 1:
        raise click.UsageError("only one format can go to standard output.")
    if choices["candidates"] and {"identifications", "html"} & set(formats):
        raise click.UsageError("--candidates lists weak matches, so it writes no identifications or html.")
    if "identifications" in formats and (choices["submitter"] is None or choices["email"] is None):
        raise click.UsageError("identifications need --submitter NAME and --email ADDRESS.")
    if choices["split"] and ("identifications" not in formats or ("identifications", "-") in targets):
        raise click.UsageError("--split needs the identifications format, and a file name to number.")
