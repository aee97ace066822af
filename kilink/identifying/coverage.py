"""Counts the predictions of known orbits that fall on a field which the file covers."""

import math

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.determination.prediction import predict
from kilink.evidence.match_detection import bands_of
from kilink.orbits.attributable import have_rates
from kilink.orbits.forces import SUN_ALONE
from kilink.orbits.table import Orbits
from kilink.parameters.evidence import NEIGHBOURS
from kilink.parameters.identify import COVERAGE_NIGHTS, COVERAGE_PREDICTIONS, DETECTION_BANDS_DAYS

_LEAST_FIELD_RAD = math.radians(1.0)


def _spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count, min(count, most), endpoint=False).astype(int)


def _count_among(orbits: Orbits, attributables: np.ndarray, rows: np.ndarray) -> np.ndarray:
    from scipy.spatial import cKDTree  # slow to import

    covered = np.ones(len(DETECTION_BANDS_DAYS) + 1)  # a small sample may miss a small field
    if not len(rows):
        return covered
    starts, most = (
        day_starts(attributables["mjd_tdb"][rows]),
        int(np.clip(COVERAGE_PREDICTIONS // len(orbits), *COVERAGE_NIGHTS)),
    )
    nights = [rows[starts[k] : starts[k + 1]] for k in _spaced(len(starts) - 1, most)]
    sample = orbits.select(_spaced(len(orbits), COVERAGE_PREDICTIONS // len(nights)))
    middles = attributables.take([night[len(night) // 2] for night in nights])
    observers = np.hstack([middles["observer_au"], middles["observer_au_day"]])
    predicted = np.nan_to_num(predict(sample, middles["mjd_tdb"], observers, SUN_ALONE)["direction"])
    for night, mjd, places in zip(nights, middles["mjd_tdb"], predicted.swapaxes(0, 1), strict=True):
        tree = cKDTree(attributables["direction"][night], balanced_tree=False)
        distances, nearest = tree.query(places)
        used, nearest = np.unique(nearest, return_inverse=True)
        radii = tree.query(tree.data[used], k=[min(NEIGHBOURS + 1, len(night))])[0][nearest, 0]
        covered += np.bincount(
            bands_of(sample.entries, mjd), distances < np.maximum(radii, _LEAST_FIELD_RAD), len(covered)
        )
    return covered * len(orbits) * (len(starts) - 1) / (len(sample) * len(nights))


def covered_predictions(orbits: Orbits, attributables: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """[rated, band], from a sample of orbits and nights.

    A place is covered as far from a tracklet as that tracklet's background was measured. The
    tracklets that are `taken` cover nothing.
    """
    rated = have_rates(attributables)
    kinds = (np.flatnonzero(kind & ~taken) for kind in (~rated, rated))
    return np.array([_count_among(orbits, attributables, rows) for rows in kinds])
