"""Picks tracklets by name, station, date and place on the sky."""

import fnmatch
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kilink.astrometry.packing import designation
from kilink.astrometry.table import Tracklets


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
