"""Indexes each day's tracklets by position and rate, as they would be at one moment of that day."""

from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import Record
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import lengths
from kilink.parameters.pairs import FAST_RAD_DAY, REACH_SIGMAS
from kilink.search.box_tree import BoxTrees, build_trees

TIDE_PER_DAY2 = 4.5e-4  # the Sun's greatest sideways tide at the Earth, 1.5 n²
# Over a typical gap, a difference in rate parts two tracklets as much as this many days of it in position.
_RATE_SCALE_DAYS = 8.0
NO_RATE_RAD_DAY = 1024.0  # where single detections lie on the axes of rate, apart from all else

NIGHT = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("observer_au", "f8", 3),  # the mean observer
        ("observer_au_day", "f8", 3),
        ("spread_days", "f8"),  # how far any tracklet's time and observer are from these
        ("spread_au", "f8"),
        ("spread_au_day", "f8"),
        ("velocity_ellipsoid", "f8", (3, 3)),  # as a covariance. It holds every observer's, about the mean
        ("start", "i8"),  # rows of its tracklets
        ("stop", "i8"),
        ("fast_start", "i8"),  # its stretch of NightIndex.fast
        ("fast_stop", "i8"),
    ],
    align=True,
)
Night: TypeAlias = Record
FAST = np.dtype([("row", "i8"), ("speed_rad_day", "f8"), ("direction", "f8", 3)])


class NightIndex(NamedTuple):
    nights: np.ndarray  # NIGHT
    trees: BoxTrees  # one a night; the axes are the direction, then its rate
    fast: np.ndarray  # FAST: the tracklets faster than FAST_RAD_DAY


def _mean_and_spread(vectors: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = np.diff(starts)
    mean = np.add.reduceat(vectors, starts[:-1]) / counts[:, None]
    return mean, np.maximum.reduceat(lengths(vectors - np.repeat(mean, counts, axis=0)), starts[:-1])


def _ellipsoids(offsets: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each night's covariance, grown until it holds every offset. The Earth's spin makes them flat."""
    counts = np.diff(starts)
    products = (offsets[:, :, None] * offsets[:, None, :]).reshape(-1, 9)
    shapes = np.add.reduceat(products, starts[:-1]).reshape(-1, 3, 3) / counts[:, None, None]
    shapes += (1e-4 * np.einsum("nii->n", shapes) + 1e-30)[:, None, None] * np.eye(3)
    squares = np.einsum("ij,ij->i", products, np.repeat(np.linalg.inv(shapes).reshape(-1, 9), counts, axis=0))
    return shapes * np.maximum.reduceat(squares, starts[:-1])[:, None, None]


def _describe_nights(attributables: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nights, and the days from each tracklet to its night's moment."""
    mjd, nights = attributables["mjd_tdb"], np.zeros(len(starts) - 1, NIGHT)
    nights["start"], nights["stop"] = starts[:-1], starts[1:]
    nights["mjd_tdb"] = 0.5 * (mjd[starts[:-1]] + mjd[starts[1:] - 1])
    nights["spread_days"] = nights["mjd_tdb"] - mjd[starts[:-1]]
    days = (np.repeat(nights["mjd_tdb"], np.diff(starts)) - mjd)[:, None]
    q, q_dot = attributables["observer_au"], attributables["observer_au_day"]
    kick = -GM * days * q / lengths(q)[:, None] ** 3
    nights["observer_au"], nights["spread_au"] = _mean_and_spread(q + days * (q_dot + 0.5 * kick), starts)
    nights["observer_au_day"], nights["spread_au_day"] = _mean_and_spread(q_dot + kick, starts)
    offsets = q_dot + kick - np.repeat(nights["observer_au_day"], np.diff(starts), axis=0)
    nights["velocity_ellipsoid"] = _ellipsoids(offsets, starts)
    return nights, days


def index_nights(attributables: np.ndarray) -> NightIndex:
    """`attributables` are in order of time, and not empty."""
    starts = day_starts(attributables["mjd_tdb"])
    nights, days = _describe_nights(attributables, starts)
    rate, speed = attributables["rate_rad_day"], lengths(attributables["rate_rad_day"])[:, None]
    rate_cov, position_cov = attributables["rate_cov_rad2_day2"], attributables["position_cov_rad2"]
    rated = have_rates(attributables)[:, None]
    rate_pad = np.where(rated, REACH_SIGMAS * np.sqrt(np.maximum(rate_cov[:, :1], rate_cov[:, 2:])), 0.0)
    position_pad = REACH_SIGMAS * np.sqrt(np.maximum(position_cov[:, 0], position_cov[:, 2]))[:, None]
    rate_pad += speed**2 * abs(days)
    centres = np.hstack([attributables["direction"] + days * rate, np.where(rated, rate, NO_RATE_RAD_DAY)])
    pads = np.repeat(np.hstack([position_pad + abs(days) * rate_pad, rate_pad]), 3, axis=1)
    trees = build_trees(centres - pads, centres + pads, np.repeat([1.0, _RATE_SCALE_DAYS], 3), starts)
    rows = np.flatnonzero(speed > FAST_RAD_DAY)
    fast, fast_starts = np.empty(len(rows), FAST), np.searchsorted(rows, starts)
    fast["row"], fast["speed_rad_day"] = rows, speed[rows, 0]
    fast["direction"] = attributables["direction"][rows]
    nights["fast_start"], nights["fast_stop"] = fast_starts[:-1], fast_starts[1:]
    return NightIndex(nights, trees, fast)
