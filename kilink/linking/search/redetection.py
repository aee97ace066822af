"""Measures how often this file's bodies are seen again, by gap: the prior of a pair's chance.

In a file of orphans that share is a hundred times less than in a survey's own, and falls with the gap.
"""

from functools import partial

import numpy as np

from kilink.execution.runner import Arrays, Runner
from kilink.linking.pairing.screen import LONGEST_SCREENED_DAYS
from kilink.linking.search.background import REDETECTION
from kilink.linking.search.field import Field
from kilink.linking.search.partners import BAND_STARTS_DAYS, band_of
from kilink.linking.search.tasks import weighed_pairs
from kilink.linking.search.tiles import with_halo
from kilink.progress import Progress

_SAMPLES = 16
_TRACKLETS_A_SAMPLE = 250
_SAMPLE_DAYS = 30.0


def _sample_task(gap_days: float, unit: Arrays) -> Arrays:
    """For each tracklet and night with a pair, its band and summed evidence; and the nights tried by band."""
    pairs, evidence, counts = weighed_pairs(unit, gap_days)
    first, second = unit["attributables"][pairs["a"]], unit["attributables"][pairs["b"]]
    _, one, group = np.unique(
        np.column_stack([pairs["a"], second["night"]]), axis=0, return_index=True, return_inverse=True
    )
    bands = [band_of(days) for days in (second["mjd_tdb"] - first["mjd_tdb"])[one].tolist()]
    return {
        "bands": np.array(bands, np.int64),
        "evidence": np.bincount(group.ravel(), evidence),
        "tried": counts["tried"].copy(),
    }


def _sample(field: Field, rows: np.ndarray, gap_days: float) -> Arrays:
    mjd = field.attributables["mjd_tdb"][rows]
    rows = rows[mjd <= mjd[0] + _SAMPLE_DAYS]
    core = rows[:: 1 + len(rows) // _TRACKLETS_A_SAMPLE]
    return field.cut(with_halo(field.attributables, core, 0.0, gap_days), core)


def redetection_odds(field: Field, gap_days: float, runner: Runner, progress: Progress) -> np.ndarray:
    """By band of gap. A night counts as tried if the index offers any of its tracklets.

    That misses nights that covered the place and show nothing, so the estimate is capped at the usual share.
    """
    progress.begin("sampling", None, "tracklets")
    gap_days, shares = min(gap_days, LONGEST_SCREENED_DAYS), np.full(len(BAND_STARTS_DAYS), REDETECTION)
    parts = min(_SAMPLES, -(-len(field.rows) // _TRACKLETS_A_SAMPLE))
    if parts > 0:
        units = (
            partial(_sample, field, rows, gap_days)
            for rows in np.array_split(np.arange(len(field.rows)), parts)
        )
        results = list(runner.map("sample", partial(_sample_task, gap_days), units))
        bands, evidence = (
            np.concatenate([result[key] for result in results]) for key in ("bands", "evidence")
        )
        tried = np.sum([result["tried"] for result in results], axis=0)
        for _ in range(20):  # expectation-maximisation, with one success in four more tries
            real = shares[bands] * evidence / (1.0 - shares[bands] + shares[bands] * evidence)
            shares = np.minimum(REDETECTION, (np.bincount(bands, real, len(shares)) + 1.0) / (tried + 4.0))
    return shares / (1.0 - shares)
