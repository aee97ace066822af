"""The odds of the tracklets that a joint fit has added to an object, each from the orbit without it.

Near the joint fit the problem is linear, however vague the orbit is without some tracklets. So leaving them
out is a subtraction from the normal equations, and their density is a ratio of two Laplace integrals.
"""

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.match_hits import equations_of
from kilink.evidence.match_odds import brightness_ratio
from kilink.orbits.attributable import have_rates
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import TAIL_DOF
from kilink.parameters.identify import BODY_SPREAD, STRANGER_SPREAD
from kilink.parameters.links import APPARITION_DAYS

# What adds up over a set of tracklets.
_NORMAL, _LOG_NOISE, _DIMENSIONS, _FAINTER, _MAGNITUDES = slice(49), 49, 50, 51, 52


def _least_squares(sums: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """The least χ², and ln √det of the normal matrix."""
    normal = sums[:, _NORMAL].reshape(-1, 7, 7)
    weights, axes = np.linalg.eigh(normal[:, :6, :6] + priors)
    weights = np.maximum(weights, 1e-15 * weights[:, -1:])
    gains = np.einsum("nij,ni->nj", axes, normal[:, :6, 6]) ** 2 / weights
    return np.array([normal[:, 6, 6] - gains.sum(axis=1), 0.5 * np.log(weights).sum(axis=1)])


def _log_ratios(sums: np.ndarray, rest: np.ndarray, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The density of some tracklets given the rest, over that of coincidence; and their χ²."""
    chi2, narrowing = _least_squares(sums + rest, priors) - _least_squares(rest, priors)
    chi2 = np.maximum(0.0, chi2)
    misfit = 0.5 * (TAIL_DOF + sums[:, _DIMENSIONS]) * np.log1p(chi2 / TAIL_DOF)
    return -misfit - narrowing - sums[:, _LOG_NOISE], chi2


class JointFits:
    """Objects' own tracklets and their new ones. The `hits` are in order of entry and row."""

    def __init__(
        self, evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray, new: np.ndarray
    ) -> None:
        equations, (numbers, rows) = equations_of(evidence, entries, offsets, hits), hits.T
        attributables, background = evidence.fitter.attributables.take(rows), evidence.background[rows]
        terms, has_magnitude = np.empty((len(hits), _MAGNITUDES + 1)), np.isfinite(equations["fainter"])
        terms[:, _NORMAL] = (equations["rows"].swapaxes(1, 2) @ equations["rows"]).reshape(-1, 49)
        terms[:, _LOG_NOISE] = equations["log_noise"] + np.log(background["density"])
        terms[:, _DIMENSIONS] = 2.0 + 2.0 * have_rates(attributables)
        terms[:, _FAINTER], terms[:, _MAGNITUDES] = np.nan_to_num(equations["fainter"]), has_magnitude
        spreads, numbers = (
            equations["spread"] @ equations["spread"].swapaxes(1, 2),
            np.cumsum(run_starts(numbers)) - 1,
        )
        starts = np.flatnonzero(run_starts(numbers))
        self._own, self._added = (np.add.reduceat(terms * part[:, None], starts) for part in (~new, new))
        self._priors = np.empty((len(starts), 6, 6))
        self._priors[numbers[~new]] = spreads[~new] / BODY_SPREAD**2
        self._terms, self._strangers, self._numbers = (
            terms[new],
            spreads[new] / STRANGER_SPREAD**2,
            numbers[new],
        )
        self._magnitude_densities = background["magnitude_density"][new]
        self._pauses = np.where(
            run_starts(self._numbers), np.inf, np.diff(attributables["mjd_tdb"][new], prepend=0.0)
        )

    def _against(self, starts: np.ndarray, alone: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each run of new tracklets, its ln ratio and χ², given the other new ones unless `alone`."""
        sums, numbers = np.add.reduceat(self._terms, starts), self._numbers[starts]
        rest = self._own[numbers] + (0.0 if alone else self._added[numbers] - sums)
        ratios, chi2 = _log_ratios(sums, rest, self._priors[numbers])
        with np.errstate(invalid="ignore", divide="ignore"):
            fainter = sums[:, _FAINTER] / sums[:, _MAGNITUDES] - rest[:, _FAINTER] / rest[:, _MAGNITUDES]
        densities = np.nan_to_num(np.fmax.reduceat(self._magnitude_densities, starts), nan=1.0)
        return ratios + np.log(list(map(brightness_ratio, fainter.tolist(), densities.tolist()))), chi2

    def each(self, alone: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The ln ratio and χ² of each new tracklet, from all the others, or from the object's own `alone`."""
        return self._against(np.arange(len(self._terms)), alone)

    def _as_strangers(self, starts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """For each run, the ln odds that it is one stranger or coincidences, against coincidences."""
        first, several = self._terms[starts], np.diff(starts, append=len(shares)) > 1
        ratios = _log_ratios(np.add.reduceat(self._terms, starts) - first, first, self._strangers[starts])[0]
        return np.logaddexp(0.0, ratios + np.add.reduceat(shares, starts) - shares[starts]) * several

    def odds(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each new tracklet, the ln odds of all its object's, against strangers; and the least of its
        own, its night's and its apparition's, given the others. `shares` are ln probabilities of detection.
        """
        own, totals = np.full(len(shares), np.inf), np.bincount(self._numbers)[self._numbers]
        for pause_days in (-1.0, SAME_NIGHT_DAYS, APPARITION_DAYS):
            starts = np.flatnonzero(self._pauses > pause_days)
            sizes, strangers = np.diff(starts, append=len(shares)), self._as_strangers(starts, shares)
            odds = self._against(starts, False)[0] + np.add.reduceat(shares, starts) - strangers
            own = np.where(np.repeat(sizes, sizes) < totals, np.fmin(own, np.repeat(odds, sizes)), own)
        firsts = np.flatnonzero(self._pauses == np.inf)
        whole = self._against(firsts, True)[0] + np.add.reduceat(shares, firsts)
        whole -= np.add.reduceat(strangers, np.searchsorted(starts, firsts))
        return np.repeat(whole, totals[firsts]), own
