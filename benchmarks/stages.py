"""Where `kilink batch` or `kilink link` spends its time and memory, stage by stage and task by task."""

import os
import resource
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np

from benchmarks import measuring
from kilink.cli.main import cli
from kilink.cli.progress import NotesOnly
from kilink.execution.runner import Runner
from kilink.execution.sharing import derived
from kilink.execution.units import Arrays, Task

_READING = ("starting", "reading", "grouping", "fitting tracklets")


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time(), time.thread_time()])


class StageClock(NotesOnly):
    """Stages of one name are added up. The main thread's time is what no --jobs or cluster shares."""

    def __init__(self) -> None:
        self._seconds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
        self._done: dict[str, int] = defaultdict(int)
        self._units: dict[str, str] = {}
        self._peak_mb: dict[str, float] = {}
        self.start()

    def start(self) -> None:
        self._stage, self._since = "starting", _clocks()

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        now = _clocks()
        self._seconds[self._stage] += now - self._since
        self._peak_mb[self._stage] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / measuring.RSS_PER_MB
        self._stage, self._since, self._units[stage] = stage, now, unit

    def advance(self, amount: int) -> None:
        self._done[self._stage] += amount

    @property
    def tracklets(self) -> int:
        return self._done["measuring density"]

    @property
    def cpu_after_reading_s(self) -> float:
        return sum(seconds[1] for stage, seconds in self._seconds.items() if stage not in _READING)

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
        with self._lock:
            sizes_mb = (sum(map(_bytes_not_yet_sent, side.values())) / 1e6 for side in (arrays, result))
            cost = (time.thread_time() - start, next(sizes_mb), next(sizes_mb))
            self._costs[(task.func if isinstance(task, partial) else task).__name__].append(cost)
        return result

    def report(self) -> None:
        print(f"\n{'task':38}{'units':>9}{'CPU s':>9}{'MB in':>9}{'MB out':>9}{'longest s':>11}")
        for name, costs in self._costs.items():
            print(f"{name:38}{len(costs):9}{_columns(np.sum(costs, axis=0))}{max(costs)[0]:11.2f}")


def _unsent(array: np.ndarray) -> list[int]:
    return [array.nbytes]


def _bytes_not_yet_sent(array: np.ndarray) -> int:
    unsent = derived(_unsent, array)
    return unsent.pop() if unsent else 0


@contextmanager
def _on_cluster(workers: int, command: str, options: tuple[str, ...], stages: StageClock) -> Iterator[str]:
    """Gives the scheduler's address. Afterwards, tells what the command sent and its share of the work."""
    from distributed import Client
    from psutil import Process
    from tornado.iostream import IOStream

    from benchmarks.loopback import loopback_cluster

    sent, write = [], IOStream.write_to_fd

    def counted_write(stream: IOStream, data: memoryview) -> int:
        sent.append(count := write(stream, data))
        return count

    with loopback_cluster(workers) as cluster:

        def cpu_s() -> np.ndarray:
            return np.array([sum(Process(process.pid).cpu_times()[:2]) for process in cluster.processes])

        measuring.warm_up(command, *options, "--scheduler", cluster.address)
        before = cpu_s()
        stages.start()  # a cluster is up before the command begins
        with patch.object(IOStream, "write_to_fd", counted_write):
            yield cluster.address
        (scheduler_s, *workers_s), own_s = cpu_s() - before, stages.cpu_after_reading_s
        with Client(cluster.address, set_as_default=False) as client:
            peak = max(client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss).values())
    share = own_s / (own_s + scheduler_s + sum(workers_s))
    print(f"\nsent {sum(sent) / 1e6:,.0f} MB: {sum(sent) / stages.tracklets:,.0f} bytes a tracklet")
    print(f"CPU after reading: command {own_s:.1f} s ({share:.1%})", end=", ")
    print(f"scheduler {scheduler_s:.1f} s, workers {sum(workers_s):.1f} s")
    print(f"a worker's peak memory: {peak / measuring.RSS_PER_MB:,.0f} MB")


def _columns(values: np.ndarray) -> str:
    return "".join(f"{value:9.2f}" for value in values)


@click.command(help=f"{__doc__}\n\nPeak memory is the process's, up to the end of each stage.")
@measuring.command_argument
@measuring.file_argument
@measuring.kilink_options
@click.option("-o", "--output", default=os.devnull, help="Keep the JSON Lines here.")
@click.option("--workers", default=0, help="Run on so many one-thread Dask workers, on loopback.")
def main(command: str, file: Path, options: tuple[str, ...], output: str, workers: int) -> None:
    measuring.warm_up(command, *options)
    stages, tasks = StageClock(), TaskClock()
    with ExitStack() as stack:
        if workers:
            options += ("--scheduler", stack.enter_context(_on_cluster(workers, command, options, stages)))
        stack.enter_context(patch(f"kilink.cli.{command}.open_progress", lambda: nullcontext(stages)))
        stack.enter_context(patch.object(Runner, "_compute", tasks.compute))
        cli.main([command, str(file), "--format", "jsonl", "-o", output, *options], standalone_mode=False)
        stages.report()
    if not workers:
        tasks.report()


if __name__ == "__main__":
    main()
