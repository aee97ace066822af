"""Decides whether a stored unit applies, and stores the units that were computed.

A task sees nothing but its bound arguments and its unit's arrays. So every unit is cut again, and a stored
result is used only if both are unchanged. No stage lists what it depends on, and none can leave anything out.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from kilink.execution.digests import digest_bytes, digest_unit, task_digest
from kilink.execution.directory import UnitHeader, WorkDirectory
from kilink.execution.units import Arrays, Task, Unit, pack, unpack


class Checkpoints:
    """One run's use of a work directory."""

    def __init__(self, directory: WorkDirectory) -> None:
        self._directory = directory
        self._uses: Counter[str] = Counter()

    def jobs(
        self, stage: str, task: Task, units: Iterable[Unit], compute: Task
    ) -> Iterator[Callable[[], Arrays]]:
        """For each unit of one map, what gives its result on any thread: from the directory if it can."""
        self._uses[stage] += 1
        name, code = stage if self._uses[stage] == 1 else f"{stage}~{self._uses[stage]}", task_digest(task)
        return (
            partial(self._obtain, self._directory.unit_path(name, index), code, unit, compute)
            for index, unit in enumerate(units)
        )

    def _obtain(self, path: Path, code: str, unit: Unit, compute: Task) -> Arrays:
        given = digest_unit(arrays := unit())
        header, packed = self._directory.read_unit(path) or (None, bytearray())
        if header is None or (header.task, header.input) != (code, given):
            packed = bytearray().join(pack(compute(arrays)))
        own = UnitHeader(self._directory.run, code, given, digest_bytes([packed]))
        if own != header:
            self._directory.write_unit(path, own, packed)
        return unpack(packed)
