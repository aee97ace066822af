"""A control for data with no truth: half of the file is turned against the rest, so that no orbit joins them.

Each half keeps its true links, and so the search meets the same sky and measures its shares as usual.
A false link is about as likely to join the halves as not. Those that do, the decoys, are known to be false.
"""

from dataclasses import replace

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import day_starts
from kilink.constants import DAYS_PER_YEAR
from kilink.determination.results import LinkBlock
from kilink.parameters.links import NULL_CHANCES, NULL_TURN_OF_NIGHTS_RAD, NULL_TURN_OF_YEARS_RAD
from kilink.tally import DecoyCounts


def _nights(mjd: np.ndarray) -> np.ndarray:
    sizes = np.diff(day_starts(mjd))
    return np.repeat(np.arange(len(sizes)), sizes)


def _years(mjd: np.ndarray) -> np.ndarray:
    """They start in the longest pause that all share, which cuts the fewest apparitions."""
    dates = np.sort(mjd % DAYS_PER_YEAR)
    pauses = np.diff(dates, append=dates[0] + DAYS_PER_YEAR)
    new_year = dates[pauses.argmax()] + 0.5 * pauses.max()
    return np.unique((mjd - new_year) // DAYS_PER_YEAR, return_inverse=True)[1]


def _turned(records: np.ndarray, chosen: np.ndarray, angle_rad: float) -> np.ndarray:
    """In right ascension, so errors east and north stay. The observer turns too, so orbits still fit."""
    records, phasor = records.copy(), np.exp(1j * angle_rad)
    for name in {"direction", "rate_rad_day", "observer_au", "observer_au_day"} & {
        *(records.dtype.names or ())
    }:
        x, y, _ = records[name].T
        place = (x[chosen] + 1j * y[chosen]) * phasor
        x[chosen], y[chosen] = place.real, place.imag
    return records


class NullTest:
    """The halves are alternate years if links may span years, and otherwise alternate nights."""

    def __init__(self, tracklets: Tracklets, gap_days: float) -> None:
        mjd = tracklets.attributables["mjd_tdb"]
        by_years = len(mjd) > 0 and min(gap_days, np.ptp(mjd)) > DAYS_PER_YEAR
        self._periods = _years(mjd) if by_years else _nights(mjd)
        self._gap_days = gap_days
        odd, angle = self._periods % 2 == 1, NULL_TURN_OF_YEARS_RAD if by_years else NULL_TURN_OF_NIGHTS_RAD
        self.tracklets = replace(
            tracklets,
            attributables=_turned(tracklets.attributables, odd, angle),
            observations=_turned(tracklets.observations, np.repeat(odd, np.diff(tracklets.offsets)), angle),
        )
        self.counts = DecoyCounts("years" if by_years else "nights", *np.zeros((2, len(NULL_CHANCES))))

    def _shares_across(self, links: LinkBlock, periods: np.ndarray) -> np.ndarray:
        """How likely each link's false end was to fall in the other half, of the periods left in reach."""
        mjd, starts = self.tracklets.attributables["mjd_tdb"], links.starts
        first = np.searchsorted(mjd, mjd[links.rows[starts[:-1]]] - self._gap_days)
        last = np.searchsorted(mjd, mjd[links.rows[starts[1:] - 1]] + self._gap_days, "right") - 1
        in_reach = self._periods[last] - self._periods[first] + 1
        steps = np.cumsum(np.diff(periods, prepend=0) != 0)
        held = steps[starts[1:] - 1] - steps[starts[:-1]]  # besides the end's own
        return (held > 0) * np.minimum(1.0, 0.5 * in_reach / (in_reach - held))

    def count_decoys(self, links: LinkBlock) -> np.ndarray:
        """Gives a mask of them."""
        periods, chances = self._periods[links.rows], links.figures["chance"]
        odd = np.add.reduceat(periods % 2, links.starts[:-1])
        are_decoys, under = (odd > 0) & (odd < np.diff(links.starts)), chances <= np.vstack(NULL_CHANCES)
        self.counts.found[:] += (under & are_decoys).sum(axis=1)
        self.counts.predicted[:] += under @ (chances * self._shares_across(links, periods))
        return are_decoys
