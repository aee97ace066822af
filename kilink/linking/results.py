"""What linking returns. Tracklets are named by their row in the table."""

from dataclasses import dataclass, field

import numpy as np

from kilink.caps import Cap
from kilink.orbits.elements import Elements


@dataclass(frozen=True)
class PairBlock:
    """Consecutive judged pairs."""

    pairs: np.ndarray  # PAIR
    algebra: np.ndarray  # for each pair, what kilink.integrals.pipeline.solve_pairs gives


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


@dataclass(frozen=True)
class Link:
    """Tracklets of three nights or more, and the least-squares orbit of their observations."""

    tracklets: np.ndarray  # rows, in order of time
    nights: int
    arc_days: float
    rms_arcsec: float  # per coordinate, over the observations used
    chi2: float
    dof: int
    epoch_mjd_tdb: float  # a whole MJD near the middle of the arc
    elements: Elements
    covariance: np.ndarray  # 6 × 6, of the elements, in their units
    absolute_magnitude: float | None
    chance: float  # probability that the tracklets fit by coincidence
    close_rival: bool  # another grouping of some of these tracklets was nearly as likely
    perturbed: bool  # the fit includes the planets
    residuals: np.ndarray  # RESIDUAL, observed minus computed, tracklet after tracklet
