"""The tracklets that a search works on, with their background."""

from dataclasses import dataclass

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Arrays, Runner
from kilink.linking.background import BACKGROUND, measure_background
from kilink.progress import Progress

# Chance partners of a tracklet, per unit of background density, of rate variance and of gap⁴. It only sizes
# units of work, and is of the order of (a night's spread in acceleration)² times the area of a 3σ ellipse.
_PARTNERS_SCALE = 3e-8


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

    def crowding(self, gap_days: float) -> np.ndarray:
        """Roughly how many chance partners each tracklet has within the gap."""
        variance = self.attributables["rate_cov_rad2_day2"][:, 0]
        return np.minimum(_PARTNERS_SCALE * gap_days**4 * self.background["density"] * variance, 2000.0)


def field_of(tracklets: Tracklets, runner: Runner, progress: Progress, keep_rateless: bool = False) -> Field:
    """Tracklets of a single epoch have no rate to search by, and are left out unless asked for."""
    rows = np.flatnonzero(np.isfinite(tracklets.attributables["rate_cov_rad2_day2"][:, 0]))
    attributables = tracklets.attributables[rows]
    background = measure_background(attributables, runner, progress)
    if not keep_rateless:
        return Field(rows, attributables, background)
    padded = np.ones(len(tracklets), BACKGROUND)
    padded[rows] = background
    return Field(np.arange(len(tracklets)), tracklets.attributables, padded)
