"""What linking returns. Tracklets are named by their row in the table."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from kilink.orbits.elements import Elements


class Verdict(IntEnum):
    ACCEPT = 0
    REJECT = 1
    UNDECIDED = 2


class Reason(IntEnum):
    FITS = 0
    CHI2_TOO_LARGE = 1
    NO_BOUND_ORBIT = 2
    NO_RATE = 3
    SAME_TRACKLET = 4
    P9_BOUND_ORBIT = 5
    P9_NO_BOUND_ORBIT = 6
    GCD_BOUND_ORBIT = 7
    GCD_NO_BOUND_ORBIT = 8
    DEGENERATE = 9


# The 99.73 % point of χ² with the two degrees of freedom that a pair leaves.
CHI2_LIMIT = 11.83
# The 95 % point: the limit for an eccentric or retrograde orbit across apparitions, where they are many.
UNUSUAL_CHI2_LIMIT = 5.99

REASON_TEXT = {
    Reason.FITS: "one bound orbit fits both tracklets",
    Reason.CHI2_TOO_LARGE: "the best bound orbit misses the observed motion",
    Reason.NO_BOUND_ORBIT: "no bound orbit joins the two positions in this time",
    Reason.NO_RATE: "a tracklet has a single epoch, so its motion is unknown",
    Reason.SAME_TRACKLET: "both are the same observations",
    Reason.P9_BOUND_ORBIT: "p9 has a root with a bound orbit",
    Reason.P9_NO_BOUND_ORBIT: "p9 has no root with a bound orbit",
    Reason.GCD_BOUND_ORBIT: "the ε-gcd has a root with a bound orbit",
    Reason.GCD_NO_BOUND_ORBIT: "the ε-gcd has no root with a bound orbit",
    Reason.DEGENERATE: "the geometry is degenerate for the polynomials; the fit can judge it",
}

MAX_MINIMA = 3

# A minimum of a pair's χ². Range 1 belongs to the earlier tracklet; the epoch is the later one's.
MINIMUM = np.dtype(
    [
        ("chi2", "f8"),
        ("rho1_au", "f8"),
        ("rho2_au", "f8"),
        ("revolutions", "i8"),
        ("epoch_mjd_tdb", "f8"),
        ("elements", "f8", 6),  # in the order of Elements
        ("sigmas", "f8", 6),  # of the elements: a third of the reach of the region with Δχ² ≤ 9
    ],
    align=True,
)

PAIR = np.dtype(
    [
        ("a", "i8"),  # the earlier tracklet
        ("b", "i8"),
        ("verdict", "u1"),
        ("reason", "u1"),
        ("minima_count", "u1"),  # 0: there is no orbit. Beyond the first: minima about as good
        ("chi2_limit", "f8"),  # that the first minimum was held to
        ("chance", "f8"),  # probability that the pair is two objects; NaN where no field was searched
        ("minima", MINIMUM, MAX_MINIMA),
    ],
    align=True,
)

RESIDUAL = np.dtype([("east_arcsec", "f4"), ("north_arcsec", "f4"), ("used", "?")], align=True)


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
