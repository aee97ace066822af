"""Picks tracklets by name, station, date and place on the sky."""

import fnmatch
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kilink.astrometry.designations import designation
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.text import first_names, printable, quoted

_CANDIDATES_SHOWN = 4
_MJD_ZERO = np.datetime64("1858-11-17")


def rows_named(tracklets: Tracklets, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The rows, in order of time, that go by each name; none for an unknown one.

    A designation may be given as shown, packed, or as a bare number. An exact match comes first.
    """
    order = np.argsort(tracklets.names, kind="stable")
    in_order = tracklets.names[order]

    def rows_of(name: str) -> np.ndarray:
        key = name.encode(errors="replace")
        if len(key) > in_order.itemsize:  # NumPy would widen a copy of all the names for it
            return order[:0]
        return order[in_order.searchsorted(key) : in_order.searchsorted(key, "right")]

    found = {name: rows_of(name) for name in names}
    for name, rows in found.items():
        if len(rows) == 0 and (forms := designation(name)):
            found[name] = rows_of(forms[0])
    return found


def rows_called(tracklets: Tracklets, labels: Iterable[str]) -> dict[str, np.ndarray]:
    """As `rows_named`, but a name may end in @STATION, in @YYYY-MM-DD or in both.

    The date is the UTC date of any of a tracklet's observations. Raises KilinkError if a label fits none.
    """
    parts = {label: label.split("@") for label in sorted(labels)}
    named = rows_named(tracklets, {*parts, *(name for name, *_ in parts.values())})
    if unknown := [label for label, own in parts.items() if not len(named[label]) + len(named[own[0]])]:
        raise KilinkError(f"no tracklet in the input is named {first_names(unknown)}")
    found = {}
    for label, (name, *marks) in parts.items():
        found[label] = named[label]
        if not len(found[label]):
            own = {row: _marks_of(tracklets, row) for row in named[name].tolist()}
            found[label] = np.array([row for row in own if {*map(str.upper, marks)} <= {*own[row]}], int)
            if not len(found[label]):
                others = first_names("@".join([name, *known[:2]]) for known in own.values())
                raise KilinkError(f"no tracklet in the input is {quoted(label)}; it has {others}")
    return found


def _marks_of(tracklets: Tracklets, row: int) -> list[str]:
    """Its station, and the dates of its first and last observations."""
    days = np.floor(tracklets.observations["mjd_utc"][tracklets.offsets[[row, row + 1]] - [0, 1]])
    return [tracklets.stations[row].decode(), *map(str, _MJD_ZERO + days.astype("timedelta64[D]"))]


@dataclass(frozen=True)
class Selection:
    """A tracklet is selected if it meets every condition that is given."""

    names: Sequence[str] = ()  # any of these; * and ? are wildcards
    stations: Sequence[str] = ()
    since_mjd_utc: float = -math.inf  # of the tracklet's mean time
    before_mjd_utc: float = math.inf
    cone_deg: tuple[float, float, float] | None = None  # right ascension, declination, radius
    min_observations: int = 1

    def rows(self, tracklets: Tracklets) -> np.ndarray:
        chosen = (tracklets.mjd_utc >= self.since_mjd_utc) & (tracklets.mjd_utc < self.before_mjd_utc)
        chosen &= np.diff(tracklets.offsets) >= self.min_observations
        if self.stations:
            chosen &= np.isin(tracklets.stations, [code.encode(errors="replace") for code in self.stations])
        if self.cone_deg:
            chosen &= _in_cone(tracklets.attributables["direction"], *np.radians(self.cone_deg))
        rows = np.flatnonzero(chosen)
        return rows[self._named(tracklets, rows)] if self.names else rows

    def _named(self, tracklets: Tracklets, rows: np.ndarray) -> np.ndarray:
        named = np.isin(rows, np.concatenate(list(rows_named(tracklets, self.names).values())))
        patterns = [fnmatch.translate(name.replace("[", "[[]")) for name in self.names if {*name} & {*"*?"}]
        if patterns:
            matches = re.compile("|".join(patterns)).match
            for column in (tracklets.names, tracklets.submitted_names):
                named |= np.fromiter((bool(matches(name.decode())) for name in column[rows]), bool, len(rows))
        return named


def _in_cone(directions: np.ndarray, ra: float, dec: float, radius: float) -> np.ndarray:
    centre = [math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)]
    return np.linalg.norm(directions - centre, axis=1) <= 2.0 * math.sin(radius / 2.0)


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
        rows = [rows[days_off.argmin()]] if days_off.min() <= SAME_NIGHT_DAYS else []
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
