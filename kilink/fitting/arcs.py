"""Arcs: some tracklets and the orbit through them, singly as kernels hold them, and many in flat arrays."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.ordering import concatenated, reordered
from kilink.caps import Cap
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.fitting.admissible import has_rate
from kilink.orbits.forces import Perturbers
from kilink.orbits.integrator import PATH
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import APPARITION_DAYS, MOST_TRACKLETS

# What is kept of an arc between stages. Its tracklets are stored beside it.
ORBIT = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 6),
        ("offsets", "f8", (6, 6)),  # six independent 1σ errors of the state
        ("chi2", "f8"),
        ("worst_chi2", "f8"),  # of one tracklet
        ("support", "f8"),  # ln odds against coincidence, but for a term that `anchor` holds
        ("anchor", "f8"),
        ("weakest", "f8"),  # ln odds that its least certain end belongs
        ("rival", "f8"),  # ln odds that it is not one body, once it has been judged
        ("log_prior", "f8"),  # the part of `support` that the model of detection and the background give
        ("log_population", "f8"),  # the part that the population gives
        ("anchor_density", "f8"),  # the background that `anchor` holds
        ("nearest_au", "f8"),
        ("observer_au", "f8", 3),  # whence the state is seen as the anchoring tracklet saw the body
        ("first_magnitude", "f8"),  # the V that the orbit and its H give that tracklet
        ("absolute_magnitude", "f8"),  # with no magnitudes, that of a body which looks as bright as is usual
        ("magnitudes", "i8"),
        ("perturbed", "i8"),
        ("unbound", "i8"),  # the prior allows a hyperbola
        ("active", "i8"),  # the errors allow for a comet's outgassing and coma
    ]
)
Orbit: TypeAlias = Record
ARC = np.dtype([("orbit", ORBIT), ("size", "i8"), ("rows", "i8", MOST_TRACKLETS)])
Arc: TypeAlias = Record

# What the latest fit made of one tracklet. `log_noise` is ln √det(2πC) of its covariance.
_MISFIT = np.dtype(
    [("row", "i8"), ("r_au", "f8", 3)]
    + [
        (name, "f8")
        for name in ("place_chi2", "motion_chi2", "log_noise", "slack_rad", "rho_au", "absolute_magnitude")
    ]
)
_SCRATCH = np.dtype(
    [
        ("path", PATH),
        ("equations", "f8", (4, 7)),
        ("normal", "f8", (7, 7)),
        ("step", "f8", 6),
        ("identity", "f8", (6, 6)),
        ("spare", ARC),
        ("other_orbit", ORBIT),
        ("misfits", _MISFIT, (MOST_TRACKLETS,)),
        ("log_sharpness", "f8"),  # ln √det of the normal matrix
        ("anchored_rows", "i8", 2),  # the latest tracklets to anchor an arc, finely and roughly
        ("anchored_shares", "f8", 2),  # their `attributable_share`
        ("dropped", "i8", len(Cap)),
    ]
)


_ROOM = 4096


class Fitter(NamedTuple):
    """What fitting an arc needs. Each thread has its own."""

    attributables: np.ndarray
    perturbers: Perturbers
    scratch: np.ndarray


def new_fitter(attributables: np.ndarray, perturbers: Perturbers) -> Fitter:
    scratch = np.zeros(1, _SCRATCH)
    scratch["identity"], scratch["anchored_rows"] = np.eye(6), -1
    return Fitter(attributables, perturbers, scratch)


@inlined
def count_dropped(fitter: Fitter, cap: Cap, count: int) -> None:
    fitter.scratch[0].dropped[cap.value] += count


@kernel
def copy_arc(source: Arc, target: Arc, start: int, stop: int) -> None:
    """The orbit, and the tracklets at positions start to stop."""
    target.orbit, target.size = source.orbit, stop - start
    for k in range(start, stop):
        target.rows[k - start] = source.rows[k]


@inlined
def holds(arc: Arc, row: int) -> bool:
    low, high = 0, arc.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if arc.rows[middle] < row else (low, middle)
    return low < arc.size and arc.rows[low] == row


@kernel
def insert(fitter: Fitter, arc: Arc, row: int) -> None:
    """Rows stay in order, which is the order of time."""
    count_dropped(fitter, Cap.TRACKLETS, arc.size == MOST_TRACKLETS)
    if arc.size == MOST_TRACKLETS or holds(arc, row):
        return
    k = arc.size
    while k > 0 and arc.rows[k - 1] > row:
        arc.rows[k] = arc.rows[k - 1]
        k -= 1
    arc.rows[k] = row
    arc.size += 1


@inlined
def time_of(fitter: Fitter, arc: Arc, position: int) -> float:
    return fitter.attributables[arc.rows[position]].mjd_tdb


@kernel
def count_nights(fitter: Fitter, arc: Arc) -> int:
    """A night lasts half a day from its first tracklet, and there is at most one a day."""
    nights, start = 0, -math.inf
    for k in range(arc.size):
        if time_of(fitter, arc, k) - start > SAME_NIGHT_DAYS:
            nights, start = nights + 1, time_of(fitter, arc, k)
    return min(nights, 1 + round(span_days(fitter, arc))) if nights else 0


@inlined
def count_rates(attributables: np.ndarray, rows: np.ndarray) -> int:
    rates = 0
    for row in rows:
        rates += has_rate(attributables[row])
    return rates


@kernel
def degrees_of_freedom(fitter: Fitter, arc: Arc) -> int:
    """What its places and rates measure, less the six elements."""
    return 2 * (arc.size + count_rates(fitter.attributables, arc.rows[: arc.size])) - 6


@inlined
def could_be_a_link(fitter: Fitter, arc: Arc) -> bool:
    """Some orbit passes through any three single detections."""
    return count_nights(fitter, arc) >= 3 and degrees_of_freedom(fitter, arc) > 0


@kernel
def _count_each(mjd: np.ndarray, starts: np.ndarray, nights: np.ndarray) -> None:
    for k in range(len(nights)):
        start = -math.inf
        for time in mjd[starts[k] : starts[k + 1]]:
            if time - start > SAME_NIGHT_DAYS:
                nights[k], start = nights[k] + 1, time
        nights[k] = min(nights[k], 1 + round(mjd[starts[k + 1] - 1] - mjd[starts[k]]))


def nights_of_groups(mjd: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """As `count_nights`, for each run mjd[starts[k]:starts[k + 1]] of sorted times. None may be empty."""
    nights = np.zeros(len(starts) - 1, np.int64)
    _count_each(np.ascontiguousarray(mjd), starts, nights)
    return nights


def nights_among(mjd: np.ndarray) -> int:
    return int(nights_of_groups(mjd, np.array([0, len(mjd)]))[0]) if len(mjd) else 0


@inlined
def span_days(fitter: Fitter, arc: Arc) -> float:
    return time_of(fitter, arc, arc.size - 1) - time_of(fitter, arc, 0)


@kernel
def count_apparitions(fitter: Fitter, arc: Arc) -> int:
    apparitions = min(1, arc.size)
    for k in range(1, arc.size):
        apparitions += time_of(fitter, arc, k) - time_of(fitter, arc, k - 1) > APPARITION_DAYS
    return apparitions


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
        which = np.arange(len(self))[which]
        items = reordered(self.columns.starts, which)[1]
        # Indexing would copy the records field by field, which is many times slower.
        return ArcSet(self.orbits.take(which), self.sizes[which], self.rows[items])

    def split(self, counts: Iterable[int]) -> Iterator["ArcSet"]:
        """Views of consecutive arcs, so many in each."""
        starts = self.columns.starts
        for first, stop in pairwise(np.cumsum([0, *counts])):
            yield ArcSet(
                self.orbits[first:stop], self.sizes[first:stop], self.rows[starts[first] : starts[stop]]
            )

    def in_order(self) -> "ArcSet":
        """Of their first tracklets."""
        return self.select(np.argsort(self.ends[0], kind="stable"))

    def within(self, allowed: np.ndarray) -> "ArcSet":
        """The arcs whose tracklets are all allowed by a mask over the table."""
        return self.select(self.only(allowed[self.rows]).sizes == self.sizes)

    def only(self, kept: np.ndarray) -> "ArcSet":
        """Without the tracklets that a mask over `rows` leaves out."""
        return ArcSet(
            self.orbits, np.diff(np.append(0, np.cumsum(kept))[self.columns.starts]), self.rows[kept]
        )

    def renumbered(self, rows: np.ndarray) -> "ArcSet":
        return ArcSet(self.orbits, self.sizes, rows)

    def owners(self, tracklets: int) -> np.ndarray:
        """For each tracklet, the last arc that holds it, or −1."""
        owners = np.full(tracklets, -1)
        owners[self.rows] = np.repeat(np.arange(len(self)), self.sizes)
        return owners

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"arc_orbits": self.orbits, "arc_sizes": self.sizes, "arc_rows": self.rows}

    @staticmethod
    def from_arrays(arrays: dict[str, np.ndarray]) -> "ArcSet":
        return ArcSet(arrays["arc_orbits"], arrays["arc_sizes"], arrays["arc_rows"])

    @staticmethod
    def of(orbit: np.void, rows: np.ndarray) -> "ArcSet":
        return ArcSet(np.array([orbit], ORBIT), np.array([len(rows)]), rows)

    @staticmethod
    def joined(sets: Iterable["ArcSet"]) -> "ArcSet":
        parts = [ArcSet(np.empty(0, ORBIT), np.empty(0, np.int64), np.empty(0, np.int64)), *sets]
        return ArcSet(
            *(concatenated([getattr(p, name) for p in parts]) for name in ("orbits", "sizes", "rows"))
        )


class Collector(NamedTuple):
    """Where a kernel puts the arcs it finds, until `is_full`."""

    columns: Columns
    filled: np.ndarray  # of one element

    def drain(self) -> ArcSet:
        (orbits, starts, rows), count = self.columns, self.filled[0]
        self.filled[0] = 0
        return ArcSet(orbits[:count].copy(), np.diff(starts[: count + 1]), rows[: starts[count]].copy())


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
def collect(collector: Collector, fitter: Fitter, arc: Arc) -> None:
    (orbits, starts, rows), count = collector.columns, collector.filled[0]
    if count < len(orbits) and starts[count] + arc.size <= len(rows):
        orbits[count], starts[count + 1] = arc.orbit, starts[count] + arc.size
        for k in range(arc.size):
            rows[starts[count] + k] = arc.rows[k]
        collector.filled[0] += 1
    else:
        count_dropped(fitter, Cap.ARCS, 1)


@kernel
def load_arc(columns: Columns, number: int, arc: Arc) -> None:
    arc.orbit, arc.size = columns.orbits[number], columns.starts[number + 1] - columns.starts[number]
    for k in range(arc.size):
        arc.rows[k] = columns.rows[columns.starts[number] + k]
