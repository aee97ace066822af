"""Turns whole columns into Python values or text at once, which is what makes output fast."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.reports.schema import TrackletRecord
from kilink.reports.templates import HOLE, filled, members, numerals, scalars
from kilink.text import csv_text

_MJD_ZERO = np.datetime64("1858-11-17", "s")


def listed(values: np.ndarray) -> list[Any]:
    """Nested lists, with None for NaN and infinity."""
    finite = np.isfinite(values)
    if not finite.all():
        values = values.astype(object)
        values[~finite] = None
    return values.tolist()


def decoded(values: np.ndarray) -> list[str]:
    items = values.tolist()
    texts = b"\n".join(items).decode(errors="replace").split("\n")  # at once, unless one holds a line feed
    return texts if len(texts) == len(items) else [item.decode(errors="replace") for item in items]


def dates(mjd: np.ndarray, unit: Any = "D") -> list[str]:
    """ISO dates, cut off at days ("D"), minutes ("m") or seconds ("s")."""
    seconds = np.floor(np.asarray(mjd) * 86_400.0).astype("timedelta64[s]")
    return np.datetime_as_string(_MJD_ZERO + seconds, unit=unit).tolist()


def leading(slots: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The first counts[k] items of each row k of `slots`, row after row."""
    rows, places = np.nonzero(np.arange(slots.shape[1]) < counts[:, None])
    # As raw bytes: NumPy copies records field by field, which is many times slower.
    return slots.view(f"V{slots.itemsize}")[rows, places].view(slots.dtype)


def comma_separated(rows: np.ndarray | list[list[Any]]) -> list[str]:
    """Each row of numbers as text that reads back exactly. Missing values are empty."""
    if not len(rows):
        return []
    rows = np.ascontiguousarray(rows) if isinstance(rows, np.ndarray) else rows
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text[2:-2].replace("null", "").split("],[")


def csv_list(items: Iterable[object]) -> str:
    """One cell, with | between the items. An item's own | becomes an escape, as a control character does."""
    return csv_text("|".join([str(item).replace("|", "\\x7c") for item in items]))


def tracklet_fields(tracklets: Tracklets, rows: np.ndarray) -> Iterator[tuple[str, str, float, int]]:
    """Name, station, mean time and number of observations."""
    return zip(
        decoded(tracklets.names[rows]),
        decoded(tracklets.stations[rows]),
        tracklets.mjd_utc[rows].tolist(),
        _counts(tracklets, rows).tolist(),
        strict=True,
    )


def detection_ids(tracklets: Tracklets, rows: np.ndarray) -> list[list[str | int]]:
    """Of each tracklet's observations. There are none if the input has names and no ids."""
    if tracklets.origins is None:
        return [[] for _ in rows]
    offsets, items = reordered(tracklets.offsets, rows)
    ids = tracklets.origins.ids_of(items)
    return [ids[start:stop] for start, stop in pairwise(offsets.tolist())]


def tracklet_records(tracklets: Tracklets, rows: np.ndarray) -> list[TrackletRecord]:
    return [orjson.loads(cell) for cell in tracklet_cells(tracklets, rows).splitlines()]


def tracklet_cells(tracklets: Tracklets, rows: np.ndarray) -> bytes:
    """A column of TrackletRecords as JSON."""
    template, counts = members("name", "station", "mjd_utc", "observations"), _counts(tracklets, rows)
    columns = [scalars(decoded(names[rows])) for names in (tracklets.names, tracklets.stations)]
    columns += [numerals(tracklets.mjd_utc[rows]), numerals(counts)]
    if tracklets.origins is not None:
        ids = tracklets.origins.ids_of(reordered(tracklets.offsets, rows)[1])
        template += b',"detections":[%b]' % HOLE
        columns.append(filled(HOLE, [scalars(ids)], counts))
    return filled(b"{%b}" % template, columns, np.ones(len(rows), int))


def _counts(tracklets: Tracklets, rows: np.ndarray) -> np.ndarray:
    return tracklets.offsets[rows + 1] - tracklets.offsets[rows]


def observations_of(tracklets: Tracklets, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observations of some tracklets, and for each the index into `rows` of its tracklet."""
    starts, ends = tracklets.offsets[rows], tracklets.offsets[rows + 1]
    indices = np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)])
    return tracklets.observations[indices], np.repeat(np.arange(len(rows)), ends - starts)


def sky_degrees(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Right ascension and declination of vectors along the last axis."""
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360.0, np.degrees(np.arctan2(z, np.hypot(x, y)))
