"""Typed columns of what has no records: tracklets, orbits, and the detections of links."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.orbits.elements import Elements
from kilink.orbits.table import Orbits
from kilink.reports.columns import decoded, detection_ids, sky_degrees
from kilink.reports.tracklet_rows import tracklet_numbers
from kilink.reports.typed_columns import schema_of

if TYPE_CHECKING:
    from kilink.reports.link_records import FoundLink

_ELEMENTS = (*Elements._fields, "q_au", "perihelion_mjd_tdb")
_OF_MEMBERS = (
    *("link", "tracklet", "station", "file", "row", "detection", "mjd_utc", "ra_deg", "dec_deg"),
    *("magnitude_v", "east_arcsec", "north_arcsec", "used"),
)


def _table(columns: Mapping[str, Any]) -> pa.Table:
    schema = schema_of(columns)
    return pa.table(
        [pa.array(columns[own.name], own.type, from_pandas=True) for own in schema], schema=schema
    )


def tracklet_table(tracklets: Tracklets) -> pa.Table:
    rows = np.arange(len(tracklets))
    columns: dict[str, Any] = {"name": decoded(tracklets.names), "station": decoded(tracklets.stations)}
    columns |= tracklet_numbers(tracklets, rows)
    if tracklets.origins is not None:
        columns["detections"] = [list(map(str, own)) for own in detection_ids(tracklets, rows)]
        columns["spare"] = tracklets.spare
    return _table(columns)


def orbit_table(orbits: Orbits) -> pa.Table:
    """An orbit with no covariance has no sigmas."""
    values, sigmas = np.empty((2, len(orbits), len(_ELEMENTS)))
    for start in range(0, len(orbits), size := 10_000):  # each has 9 × 9 numbers on the way
        part = slice(start, start + size)
        values[part], covariances = orbits.select(np.arange(len(orbits))[part]).elements()
        sigmas[part] = np.sqrt(np.abs(covariances.diagonal(0, 1, 2)))
    return _table(
        {
            "name": decoded(orbits.names),
            "packed": decoded(orbits.packed),
            "epoch_mjd_tdb": orbits.entries["epoch_mjd_tdb"],
            **dict(zip(_ELEMENTS, values.T, strict=True)),
            **{key: orbits.entries[key] for key in ("absolute_magnitude", "phase_slope")},
            **{f"sigma_{key}": own for key, own in zip(_ELEMENTS, sigmas.T, strict=True)},
        }
    )


def member_table(links: Iterable["FoundLink"]) -> pa.Table:
    """One row for each observation of each link, of one table of tracklets."""
    ids, members, misses = [], [], []
    for found in links:
        tracklets, is_stored = found.tracklets, found.kept is not None
        ids += [found.record["id"]] * len(found.link.residuals)
        members.append(found.link.tracklets)
        misses.append(found.link.residuals)
    if not ids:
        return schema_of(_OF_MEMBERS).empty_table()
    rows, residuals = np.concatenate(members), np.concatenate(misses)
    offsets, items = reordered(tracklets.offsets, rows)
    rows, seen = np.repeat(rows, np.diff(offsets)), tracklets.observations.take(items)
    values = [
        ids,
        decoded(tracklets.names[rows]),
        decoded(tracklets.stations[rows]),
        *([[None] * len(items)] * 2 if is_stored else _places(tracklets, items)),
        decoded(origins.ids[origins.rows[items]]) if (origins := tracklets.origins) else [""] * len(items),
        seen["mjd_utc"],
        *sky_degrees(seen["direction"]),
        seen["magnitude"].astype(float).round(3),
        *(residuals[key].astype(float).round(4) for key in ("east_arcsec", "north_arcsec")),
        residuals["used"],
    ]
    table = _table(dict(zip(_OF_MEMBERS, values, strict=True)))
    return table.drop_columns(["file", "row"]) if is_stored else table


def _places(tracklets: Tracklets, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's file, and its row there from 0."""
    if (kept := tracklets.origins or tracklets.records) is None or kept.numbers is None:
        raise KilinkError("where each detection stood was not kept; read with keep_records=True")
    rows = kept.rows[observations]
    return np.array(kept.files)[np.searchsorted(kept.first_rows, rows, "right") - 1], kept.numbers[
        rows
    ].astype(int) - 1
