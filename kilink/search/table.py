"""The tracklets that a search works on, with their background."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import day_starts
from kilink.evidence.background import BACKGROUND, background_of
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, Unit
from kilink.orbits.vectors import lengths
from kilink.parameters.pairs import VAGUEST_RAD, VAGUEST_RAD_DAY
from kilink.progress import Progress
from kilink.search.crowding import left_out_as_crowded

# Chance partners of a tracklet, per unit of background density, of rate variance and of gap⁴. It only sizes
# units of work, and is of the order of (a night's spread in acceleration)² times the area of a 3σ ellipse.
_PARTNERS_SCALE = 3e-7
_TRACKLETS_A_UNIT = 20_000


@dataclass(frozen=True)
class SearchTable:
    tracklets: Tracklets
    rows: np.ndarray  # in the table of tracklets
    attributables: np.ndarray
    background: np.ndarray
    vague_rows: np.ndarray  # left out, unless every pair is to be tried

    def cut(self, members: np.ndarray, core: np.ndarray) -> Arrays:
        """A unit's input. `members` are sorted positions in this table, and include the `core`."""
        return {
            "members": members,
            "attributables": self.attributables[members],
            "background": self.background[members],
            "core": np.searchsorted(members, core),
        }

    def widened(self) -> "SearchTable":
        """With the vague tracklets too, whose surroundings count as infinitely crowded."""
        rows = np.union1d(self.rows, self.vague_rows)
        background = np.full(len(rows), np.inf, BACKGROUND)
        background[rows.searchsorted(self.rows)] = self.background
        return SearchTable(self.tracklets, rows, self.tracklets.attributables[rows], background, rows[:0])

    def report_omissions(self, progress: Progress) -> None:
        if omitted := len(self.vague_rows):
            progress.note(
                f"not searched, too vague in place or rate: {omitted:,} of {len(self.tracklets):,} tracklets"
            )

    def thinned_to(self, pool: np.ndarray) -> "SearchTable":
        """Once the other rows are explained, only those of the pool can be coincidences."""
        nights = np.searchsorted(
            day_starts(self.attributables["mjd_tdb"]), np.arange(len(self.rows)), "right"
        )
        shares = (np.bincount(nights[pool], minlength=nights[-1] + 1) + 1.0) / (np.bincount(nights) + 1.0)
        background = self.background.copy()
        background["density"][pool] *= shares[nights[pool]]
        return replace(self, background=background)

    def crowding(self, gap_days: float) -> np.ndarray:
        """Roughly how many chance partners each tracklet has within the gap."""
        variance = self.attributables["rate_cov_rad2_day2"][:, 0]
        return np.minimum(_PARTNERS_SCALE * gap_days**4 * self.background["density"] * variance, 2000.0)


def _has_usable_rate(attributables: np.ndarray) -> np.ndarray:
    """One epoch gives no rate, and that of a few seconds would match anything."""
    rate_cov = attributables["rate_cov_rad2_day2"]
    vaguest_rate = np.maximum(VAGUEST_RAD_DAY, 0.1 * lengths(attributables["rate_rad_day"]))
    return np.maximum(rate_cov[:, 0], rate_cov[:, 2]) < vaguest_rate**2


def search_table_of(
    tracklets: Tracklets, runner: Runner, progress: Progress, singles: bool = False
) -> SearchTable:
    """All but the tracklets that are too vague to search by, or in a crowd that no real bodies make.

    With `singles`, a place with no usable rate will do.
    """
    attributables, rated = tracklets.attributables, _has_usable_rate(tracklets.attributables)
    position_cov, crowded = attributables["position_cov_rad2"], left_out_as_crowded(tracklets, progress)
    sharp = (rated | singles) & (np.maximum(position_cov[:, 0], position_cov[:, 2]) < VAGUEST_RAD**2)
    rows, vague_rows = np.flatnonzero(sharp & ~crowded), np.flatnonzero(~sharp & ~crowded)
    if len(rows) < len(tracklets) or not rated.all():
        attributables = attributables[rows]
        attributables["rate_rad_day"][~rated[rows]] = 0.0
        attributables["rate_cov_rad2_day2"][~rated[rows]] = np.inf, 0.0, np.inf
    return SearchTable(
        tracklets, rows, attributables, measure_background(attributables, runner, progress), vague_rows
    )


def _background_task(unit: Arrays) -> Arrays:
    return {"background": background_of(unit["attributables"])}


def _whole_days(attributables: np.ndarray) -> Iterator[Unit]:
    starts = day_starts(attributables["mjd_tdb"])
    cuts = starts[np.searchsorted(starts, np.arange(0, len(attributables), _TRACKLETS_A_UNIT))]
    for start, stop in pairwise(np.union1d(cuts, starts[-1:])):
        yield partial(dict, attributables=attributables[start:stop])


def measure_background(attributables: np.ndarray, runner: Runner, progress: Progress) -> np.ndarray:
    """One BACKGROUND for each attributable. They are in order of time."""
    progress.begin("measuring density", len(attributables), "tracklets")
    parts = [np.empty(0, BACKGROUND)]
    for result in runner.map("density", _background_task, _whole_days(attributables)):
        parts.append(result["background"])
        progress.advance(len(parts[-1]))
    return np.concatenate(parts)
