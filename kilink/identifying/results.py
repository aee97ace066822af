"""What identifying returns."""

from dataclasses import dataclass, replace

import numpy as np

from kilink.astrometry.subsets import are_first_claims
from kilink.astrometry.table import Tracklets
from kilink.orbits.table import Orbits

IDENTIFICATION = np.dtype(
    [
        ("row", "i8"),  # in the table of tracklets
        ("entry", "i8"),  # in the catalogue
        ("separation_rad", "f8"),
        ("chi2", "f8"),
        ("chance", "f8"),  # that the tracklet is not this object
        ("second", "i8"),  # the entry of a close rival, or −1
        ("second_chance", "f8"),
        ("log_odds", "f8"),  # they rank matches whose `chance` rounds to 1
        ("ahead_days", "f8"),  # these three are as in a CANDIDATE
        ("across_rad", "f8"),
        ("fainter", "f8"),
    ]
)


@dataclass(frozen=True)
class Identified:
    """Tracklets that are known objects. Unless ranked, they are in order of time, and none is there twice."""

    tracklets: Tracklets
    catalogue: Orbits
    matches: np.ndarray  # IDENTIFICATION
    ranked: bool = False  # they are candidates, however weak, of each tracklet or object in turn
    known: Tracklets | None = None  # the objects' own, if the catalogue was fitted to them

    def within(self, max_chance: float) -> "Identified":
        """Where formed tracklets share a detection, only the longest is kept, or else the surest."""
        rows, chances = self.matches["row"], self.matches["chance"]
        if self.ranked:
            return replace(self, matches=self.matches[chances <= max_chance])
        order = np.lexsort((chances, -np.diff(self.tracklets.offsets)[rows]))
        kept = np.sort(order[are_first_claims(self.tracklets, rows[order])])
        return replace(self, matches=self.matches[kept[chances[kept] <= max_chance]])
