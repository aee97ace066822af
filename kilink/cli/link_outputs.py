"""The places and formats to which one run of `kilink link` or `kilink report` writes."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, TextIO

import click
import numpy as np

from kilink.astrometry.formats.ades.context import read_context
from kilink.cli import options
from kilink.cli.output import open_output, require_writable_folder
from kilink.cli.plotting import save_figure
from kilink.cli.progress import NotesOnly
from kilink.cli.sinks import KeptNotes, Sink, SplitSink, screen_of
from kilink.errors import KilinkError
from kilink.reports.layout import Screen
from kilink.reports.link_formats import link_format
from kilink.reports.link_records import FoundBlock, FoundLink
from kilink.reports.submission import ADVISED_LINKS_A_FILE, Submitter

Sinks = list[tuple[str, Sink[FoundLink] | SplitSink[FoundLink]]]


class LinkOutputs:
    """Checks the command's choices and opens its files before the run, which may be long."""

    def __init__(self, choices: dict[str, Any], named: bool = False, stored: bool = False) -> None:
        """`named`: the links are those of `fit`. `stored`: they are a store's."""
        self._choices, self._named, self._stored = choices, named, stored
        self._targets = targets = [(choices["format_name"], choices["output"] or "-"), *choices["also"]]
        self.formats = [name for name, _ in targets]
        as_ades, header = not {"ades-psv", "ades-xml"}.isdisjoint(self.formats), choices.get("ades_header")
        if header and not as_ades:
            raise click.UsageError("--ades-header applies only to the formats ades-psv and ades-xml.")
        self.need_records = as_ades or not {"obs80", "html"}.isdisjoint(self.formats)
        self._context = read_context(header) if header else None
        self._streams: list[TextIO | None] = []  # None where the output is split
        self._sinks: Sinks = []
        self._drawn: FoundLink | None = None
        # The formats that are submissions, each with its header's station; and what a store is to remember.
        self.submissions = {name: None for name in self.formats if name == "identifications"} | {
            name: self._context.station for name in self.formats if self._context and name.startswith("ades")
        }
        self.submitted: list[tuple[FoundLink, str | None]] = []
        self.marks: Counter[str] = Counter()  # as `link_summary` takes them
        if choices["plot_link"] is not None and choices["plot"] is None:
            raise click.UsageError("--plot-link needs --plot FILE.")
        if [path for _, path in targets].count("-") > 1:
            raise click.UsageError("only one format can go to standard output.")
        if "identifications" in self.formats:
            if choices["submitter"] is None or choices["email"] is None:
                raise click.UsageError("identifications need --submitter NAME and --email ADDRESS.")
            if choices["split"] and ("identifications", "-") in targets:
                raise click.UsageError("--split needs a file name to number; give -o FILE.")
            Submitter(choices["submitter"], choices["email"], choices["comment"])  # checks them
        elif choices["split"]:
            raise click.UsageError("--split applies only to the identifications format.")

    def open(self, stack: ExitStack, progress: NotesOnly) -> NotesOnly:
        """Gives the progress to use for the run."""
        self._progress = KeptNotes(progress)
        for format_name, path in self._targets:
            if format_name == "identifications" and self._choices["split"]:
                require_writable_folder(path)
                self._streams.append(None)
            else:
                self._streams.append(stack.enter_context(open_output(path)))
        return self._progress

    def write(self, links: Iterable[FoundLink]) -> None:
        for found in links:
            record = found.record
            self._sinks = self._sinks or self._new_sinks(named="name" in record)
            is_withdrawn = record.get("change") == "withdrawn"
            for name, sink in self._sinks:
                before = sink.written
                if name in options.FORMATS or not is_withdrawn:
                    sink.add(found)
                if found.kept and name in self.submissions and sink.written > before:
                    self.submitted.append((found, self.submissions[name]))
            if is_withdrawn:
                continue
            self.marks.update(links=1, tracklets=len(record["tracklets"]))
            self.marks.update(met=record["mpc_rules"]["met"], rival=record["close_rival"])
            if self._drawn is None and self._choices["plot_link"] in (None, record["id"]):
                self._drawn = found

    def write_blocks(self, blocks: Iterable[FoundBlock]) -> None:
        """JSON Lines, of which Parquet is made, are ready. Other formats need each link as an object."""
        for block in blocks:
            if not set(self.formats) <= {"jsonl", "parquet"} or self._choices["plot"] is not None:
                self.write(block)
                continue
            self._sinks = self._sinks or self._new_sinks(named=False)
            for _, sink in self._sinks:
                assert isinstance(sink, Sink)
                sink.add_bodies(block.json_lines, len(block.links))
            met = np.count_nonzero(~np.any(list(block.missed.values()), axis=0))
            self.marks.update(links=len(block.links), tracklets=len(block.links.rows), met=int(met))
            self.marks.update(rival=int(block.links.figures["close_rival"].sum()))

    def finish(self, summary: list[str]) -> list[str]:
        """Gives the closing summary, with what the formats left out."""
        sinks = self._sinks or self._new_sinks(self._named)
        summary = [*summary, *self._remarks(sinks)]
        for _, sink in sinks:
            sink.finish(summary, self._progress.notes)
        return summary

    def draw(self) -> None:
        plot, wanted = self._choices["plot"], self._choices["plot_link"]
        if plot is not None and self._drawn is not None:
            from kilink.reports.link_plot import link_figure

            save_figure(link_figure(self._drawn), plot)
        elif wanted is not None:
            raise KilinkError(f"{plot} was not written: there is no link {wanted}")
        elif plot is not None:
            click.echo(f"{click.format_filename(plot)} was not written: there is no link to draw.", err=True)

    def _new_sinks(self, named: bool) -> Sinks:
        sinks: Sinks = []
        for (name, path), stream in zip(self._targets, self._streams, strict=True):
            screen = Screen() if stream is None else screen_of(stream)
            layout = link_format(name, self._choices, self._context, screen, named, self._stored)
            if stream is None:
                sinks.append((name, SplitSink(layout, path, self._choices["split"])))
            else:
                sinks.append((name, Sink(layout, stream, self._progress)))
        return sinks

    def _remarks(self, sinks: Sinks) -> list[str]:
        lines: list[str] = []
        for name, sink in sinks:
            lines += sink.layout.omissions.lines(name)
            if (
                name == "identifications"
                and not self._choices["split"]
                and sink.written > ADVISED_LINKS_A_FILE
            ):
                lines.append(f"{name}: the MPC advises smaller files; add --split {ADVISED_LINKS_A_FILE}")
        return lines
