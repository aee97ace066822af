"""The choices a user can make about linking."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Settings:
    """Everything, besides the tracklets, that the results depend on.

    Parameters
    ----------
    max_gap_days : float, Quantity or timedelta
        The longest gap between two tracklets to bridge, in days.
    decide : {"fit", "gcd", "p9"}
        What gives a pair's verdict: the least-squares fit, or a bound orbit from the ε-gcd or from p9.
    epsilon, gcd_method : optional
        The ε-gcd's tolerance and method, as `--epsilon` and `--gcd-method`.
    exhaustive, keep_rejected : bool
        `batch` fits every pair, with no index and no screen; and gives the rejected ones too.
    max_chance : float
        Hide results whose probability of being a coincidence is above this.
    ephemeris : path, optional
        A JPL kernel (.bsp) for the perturbing planets, in place of DE440.
    chains : {"auto", "always", "never"}
        When `link` looks for objects with one tracklet an apparition.
    unbound : bool
        Also search for hyperbolic orbits, up to 100 km/s at infinity.
    null_test : bool
        `link` gives the false links of a control, by which to check `chance`.

    Examples
    --------
    >>> settings = kilink.Settings(max_gap_days=1 * u.week, max_chance=0.01)
    >>> pairs = list(kilink.batch("examples/itf.txt", settings))
    """

    max_gap_days: float = 30.0
    decide: Literal["fit", "gcd", "p9"] = "fit"
    epsilon: float | None = None
    gcd_method: str | None = None
    exhaustive: bool = False
    keep_rejected: bool = False
    max_chance: float = 1.0
    ephemeris: str | None = None
    chains: Literal["auto", "always", "never"] = "auto"
    unbound: bool = False
    null_test: bool = False
