"""Streams results, in some layout, to a terminal, a pipe or files."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, TextIO

import click

from kilink.cli.ending import SIGPIPE, end_now
from kilink.cli.output import open_output
from kilink.cli.overwriting import numbered
from kilink.cli.progress import NotesOnly
from kilink.errors import KilinkError
from kilink.reports.layout import Item, Layout, Screen
from kilink.reports.writer import Writer


def screen_of(stream: TextIO) -> Screen:
    if not stream.isatty():
        return Screen()
    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return Screen(shutil.get_terminal_size().columns, colour)


class KeptNotes(NotesOnly):
    """Passes everything on, and keeps the notes for a layout's `closing`."""

    def __init__(self, progress: NotesOnly) -> None:
        self.notes: list[str] = []
        self._progress = progress

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        self._progress.begin(stage, total, unit)

    def advance(self, amount: int) -> None:
        self._progress.advance(amount)

    def note(self, message: str) -> None:
        self.notes.append(message)
        self._progress.note(message)

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._progress.paused():
            yield


class Sink(Writer[Item]):
    """Writes each item to a stream as it comes."""

    def __init__(self, layout: Layout[Item], stream: TextIO, progress: NotesOnly) -> None:
        super().__init__(layout, self._show)
        self._stream, self._progress = stream, progress

    def finish(self, summary: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        super().finish(summary, notes)
        if self.written and self.layout.key:
            with self._progress.paused():
                click.echo("\n".join(map(screen_of(sys.stderr).dim, self.layout.key)), err=True)

    def _show(self, text: bytes) -> None:
        if self._stream.isatty():
            if self.layout.parquet:
                raise KilinkError("Parquet is not text for a terminal; give -o FILE")
            with self._progress.paused():
                self._stream.write(text.decode())
                self._stream.flush()
            return
        try:
            self._stream.buffer.write(text)
            self._stream.buffer.flush()
        except BrokenPipeError:
            end_now(SIGPIPE)  # unwinding would wait for the units under way


class SplitSink(Generic[Item]):
    """Writes NAME-001.EXT, NAME-002.EXT and so on, each a whole document, once the run is complete."""

    def __init__(self, layout: Layout[Item], path: str, items_a_file: int) -> None:
        self.layout, self.written = layout, 0
        self._path, self._items_a_file = Path(path), items_a_file
        self._bodies: list[bytes] = []

    def add(self, item: Item) -> None:
        if body := self.layout.body(item):
            self._bodies.append(body)
            self.written += 1

    def finish(self, _summary: Iterable[str] = (), _notes: Iterable[str] = ()) -> None:
        for number, start in enumerate(range(0, self.written, self._items_a_file), 1):
            bodies = self.layout.separator.join(self._bodies[start : start + self._items_a_file])
            with open_output(numbered(self._path, number)) as stream:
                stream.buffer.write(self.layout.head + bodies + self.layout.tail)
