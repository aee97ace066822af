"""Runs units of work on this machine's threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

Arrays = dict[str, np.ndarray]
Unit = Callable[[], Arrays]  # cuts out the unit's input, when and if it is needed
Task = Callable[[Arrays], Arrays]  # a module-level function or a partial of one; deterministic


class Runner:
    """Maps a task over units. Results come in the order of the units, however many threads there are."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs or os.cpu_count() or 1

    def map(self, stage: str | None, task: Task, units: Iterable[Unit]) -> Iterator[Arrays]:
        """`stage` names the results, once in a run, for a work directory; None means not worth keeping."""
        with ThreadPoolExecutor(self.jobs) as pool:
            running: deque[Future[Arrays]] = deque()
            for unit in units:
                running.append(pool.submit(lambda unit=unit: task(unit())))
                if len(running) > 2 * self.jobs:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
