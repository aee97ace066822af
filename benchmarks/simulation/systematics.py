"""Errors that do not average away: light curves, stations' biases and wrong clocks.

None draws from the caller's stream, so a seed gives the same bodies and random errors with and without them.
"""

import zlib
from collections.abc import Callable

import numpy as np

from benchmarks.simulation.observer import sites

MEDIAN_PERIOD_DAYS = 0.25
ZERO_POINT_MAGNITUDE = 0.3  # of a station whose bias in position equals its random error
HOUR_SHARE, CLOCK_ERRORS_S = 0.2, (2.0, 120.0)  # a wrong clock is an hour out, or else between these


def _keyed(
    rng: np.random.Generator, keys: np.ndarray, draw: Callable[[np.random.Generator], np.ndarray | float]
) -> np.ndarray:
    """A draw for each key, which depends on it and the seed alone: it holds in each part of a long file."""
    distinct, index = np.unique(keys, return_inverse=True)
    seed = rng.bit_generator.seed_seq.entropy  # type: ignore[attr-defined]
    return np.array([draw(np.random.default_rng([seed, zlib.crc32(k.encode())])) for k in distinct])[index]


def _station_nights(tracklets: np.ndarray) -> np.ndarray:
    east_deg = (sites(tracklets["station"])[:, 0] + 180) % 360 - 180
    return np.char.add(tracklets["station"], np.rint(tracklets["mjd_utc"] + east_deg / 360).astype(str))


def light_curves(
    rng: np.random.Generator, tracklets: np.ndarray, observations: np.ndarray, median_magnitude: float
) -> np.ndarray:
    """Each observation's departure from its body's mean magnitude: two maxima in a rotation."""
    (rng,) = rng.spawn(1)
    names = np.where(tracklets["object"] == "", tracklets["name"], tracklets["object"])
    distinct, index = np.unique(names, return_inverse=True)
    count, body = len(distinct), index[observations["tracklet"]]
    full_range = np.minimum(median_magnitude * rng.lognormal(0, 0.7, count), 2.0)
    period_days = MEDIAN_PERIOD_DAYS * rng.lognormal(0, 0.8, count)
    turns = observations["mjd_tdb"] / period_days[body] + rng.random(count)[body]
    return full_range[body] / 2 * np.sin(4 * np.pi * turns)


def station_biases(rng: np.random.Generator, tracklets: np.ndarray) -> np.ndarray:
    """North, east and magnitude of each tracklet, with unit variance: half lasts, half is the night's."""
    keys = (tracklets["station"], _station_nights(tracklets))
    lasting, nightly = (_keyed(rng, each, lambda own: own.normal(size=3)) for each in keys)
    return np.reshape(lasting + nightly, (-1, 3)) / np.sqrt(2)


def clock_errors_s(rng: np.random.Generator, tracklets: np.ndarray, share: float) -> np.ndarray:
    """Reported less true time, which a station's tracklets of one night share."""

    def draw(own: np.random.Generator) -> float:
        wrong, hour, late = own.random(3) < (share, HOUR_SHARE, 0.5)
        size = 3600.0 if hour else np.exp(own.uniform(*np.log(CLOCK_ERRORS_S)))
        return (size if late else -size) if wrong else 0.0

    return _keyed(rng, np.char.add("clock", _station_nights(tracklets)), draw)
