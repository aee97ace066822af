"""Compares an input with the tracklets of a store, and takes in the difference."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from kilink.astrometry.detections import narrowed
from kilink.astrometry.table import Tracklets
from kilink.execution.units import equal_parts
from kilink.reports.columns import decoded, sky_degrees
from kilink.store.database import Database
from kilink.store.sheets import Sheet, days_of, read_sheet, replace_days, stored_days
from kilink.store.tracklets import TRACKLETS, keys_in, sheet_of

_TRACKLETS_AT_ONCE = 100_000
_DAYS_AT_ONCE = 100


@dataclass(frozen=True)
class Difference:
    added: np.ndarray  # rows of the input
    withdrawn: np.ndarray  # numbers in the store
    days: np.ndarray  # on which either lie


def _in_parts(days: np.ndarray, given: np.ndarray) -> Iterator[np.ndarray]:
    """`given` is the day of each row of the input."""
    counts = np.searchsorted(given, days, "right") - np.searchsorted(given, days)
    return (
        days[part] for part in equal_parts(counts + _TRACKLETS_AT_ONCE / _DAYS_AT_ONCE, _TRACKLETS_AT_ONCE)
    )


def _are_among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    others = np.sort(others)
    return (
        others[np.minimum(np.searchsorted(others, keys), len(others) - 1)] == keys
        if len(others)
        else keys != keys
    )


def _are_formed(sheet: Sheet) -> np.ndarray:
    return (
        sheet.groups["formed"]["stop_exposure"] > 0
        if "formed" in sheet.groups
        else np.zeros(len(sheet), bool)
    )


def _contents(sheet: Sheet, keys: np.ndarray) -> np.ndarray:
    """A number that is the same for the same observations under the same name."""
    names = np.frombuffer(sheet.groups["names"].astype("S64").tobytes(), np.uint64).reshape(-1, 8)
    return np.add.reduceat(keys, sheet.offsets[:-1]) + names @ np.arange(3, 19, 2, dtype=np.uint64)


def _compare(given: Sheet, stored: Sheet, snapshot: bool) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the given tracklets to add, and of the stored ones to withdraw.

    A tracklet with a new observation takes the place of any named one that it overlaps. Tracklets that were
    formed may overlap, and leave only with one of their detections.
    """
    if not (len(given) and len(stored)):
        return np.ones(len(given), bool), np.full(len(stored), snapshot)
    given_keys, stored_keys, is_formed = keys_in(given), keys_in(stored), _are_formed(stored)
    gone = np.zeros(len(stored), bool)
    if snapshot:
        is_restated = _are_among(_contents(stored, stored_keys), _contents(given, given_keys))
        gone = np.where(is_formed, stored.any_item(~_are_among(stored_keys, given_keys)), ~is_restated)
    added = given.any_item(~_are_among(given_keys, stored_keys[np.repeat(~gone, stored.groups["size"])]))
    restated = given_keys[np.repeat(added & ~_are_formed(given), given.groups["size"])]
    if not snapshot:
        gone = stored.any_item(_are_among(stored_keys, restated)) & ~is_formed
    return added, gone


def difference_from(database: Database, tracklets: Tracklets, snapshot: bool) -> Difference:
    given_days = days_of(tracklets.attributables["mjd_tdb"])
    days = np.union1d(given_days, stored_days(database, TRACKLETS) if snapshot else given_days[:0])
    days = np.unique([days - 1, days, days + 1])  # a further observation can move a tracklet's mean time
    added, withdrawn, changed = ([np.empty(0, np.int64)] for _ in range(3))
    for part in _in_parts(days, given_days):
        rows = np.arange(*np.searchsorted(given_days, [part[0] - 1, part[-1] + 2]))
        stored = read_sheet(database, TRACKLETS, np.union1d(part, part[[0, -1]] + [-1, 1]), with_text=False)
        is_new, is_gone = _compare(sheet_of(tracklets, rows, with_text=False), stored, snapshot)
        added.append(rows[is_new & np.isin(given_days[rows], part)])
        if len(gone := np.flatnonzero(is_gone & np.isin(stored.groups["day"], part))):
            withdrawn.append(stored.groups["number"][gone])
        changed += [given_days[added[-1]], stored.groups["day"][gone]]
    return Difference(np.concatenate(added), np.concatenate(withdrawn), np.unique(np.concatenate(changed)))


def _label(new: Sheet, numbers: np.ndarray) -> None:
    """A formed tracklet is named for its number, so that no two have one name."""
    new.groups["number"] = numbers
    if (is_formed := _are_formed(new)).any():
        own = np.strings.add(b"d", np.strings.zfill(numbers.astype("S19"), 6))
        new.groups["names"] = narrowed(np.where(is_formed, own, new.groups["names"]))


def _list(database: Database, new: Sheet, update: int) -> None:
    groups, attributables = new.groups, new.groups["attributables"]
    columns = [groups["mjd_utc"], *sky_degrees(attributables["direction"])]
    columns += [attributables["magnitude"].astype(float).round(2), groups["size"]]
    database.executemany(
        "INSERT INTO tracklets VALUES (?, ?, ?, ?, ?, ?, ?, ?, nullif(?, ''), ?)",
        zip(
            groups["number"].tolist(),
            *(decoded(groups[name]) for name in ("names", "stations")),
            *(column.tolist() for column in columns),
            decoded(groups["known_as"]),
            repeat(update),
        ),
    )


def next_number(database: Database) -> int:
    """Of a tracklet. None is used twice."""
    query = "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'tracklets'"
    return database.execute(query).fetchone()[0]


def _after_the_exposures_of(stored: Sheet, new: Sheet) -> None:
    """Each input numbers its own exposures. On a day that has some already, the new ones follow."""
    if "formed" in stored.groups and "formed" in new.groups:
        later = stored.groups["formed"]["stop_exposure"].max(initial=0) * _are_formed(new)
        for name in ("first_exposure", "stop_exposure"):
            new.groups["formed"][name] += later


def take_in(
    database: Database, tracklets: Tracklets, difference: Difference, known_as: np.ndarray, update: int
) -> None:
    """`known_as` names the known object of each row of the input, or is empty."""
    added, first = difference.added, next_number(database)
    given_days = days_of(tracklets.attributables["mjd_tdb"][added])
    database.executemany("DELETE FROM tracklets WHERE number = ?", zip(difference.withdrawn.tolist()))
    for part in _in_parts(difference.days, given_days):
        stored = read_sheet(database, TRACKLETS, part)
        stored.groups.pop("background", None)  # it is measured again
        parts = (
            [stored.select(~np.isin(stored.groups["number"], difference.withdrawn))] if len(stored) else []
        )
        if len(own := np.arange(*np.searchsorted(given_days, [part[0], part[-1] + 1]))):
            parts.append(new := sheet_of(tracklets, added[own], with_text=True))
            new.groups["known_as"] = known_as[added[own]]
            _label(new, first + own)
            _after_the_exposures_of(stored, new)
            _list(database, new, update)
        whole = Sheet.joined(parts)
        if len(parts) > 1:
            whole = whole.select(np.argsort(whole.groups["attributables"]["mjd_tdb"], kind="stable"))
        replace_days(database, TRACKLETS, part, whole)
