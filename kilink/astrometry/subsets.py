"""New tables from the tracklets of others."""

from dataclasses import replace
from typing import Any

import numpy as np

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import BY_TRACKLET, FORMED, Tracklets


def without(tracklets: Tracklets, rows: np.ndarray) -> Tracklets:
    """Nor any tracklet that shares a detection with these."""
    if origins := tracklets.origins:
        gone = np.isin(origins.rows, origins.rows[reordered(tracklets.offsets, rows)[1]])
        rows = np.flatnonzero(np.logical_or.reduceat(gone, tracklets.offsets[:-1]))
    return tracklets.select(np.setdiff1d(np.arange(len(tracklets)), rows))


def merged(first: Tracklets, second: Tracklets) -> tuple[Tracklets, np.ndarray]:
    """Both, with no records; and for each row its place in the first followed by the second."""

    def both(name: str) -> np.ndarray:
        return np.concatenate([getattr(first, name), getattr(second, name)])

    order = np.argsort(both("mjd_utc"), kind="stable")
    offsets, items = reordered(np.append(first.offsets, first.offsets[-1] + second.offsets[1:]), order)
    columns: dict[str, Any] = {name: both(name)[order] for name in BY_TRACKLET}
    if origins := first.origins:  # the second's detections follow, with no ids
        count = len(second.observations)
        columns["origins"] = replace(
            origins,
            rows=np.append(origins.rows, len(origins.ids) + np.arange(count))[items],
            ids=np.append(origins.ids, np.zeros(count, "S1")),
            numbers=np.append(origins.numbers, np.zeros(count, np.uint32)),
            formed=np.append(origins.formed, np.zeros(len(second), FORMED))[order],
        )
    return Tracklets(**columns, offsets=offsets, observations=both("observations").take(items)), order


def are_first_claims(tracklets: Tracklets, rows: np.ndarray) -> np.ndarray:
    """True for each of these tracklets that shares no detection with one before it."""
    if tracklets.origins is None or not len(rows):
        return np.ones(len(rows), bool)
    offsets, items = reordered(tracklets.offsets, rows)
    first = np.zeros(len(items), bool)
    first[np.unique(tracklets.origins.rows[items], return_index=True)[1]] = True
    return np.logical_and.reduceat(first, offsets[:-1])
