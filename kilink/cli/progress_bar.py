"""The progress bar of a terminal: stage, count, rate and time left."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich import progress as rich_progress
from rich.console import Console
from rich.text import Text

from kilink.cli.ending import on_sudden_end
from kilink.cli.progress import NotesOnly

_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


def _short(number: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * size:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.3g}"


class _Counts(rich_progress.ProgressColumn):
    def render(self, task: rich_progress.Task) -> Text:
        words = _short(task.completed) + (f"/{_short(task.total)}" if task.total else "")
        words += f" {task.fields['unit']}"
        if task.completed and task.elapsed:
            # The mean rate of the whole stage: units finish in bursts.
            rate = task.completed / task.elapsed
            words += f", {_short(rate)}/s"
            if task.remaining:
                minutes, seconds = divmod(round(max(task.remaining, 0.0) / rate), 60)
                words += f", {minutes}:{seconds:02} left"
        return Text(words, no_wrap=True)


class ProgressBar(NotesOnly):
    """One line that shows the current stage, and is gone when the run ends."""

    def __init__(self) -> None:
        self._display = rich_progress.Progress(
            rich_progress.TextColumn("{task.description}", markup=False),
            rich_progress.BarColumn(bar_width=14),
            _Counts(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._task: rich_progress.TaskID | None = None

    @contextmanager
    def shown(self) -> Iterator[Self]:
        descriptor = sys.stderr.fileno()
        with on_sudden_end(lambda: os.write(descriptor, _ERASE_LINE_AND_SHOW_CURSOR)), self._display:
            yield self

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        if self._task is not None:
            self._display.remove_task(self._task)
        self._task = self._display.add_task(stage, total=total, unit=unit)

    def advance(self, amount: int) -> None:
        if self._task is not None:
            self._display.advance(self._task, amount)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._display.stop()
        yield
        self._display.start()
