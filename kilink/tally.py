"""What a run has counted."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap


class DecoyCounts(NamedTuple):
    """Of a null test, up to each of NULL_CHANCES."""

    halves: str  # "nights" or "years"
    found: np.ndarray
    predicted: np.ndarray


@dataclass
class Tally:
    """Counts for the closing summary, kept up to date while a run streams."""

    pairs_in_reach: int = 0  # within the largest gap of each other
    pairs_screened: int = 0
    pairs_fitted: int = 0
    pairs_accepted: int = 0
    pairs_hidden: int = 0  # accepted, but likelier than `max_chance` to be chance
    links: int = 0
    tracklets_linked: int = 0
    dropped: np.ndarray = field(default_factory=lambda: np.zeros(len(Cap), np.int64))
    decoys: DecoyCounts | None = None
