"""Runs units of work on this machine's threads."""

import os
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

from kilink.execution.units import Arrays, Task, Unit

if TYPE_CHECKING:
    from kilink.execution.checkpoints import Checkpoints

_BACKLOG = 4  # while one unit is slow, so many times the usual number may go ahead of it


def available_cores() -> int:
    """Those this process may use, which under Slurm or taskset are fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Runner:
    """Maps a task over units. Results come in the order of the units, however many threads there are."""

    def __init__(self, jobs: int | None = None, checkpoints: "Checkpoints | None" = None) -> None:
        self.jobs = jobs or available_cores()
        self._checkpoints = checkpoints
        self._pool = ThreadPoolExecutor(self.jobs, "kilink")  # shared, so that two maps together use `jobs`

    def map(self, stage: str | None, task: Task, units: Iterable[Unit]) -> Generator[Arrays, None, None]:
        """`stage` names the results for a work directory; None means not worth keeping or sending.

        Units are drawn and cut ahead of the results, by an amount that varies. So a unit may depend on the
        results of other maps, but not on anything that changes as this map's results are consumed.
        """
        abandoned = Event()
        running: deque[Future[Arrays]] = deque()

        def compute(arrays: Arrays) -> Arrays:
            return self._compute(task, arrays, abandoned)

        def run(unit: Unit) -> Arrays:
            return compute(unit())

        def next_result() -> Arrays:
            result = running[0].result()
            running.popleft()
            return result

        try:
            for job in (
                self._checkpoints.jobs(stage, task, units, compute)
                if self._checkpoints and stage is not None
                else (partial(run, unit) for unit in units)
            ):
                running.append(self._pool.submit(job))
                while not self._has_room(running):
                    yield next_result()
            while running:
                yield next_result()
        finally:
            abandoned.set()
            # Once the caller goes on, what a unit is cut from may change.
            wait([future for future in running if not future.cancel()])

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _has_room(self, running: deque[Future[Arrays]]) -> bool:
        """Waits until another unit may start, or else the first result should be taken."""
        while len(running) >= (ahead := self._units_ahead()):
            unfinished = [future for future in running if not future.done()]
            if running[0].done() or len(running) >= _BACKLOG * ahead:
                return False
            if len(unfinished) < ahead:
                break
            wait(unfinished, return_when=FIRST_COMPLETED)
        return True

    def _units_ahead(self) -> int:
        return 4 * self.jobs

    def _compute(self, task: Task, arrays: Arrays, abandoned: Event) -> Arrays:
        return task(arrays)
