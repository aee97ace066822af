"""The orbit of a short arc as a distribution: its peak, its spread, and a mixture for its errors."""

import math
from typing import NamedTuple

import numpy as np

from kilink.determination.likeliest import find_likeliest
from kilink.determination.slices import Body, Vantage
from kilink.determination.spreads import spread_of_draws
from kilink.determination.survey import SURVEY, even_normals, new_draws, survey_valley
from kilink.fitting.arcs import ARC, Fitter
from kilink.fitting.observation_fit import FIT_SCRATCH, SOLUTION, FitResults, Observed
from kilink.orbits.attributable import State
from kilink.orbits.geocentre import EARTH, body_states
from kilink.orbits.table import COMPONENT
from kilink.orbits.vectors import Vector
from kilink.parameters.orbits import LIGHTEST_COMPONENT, SHAPE_DRAWS


class Ranged(NamedTuple):
    """Its epoch is the time of the middle tracklet."""

    solution: np.void  # SOLUTION, at the peak, with the second moments of the whole mixture about that
    perturbed: bool
    spread: np.void  # SPREAD
    mixture: np.ndarray  # COMPONENT


def middle_times(attributables: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The epoch of ranging, for each run of tracklets."""
    return attributables["mjd_tdb"][(starts[:-1] + starts[1:]) // 2]


class Ranger:
    """Ranges one arc after another. Each thread has its own."""

    def __init__(self) -> None:
        self._arc, self._survey, self._draws = np.zeros(1, ARC)[0], np.zeros(1, SURVEY)[0], new_draws()
        self._work = np.zeros(1, FIT_SCRATCH)[0]
        self._work["units"][:6], self._arc["rows"] = 1.0, np.arange(len(self._arc["rows"]))

    def range(
        self, fitter: Fitter, seen: Observed, residuals: np.ndarray, start: np.ndarray | None, perturbed: bool
    ) -> Ranged | None:
        """All the fitter's tracklets. `residuals` say which observations to use, and are written anew.

        `start` is a state at the epoch that is known to fit. Gives None if no orbit does.
        """
        size, solutions = len(fitter.attributables), np.zeros(1, SOLUTION)
        used = seen.observations.take(np.flatnonzero(residuals["used"]))
        vantage, ends = (
            _vantage(fitter, used),
            used.take([used["mjd_tdb"].argmin(), used["mjd_tdb"].argmax()]),
        )
        self._arc["size"], self._arc["orbit"]["epoch_mjd_tdb"] = size, vantage.earth.t
        self._survey["seeds"]["state"][0] = math.nan if start is None else start
        out = FitResults(solutions, residuals.copy(), np.empty((size, 2, 9)))
        body = Body(fitter, self._arc, seen, self._work, out)
        draws = self._draws[: survey_valley(body, vantage, ends, self._survey, even_normals(), self._draws)]
        if not 0.0 < (total := draws["weight"].sum()) < math.inf:
            return None
        find_likeliest(body, vantage, self._survey, draws, perturbed)
        solution, peak, weights = solutions[0], self._arc["orbit"], draws["weight"] / total
        if not math.isfinite(solution["chi2"]):
            return None
        mixture, residuals[:] = _mixture(self._survey["slices"], draws, weights), out.residuals
        mixture["epoch_mjd_tdb"] = solution["epoch_mjd_tdb"] = vantage.earth.t
        solution["converged"], solution["dof"], solution["state"][:6] = (
            1,
            max(0, 2 * len(used) - 6),
            peak["state"],
        )
        solution["covariance"][:6, :6] = _second_moments(mixture, peak["state"])
        magnitudes = int(np.isfinite(fitter.attributables["magnitude"]).sum())
        if not magnitudes:
            mixture["absolute_magnitude"] = math.nan
        spread = spread_of_draws(draws, weights, magnitudes, even_normals()[: len(draws), 7])
        return Ranged(solution, bool(peak["perturbed"]), spread, mixture)


def _vantage(fitter: Fitter, used: np.ndarray) -> Vantage:
    middle = fitter.attributables[len(fitter.attributables) // 2]
    mjd_tdb = float(middle["mjd_tdb"])
    earth = body_states(fitter.perturbers, EARTH, np.array([mjd_tdb]))[0].tolist()
    return Vantage(
        Vector(*middle["observer_au"].tolist()),
        State(mjd_tdb, Vector(*earth[:3]), Vector(*earth[3:])),
        float(np.abs(used["mjd_tdb"] - mjd_tdb).max()),
        2 * len(used),
    )


def _mixture(slices: np.ndarray, draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A Gaussian for each slice, with the moments of its draws."""
    starts = np.flatnonzero(np.diff(draws["slice"], prepend=-1))
    masses, stops = np.add.reduceat(weights, starts), [*starts[1:].tolist(), len(draws)]
    kept = np.flatnonzero(masses > LIGHTEST_COMPONENT)
    mixture, proposals = np.zeros(len(kept), COMPONENT), slices["proposals"]
    states, magnitudes = draws["state"], draws["absolute_magnitude"]
    for component, k in zip(mixture, kept.tolist(), strict=True):
        own, number = slice(starts[k], stops[k]), draws["slice"][starts[k]]
        shares = weights[own] / masses[k]
        misses, effective = states[own] - (mean := shares @ states[own]), 1.0 / (shares @ shares)
        offsets = proposals["offsets"][number, proposals["log_mass"][number].argmax()]
        moments = effective * (misses.T * shares) @ misses + SHAPE_DRAWS * offsets.T @ offsets
        component["state"], component["absolute_magnitude"] = mean, shares @ magnitudes[own]
        component["state_covariance"] = moments / (effective - 1.0 + SHAPE_DRAWS)
    mixture["weight"] = masses[kept] / masses[kept].sum()
    return mixture


def _second_moments(mixture: np.ndarray, centre: np.ndarray) -> np.ndarray:
    misses, weights = mixture["state"] - centre, mixture["weight"]
    return np.einsum("n,nij->ij", weights, mixture["state_covariance"]) + (misses.T * weights) @ misses
