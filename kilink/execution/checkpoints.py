"""Decides whether a stored unit applies, and stores the units that were computed.

A run is deterministic. So the same program, given the same input and options and the same results from
other stages, cuts the same unit at the same place: that is a unit's context, and if it matches, the unit is
not cut again. If it does not, the unit is cut, and its result is reused only if its task and input match.
"""

import json
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from kilink.execution.digests import digest_bytes, digest_unit, program_digest, task_digest
from kilink.execution.directory import UnitHeader, WorkDirectory
from kilink.execution.units import Arrays, Task, Unit, pack, unpack


def _digest_values(*values: object) -> str:
    return digest_bytes([json.dumps(values).encode()])


class Checkpoints:
    """One run's use of a work directory."""

    def __init__(self, directory: WorkDirectory, derived: str = "") -> None:
        self.directory = directory
        self.asked = _digest_values(directory.run, derived)
        self.handed_over: dict[str, str] = {}  # for each stage, a digest of the results it has given so far
        self.drawing: set[str] = set()  # the stages that are waiting for their next unit
        self._uses: Counter[str] = Counter()

    def stage(self, name: str, task: Task) -> "Stage":
        self._uses[name] += 1
        return Stage(self, name if self._uses[name] == 1 else f"{name}~{self._uses[name]}", task)


class Stage:
    """The units of one map. Only the jobs that it returns run on other threads."""

    def __init__(self, checkpoints: Checkpoints, name: str, task: Task) -> None:
        self._directory, self._handed_over = checkpoints.directory, checkpoints.handed_over
        self._drawing, self._asked = checkpoints.drawing, checkpoints.asked
        self._name, self._task = name, task_digest(task)
        self._waiting: deque[Path] = deque()
        self._results: dict[Path, str] = {}

    def jobs(self, units: Iterable[Unit], compute: Task) -> Iterator[Callable[[], Arrays]]:
        """For each unit, what gives its result: from the directory if it can."""
        self._drawing.add(self._name)
        for index, unit in enumerate(units):
            # A stage that is drawing is this one or feeds on it. How far it has got depends on the jobs.
            upstream = sorted(item for item in self._handed_over.items() if item[0] not in self._drawing)
            facts = (program_digest(), self._asked, self._task, self._name, index, upstream)
            self._waiting.append(self._directory.unit_path(self._name, index))
            self._drawing.remove(self._name)
            yield partial(self._obtain, self._waiting[-1], _digest_values(*facts), unit, compute)
            self._drawing.add(self._name)
        self._drawing.remove(self._name)

    def hand_over(self) -> None:
        """The oldest job's result goes to the caller, and may shape other stages from now on."""
        result = self._results.pop(self._waiting.popleft())
        self._handed_over[self._name] = _digest_values(self._handed_over.get(self._name), result)

    def _obtain(self, path: Path, context: str, unit: Unit, compute: Task) -> Arrays:
        header, packed = self._directory.read_unit(path) or (None, bytearray())
        if header is None or header.context != context:
            arrays = unit()
            given = digest_unit(arrays)
            if header is None or (header.task, header.input) != (self._task, given):
                packed = bytearray().join(pack(compute(arrays)))
            header = UnitHeader(self._directory.run, context, self._task, given, digest_bytes([packed]))
            self._directory.write_unit(path, header, packed)
        self._results[path] = header.result
        return unpack(packed)
