"""Who observes where and when, in a file shaped like the MPC's isolated tracklet file (ITF)."""

from typing import NamedTuple

import erfa
import numpy as np

from benchmarks.simulation.observer import earth_positions, ground_stations, local_midnight
from benchmarks.simulation.sky import ECLIPTIC_AXES
from benchmarks.simulation.survey import LUNATION_DAYS

LAST_NEW_MOON_MJD = 61029.1  # 2025 December 20


class Programme(NamedTuple):
    station: str | None  # None: hundreds of minor stations
    share: float  # of all tracklets; the named stations have about their share of the ITF of 2026
    active: tuple[float, float]  # as fractions of the file's span, so a shorter file has equally dense nights
    lunations: float  # share of them in which it observes
    nights: int  # in such a lunation
    radius_deg: float
    exposures: tuple[int, ...]
    span_days: float
    limit_magnitude: float

    @property
    def deep(self) -> bool:
        """A pencil beam, which stays on one field for a run of consecutive nights."""
        return self.limit_magnitude >= 24


PROGRAMMES = (
    Programme("F51", 0.300, (0.2, 1.0), 1.0, 16, 18.0, (3, 3, 4, 4), 0.035, 22.5),
    Programme("F52", 0.110, (0.7, 1.0), 1.0, 16, 18.0, (3, 3, 4, 4), 0.035, 22.5),
    Programme("G96", 0.108, (0.0, 1.0), 1.0, 14, 15.0, (3, 4, 4, 4), 0.016, 21.7),
    Programme("V00", 0.048, (0.7, 1.0), 0.8, 6, 10.0, (3, 4, 4, 4), 0.015, 23.0),
    Programme("705", 0.060, (0.0, 0.3), 0.6, 10, 8.0, (2, 2, 3, 4), 0.020, 22.0),
    Programme("691", 0.025, (0.0, 0.8), 1.0, 10, 5.0, (3,), 0.040, 21.7),
    Programme("703", 0.015, (0.0, 1.0), 1.0, 12, 25.0, (3, 4, 4, 4), 0.016, 19.7),
    Programme("W84", 0.125, (0.35, 1.0), 0.4, 4, 3.5, (2, 3, 4, 5), 0.030, 24.0),
    Programme("T09", 0.085, (0.4, 1.0), 0.25, 3, 1.8, (3, 3, 4, 6), 0.090, 25.5),
    Programme("568", 0.020, (0.0, 1.0), 0.2, 3, 0.8, (3,), 0.080, 24.5),
    Programme("X05", 0.007, (0.98, 1.0), 0.2, 6, 2.8, (2, 2, 4, 4), 0.020, 24.5),
    Programme(None, 0.097, (0.0, 1.0), 1.0, 150, 0.7, (2, 3, 3, 3, 3, 4, 4, 5), 0.030, 21.0),
)
MINOR_STATIONS = 870

VISIT = np.dtype(
    [
        ("programme", "i8"),
        ("lunation", "i8"),
        ("station", "U3"),
        ("mjd_utc", "f8"),
        ("centre", "f8", 3),
        ("share", "f8"),  # of all tracklets
    ]
)


def new_moons(years: float) -> np.ndarray:
    count = max(1, round(years * 365.25 / LUNATION_DAYS))
    return LAST_NEW_MOON_MJD - LUNATION_DAYS * np.arange(count)[::-1]


def _minor_stations(rng: np.random.Generator, count: int) -> np.ndarray:
    named = {programme.station for programme in PROGRAMMES}
    codes = [code for code, site in sorted(ground_stations().items()) if code not in named and site[1] > 0.5]
    weights = 1 / np.arange(1, MINOR_STATIONS + 1)
    return rng.choice(rng.permutation(codes)[:MINOR_STATIONS], count, p=weights / weights.sum())


def _visits(rng: np.random.Generator, number: int, moons: np.ndarray) -> np.ndarray:
    programme = PROGRAMMES[number]
    active = np.arange(
        int(programme.active[0] * len(moons)), np.ceil(programme.active[1] * len(moons)), dtype=int
    )
    used = rng.choice(active, max(1, round(programme.lunations * len(active))), replace=False)
    if programme.deep:
        nights = rng.integers(-7, 3, (len(used), 1)) + np.arange(programme.nights)
    else:
        nights = np.array([rng.choice(23, programme.nights, programme.station is None) - 11 for _ in used])
    visits = np.zeros(nights.size, VISIT)
    visits["programme"], visits["lunation"] = number, np.repeat(used, programme.nights)
    visits["station"] = programme.station or _minor_stations(rng, nights.size)

    fields = (len(used), 1) if programme.deep else nights.shape
    from_opposition = rng.uniform(-1, 1, fields) * np.radians(25 if programme.deep else 45)
    latitude = rng.normal(0, np.radians(4 if programme.deep else 12), fields)
    x, y, _ = ECLIPTIC_AXES @ earth_positions((moons[used, None] + nights).ravel()).T
    longitude = np.arctan2(y, x).reshape(nights.shape)[:, : fields[1]] + from_opposition
    centres = erfa.s2c(longitude, latitude) @ ECLIPTIC_AXES
    visits["centre"] = np.broadcast_to(centres, (*nights.shape, 3)).reshape(-1, 3)
    transit_days = np.broadcast_to(from_opposition / (2 * np.pi), nights.shape).ravel()
    dates = (np.rint(moons[used, None]) + nights).ravel()
    visits["mjd_utc"] = local_midnight(dates, visits["station"]) + transit_days

    growth = 1 + 2 * visits["lunation"] / len(moons)
    weights = growth * rng.gamma(3.0, size=nights.size)  # weather
    visits["share"] = programme.share * weights / weights.sum()
    return visits


def draw_schedule(rng: np.random.Generator, years: float) -> np.ndarray:
    """One VISIT for each station and night, in order of lunation."""
    visits = np.concatenate([_visits(rng, number, new_moons(years)) for number in range(len(PROGRAMMES))])
    return visits[np.argsort(visits["lunation"], kind="stable")]
