"""Distant objects with one tracklet an apparition, whose single detections can confirm a pair across years.

Their rates are often too vague for p9. But they move little, so two places nearly fix a round orbit.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arcs import ORBIT, ArcSet
from kilink.linking.growth import grown_arcs
from kilink.linking.run import LinkRun, budget_seconds, report_left_out
from kilink.orbits.attributable import have_rates
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import lengths
from kilink.parameters.links import (
    APPARITION_DAYS,
    DISTANT_GAP_DAYS,
    DISTANT_PAIR_SECONDS,
    DISTANT_RATE_SLACK_RAD_DAY,
    DISTANT_SEEDS_AU,
)
from kilink.parameters.pairs import REACH_SIGMAS
from kilink.settings import Settings

_ROWS_A_BLOCK = 200


def _rate_limits(attributables: np.ndarray) -> np.ndarray:
    """How far each rate may be from the truth, or from that of a circular orbit."""
    cov = attributables["rate_cov_rad2_day2"]
    return REACH_SIGMAS * np.sqrt(np.maximum(cov[:, 0], cov[:, 2])) + DISTANT_RATE_SLACK_RAD_DAY


def _at_distance(ends: np.ndarray, distance_au: float) -> np.ndarray:
    q, e = ends["observer_au"], ends["direction"]
    along = np.einsum("ni,ni->n", q, e)
    return q + (np.sqrt(along**2 + distance_au**2 - lengths(q) ** 2) - along)[:, None] * e


def _rate_miss(ends: np.ndarray, v: np.ndarray, distance_au: float) -> np.ndarray:
    rate = (v - ends["observer_au_day"]) / distance_au - ends["rate_rad_day"]
    return lengths(np.cross(rate, ends["direction"])) / _rate_limits(ends)


def _roundest_orbits(attributables: np.ndarray, pairs: np.ndarray) -> ArcSet:
    """Where there is one: the bound, prograde orbit at a steady distance that is nearest a circle."""
    first, second = attributables[pairs[:, 0]], attributables[pairs[:, 1]]
    orbits, least = np.zeros(len(pairs), ORBIT), np.full(len(pairs), np.inf)
    for distance_au in np.geomspace(*DISTANT_SEEDS_AU, 24):
        r1, r2 = _at_distance(first, distance_au), _at_distance(second, distance_au)
        r, v = 0.5 * (r1 + r2), (r2 - r1) / (second["mjd_tdb"] - first["mjd_tdb"])[:, None]
        excess = np.abs(lengths(v) ** 2 * distance_au / GM - 1.0)
        fits = np.maximum(_rate_miss(first, v, distance_au), _rate_miss(second, v, distance_au)) < 1.0
        better = fits & (excess < np.minimum(least, 0.9)) & (np.cross(r, v) @ np.array(ECLIPTIC_POLE) > 0.0)
        least[better], orbits["nearest_au"][better] = excess[better], distance_au
        orbits["state"][better] = np.hstack([r, v])[better]
    orbits["epoch_mjd_tdb"] = 0.5 * (first["mjd_tdb"] + second["mjd_tdb"])
    return ArcSet(orbits, np.full(len(pairs), 2), pairs.ravel()).select(np.isfinite(least))


def link_distant_pairs(run: LinkRun, links: ArcSet, settings: Settings) -> ArcSet:
    """Pairs of slow tracklets that no sure link holds, grown with whatever else is there."""
    attributables, gap_days = run.table.attributables, min(settings.max_gap_days, DISTANT_GAP_DAYS)
    nearest_au = DISTANT_SEEDS_AU[0]
    slow = lengths(attributables["rate_rad_day"]) - _rate_limits(attributables) < math.sqrt(GM) / nearest_au
    rows = np.flatnonzero(slow & have_rates(attributables) & run.unexplained(links))
    directions, mjd = attributables["direction"][rows], attributables["mjd_tdb"]
    reach_rad, tree = 2.0 / nearest_au + gap_days * math.sqrt(GM / nearest_au**3), cKDTree(directions)
    seconds = DISTANT_PAIR_SECONDS * 0.5 * tree.count_neighbors(tree, reach_rad)
    if seconds > budget_seconds(settings):
        report_left_out(run.progress, "the search for distant objects with two tracklets in all", seconds)
        return links
    seeds = []
    for start in range(0, len(rows), _ROWS_A_BLOCK):
        block = cKDTree(directions[start : start + _ROWS_A_BLOCK])
        near = block.sparse_distance_matrix(tree, reach_rad, output_type="ndarray")
        pairs = np.unique(rows[np.column_stack([start + near["i"], near["j"]])], axis=0)
        days = mjd[pairs[:, 1]] - mjd[pairs[:, 0]]
        seeds.append(_roundest_orbits(attributables, pairs[(days > APPARITION_DAYS) & (days <= gap_days)]))
    return run.resolve(links, grown_arcs(run, ArcSet.joined(seeds), float(settings.max_gap_days), "distant"))
