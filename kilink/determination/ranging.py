"""The orbit of a short arc as a distribution: its peak, its spread, and a mixture for its errors."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import Record, kernel
from kilink.determination.likeliest import find_likeliest
from kilink.determination.slices import PROPOSALS, Body, Slice, Vantage
from kilink.determination.spreads import spread_of_draws
from kilink.determination.walk import VALLEY, Valley, even_normals, new_draws, walk_valley
from kilink.fitting.arcs import ARC, Fitter
from kilink.fitting.observation_fit import FIT_SCRATCH, SOLUTION, FitResults, Observed
from kilink.orbits.attributable import State
from kilink.orbits.geocentre import EARTH, body_states
from kilink.orbits.table import COMPONENT
from kilink.orbits.vectors import Vector
from kilink.parameters.orbits import LIGHTEST_SLICE, SHAPE_DRAWS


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
        self._arc, self._valley, self._draws = np.zeros(1, ARC)[0], np.zeros(1, VALLEY)[0], new_draws()
        self._work = np.zeros(1, FIT_SCRATCH)[0]
        self._work["units"][:6], self._arc["rows"] = 1.0, np.arange(len(self._arc["rows"]))

    def range(
        self,
        fitter: Fitter,
        seen: Observed,
        residuals: np.ndarray,
        start: np.ndarray | None,
        perturbed: bool,
        worst_chi2: float = math.inf,
    ) -> Ranged | None:
        """All the fitter's tracklets. `residuals` say which observations to use, and are written anew.

        `start` is a state at the epoch that is known to fit. Gives None unless the χ² ends under the worst.
        """
        size, solutions = len(fitter.attributables), np.zeros(1, SOLUTION)
        used = seen.observations.take(np.flatnonzero(residuals["used"]))
        vantage, ends = (
            _vantage(fitter, used),
            used.take([used["mjd_tdb"].argmin(), used["mjd_tdb"].argmax()]),
        )
        self._arc["size"], self._arc["orbit"]["epoch_mjd_tdb"] = size, vantage.earth.t
        self._valley["seeds"]["state"][0] = math.nan if start is None else start
        out = FitResults(solutions, residuals.copy(), np.empty((size, 2, 9)))
        body = Body(fitter, self._arc, seen, self._work, out)
        draws = self._draws[: walk_valley(body, vantage, ends, self._valley, even_normals(), self._draws)]
        if not 0.0 < (total := draws["weight"].sum()) < math.inf:
            return None
        draws["weight"] /= total
        magnitudes = int(np.isfinite(fitter.attributables["magnitude"]).sum())
        spread, classes = spread_of_draws(draws, magnitudes)
        # A rare class can have a high, thin peak, as comets have at e = 1.
        usual = draws.take(np.flatnonzero(classes == spread["classes"].argmax()))
        find_likeliest(body, vantage, self._valley, usual, perturbed)
        solution, peak = solutions[0], self._arc["orbit"]
        if not solution["chi2"] < worst_chi2:
            return None
        mixture, residuals[:] = _mixture(self._valley, draws), out.residuals
        mixture["epoch_mjd_tdb"] = solution["epoch_mjd_tdb"] = vantage.earth.t
        solution["converged"], solution["dof"], solution["state"][:6] = (
            1,
            max(0, 2 * len(used) - 6),
            peak["state"],
        )
        solution["covariance"][:6, :6] = _second_moments(mixture, peak["state"])
        if not magnitudes:
            mixture["absolute_magnitude"] = math.nan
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


@kernel
def _write_component(own: Slice, draws: np.ndarray, component: Record) -> None:
    """The moments of a slice's draws. Where few of them count, its heaviest proposal lends its own."""
    mass, squares, heaviest = 0.0, 0.0, own.proposals[0]
    for draw in draws:
        mass, squares = mass + draw.weight, squares + draw.weight**2
    for draw in draws:
        component.absolute_magnitude += draw.weight / mass * draw.absolute_magnitude
        for i in range(6):
            component.state[i] += draw.weight / mass * draw.state[i]
    for k in range(PROPOSALS):
        heaviest = own.proposals[k] if own.proposals[k].log_mass > heaviest.log_mass else heaviest
    component.weight, effective, mean = mass, mass * mass / squares, component.state
    for i in range(6):
        for j in range(i + 1):
            drawn, proposed = 0.0, 0.0
            for draw in draws:
                drawn += draw.weight * (draw.state[i] - mean[i]) * (draw.state[j] - mean[j])
            for offset in heaviest.offsets:
                proposed += offset[i] * offset[j]
            moment = (effective * drawn / mass + SHAPE_DRAWS * proposed) / (effective - 1.0 + SHAPE_DRAWS)
            component.state_covariance[i, j] = component.state_covariance[j, i] = moment


@kernel
def _write_mixture(valley: Valley, draws: np.ndarray, mixture: np.ndarray) -> None:
    first = 0
    for k in range(len(draws)):
        if k + 1 == len(draws) or draws[k + 1].slice != draws[k].slice:
            own = draws[k].slice
            _write_component(valley.slices[own], draws[first : k + 1], mixture[own - draws[0].slice])
            first = k + 1


def _mixture(valley: Valley, draws: np.ndarray) -> np.ndarray:
    """A Gaussian for each slice that matters."""
    mixture = np.zeros(draws["slice"][-1] - draws["slice"][0] + 1, COMPONENT)
    _write_mixture(valley, draws, mixture)
    mixture = mixture.take(np.flatnonzero(mixture["weight"] > LIGHTEST_SLICE))
    mixture["weight"] /= mixture["weight"].sum()
    return mixture


def _second_moments(mixture: np.ndarray, centre: np.ndarray) -> np.ndarray:
    misses, weights = mixture["state"] - centre, mixture["weight"]
    return np.einsum("n,nij->ij", weights, mixture["state_covariance"]) + (misses.T * weights) @ misses
