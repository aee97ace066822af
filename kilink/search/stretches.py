"""Hands the table to workers in stretches of whole days, each of which a process gets and indexes once.

A process lays its stretches side by side in arrays as long as the table, so rows keep their numbers and
nothing is cut out for a unit. The system gives memory only to the parts that are written.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise
from threading import Lock
from typing import Any

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.execution.digests import digest_arrays, digest_bytes
from kilink.execution.sharing import derived, shared
from kilink.execution.units import Arrays
from kilink.orbits.attributable import have_rates
from kilink.search.box_tree import BoxTrees
from kilink.search.night_index import FAST, NIGHT, NightIndex, index_nights
from kilink.search.table import SearchTable

_TRACKLETS_A_STRETCH = 50_000
_LABEL = np.dtype([("rows", "i8"), ("digest", "S64")])


class SharedColumn:
    """An array with an item for each row, in shared stretches. What is made of it lives with its label."""

    def __init__(self, name: str, starts: np.ndarray, values: np.ndarray, basis: bytes = b"") -> None:
        self._name, self._starts = name, starts
        self._parts = [shared(values[start:stop]) for start, stop in pairwise(starts.tolist())]
        digests = [derived(digest_arrays, part).encode() for part in self._parts]
        self.label = shared(np.array([(starts[-1], digest_bytes([basis, *digests]))], _LABEL))
        derived(_Copy, self.label).adopt(values)

    def holding(self, span: np.ndarray) -> Arrays:
        """The stretches with the rows from span[0] up to span[1]."""
        first, last = np.searchsorted(self._starts, [span[0], span[1] - 1], "right") - 1
        parts = {f"{self._name} {self._starts[k]}": self._parts[k] for k in range(first, last + 1)}
        return parts | {self._name: self.label, "starts": self._starts[first : last + 1], "span": span}


class Stretches:
    """The command's side."""

    def __init__(self, table: SearchTable) -> None:
        self.table, self._mjd = table, np.ascontiguousarray(table.attributables["mjd_tdb"])
        days = day_starts(self._mjd)
        cuts = days[np.searchsorted(days, np.arange(0, len(self._mjd), _TRACKLETS_A_STRETCH))]
        self.starts, self._has_singles = (
            np.union1d(cuts, days[-1:]),
            not have_rates(table.attributables).all(),
        )
        self._attributables = SharedColumn("table", self.starts, table.attributables)
        self._background = self.more("densities", table.background)

    def for_table(self, table: SearchTable) -> "Stretches":
        """A new background leaves the stretches of attributables, and their index, in place."""
        if table.attributables is not self.table.attributables:
            return Stretches(table)
        other = copy(self)
        other.table, other._background = table, self.more("densities", table.background)
        return other

    def around(self, rows: np.ndarray, days_before: float, days_after: float) -> Arrays:
        """A unit that may use all the tracklets from so long before the rows to so long after."""
        first = np.searchsorted(self._mjd, self._mjd[rows.min()] - days_before, "left")
        span = np.array([first, np.searchsorted(self._mjd, self._mjd[rows.max()] + days_after, "right")])
        unit = self._attributables.holding(span) | self._background.holding(span)
        return unit | {"has_singles": np.array(self._has_singles)}

    def more(self, name: str, values: np.ndarray) -> SharedColumn:
        """A further column, for `column_in` and `index_among`."""
        return SharedColumn(name, self.starts, values, self._attributables.label.tobytes())


class Latest:
    """Keeps a table's stretches from stage to stage, so that they are not sent and indexed again."""

    def __init__(self) -> None:
        self._kept: Stretches | None = None
        self._lock = Lock()

    def of(self, table: SearchTable) -> Stretches:
        with self._lock:
            if self._kept is None:
                self._kept = Stretches(table)
            elif self._kept.table is not table:
                self._kept = self._kept.for_table(table)
            return self._kept


class _Once:
    """Threads that want the same piece wait for the first."""

    def __init__(self) -> None:
        self._locks: dict[int, Lock] = {}
        self._made: dict[int, Any] = {}

    def each(self, make: Callable[[int], Any], unit: Arrays) -> list[Any]:
        """`make(start)` for each of the unit's stretches. First it takes those that no thread is making."""
        starts = unit["starts"].tolist()
        for waits in (False, True):
            for start in starts:
                if start not in self._made and (lock := self._locks.setdefault(start, Lock())).acquire(waits):
                    try:
                        if start not in self._made:
                            self._made[start] = make(start)
                    finally:
                        lock.release()
        return [self._made[start] for start in starts]


class _Copy:
    """A process's own copy of a column."""

    def __init__(self, label: np.ndarray) -> None:
        self._rows, self._once, self._lock = label["rows"][0], _Once(), Lock()
        self._values: np.ndarray | None = None
        self._is_whole = False

    def adopt(self, values: np.ndarray) -> None:
        self._values, self._is_whole = values, True

    def completed(self, unit: Arrays, name: str) -> np.ndarray:
        with self._lock:
            if self._values is None:
                self._values = np.empty(self._rows, unit[f"{name} {unit['starts'][0]}"].dtype)
            values = self._values

        def place(start: int) -> None:
            part = unit[f"{name} {start}"]
            values[start : start + len(part)].view(np.uint8)[:] = part.view(np.uint8)

        if not self._is_whole:
            self._once.each(place, unit)
        return values


class _Index:
    """A process's own index. A stretch's nodes start at twice its first row."""

    def __init__(self, label: np.ndarray) -> None:
        rows = label["rows"][0]
        bounds, links = np.empty((2, 2 * rows, 6), np.float32), np.empty((2, 2 * rows), np.int64)
        trees = BoxTrees(bounds[0], bounds[1], links[0], links[1], np.empty(0, np.int64))
        self._whole = NightIndex(np.empty(0, NIGHT), trees, np.empty(rows, FAST))
        self._once = _Once()

    def _add(self, unit: Arrays, chosen: np.ndarray | None, start: int) -> tuple[np.ndarray, np.ndarray]:
        """Gives the stretch's nights and their roots."""
        attributables, whole = unit[f"table {start}"], self._whole
        rows = np.arange(start, start + len(attributables))
        if chosen is not None:
            rows = rows[chosen[rows]]
            attributables = attributables.take(rows - start)
        if not len(rows):
            return whole.nights, whole.trees.roots
        nights, trees, fast = index_nights(attributables)
        nodes, fast["row"] = slice(2 * start, 2 * start + len(trees.item)), rows[fast["row"]]
        whole.trees.low[nodes], whole.trees.high[nodes] = trees.low, trees.high
        whole.trees.after[nodes] = trees.after + nodes.start
        whole.trees.item[nodes] = np.append(rows, -1)[trees.item]
        whole.fast[start : start + len(fast)] = fast
        nights["start"], nights["stop"] = rows[nights["start"]], rows[nights["stop"] - 1] + 1
        for name in ("fast_start", "fast_stop"):
            nights[name] += start
        return nights, trees.roots[:-1] + nodes.start

    def of(self, unit: Arrays, chosen: np.ndarray | None) -> NightIndex:
        parts, (first, stop) = self._once.each(partial(self._add, unit, chosen), unit), unit["span"]
        nights, roots = (
            np.concatenate([part[0] for part in parts]),
            np.concatenate([part[1] for part in parts]),
        )
        inside = (nights["stop"] > first) & (nights["start"] < stop)
        return self._whole._replace(
            nights=nights[inside], trees=self._whole.trees._replace(roots=roots[inside])
        )


def table_in(unit: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The attributables and their background. Only the rows of the unit's span may be read."""
    attributables, background = (derived(_Copy, unit[n]).completed(unit, n) for n in ("table", "densities"))
    return attributables, background


def column_in(unit: Arrays, name: str, field: str) -> np.ndarray:
    """A task's own copy of a field of a further column. It is zero outside the unit's stretches."""
    parts = {start: unit[f"{name} {start}"] for start in unit["starts"].tolist()}
    column = np.zeros(unit[name]["rows"][0], parts[unit["starts"][0]].dtype[field])
    for start, part in parts.items():
        column[start : start + len(part)] = part[field]
    return column


def index_in(unit: Arrays) -> NightIndex:
    """Of the nights that the unit's span touches."""
    return derived(_Index, unit["table"]).of(unit, None)


def index_among(unit: Arrays, name: str, chosen: np.ndarray) -> NightIndex:
    """As `index_in`, of the rows in a mask. That must follow from the further column `name` alone."""
    return derived(_Index, unit[name]).of(unit, chosen)
