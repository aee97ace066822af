"""Lone tracklets of all years, in leaves whose likely angular momenta are alike."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.population import implied_size, phase_space_density
from kilink.evidence.redetection import Odds, classes_of
from kilink.fitting.admissible import largest_sigma
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.vectors import cross, dot, lengths, norm, set_lane, vector_at
from kilink.parameters.manifolds import RADIAL_SPEED_SHARE, ROUND_ORBIT
from kilink.parameters.pairs import FARTHEST_AU
from kilink.search.lanes import LANES
from kilink.search.momenta import MOMENTUM, add_momentum, average_momentum

GAUSS_RAD_DAY = math.sqrt(GM)  # a leaf counts time in radians of the Earth's orbit, so that GM is 1
_RANGES_AU = np.geomspace(0.2, FARTHEST_AU, 80)
_DIRECTION_SCALE = 0.1  # a typical inclination: so far does a radian of longitude turn the vaguest direction

# Each lane is a tracklet. One whose `time` is NaN is empty.
LEAF = np.dtype(
    [(name, "f4", (3, LANES)) for name in ("e", "q", "e_dot", "q_dot")]
    + [
        ("time", "f4", LANES),  # since the index's `first_mjd`
        ("rate_variance", "f4", LANES),
        ("size", "f4", LANES),  # 10^(−V / 5), or 0 with no magnitude
        ("row", "i4", LANES),
        ("odds", "f4", LANES),  # of a report, if every body returned once, over the background
        ("magnitude_density", "f4", LANES),
    ]
)
Leaf: TypeAlias = Record


class MomentumIndex(NamedTuple):
    first_mjd: float  # of the table
    leaves: np.ndarray  # LEAF
    momenta: np.ndarray  # a MOMENTUM for all the tracklets of each


@kernel
def _write_round(attributable: Attributable, likely: Record) -> None:
    """Over the ranges at which its orbit is fairly round. NaN if there is none."""
    seen, total = sighting_of(attributable), 0.0
    rate_sigma = largest_sigma(attributable.rate_cov_rad2_day2)
    for rho in _RANGES_AU:
        r, v = seen.q + rho * seen.e, seen.q_dot + rho * seen.e_dot
        v -= (dot(r, v) / dot(r, seen.e)) * seen.e
        if abs(dot(v, v) * norm(r) / GM - 1.0) < ROUND_ORBIT:
            weight = rho**5 * phase_space_density(r, v, implied_size(attributable.magnitude, r, rho * seen.e))
            swing, noise = (
                (RADIAL_SPEED_SHARE * norm(v)) * cross(r, seen.e),
                (rate_sigma * rho * norm(r)) ** 2,
            )
            add_momentum(likely, weight, cross(r, v) + swing, noise)
            add_momentum(likely, weight, cross(r, v) - swing, noise)
            total += 2.0 * weight
    average_momentum(likely, total)


@kernel
def _write_momenta(attributables: np.ndarray, rows: np.ndarray, momenta: np.ndarray) -> None:
    for k, row in enumerate(rows):
        _write_round(attributables[row], momenta[k])


def _in_leaves(points: np.ndarray) -> np.ndarray:
    """An order in which each run of LANES is compact."""
    order, spans = np.arange(points.shape[1]), [(0, points.shape[1])]
    while spans:
        start, stop = spans.pop()
        if stop - start > LANES:
            own, half = order[start:stop], (stop - start + LANES) // (2 * LANES) * LANES
            axis = points[:, own[:: 1 + len(own) // LANES]].std(axis=1).argmax()
            own[:] = own[np.argpartition(points[axis, own], half)]
            spans += [(start, start + half), (start + half, stop)]
    return order


@kernel
def _fill(odds: Odds, rows: np.ndarray, shares: np.ndarray, leaves: np.ndarray) -> None:
    for k, row in enumerate(rows):
        leaf, lane, seen = leaves[k // LANES], k % LANES, odds.attributables[row]
        set_lane(leaf.e, lane, vector_at(seen.direction))
        set_lane(leaf.q, lane, vector_at(seen.observer_au))
        set_lane(leaf.e_dot, lane, vector_at(seen.rate_rad_day) / GAUSS_RAD_DAY)
        set_lane(leaf.q_dot, lane, vector_at(seen.observer_au_day) / GAUSS_RAD_DAY)
        leaf.time[lane] = (seen.mjd_tdb - odds.attributables[0].mjd_tdb) * GAUSS_RAD_DAY
        leaf.rate_variance[lane] = 0.5 * (seen.rate_cov_rad2_day2[0] + seen.rate_cov_rad2_day2[2]) / GM
        leaf.size[lane] = 0.0 if math.isnan(seen.magnitude) else 10.0 ** (-0.2 * seen.magnitude)
        leaf.row[lane], leaf.odds[lane] = row, shares[row] / odds.background[row].density
        leaf.magnitude_density[lane] = odds.background[row].magnitude_density


@kernel
def _pool_momenta(momenta: np.ndarray, order: np.ndarray, pooled: np.ndarray) -> None:
    for k, place in enumerate(order):
        own, whole = momenta[place], pooled[k // LANES]
        add_momentum(whole, 1.0, vector_at(own.momentum), 0.0)
        for i in range(3):
            for j in range(3):
                whole.covariance[i, j] += own.covariance[i, j]
        if k % LANES == LANES - 1 or k == len(order) - 1:
            average_momentum(whole, k % LANES + 1.0)


def index_momenta(odds: Odds, rows: np.ndarray) -> MomentumIndex:
    """Of those of the rows that a fairly round orbit could explain. They must have rates."""
    momenta = np.zeros(len(rows), MOMENTUM)
    _write_momenta(odds.attributables, rows, momenta)
    usable = np.flatnonzero(np.isfinite(momenta["momentum"][:, 0]))
    momentum = momenta["momentum"][usable].astype(np.float32)
    size, directions = lengths(momentum), odds.attributables["direction"][rows[usable]].astype(np.float32)
    points = np.vstack([momentum.T / size, np.log(size), _DIRECTION_SCALE * directions.T])
    order, count = usable[_in_leaves(points)], -(-len(usable) // LANES)
    index = MomentumIndex(
        float(odds.attributables["mjd_tdb"][0]), np.zeros(count, LEAF), np.zeros(count, MOMENTUM)
    )
    index.leaves["time"] = np.nan
    _fill(odds, rows[order], np.exp(odds.shares["classes"][0])[classes_of(odds)], index.leaves)
    _pool_momenta(momenta, order, index.momenta)
    return index
