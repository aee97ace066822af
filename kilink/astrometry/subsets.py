"""New tables from the tracklets of others."""

from dataclasses import replace
from typing import Any

import numpy as np

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets

_BY_TRACKLET = (
    "names",
    "stations",
    "mjd_utc",
    "attributables",
    "submitted_names",
    "designated",
    "files",
    "fits",
)


def without(tracklets: Tracklets, rows: np.ndarray) -> Tracklets:
    kept = np.setdiff1d(np.arange(len(tracklets)), rows)
    offsets, items = reordered(tracklets.offsets, kept)
    return replace(
        tracklets,
        **{name: getattr(tracklets, name)[kept] for name in _BY_TRACKLET},
        offsets=offsets,
        observations=tracklets.observations.take(items),
        records=tracklets.records and replace(tracklets.records, rows=tracklets.records.rows[items]),
    )


def merged(first: Tracklets, second: Tracklets) -> tuple[Tracklets, np.ndarray]:
    """Both, with no records; and for each row its place in the first followed by the second."""

    def both(name: str) -> np.ndarray:
        return np.concatenate([getattr(first, name), getattr(second, name)])

    order = np.argsort(both("mjd_utc"), kind="stable")
    offsets, items = reordered(np.append(first.offsets, first.offsets[-1] + second.offsets[1:]), order)
    columns: dict[str, Any] = {name: both(name)[order] for name in _BY_TRACKLET}
    return Tracklets(**columns, offsets=offsets, observations=both("observations").take(items)), order
