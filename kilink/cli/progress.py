"""Progress and notes on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from kilink.progress import Progress
from kilink.reports.text import printable


class NotesOnly(Progress):
    """Prints notes, and no bar: for logs and pipes."""

    def note(self, message: str) -> None:
        with self.paused():
            click.echo("\n".join(map(printable, f"kilink: {message}".split("\n"))), err=True)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the terminal to other output for the length of the block."""
        yield


@contextmanager
def open_progress() -> Iterator[NotesOnly]:
    """A progress bar if standard error is a terminal; notes in any case."""
    if sys.stderr is not None and sys.stderr.isatty():
        from kilink.cli.progress_bar import ProgressBar

        with ProgressBar().shown() as bar:
            yield bar
    else:
        yield NotesOnly()
