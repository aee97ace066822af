"""Sorts detections into tracklets: one name, station and local night each."""

from typing import NamedTuple

import numpy as np

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import (
    AT_STATION,
    GEOCENTRIC,
    NEEDS_SECOND_LINE,
    Detection,
    Detections,
    run_starts,
)
from kilink.astrometry.ordering import reordered, sort_keys
from kilink.astrometry.report import Cause
from kilink.astrometry.tracklets.nights import local_night, spacecraft_nights
from kilink.compiling.kernels import inlined, kernel
from kilink.text import quoted

_NIGHT_BITS = 18  # holds the nights between the first and the last year allowed
_NIGHT_MASK = (1 << _NIGHT_BITS) - 1
_FIRST_NIGHT = -100_000


class Groups(NamedTuple):
    """Tracklet k is the detections members[offsets[k]:offsets[k + 1]], in order of time."""

    members: np.ndarray
    offsets: np.ndarray
    nights: np.ndarray


def group(
    detections: Detections,
    usable: np.ndarray,
    sites: np.ndarray,
    site_of_label: np.ndarray,
    separate_files: bool,
) -> Groups:
    """Tracklets by their middle time, then by name and station, whatever the order of the input."""
    keys = _tracklet_keys(detections, sites, site_of_label, separate_files)
    members, offsets, nights = _gathered(keys, usable)
    del keys
    _refuse_oversized(detections, members, offsets)
    repeated = np.zeros(len(members), bool)
    _sort_by_time(detections.rows, members, offsets, repeated)
    if repeated.any():
        set_aside(detections, np.sort(members[repeated]), causes.DUPLICATE)
        members, offsets = members[~repeated], offsets - np.flatnonzero(repeated).searchsorted(offsets)
    times = detections.rows["mjd_utc"]
    order = np.argsort(times[members[offsets[:-1]]] + times[members[offsets[1:] - 1]], kind="stable")
    offsets, items = reordered(offsets, order)
    return Groups(members[items], offsets, nights[order])


def _tracklet_keys(
    detections: Detections, sites: np.ndarray, site_of_label: np.ndarray, separate_files: bool
) -> np.ndarray:
    """For each detection: its name, station and perhaps file in the high bits, its night in the low ones."""
    rows, labels = detections.rows, detections.labels
    identity = [labels.names, labels.designated, labels.track_ids, site_of_label]
    if separate_files:
        identity.append(np.searchsorted(detections.first_labels, np.arange(len(site_of_label)), side="right"))
    keys = np.empty(len(rows), np.int64)
    _fill_keys(
        rows,
        detections.extras,
        sort_keys(identity, 62 - _NIGHT_BITS),
        sites["longitude_turns"][site_of_label],
        keys,
    )
    in_space = np.flatnonzero((detections.extras["frame"] == GEOCENTRIC)[rows["extra"]])
    identities = keys[in_space] & ~_NIGHT_MASK
    keys[in_space] = identities + spacecraft_nights(identities, rows["mjd_utc"][in_space]) - _FIRST_NIGHT
    return keys


def _gathered(keys: np.ndarray, usable: np.ndarray) -> Groups:
    keys[~usable] = -1
    members = np.argsort(keys, kind="stable")[len(keys) - np.count_nonzero(usable) :].astype(np.int32)
    keys = keys[members]
    offsets = np.append(np.flatnonzero(run_starts(keys)), len(keys))
    return Groups(members, offsets, ((keys[offsets[:-1]] & _NIGHT_MASK) + _FIRST_NIGHT).astype(np.int32))


def _refuse_oversized(detections: Detections, members: np.ndarray, offsets: np.ndarray) -> None:
    for k in np.flatnonzero(np.diff(offsets) > limits.OBSERVATIONS_PER_TRACKLET):
        row = members[offsets[k]]
        line, name = example_of(detections, row)
        raise detections.logs[detections.file_of(row)].error(
            f"{quoted(name)} has {offsets[k + 1] - offsets[k]:,} observations in one night, over the "
            f"limit of {limits.OBSERVATIONS_PER_TRACKLET:,}; does each tracklet have its own name?",
            line,
        )


@kernel
def _fill_keys(
    rows: np.ndarray,
    extras: np.ndarray,
    identities: np.ndarray,
    longitudes_turns: np.ndarray,
    keys: np.ndarray,
) -> None:
    for k in range(len(rows)):
        row = rows[k]
        night = local_night(row.mjd_utc, longitudes_turns[row.label], extras[row.extra])
        keys[k] = (identities[row.label] << _NIGHT_BITS) + (night - _FIRST_NIGHT)


@inlined
def _same_measurement(a: Detection, b: Detection) -> bool:
    return a.mjd_utc == b.mjd_utc and a.ra_rad == b.ra_rad and a.dec_rad == b.dec_rad


@inlined
def _precedes(a: Detection, b: Detection) -> bool:
    """By time, then place. Of duplicates the one with a magnitude comes first, and is kept."""
    if a.mjd_utc != b.mjd_utc:
        return a.mjd_utc < b.mjd_utc
    if a.ra_rad != b.ra_rad:
        return a.ra_rad < b.ra_rad
    if a.dec_rad != b.dec_rad:
        return a.dec_rad < b.dec_rad
    return a.magnitude < b.magnitude or (np.isnan(b.magnitude) and not np.isnan(a.magnitude))


@kernel
def _sort_by_time(rows: np.ndarray, members: np.ndarray, offsets: np.ndarray, repeated: np.ndarray) -> None:
    for k in range(len(offsets) - 1):
        for unsorted in range(offsets[k] + 1, offsets[k + 1]):
            member, at = members[unsorted], unsorted
            while at > offsets[k] and _precedes(rows[member], rows[members[at - 1]]):
                members[at] = members[at - 1]
                at -= 1
            members[at] = member
        for at in range(offsets[k] + 1, offsets[k + 1]):
            repeated[at] = _same_measurement(rows[members[at]], rows[members[at - 1]])


def set_aside(detections: Detections, rows: np.ndarray, cause: Cause) -> None:
    """Enter rows, given in rising order, in the logs of their files."""
    for log, own in zip(
        detections.logs, np.split(rows, rows.searchsorted(detections.first_rows[1:])), strict=True
    ):
        log.skip_many(cause, len(own), lambda k, own=own: example_of(detections, own[k]))  # type: ignore[misc]


def example_of(detections: Detections, row: int) -> tuple[int, str]:
    line, label = detections.rows[row][["line", "label"]]
    return (
        line,
        f"{detections.labels.names[label].decode()} from {detections.labels.stations[label].decode()}",
    )


def usable_rows(detections: Detections, sites: np.ndarray, site_of_label: np.ndarray) -> np.ndarray:
    """True for the detections whose observer can be placed. The others are logged."""
    rows = detections.rows
    placed = (detections.extras["frame"] != AT_STATION)[rows["extra"]]
    orphan = ~placed & (rows["flags"] & NEEDS_SECOND_LINE != 0)
    adrift = np.flatnonzero(~placed & ~orphan & ~sites["fixed"][site_of_label][rows["label"]])
    site = sites[site_of_label[rows["label"][adrift]]]
    unknown_codes = [quoted(code.decode()) for code in np.unique(site["code"][~site["known"]])]
    set_aside(detections, np.flatnonzero(orphan), causes.NO_SECOND_LINE)
    set_aside(detections, adrift[site["known"]], causes.NO_OBSERVER)
    set_aside(detections, adrift[~site["known"]], causes.unknown_station(unknown_codes))
    orphan[adrift] = True
    return ~orphan
