"""Ragged tables that a store keeps as arrays, day by day, so that an update reads only the days it needs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import concatenated, reordered
from kilink.execution.units import Arrays, pack, unpack
from kilink.parameters.astrometry import DAY_START_UT_DAYS
from kilink.store.database import Database

TEXT = "text"  # starts the names of the columns that only a report needs
_ITEMS = "items."


def days_of(mjd_tdb: np.ndarray) -> np.ndarray:
    return np.floor(mjd_tdb - DAY_START_UT_DAYS).astype(np.int64)


def as_type(values: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Records of any release, field by field. A field that they lack is zero."""
    if values.dtype == kind:
        return values.view(kind)
    converted = np.zeros(len(values), kind)
    for name in set(kind.names or ()) & set(values.dtype.names or ()):
        converted[name] = values[name]
    return converted


def _joined(tables: Sequence[Arrays], lengths: Sequence[int]) -> Arrays:
    """A column is zero or empty where a table lacks it. The tables are emptied, to spare memory."""
    whole = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [table.pop(name, None) for table in tables]
        kind = max((part.dtype for part in parts if part is not None), key=lambda kind: kind.itemsize)
        filled = [np.zeros(n, kind) if part is None else part for part, n in zip(parts, lengths, strict=True)]
        whole[name] = concatenated([as_type(part, kind) if kind.names else part for part in filled])
    return whole


@dataclass(frozen=True)
class Sheet:
    """Group k has the items from offsets[k] to offsets[k + 1]. Every group has a "day" and a "size"."""

    groups: Arrays
    items: Arrays

    def __len__(self) -> int:
        return len(self.groups["size"])

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.groups["size"]))

    def select(self, which: np.ndarray) -> "Sheet":
        """`which` is a mask, or positions in any order."""
        which = np.arange(len(self))[which]
        places = reordered(self.offsets, which)[1]
        return Sheet(
            {name: column.take(which) for name, column in self.groups.items()},
            {name: column.take(places) for name, column in self.items.items()},
        )

    def any_item(self, mask: np.ndarray) -> np.ndarray:
        """For each group, whether a mask marks one of its items."""
        return np.diff(np.append(0, np.cumsum(mask))[self.offsets]) > 0

    @staticmethod
    def joined(sheets: Iterable["Sheet"]) -> "Sheet":
        parts = [Sheet({"day": np.empty(0, np.int64), "size": np.empty(0, np.int64)}, {}), *sheets]
        counts, items = [len(part) for part in parts], [int(part.offsets[-1]) for part in parts]
        return Sheet(
            _joined([part.groups for part in parts], counts), _joined([part.items for part in parts], items)
        )


def stored_days(database: Database, sheet: str, first: float = -np.inf, last: float = np.inf) -> np.ndarray:
    query = "SELECT day FROM arrays WHERE sheet = ? AND day BETWEEN ? AND ? AND name = 'size' ORDER BY day"
    return np.array([day for (day,) in database.execute(query, (sheet, float(first), float(last)))], np.int64)


def read_sheet(database: Database, sheet: str, days: np.ndarray, with_text: bool = True) -> Sheet:
    """The groups of these days, which are in order."""
    query = "SELECT name, data FROM arrays WHERE sheet = ? AND day = ?"
    query += "" if with_text else f" AND name NOT LIKE '{_ITEMS}{TEXT}%'"
    parts = []
    for day in days.tolist():
        columns: dict[bool, Arrays] = defaultdict(dict)
        for name, data in database.execute(query, (sheet, day)):
            columns[name.startswith(_ITEMS)][name.removeprefix(_ITEMS)] = unpack(data)[name]
        if columns:
            parts.append(
                Sheet(columns[False] | {"day": np.full(len(columns[False]["size"]), day)}, columns[True])
            )
    return Sheet.joined(parts)


def write_columns(database: Database, sheet: str, part: Sheet) -> None:
    """In place of the columns of these names, on the part's days. Its groups are in order of their days."""
    days, offsets = part.groups["day"], part.offsets
    for start, stop in pairwise([*np.flatnonzero(run_starts(days)).tolist(), len(days)]):
        columns = {name: values[start:stop] for name, values in part.groups.items() if name != "day"}
        columns |= {
            _ITEMS + name: values[offsets[start] : offsets[stop]] for name, values in part.items.items()
        }
        database.executemany(
            "INSERT OR REPLACE INTO arrays VALUES (?, ?, ?, ?)",
            ((sheet, int(days[start]), name, b"".join(pack({name: own}))) for name, own in columns.items()),
        )


def replace_days(database: Database, sheet: str, days: np.ndarray, part: Sheet) -> None:
    """The part becomes all that the sheet holds on these days."""
    database.executemany(
        "DELETE FROM arrays WHERE sheet = ? AND day = ?", ((sheet, day) for day in days.tolist())
    )
    write_columns(database, sheet, part)
