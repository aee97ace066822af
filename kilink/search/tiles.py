"""Divides a search into independent pieces: windows of time, cut into sky tiles where they are crowded.

Every tracklet is in the core of exactly one tile, which answers for what starts from it. The division depends
on the tracklets alone, never on the number of workers.
"""

from collections.abc import Iterator

import numpy as np

from kilink.orbits.vectors import lengths
from kilink.parameters.pairs import FAST_RAD_DAY

_SHORTEST_WINDOW_DAYS = 30.0
# More tiles would find more objects twice, at their borders. Only a search for pairs needs them.
LEAST_LINK_TILE = 1.0 / 50.0


def _windows(mjd: np.ndarray, days: float) -> Iterator[slice]:
    """Each ends at the longest pause in its last third, usually a full Moon, which few links span."""
    start = 0
    while start < len(mjd):
        earliest, stop = np.searchsorted(mjd, mjd[start] + np.array([0.8, 1.2]) * days, "right")
        if stop < len(mjd):
            stop = earliest + np.argmax(np.diff(mjd[earliest - 1 : stop + 1]))
        yield slice(start, stop)
        start = stop


def _halves(rows: np.ndarray, places: np.ndarray, work: np.ndarray, most_work: float) -> Iterator[np.ndarray]:
    """`places` is [axis, position in `rows`], and `work` is by position too. The rows stay in order."""
    if len(rows) == 1 or work.sum() <= most_work:
        yield rows
        return
    along, count = places[np.argmax([axis.var() for axis in places])], (len(rows) + 1) // 2
    median = np.partition(along, count - 1)[count - 1]
    is_low = along < median
    is_low[np.flatnonzero(along == median)[: count - np.count_nonzero(is_low)]] = True
    for half in map(np.flatnonzero, (is_low, ~is_low)):
        yield from _halves(rows[half], places.take(half, axis=1), work[half], most_work)


def divide(
    attributables: np.ndarray, work: np.ndarray, most_work: float, gap_days: float, least_share: float = 0.0
) -> list[np.ndarray]:
    """The cores, as rows; tracklets with no work are left out.

    A core has at most `most_work`, or `least_share` of its window's work if that is more.
    """
    cores: list[np.ndarray] = []
    for window in _windows(attributables["mjd_tdb"], max(_SHORTEST_WINDOW_DAYS, gap_days)):
        rows, total = window.start + np.flatnonzero(work[window]), work[window].sum()
        # Fast movers cost the most, so they go first: at the end they would keep all other workers waiting.
        fast = lengths(attributables["rate_rad_day"][rows]) > 0.5 * FAST_RAD_DAY
        for group in [rows] if total <= most_work else [rows[fast], rows[~fast]]:
            if len(group):
                places = np.array([axis[group] for axis in attributables["direction"].T])
                cores.extend(_halves(group, places, work[group], max(most_work, least_share * total)))
    return cores
