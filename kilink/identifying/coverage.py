"""Counts the predictions of known orbits that fall on a field which the file covers."""

import math

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.determination.prediction import predict
from kilink.orbits.attributable import have_rates
from kilink.orbits.forces import SUN_ALONE
from kilink.orbits.table import Orbits
from kilink.parameters.evidence import NEIGHBOURS
from kilink.parameters.identify import COVERAGE_NIGHTS, COVERAGE_PREDICTIONS

_LEAST_FIELD_RAD = math.radians(1.0)


def _spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count, min(count, most), endpoint=False).astype(int)


def _count_among(orbits: Orbits, attributables: np.ndarray, rows: np.ndarray) -> float:
    from scipy.spatial import cKDTree  # slow to import

    starts = day_starts(attributables["mjd_tdb"][rows])
    nights = [rows[starts[k] : starts[k + 1]] for k in _spaced(len(starts) - 1, COVERAGE_NIGHTS)]
    sample = orbits.select(_spaced(len(orbits), COVERAGE_PREDICTIONS // len(nights)))
    middles = attributables.take([night[len(night) // 2] for night in nights])
    observers, covered = np.hstack([middles["observer_au"], middles["observer_au_day"]]), 0
    predicted = np.nan_to_num(predict(sample, middles["mjd_tdb"], observers, SUN_ALONE)["direction"])
    for night, places in zip(nights, predicted.swapaxes(0, 1), strict=True):
        tree = cKDTree(attributables["direction"][night], balanced_tree=False)
        distances, nearest = tree.query(places)
        used, nearest = np.unique(nearest, return_inverse=True)
        radii = tree.query(tree.data[used], k=[min(NEIGHBOURS + 1, len(night))])[0][nearest, 0]
        covered += int(np.count_nonzero(distances < np.maximum(radii, _LEAST_FIELD_RAD)))
    # One is added, since a small sample may miss a small field.
    return (covered + 1.0) * len(orbits) * (len(starts) - 1) / (len(sample) * len(nights))


def covered_predictions(orbits: Orbits, attributables: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Among single detections, then among tracklets with a rate; from a sample of orbits and nights.

    A place is covered as far from a tracklet as that tracklet's background was measured. The
    tracklets that are `taken` cover nothing.
    """
    rated = have_rates(attributables)
    kinds = (np.flatnonzero(kind & ~taken) for kind in (~rated, rated))
    return np.array([_count_among(orbits, attributables, rows) if len(rows) else 1.0 for rows in kinds])
