"""Many arcs in three flat arrays, as they pass between stages and workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import MOST_TRACKLETS, ORBIT


class Columns(NamedTuple):
    """Arc k has rows[starts[k]:starts[k + 1]]."""

    orbits: np.ndarray
    starts: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class ArcSet:
    orbits: np.ndarray  # ORBIT
    sizes: np.ndarray
    rows: np.ndarray  # of each arc in turn

    def __len__(self) -> int:
        return len(self.orbits)

    @property
    def columns(self) -> Columns:
        return Columns(self.orbits, np.append(0, np.cumsum(self.sizes)), self.rows)

    @property
    def log_odds(self) -> np.ndarray:
        return self.orbits["support"] + self.orbits["anchor"]

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last row of each arc."""
        starts = self.columns.starts
        return self.rows[starts[:-1]], self.rows[starts[1:] - 1]

    def select(self, which: np.ndarray) -> "ArcSet":
        """`which` is a mask, or positions in any order."""
        sizes, starts = self.sizes[which], self.columns.starts[:-1][which]
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return ArcSet(self.orbits[which], sizes, self.rows[np.repeat(starts, sizes) + within])

    def renumbered(self, rows: np.ndarray) -> "ArcSet":
        return ArcSet(self.orbits, self.sizes, rows)

    def owners(self, tracklets: int) -> np.ndarray:
        """For each tracklet, the last arc that holds it, or −1."""
        owners = np.full(tracklets, -1)
        owners[self.rows] = np.repeat(np.arange(len(self)), self.sizes)
        return owners

    def to_arrays(self) -> Arrays:
        return {"arc_orbits": self.orbits, "arc_sizes": self.sizes, "arc_rows": self.rows}

    @staticmethod
    def from_arrays(arrays: Arrays) -> "ArcSet":
        return ArcSet(arrays["arc_orbits"], arrays["arc_sizes"], arrays["arc_rows"])

    @staticmethod
    def joined(sets: Iterable["ArcSet"]) -> "ArcSet":
        parts = [ArcSet(np.empty(0, ORBIT), np.empty(0, np.int64), np.empty(0, np.int64)), *sets]
        return ArcSet(
            *(np.concatenate([getattr(p, name) for p in parts]) for name in ("orbits", "sizes", "rows"))
        )


class Collector(NamedTuple):
    """Where a kernel puts the arcs it finds, until `is_full`."""

    columns: Columns
    filled: np.ndarray  # of one element

    def drain(self) -> ArcSet:
        (orbits, starts, rows), count = self.columns, self.filled[0]
        self.filled[0] = 0
        return ArcSet(orbits[:count].copy(), np.diff(starts[: count + 1]), rows[: starts[count]].copy())


_ROOM = 4096


def new_collector() -> Collector:
    rows = np.empty(8 * _ROOM + MOST_TRACKLETS, np.int64)
    return Collector(
        Columns(np.zeros(_ROOM, ORBIT), np.zeros(_ROOM + 1, np.int64), rows), np.zeros(1, np.int64)
    )


@kernel
def is_full(collector: Collector) -> bool:
    """Half the room is kept for the rest of the seed in hand."""
    return 2 * collector.filled[0] > _ROOM or collector.columns.starts[collector.filled[0]] > 4 * _ROOM


@kernel
def collect(collector: Collector, arc: Any) -> None:
    (orbits, starts, rows), count = collector.columns, collector.filled[0]
    if count < len(orbits) and starts[count] + arc.size <= len(rows):
        orbits[count], starts[count + 1] = arc.orbit, starts[count] + arc.size
        for k in range(arc.size):
            rows[starts[count] + k] = arc.rows[k]
        collector.filled[0] += 1


@kernel
def load_arc(columns: Columns, number: int, arc: Any) -> None:
    arc.orbit, arc.size = columns.orbits[number], columns.starts[number + 1] - columns.starts[number]
    for k in range(arc.size):
        arc.rows[k] = columns.rows[columns.starts[number] + k]
