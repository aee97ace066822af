"""From the names that results show back to rows of the table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kilink.astrometry.selection import rows_named
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.reports.text import printable

_SAME_NIGHT_DAYS = 0.5
_CANDIDATES_SHOWN = 4


class Wanted(NamedTuple):
    """A tracklet as a user names it. `place` says where, for messages."""

    place: str
    name: str
    station: str | None = None
    mjd_utc: float | None = None


def rows_of_pairs(tracklets: Tracklets, pairs: Sequence[tuple[Wanted, Wanted]]) -> np.ndarray:
    """Rows, of shape (n, 2). Raises KilinkError unless each name picks out exactly one tracklet."""
    wanted = [end for pair in pairs for end in pair]
    named = rows_named(tracklets, {end.name for end in wanted})
    if unknown := [end for end in wanted if not len(named[end.name])]:
        raise KilinkError(_unknown_message(unknown))
    rows = [_choose(tracklets, end, named[end.name].tolist()) for end in wanted]
    return np.array(rows, np.int64).reshape(-1, 2)


def _unknown_message(unknown: list[Wanted]) -> str:
    first, others = unknown[0], len({end.name for end in unknown}) - 1
    message = f"{first.place}: no tracklet in the input is named {first.name!r}"
    if others:
        message += f"; {others:,} more of the listed names {'is' if others == 1 else 'are'} unknown"
    if re.fullmatch(r"\d+|\d([.,]\d+)?E[+-]\d+", first.name):
        message += "\n  A spreadsheet may have turned the name into a number; format the column as text."
    return message


def _choose(tracklets: Tracklets, end: Wanted, named: list[int]) -> int:
    rows = named
    if end.station is not None:
        rows = [row for row in rows if tracklets.stations[row].decode() == end.station]
    if end.mjd_utc is not None and rows:
        days_off = np.abs(tracklets.mjd_utc[rows] - end.mjd_utc)
        rows = [rows[days_off.argmin()]] if days_off.min() <= _SAME_NIGHT_DAYS else []
    if len(rows) == 1:
        return rows[0]
    if rows:
        problem = f"{len(rows)} tracklets are named {end.name!r}; give the station or the mjd_utc of one"
        problem += " (in a list: columns a_station, a_mjd_utc, b_station, b_mjd_utc)"
    else:
        problem = f"no tracklet named {end.name!r} has that station and time; the input has"
    candidates = [
        f"  {printable(tracklets.stations[row].decode())} at MJD {tracklets.mjd_utc[row]:.3f}"
        for row in (rows or named)[: _CANDIDATES_SHOWN + 1]
    ]
    candidates[_CANDIDATES_SHOWN:] = ["  ..."] * (len(candidates) > _CANDIDATES_SHOWN)
    raise KilinkError("\n".join([f"{end.place}: {problem}", *candidates]))
