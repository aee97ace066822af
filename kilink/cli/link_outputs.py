"""The places and formats to which one run of `kilink link` writes."""

from contextlib import ExitStack
from typing import Any, TextIO

import click

from kilink.cli.output import open_output, require_writable_folder
from kilink.cli.progress import NotesOnly
from kilink.cli.sinks import Sink, SplitSink, screen_of
from kilink.reports.layout import Layout, Screen
from kilink.reports.link_records import FoundLink
from kilink.reports.link_rows import link_layout
from kilink.reports.submission import ADVISED_LINKS_A_FILE, Submitter, identifications, renamed_records
from kilink.text import counted

Sinks = list[tuple[str, Sink[FoundLink] | SplitSink[FoundLink]]]


class LinkOutputs:
    """Checks the command's choices and opens its files before the run, which may be long."""

    def __init__(self, choices: dict[str, Any]) -> None:
        self._choices = choices
        targets = [(choices["format_name"], choices["output"] or "-"), *choices["also"]]
        self.formats, self.paths = zip(*targets, strict=True)
        self.need_records = "obs80" in self.formats
        self._streams: list[TextIO | None] = []  # None where the output is split
        if self.paths.count("-") > 1:
            raise click.UsageError("only one format can go to standard output.")
        if "identifications" in self.formats:
            if choices["submitter"] is None or choices["email"] is None:
                raise click.UsageError("identifications need --submitter NAME and --email ADDRESS.")
            if choices["split"] and ("identifications", "-") in targets:
                raise click.UsageError("--split needs a file name to number; give -o FILE.")
            self._submitter = Submitter(choices["submitter"], choices["email"], choices["comment"])
        elif choices["split"]:
            raise click.UsageError("--split applies only to the identifications format.")

    def open(self, stack: ExitStack) -> None:
        for format_name, path in zip(self.formats, self.paths, strict=True):
            if format_name == "identifications" and self._choices["split"]:
                require_writable_folder(path)
                self._streams.append(None)
            else:
                self._streams.append(stack.enter_context(open_output(path)))

    def sinks(self, progress: NotesOnly) -> Sinks:
        sinks: Sinks = []
        for name, path, stream in zip(self.formats, self.paths, self._streams, strict=True):
            if stream is None:
                sinks.append((name, SplitSink(self._layout(name, Screen()), path, self._choices["split"])))
            else:
                sinks.append((name, Sink(self._layout(name, screen_of(stream)), stream, progress)))
        return sinks

    def remarks(self, sinks: Sinks) -> list[str]:
        """What the closing summary should add."""
        lines = []
        for name, sink in sinks:
            if sink.left_out:
                lines.append(f"{name}: {counted(sink.left_out, 'link')} left out: {sink.layout.leaves_out}")
            if (
                name == "identifications"
                and not self._choices["split"]
                and sink.written > ADVISED_LINKS_A_FILE
            ):
                lines.append(f"{name}: the MPC advises smaller files; add --split {ADVISED_LINKS_A_FILE}")
        return lines

    def _layout(self, format_name: str, screen: Screen) -> Layout[FoundLink]:
        match format_name:
            case "identifications":
                return identifications(self._submitter, not self._choices["all_links"])
            case "obs80":
                return renamed_records()
        return link_layout(format_name, screen, self._choices["residuals"])
