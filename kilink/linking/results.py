"""What linking returns. Tracklets are named by their row in the table."""

from dataclasses import dataclass, field

import numpy as np

from kilink.caps import Cap
from kilink.orbits.elements import Elements
from kilink.orbits.forces import RecoilLaw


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
class FittedOrbit:
    """The least-squares orbit of some observations."""

    epoch_mjd_tdb: float
    elements: Elements
    q_au: float
    perihelion_mjd_tdb: float
    covariance: np.ndarray  # 8 × 8, of the elements and those two, in their units
    perturbed: bool  # the fit includes more than the Sun's pull
    state: np.ndarray  # heliocentric and equatorial; then A1 to A3, if there is a law
    state_covariance: np.ndarray
    law: RecoilLaw


@dataclass(frozen=True)
class Link:
    """The tracklets of one object, and the orbit of their observations."""

    tracklets: np.ndarray  # rows, in order of time
    nights: int
    arc_days: float
    rms_arcsec: float  # per coordinate, over the observations used
    chi2: float
    dof: int
    orbit: FittedOrbit  # at a whole MJD near the middle of the arc
    absolute_magnitude: float  # NaN without photometry
    chance: float  # probability that the tracklets fit by coincidence; NaN where the user grouped them
    close_rival: bool  # another grouping of some of these tracklets was nearly as likely
    residuals: np.ndarray  # RESIDUAL, observed minus computed, tracklet after tracklet
    same_object_as: tuple[int, ...] = ()  # links that are probably this object, though no orbit joins them
