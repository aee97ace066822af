"""The tracklets that a search works on, with their background."""

from dataclasses import dataclass

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Arrays, Runner
from kilink.linking.search.background import BACKGROUND, measure_background
from kilink.linking.search.nights import day_starts, lengths
from kilink.progress import Progress

# Chance partners of a tracklet, per unit of background density, of rate variance and of gap⁴. It only sizes
# units of work, and is of the order of (a night's spread in acceleration)² times the area of a 3σ ellipse.
_PARTNERS_SCALE = 3e-7
_VAGUEST_RAD = np.radians(0.05)
_VAGUEST_RAD_DAY = np.radians(0.5)


@dataclass(frozen=True)
class Field:
    rows: np.ndarray  # in the table of tracklets
    attributables: np.ndarray
    background: np.ndarray

    def cut(self, members: np.ndarray, core: np.ndarray) -> Arrays:
        """A unit's input. `members` are sorted positions in the field, and include the `core`."""
        return {
            "members": members,
            "attributables": self.attributables[members],
            "background": self.background[members],
            "core": np.searchsorted(members, core),
        }

    def widened_to(self, tracklets: Tracklets) -> "Field":
        """With the vague tracklets too, whose surroundings count as infinitely crowded."""
        background = np.full(len(tracklets), np.inf, BACKGROUND)
        background[self.rows] = self.background
        return Field(np.arange(len(tracklets)), tracklets.attributables, background)

    def report_omissions(self, tracklets: Tracklets, progress: Progress) -> None:
        if omitted := len(tracklets) - len(self.rows):
            progress.note(
                f"not searched, for want of a usable rate: {omitted:,} of {len(tracklets):,} tracklets"
            )

    def thinned_to(self, pool: np.ndarray) -> "Field":
        """Once the other rows are explained, only those of the pool can be coincidences."""
        nights = np.searchsorted(
            day_starts(self.attributables["mjd_tdb"]), np.arange(len(self.rows)), "right"
        )
        shares = (np.bincount(nights[pool], minlength=nights[-1] + 1) + 1.0) / (np.bincount(nights) + 1.0)
        background = self.background.copy()
        background["density"][pool] *= shares[nights[pool]]
        return Field(self.rows, self.attributables, background)

    def crowding(self, gap_days: float) -> np.ndarray:
        """Roughly how many chance partners each tracklet has within the gap."""
        variance = self.attributables["rate_cov_rad2_day2"][:, 0]
        return np.minimum(_PARTNERS_SCALE * gap_days**4 * self.background["density"] * variance, 2000.0)


def _is_searchable(attributables: np.ndarray) -> np.ndarray:
    """One epoch gives no rate. A few seconds, or two objects under one name, would match anything."""
    rate_cov, position_cov = attributables["rate_cov_rad2_day2"], attributables["position_cov_rad2"]
    vaguest_rate = np.maximum(_VAGUEST_RAD_DAY, 0.1 * lengths(attributables["rate_rad_day"]))
    sharp_rate = np.maximum(rate_cov[:, 0], rate_cov[:, 2]) < vaguest_rate**2
    return sharp_rate & (np.maximum(position_cov[:, 0], position_cov[:, 2]) < _VAGUEST_RAD**2)


def field_of(tracklets: Tracklets, runner: Runner, progress: Progress) -> Field:
    """All but the tracklets that are too vague to search by."""
    rows = np.flatnonzero(_is_searchable(tracklets.attributables))
    attributables = tracklets.attributables if len(rows) == len(tracklets) else tracklets.attributables[rows]
    return Field(rows, attributables, measure_background(attributables, runner, progress))
