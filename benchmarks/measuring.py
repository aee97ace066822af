"""Runs commands as a user would, and measures what they cost."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click

EXAMPLES = Path(__file__).parents[1] / "examples"
INPUT_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
RSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024

Command = Sequence[str | Path | float]

command_argument = click.argument("command", type=click.Choice(["batch", "link"]))
file_argument = click.argument("file", type=INPUT_FILE)
kilink_options = click.argument("options", nargs=-1, metavar="[-- KILINK OPTIONS]")


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float  # a child starts at its parent's size, so this is never below the benchmark's own

    def __str__(self) -> str:
        return f"{self.wall_s:8.2f} s wall {self.cpu_s:8.2f} s CPU {self.peak_mb:7.0f} MB"


def kilink(*arguments: str | Path | float) -> list[str]:
    return [sys.executable, "-m", "kilink", *map(str, arguments)]


def measure(command: Command, output: Path | str = os.devnull, folder: Path | None = None) -> Cost:
    """Standard output goes to `output`. A failure stops the benchmark."""
    words = [str(word) for word in command]
    with open(output, "wb") as results, tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=results, stderr=log, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            reason = log.read()[-3000:].decode(errors="replace")
            raise click.ClickException(f"{' '.join(words)} ended with status {process.returncode}\n{reason}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / RSS_PER_MB)


def measure_in_turns(commands: Sequence[Command], repeats: int) -> list[Cost]:
    """Each command's fastest run. They take turns, so that a busy spell of the machine spares none."""
    rounds = [[measure(command) for command in commands] for _ in range(repeats)]
    return [min(costs) for costs in zip(*rounds, strict=True)]


def warm_up(command: str, *options: str) -> None:
    """Compiles the kernels, so that no measurement includes that."""
    measure(kilink("compile"))
    measure(kilink(command, EXAMPLES / "itf.txt", EXAMPLES / "years.txt", *options))


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
