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
    ]
)


@dataclass(frozen=True)
class Identified:
    """Tracklets that are known objects, in order of time. No tracklet is there twice."""

    tracklets: Tracklets
    catalogue: Orbits
    matches: np.ndarray  # IDENTIFICATION
    known: Tracklets | None = None  # the objects' own, if the catalogue was fitted to them

    def within(self, max_chance: float) -> "Identified":
        """Where formed tracklets share a detection, only the longest is kept, or else the surest."""
        rows, chances = self.matches["row"], self.matches["chance"]
        order = np.lexsort((chances, -np.diff(self.tracklets.offsets)[rows]))
        kept = np.sort(order[are_first_claims(self.tracklets, rows[order])])
        return replace(self, matches=self.matches[kept[chances[kept] <= max_chance]])
