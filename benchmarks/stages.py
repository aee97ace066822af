"""Where `kilink batch` or `kilink link` spends its time and memory, stage by stage and task by task."""

import os
import resource
import threading
import time
from collections import defaultdict
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np

from benchmarks import measuring
from kilink.cli.main import cli
from kilink.cli.progress import NotesOnly
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, Task


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time(), time.thread_time()])


class StageClock(NotesOnly):
    """Stages of one name are added up. The main thread's time is what no --jobs or cluster shares."""

    def __init__(self) -> None:
        self._seconds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
        self._done: dict[str, int] = defaultdict(int)
        self._units: dict[str, str] = {}
        self._peak_mb: dict[str, float] = {}
        self._stage, self._since = "starting", _clocks()

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        now = _clocks()
        self._seconds[self._stage] += now - self._since
        self._peak_mb[self._stage] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / measuring.RSS_PER_MB
        self._stage, self._since, self._units[stage] = stage, now, unit

    def advance(self, amount: int) -> None:
        self._done[self._stage] += amount

    def report(self) -> None:
        self.begin("", None, "")
        print(f"{'stage':38}{'wall s':>9}{'CPU s':>9}{'main s':>9}{'peak MB':>9}  rate")
        for stage, seconds in self._seconds.items():
            rate = (
                f"{self._done[stage] / seconds[0]:,.0f} {self._units[stage]}/s" if self._done[stage] else ""
            )
            print(f"{stage:38}{_columns(seconds)}{self._peak_mb[stage]:9.0f}  {rate}")
        total = np.sum(list(self._seconds.values()), axis=0)
        print(f"{'total':38}{_columns(total)}{max(self._peak_mb.values()):9.0f}")


class TaskClock:
    """What the units cost, and how much data a cluster would carry for them."""

    def __init__(self) -> None:
        self._costs: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        self._lock = threading.Lock()

    def compute(self, task: Task, arrays: Arrays, _abandoned: threading.Event) -> Arrays:
        start = time.thread_time()
        result = task(arrays)
        sizes_mb = (sum(array.nbytes for array in side.values()) / 1e6 for side in (arrays, result))
        cost = (time.thread_time() - start, next(sizes_mb), next(sizes_mb))
        with self._lock:
            self._costs[(task.func if isinstance(task, partial) else task).__name__].append(cost)
        return result

    def report(self) -> None:
        print(f"\n{'task':38}{'units':>9}{'CPU s':>9}{'MB in':>9}{'MB out':>9}{'longest s':>11}")
        for name, costs in self._costs.items():
            print(f"{name:38}{len(costs):9}{_columns(np.sum(costs, axis=0))}{max(costs)[0]:11.2f}")


def _columns(values: np.ndarray) -> str:
    return "".join(f"{value:9.2f}" for value in values)


@click.command(help=f"{__doc__}\n\nPeak memory is the process's, up to the end of each stage.")
@measuring.command_argument
@measuring.file_argument
@measuring.kilink_options
@click.option("-o", "--output", default=os.devnull, help="Keep the JSON Lines here.")
def main(command: str, file: Path, options: tuple[str, ...], output: str) -> None:
    measuring.warm_up(command, *options)
    stages, tasks = StageClock(), TaskClock()
    with (
        patch(f"kilink.cli.{command}.open_progress", lambda: nullcontext(stages)),
        patch.object(Runner, "_compute", tasks.compute),
    ):
        cli.main([command, str(file), "--format", "jsonl", "-o", output, *options], standalone_mode=False)
    stages.report()
    tasks.report()


if __name__ == "__main__":
    main()
