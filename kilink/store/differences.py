"""Compares an input with the tracklets of a store, observation by observation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.units import equal_parts
from kilink.store.database import Database
from kilink.store.sheets import Sheet, days_of, read_sheet, stored_days
from kilink.store.tracklets import TRACKLETS, are_formed, keys_in, sheet_of

_TRACKLETS_AT_ONCE = 100_000
_DAYS_AT_ONCE = 100


@dataclass(frozen=True)
class Difference:
    added: np.ndarray  # rows of the input
    withdrawn: np.ndarray  # numbers in the store
    days: np.ndarray  # on which either lie


def days_in_parts(days: np.ndarray, given: np.ndarray) -> Iterator[np.ndarray]:
    """`given` is the day of each row of the input."""
    counts = np.searchsorted(given, days, "right") - np.searchsorted(given, days)
    return (
        days[part] for part in equal_parts(counts + _TRACKLETS_AT_ONCE / _DAYS_AT_ONCE, _TRACKLETS_AT_ONCE)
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
    given_keys, stored_keys, is_formed = keys_in(given), keys_in(stored), are_formed(stored)
    gone = np.zeros(len(stored), bool)
    if snapshot:
        is_restated = np.isin(_contents(stored, stored_keys), _contents(given, given_keys))
        gone = np.where(is_formed, stored.any_item(~np.isin(stored_keys, given_keys)), ~is_restated)
    added = given.any_item(~np.isin(given_keys, stored_keys[np.repeat(~gone, stored.groups["size"])]))
    restated = given_keys[np.repeat(added & ~are_formed(given), given.groups["size"])]
    if not snapshot:
        gone = stored.any_item(np.isin(stored_keys, restated)) & ~is_formed
    return added, gone


def difference_from(database: Database, tracklets: Tracklets, snapshot: bool) -> Difference:
    given_days = days_of(tracklets.attributables["mjd_tdb"])
    days = np.union1d(given_days, stored_days(database, TRACKLETS) if snapshot else given_days[:0])
    days = np.unique([days - 1, days, days + 1])  # a further observation can move a tracklet's mean time
    added, withdrawn, changed = ([np.empty(0, np.int64)] for _ in range(3))
    for part in days_in_parts(days, given_days):
        rows = np.arange(*np.searchsorted(given_days, [part[0] - 1, part[-1] + 2]))
        stored = read_sheet(database, TRACKLETS, np.union1d(part, part[[0, -1]] + [-1, 1]), with_text=False)
        is_new, is_gone = _compare(sheet_of(tracklets, rows, with_text=False), stored, snapshot)
        added.append(rows[is_new & np.isin(given_days[rows], part)])
        if len(gone := np.flatnonzero(is_gone & np.isin(stored.groups["day"], part))):
            withdrawn.append(stored.groups["number"][gone])
        changed += [given_days[added[-1]], stored.groups["day"][gone]]
    return Difference(np.concatenate(added), np.concatenate(withdrawn), np.unique(np.concatenate(changed)))
