"""How often a known orbit's prediction on a covered field comes true, as measured from the file.

The matches that are plain, over the predictions that fall among tracklets, give a lower limit. Beyond that,
true matches crowd to the middle of their error ellipsoids, and coincidences fill them evenly. The probability
goes as a power of the field's richness, which is measured too: 0 where a survey reports all that it sees, and
1 where a field is poor because most of its bodies were left out, as in the ITF.
"""

import math

import numpy as np

from kilink.orbits.attributable import have_rates
from kilink.parameters.identify import (
    CORE_CHI2,
    CROWDED_CORE,
    DETECTION_BANDS_DAYS,
    FEWEST_TRUE,
    SEEN_SHARE_DECADES,
)

_STEPS_AN_OCTAVE = 4
_STEPS = np.arange(round(SEEN_SHARE_DECADES * math.log2(10.0) * _STEPS_AN_OCTAVE) + 1)
_SHARES = 2.0 ** ((_STEPS - _STEPS[-1]) / _STEPS_AN_OCTAVE)
_LARGEST_LOG_RATIO, _NEGLIGIBLE = 200.0, 1e-12


def _posterior(
    candidates: np.ndarray, octaves: np.ndarray, classes: np.ndarray, plain: np.ndarray
) -> np.ndarray:
    """[step, octave]: the probability of each of _SHARES, in each class of richness.

    `plain` has each class's plain matches, as a share of all the covered predictions.
    """
    telling = (candidates["chi2"] < CORE_CHI2) & (candidates["coincidences"] < CROWDED_CORE)
    ratios = np.exp(candidates["log_ratio"][telling].astype(float))
    rarities, groups = 1.0 / candidates["coincidences"][telling].astype(float), classes[telling]
    fits = np.array(  # [step, octave]: ln of the likelihood
        [
            np.bincount(groups, np.log((1.0 + share * ratios) / (1.0 + share * rarities)), len(octaves))
            for share in _SHARES
        ]
    )
    slopes = np.outer(np.arange(_STEPS_AN_OCTAVE + 1), octaves)
    laws = np.clip(_STEPS[:, None, None] + slopes, 0, _STEPS[-1]).reshape(-1, len(octaves))
    needed = (plain / _SHARES[laws]).sum(axis=1)  # each match stands for the predictions that it took
    laws = laws[needed <= max(1.0, 2.0 * needed.min())]
    totals = np.take_along_axis(fits, laws, axis=0).sum(axis=1)
    weights = np.exp(totals - np.logaddexp.reduce(totals))
    return np.column_stack([np.bincount(steps, weights, len(_STEPS)) for steps in laws.T])


def seen_shares(candidates: np.ndarray, predictions: float) -> np.ndarray:
    """For each CANDIDATE, the probability of detection that turns its ratio into odds.

    It is the one that gives the mean `chance` over all that the file allows. So where little has been
    measured, a match must be good enough for the low values too. Those end at the share of the covered
    `predictions` that plainly came true, not counting the match in question.
    """
    if not len(candidates):
        return np.empty(0)
    logs = np.nan_to_num(np.log2(candidates["richness"].astype(float)), posinf=0.0, neginf=0.0)
    octaves, classes = np.unique(np.rint(logs - np.median(logs)).astype(int), return_inverse=True)
    ratios = np.exp(np.minimum(_LARGEST_LOG_RATIO, candidates["log_ratio"].astype(float)))
    plain = np.bincount(classes, ratios / (ratios + predictions)) + _NEGLIGIBLE
    plain *= max(FEWEST_TRUE, plain.sum() - 1.0) / (plain.sum() * predictions)
    right, wrong = np.zeros((2, len(candidates)))
    for share, weights in zip(_SHARES, _posterior(candidates, octaves, classes, plain), strict=True):
        if weights.max() > _NEGLIGIBLE:
            own = weights[classes] / (1.0 + share * ratios)
            right, wrong = right + share * own, wrong + own
    return right / wrong


def bands_of(entries: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """Of DETECTION_BANDS_DAYS, by the time from a fitted orbit's arc. A catalogue's lines have one band."""
    days = np.nan_to_num(np.maximum(entries["first_mjd"] - mjd, mjd - entries["last_mjd"]))
    return np.searchsorted(DETECTION_BANDS_DAYS, days * (entries["fit"] >= 0))


def log_shares(
    candidates: np.ndarray, entries: np.ndarray, attributables: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    """The ln probability of detection, for each CANDIDATE. Single detections have their own.

    `covered[rated, band]` counts the predictions on covered fields.
    """
    rows, shares = candidates["row"], np.ones(len(candidates))
    rated, bands = (
        have_rates(attributables)[rows],
        bands_of(entries.take(candidates["entry"]), attributables["mjd_tdb"][rows]),
    )
    for (has_rate, band), predictions in np.ndenumerate(covered):
        own = (rated == has_rate) & (bands == band)
        shares[own] = seen_shares(candidates[own], predictions)
    return np.log(shares)
