"""Sorts detections into tracklets: one name, station and local night each."""

import math
from typing import NamedTuple

import numpy as np

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import (
    AT_STATION,
    EARTH_FIXED,
    GEOCENTRIC,
    NEEDS_SECOND_LINE,
    STEPS,
    Detection,
    Detections,
    run_starts,
)
from kilink.astrometry.ordering import reordered, sort_keys
from kilink.astrometry.report import Cause
from kilink.astrometry.tracklets.nights import local_night, spacecraft_nights
from kilink.astrometry.tracklets.tracks import tracks_in
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import ARCSEC_RAD, TWO_PI
from kilink.parameters.astrometry import OFF_TRACK_ARCSEC
from kilink.text import counted, quoted

_NIGHT_BITS = 18  # holds the nights between the first and the last year allowed
_NIGHT_MASK = (1 << _NIGHT_BITS) - 1
_FIRST_NIGHT = -100_000


class Groups(NamedTuple):
    """Tracklet k is the detections members[offsets[k]:offsets[k + 1]], in order of time."""

    members: np.ndarray
    offsets: np.ndarray
    nights: np.ndarray
    split: np.ndarray  # True for one of several tracks that share name, station and night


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
    repeated, kinked = np.zeros(len(members), bool), np.zeros(len(nights), bool)
    _sort_by_time(detections.rows, members, offsets, repeated, kinked)
    if repeated.any():
        set_aside(detections, np.sort(members[repeated]), causes.DUPLICATE)
        members, offsets = members[~repeated], offsets - np.flatnonzero(repeated).searchsorted(offsets)
    whole = Groups(members, offsets, nights, kinked)
    members, offsets, nights, split = _untangled(detections, whole, sites, site_of_label)
    times = detections.rows["mjd_utc"]
    order = np.argsort(times[members[offsets[:-1]]] + times[members[offsets[1:] - 1]], kind="stable")
    offsets, items = reordered(offsets, order)
    return Groups(members[items], offsets, nights[order], split[order])


def _untangled(
    detections: Detections, groups: Groups, sites: np.ndarray, site_of_label: np.ndarray
) -> Groups:
    """Of the groups that are marked as split, divide those that hold several tracks. Strays are logged."""
    members, offsets, nights, suspects = groups
    sizes: dict[int, list[int]] = {}
    is_stray = np.zeros(len(members), bool)
    for k in np.flatnonzero(suspects).tolist():
        own = members[offsets[k] : offsets[k + 1]]
        rows = detections.rows[own]
        stated_arcsec = detections.extras["rms_east_arcsec"][rows["extra"]].max()
        site, extra = sites[site_of_label[rows["label"][0]]], detections.extras[rows["extra"][0]]
        station_au = (extra if extra["frame"] == EARTH_FIXED else site)["position_au"]
        if (tracks := tracks_in(rows, max(site["sigma_arcsec"], stated_arcsec), station_au)) is not None:
            sizes[k], kept = [len(track) for track in tracks], np.concatenate([np.empty(0, int), *tracks])
            own[:] = np.append(own[kept], np.delete(own, kept))
            is_stray[offsets[k] + len(kept) : offsets[k + 1]] = True
    if not sizes:
        return groups._replace(split=np.zeros(len(nights), bool))
    set_aside(detections, np.sort(members[is_stray]), causes.NO_TRACK)
    if divided := [members[offsets[k]] for k in sizes if len(sizes[k]) > 1]:
        log, (line, name) = (
            detections.logs[detections.file_of(divided[0])],
            example_of(detections, divided[0]),
        )
        log.report.notes.append(
            f"split {counted(len(divided), 'tracklet')}: several tracks share one name, station and night"
            f"\n  {log.file}:{line}: {quoted(name)}"
        )
    parts = np.ones(len(nights), np.int32)
    parts[list(sizes)] = [len(own_sizes) for own_sizes in sizes.values()]
    origin = np.repeat(np.arange(len(nights)), parts)
    new_sizes = np.diff(offsets)[origin]
    new_sizes[np.isin(origin, list(sizes))] = [size for own_sizes in sizes.values() for size in own_sizes]
    return Groups(members[~is_stray], np.append(0, np.cumsum(new_sizes)), nights[origin], parts[origin] > 1)


def _observers(detections: Detections, site_of_label: np.ndarray, separate_files: bool) -> list[np.ndarray]:
    """For each label, its station and perhaps its file."""
    if not separate_files:
        return [site_of_label]
    return [
        site_of_label,
        np.searchsorted(detections.first_labels, np.arange(len(site_of_label)), side="right"),
    ]


def night_keys(
    detections: Detections, sites: np.ndarray, site_of_label: np.ndarray, separate_files: bool
) -> np.ndarray:
    """As `_tracklet_keys`, but for the name."""
    observers = _observers(detections, site_of_label, separate_files)
    return _keys(detections, observers, sites["longitude_turns"][site_of_label])


def nights_of(keys: np.ndarray) -> np.ndarray:
    return ((keys & _NIGHT_MASK) + _FIRST_NIGHT).astype(np.int32)


def _tracklet_keys(
    detections: Detections, sites: np.ndarray, site_of_label: np.ndarray, separate_files: bool
) -> np.ndarray:
    """For each detection: its name, station and perhaps file in the high bits, its night in the low ones."""
    labels = detections.labels
    identity = [labels.names, labels.designated, *_observers(detections, site_of_label, separate_files)]
    longitudes_turns = sites["longitude_turns"][site_of_label]
    keys = _keys(detections, [*identity[:2], labels.track_ids, *identity[2:]], longitudes_turns)
    has_id = labels.track_ids != b""
    if has_id.any() and not has_id.all():
        names = _keys(detections, identity, longitudes_turns)
        keys = keys[_nearest_with_id(names, detections.rows["mjd_utc"], has_id[detections.rows["label"]])]
    return keys


def _nearest_with_id(names: np.ndarray, mjd_utc: np.ndarray, has_id: np.ndarray) -> np.ndarray:
    """For each row, the nearest in time that has its name and a trkID; else itself. 80 columns hold none."""
    order = np.lexsort((mjd_utc, names))
    lenders, borrowers = np.flatnonzero(has_id[order]), np.flatnonzero(~has_id[order])
    nearest, rows = np.arange(len(names)), order[borrowers]
    if len(lenders):
        after = lenders.searchsorted(borrowers)
        sides = order[lenders[np.clip([after - 1, after], 0, len(lenders) - 1)]]
        days = np.where(names[sides] == names[rows], np.abs(mjd_utc[sides] - mjd_utc[rows]), np.inf)
        nearest[rows] = np.where(np.isinf(days).all(axis=0), rows, np.choose(days.argmin(axis=0), sides))
    return nearest


def _keys(detections: Detections, identity: list[np.ndarray], longitudes_turns: np.ndarray) -> np.ndarray:
    rows = detections.rows
    keys = np.empty(len(rows), np.int64)
    _fill_keys(rows, detections.extras, sort_keys(identity, 62 - _NIGHT_BITS), longitudes_turns, keys)
    in_space = np.flatnonzero((detections.extras["frame"] == GEOCENTRIC)[rows["extra"]])
    identities = keys[in_space] & ~_NIGHT_MASK
    keys[in_space] = identities + spacecraft_nights(identities, rows["mjd_utc"][in_space]) - _FIRST_NIGHT
    return keys


def _gathered(keys: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    keys[~usable] = -1
    members = np.argsort(keys, kind="stable")[len(keys) - np.count_nonzero(usable) :].astype(np.int32)
    keys = keys[members]
    offsets = np.append(np.flatnonzero(run_starts(keys)), len(keys))
    return members, offsets, nights_of(keys[offsets[:-1]])


def _refuse_oversized(detections: Detections, members: np.ndarray, offsets: np.ndarray) -> None:
    for k in np.flatnonzero(np.diff(offsets) > limits.OBSERVATIONS_PER_TRACKLET):
        row = members[offsets[k]]
        line, name = example_of(detections, row)
        raise detections.logs[detections.file_of(row)].error(
            f"{quoted(name)} has {offsets[k + 1] - offsets[k]:,} observations in one night, over the "
            f"limit of {limits.OBSERVATIONS_PER_TRACKLET:,}; does each tracklet have its own name? "
            "If not, give --ignore-names",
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
def _agree(difference: float, step: int, other_step: int) -> bool:
    """Whether one value may be the other, rounded or cut to a coarser step."""
    return abs(difference) <= max(STEPS[step], STEPS[other_step]) * (0.5 if step == other_step else 1.001)


@inlined
def _same_place(a: Detection, b: Detection) -> bool:
    hours = ((a.ra_rad - b.ra_rad + math.pi) % TWO_PI - math.pi) * 24.0 / TWO_PI
    degrees = math.degrees(a.dec_rad - b.dec_rad)
    return _agree(hours, a.ra_step, b.ra_step) and _agree(degrees, a.dec_step, b.dec_step)


@inlined
def _worth(row: Detection) -> float:
    """Of duplicates, keep one that states its errors; then the finest; then one with a magnitude."""
    volume = STEPS[row.time_step] * STEPS[row.ra_step] * STEPS[row.dec_step]
    return 1000.0 * (row.extra > 0) - math.log(volume) - 0.01 * math.isnan(row.magnitude)


@inlined
def _is_kinked(a: Detection, b: Detection, c: Detection) -> bool:
    """A sieve for `tracks_in`: b is off the line from a to c, in plain right ascension and declination."""
    share = (b.mjd_utc - a.mjd_utc) / max(c.mjd_utc - a.mjd_utc, 1e-12)
    ra_off = b.ra_rad - a.ra_rad - share * (c.ra_rad - a.ra_rad)
    dec_off = b.dec_rad - a.dec_rad - share * (c.dec_rad - a.dec_rad)
    return ra_off**2 + dec_off**2 > (OFF_TRACK_ARCSEC * ARCSEC_RAD) ** 2


@inlined
def _precedes(a: Detection, b: Detection) -> bool:
    """By time, then place, then magnitude, so that the order of the input does not matter."""
    if a.mjd_utc != b.mjd_utc:
        return a.mjd_utc < b.mjd_utc
    if a.ra_rad != b.ra_rad:
        return a.ra_rad < b.ra_rad
    if a.dec_rad != b.dec_rad:
        return a.dec_rad < b.dec_rad
    return a.magnitude < b.magnitude or (np.isnan(b.magnitude) and not np.isnan(a.magnitude))


@kernel
def _sort_by_time(
    rows: np.ndarray, members: np.ndarray, offsets: np.ndarray, repeated: np.ndarray, kinked: np.ndarray
) -> None:
    for k in range(len(offsets) - 1):
        for unsorted in range(offsets[k] + 1, offsets[k + 1]):
            member, at = members[unsorted], unsorted
            while at > offsets[k] and _precedes(rows[member], rows[members[at - 1]]):
                members[at] = members[at - 1]
                at -= 1
            members[at] = member
        for at in range(offsets[k] + 1, offsets[k + 1]):
            row = rows[members[at]]
            if at > offsets[k] + 1 and _is_kinked(rows[members[at - 2]], rows[members[at - 1]], row):
                kinked[k] = True
            for before in range(at - 1, offsets[k] - 1, -1):
                other = rows[members[before]]
                if not _agree(row.mjd_utc - other.mjd_utc, row.time_step, other.time_step):
                    break
                if not repeated[before] and _same_place(row, other):
                    repeated[before if _worth(row) > _worth(other) else at] = True
                    break


def set_aside(detections: Detections, rows: np.ndarray, cause: Cause) -> None:
    """Enter rows, given in rising order, in the logs of their files."""
    for log, own in zip(
        detections.logs, np.split(rows, rows.searchsorted(detections.first_rows[1:])), strict=True
    ):
        log.skip_many(cause, len(own), lambda k, own=own: example_of(detections, own[k]))  # type: ignore[misc]


def example_of(detections: Detections, row: int) -> tuple[int, str]:
    line, label = detections.rows[row][["line", "label"]]
    name = detections.labels.names[label].decode() or "a detection"
    return line, f"{name} from {detections.labels.stations[label].decode()}"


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
