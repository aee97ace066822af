"""What identifying returns."""

from dataclasses import dataclass

import numpy as np

from kilink.astrometry.catalogues import Catalogue
from kilink.astrometry.table import Tracklets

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
    catalogue: Catalogue
    matches: np.ndarray  # IDENTIFICATION
