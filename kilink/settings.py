"""The choices a user can make about linking."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Settings:
    """Everything, besides the tracklets, that the results depend on."""

    max_gap_days: float = 30.0
    decide: Literal["fit", "gcd", "p9"] = "fit"
    epsilon: float | None = None  # None: the default of `gcd_method`
    gcd_method: str | None = None  # None: the default method
    exhaustive: bool = False  # fit every pair, with no index and no screen
    keep_rejected: bool = False
    max_chance: float = 1.0
    ephemeris: str | None = None  # path of a JPL kernel for the perturbing planets
    chains: Literal["auto", "always", "never"] = "auto"  # the quadratic search for one tracklet a year
    unbound: bool = False  # also search for hyperbolic orbits
    null_test: bool = False  # `link` gives the false links of a control
