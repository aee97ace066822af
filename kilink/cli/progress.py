"""Progress and notes on standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import click

from kilink.cli.ending import on_sudden_end
from kilink.compiling.ahead import on_progress
from kilink.progress import Progress
from kilink.text import printable

_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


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
        with ProgressBar().shown() as bar:
            yield bar
    else:
        yield NotesOnly()


def _short(number: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * size:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.3g}"


def _counts(done: float, total: float | None, unit: str, seconds: float) -> str:
    words = _short(done) + (f"/{_short(total)}" if total else "") + f" {unit}"
    if done and seconds:
        words += f", {_short(done / seconds)}/s"  # the mean of the whole stage: units finish in bursts
        if total and total > done:
            words += ", {}:{:02} left".format(*divmod(round((total - done) * seconds / done), 60))
    return words


class ProgressBar(NotesOnly):
    """One line that shows the current stage, and is gone when the run ends."""

    def __init__(self) -> None:
        from rich import progress as rich_progress  # slow to import, and only a terminal needs it
        from rich.console import Console
        from rich.text import Text

        self._compiling = Text()
        self._display = rich_progress.Progress(
            rich_progress.TextColumn("{task.description}", markup=False),
            rich_progress.BarColumn(bar_width=14),
            rich_progress.TextColumn("{task.fields[counts]}", markup=False),
            rich_progress.RenderableColumn(self._compiling),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._task: rich_progress.TaskID | None = None

    @contextmanager
    def shown(self) -> Iterator[Self]:
        descriptor = sys.stderr.fileno()
        with (
            on_sudden_end(lambda: os.write(descriptor, _ERASE_LINE_AND_SHOW_CURSOR)),
            self._display,
            on_progress(self._count_compiled),
        ):
            yield self

    def _count_compiled(self, done: int, total: int) -> None:
        self._compiling.plain = f"(compiled {done}/{total})" if done < total else ""

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        if self._task is not None:
            self._display.remove_task(self._task)
        self._task = self._display.add_task(stage, total=total, unit=unit, counts=unit)

    def advance(self, amount: int) -> None:
        if self._task is not None:
            (task,) = self._display.tasks
            counts = _counts(task.completed + amount, task.total, task.fields["unit"], task.elapsed or 0.0)
            self._display.update(self._task, advance=amount, counts=counts)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._display.stop()
        yield
        self._display.start()
