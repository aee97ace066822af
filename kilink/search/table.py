"""The tracklets that a search works on, with their background."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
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
from kilink.search.claims import Claims, claims_of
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

    @cached_property
    def claims(self) -> Claims:
        return claims_of(self.tracklets, self.rows)

    @property
    def doubtful(self) -> np.ndarray:
        """A mask of the formed tracklets that are probably chance."""
        origins = self.tracklets.origins
        return origins.formed["doubtful"][self.rows] if origins else np.zeros(len(self.rows), bool)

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
            total = np.count_nonzero(~self.tracklets.spare)
            progress.note(f"not searched, with no rate or too vague: {omitted:,} of {total:,} tracklets")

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
    tracklets: Tracklets,
    runner: Runner,
    progress: Progress,
    singles: bool = False,
    spares: bool = False,
    measured: np.ndarray | None = None,
) -> SearchTable:
    """All but the tracklets that are too vague to search by, or in a crowd that no real bodies make.

    With `singles`, a place with no usable rate will do. With `spares`, also one that a tracklet holds.
    `measured` is the BACKGROUND that an earlier run gave each tracklet, and zero where there was none.
    """
    attributables, rated = tracklets.attributables, _has_usable_rate(tracklets.attributables)
    position_cov, crowded = attributables["position_cov_rad2"], left_out_as_crowded(tracklets, progress)
    sharp = (rated | singles) & (np.maximum(position_cov[:, 0], position_cov[:, 2]) < VAGUEST_RAD**2)
    wanted = ~crowded & (spares | ~tracklets.spare)
    rows, vague_rows = np.flatnonzero(sharp & wanted), np.flatnonzero(~sharp & wanted)
    if len(rows) < len(tracklets) or not rated.all():
        attributables = attributables[rows]
        attributables["rate_rad_day"][~rated[rows]] = 0.0
        attributables["rate_cov_rad2_day2"][~rated[rows]] = np.inf, 0.0, np.inf
    background = np.zeros(len(rows), BACKGROUND) if measured is None else measured.take(rows)
    starts = day_starts(attributables["mjd_tdb"])
    is_due = np.repeat(np.logical_or.reduceat(background["density"] == 0.0, starts[:-1]), np.diff(starts))
    due = attributables if is_due.all() else attributables.compress(is_due)
    background[is_due] = measure_background(due, runner, progress)
    if tracklets.origins is not None:
        for field in ("first_exposure", "stop_exposure"):
            background[field] = tracklets.origins.formed[field][rows]
    return SearchTable(tracklets, rows, attributables, background, vague_rows)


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
    background, done = np.zeros(len(attributables), BACKGROUND), 0
    for result in runner.map("density", _background_task, _whole_days(attributables)):
        part = result["background"]
        for field in part.dtype.names or ():  # an earlier release stored fewer
            background[field][done : done + len(part)] = part[field]
        done += len(part)
        progress.advance(len(part))
    return background
