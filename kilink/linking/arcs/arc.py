"""An arc: some tracklets and the orbit through them, as kernels hold it."""

from typing import Any, NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.orbits.path import PATH
from kilink.orbits.planets import Planets

MOST_TRACKLETS = 4096
SAME_NIGHT_DAYS = 0.5
APPARITION_DAYS = (
    100.0  # after a longer pause, the index cannot follow a tracklet and other methods take over
)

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
        ("rival", "f8"),  # ln odds of the best arc that lost tracklets to it, against its own
        ("nearest_au", "f8"),
        ("first_visibility", "f8"),
        ("absolute_magnitude", "f8"),
        ("magnitudes", "i8"),
        ("perturbed", "i8"),
    ]
)
ARC = np.dtype([("orbit", ORBIT), ("size", "i8"), ("rows", "i8", MOST_TRACKLETS)])

_SCRATCH = np.dtype(
    [
        ("path", PATH),
        ("equations", "f8", (4, 7)),
        ("normal", "f8", (7, 7)),
        ("step", "f8", 6),
        ("identity", "f8", (6, 6)),
        ("spare", ARC),
    ]
)


class Fitter(NamedTuple):
    """What fitting an arc needs. Each thread has its own."""

    attributables: np.ndarray
    background: np.ndarray
    planets: Planets
    bridge_log_odds: float  # what a further apparition must show to be joined
    scratch: np.ndarray


def new_fitter(
    attributables: np.ndarray, background: np.ndarray, planets: Planets, bridge_log_odds: float
) -> Fitter:
    scratch = np.zeros(1, _SCRATCH)
    scratch["identity"] = np.eye(6)
    return Fitter(attributables, background, planets, bridge_log_odds, scratch)


@kernel
def copy_arc(source: Any, target: Any, start: int, stop: int) -> None:
    """The orbit, and the tracklets at positions start to stop."""
    target.orbit, target.size = source.orbit, stop - start
    for k in range(start, stop):
        target.rows[k - start] = source.rows[k]


@inlined
def holds(arc: Any, row: int) -> bool:
    low, high = 0, arc.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if arc.rows[middle] < row else (low, middle)
    return low < arc.size and arc.rows[low] == row


@kernel
def insert(arc: Any, row: int) -> None:
    """Rows stay in order, which is the order of time."""
    if arc.size == MOST_TRACKLETS or holds(arc, row):
        return
    k = arc.size
    while k > 0 and arc.rows[k - 1] > row:
        arc.rows[k] = arc.rows[k - 1]
        k -= 1
    arc.rows[k] = row
    arc.size += 1


@inlined
def time_of(fitter: Fitter, arc: Any, position: int) -> float:
    return fitter.attributables[arc.rows[position]].mjd_tdb


@kernel
def count_groups(fitter: Fitter, arc: Any, apart_days: float) -> int:
    """Nights, or apparitions: runs of tracklets with no longer pause than this."""
    groups = min(1, arc.size)
    for k in range(1, arc.size):
        groups += time_of(fitter, arc, k) - time_of(fitter, arc, k - 1) > apart_days
    return groups
