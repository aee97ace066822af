"""The confirming fit: weighted least squares on an arc's individual observations, with every force."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.constants import ARCSEC_RAD
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arc_fit import add_orbit_prior, move_epoch_to_middle, outward_order, take_step
from kilink.fitting.arcs import ARC, Arc, ArcSet, Columns, Fitter, load_arc
from kilink.fitting.least_squares import accumulate, clear, eliminate, solve
from kilink.orbits.appearance import appearance, appearance_change, dimming
from kilink.orbits.attributable import Observation
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.integrator import OrbitPath, add_recoil, advance, launch, put_state
from kilink.orbits.vectors import Vector, cross, dot, east_of, norm, vector_at
from kilink.parameters.links import (
    COMET_RECOIL_AU_DAY2,
    COMET_TISSERAND,
    CONFIRMED_SIGMAS,
    CONFIRMED_VARIANCE,
    CONFIRMED_VARIANCE_OF_MANY,
    FEWEST_OBSERVATIONS,
    INTRICATE_ECCENTRICITY,
    MANY_OBSERVATIONS,
    OUTLIER_BATCH_SHARE,
    OUTLIER_CHI2,
    RECOIL_CHI2,
    RECOIL_TRACKLETS,
    RUN_VARIANCE_SHARE,
    THERMAL_RECOIL_AU_DAY2,
    WATER_ICE_AU,
)

RESIDUAL = np.dtype(
    [("east_arcsec", "f4"), ("north_arcsec", "f4"), ("used", "?"), ("chi2", "f4")], align=True
)
Residual: TypeAlias = Record
# The unknowns are the state, then A1 to A3. Those stay 0, with no variance, unless there is a RecoilLaw.
SOLUTION = np.dtype(
    [(name, "i8") for name in ("converged", "law", "dof")]
    + [(name, "f8") for name in ("epoch_mjd_tdb", "chi2", "absolute_magnitude")]
    + [("state", "f8", 9), ("covariance", "f8", (9, 9))]
)
Solution: TypeAlias = Record
_RECOIL_SIGMAS_AU_DAY2 = np.array(
    [[0.0] * 3, [0.0, THERMAL_RECOIL_AU_DAY2, 0.0], *[[COMET_RECOIL_AU_DAY2] * 3] * 2]
)
_JUPITER_AU = 5.2
FIT_SCRATCH = np.dtype(
    [
        ("row", "f8", 12),  # the offset that a tracklet's observations share, the unknowns, the residual
        ("tracklet", "f8", (12, 12)),
        ("prior", "f8", 10),
        ("normal", "f8", (10, 10)),
        ("offsets", "f8", (9, 9)),
        ("step", "f8", 9),
        ("units", "f8", 9),  # A1 to A3 are solved for in units of their priors
    ]
)
FitScratch: TypeAlias = Record


class Observed(NamedTuple):
    """The observations of some arcs' tracklets, arc after arc."""

    observations: np.ndarray
    offsets: np.ndarray  # where each tracklet's start
    runs: np.ndarray  # for each tracklet, a number that its station's run shares within its arc

    def of_tracklets(self, first: int, stop: int) -> "Observed":
        offsets = self.offsets[first : stop + 1]
        return Observed(
            self.observations[offsets[0] : offsets[-1]], offsets - offsets[0], self.runs[first:stop]
        )


class FitResults(NamedTuple):
    solutions: np.ndarray
    residuals: np.ndarray
    leverages: (
        np.ndarray
    )  # [tracklet, east or north, unknown]: what a shift of it adds to the normal equations


@kernel
def _write_residual(observation: Observation, computed: Vector, residual: Residual) -> None:
    e, common = vector_at(observation.direction), float(observation.sigma_common_rad)
    east = east_of(e)
    east_rad, north_rad = dot(east, e - computed), dot(cross(e, east), e - computed)
    if dot(e, computed) < 0.0:  # the antipode projects onto the observed place
        angle, bearing = math.acos(max(-1.0, dot(e, computed))), math.atan2(east_rad, north_rad)
        east_rad, north_rad = angle * math.sin(bearing), angle * math.cos(bearing)
    residual.east_arcsec, residual.north_arcsec = east_rad / ARCSEC_RAD, north_rad / ARCSEC_RAD
    residual.chi2 = east_rad**2 / (float(observation.sigma_east_rad) ** 2 + common**2) + north_rad**2 / (
        float(observation.sigma_north_rad) ** 2 + common**2
    )


@kernel
def write_residuals(observations: np.ndarray, directions: np.ndarray, residuals: np.ndarray) -> None:
    for k in range(len(observations)):
        _write_residual(observations[k], vector_at(directions[k]), residuals[k])


@kernel
def _add_observation(
    path: OrbitPath, observation: Observation, work: FitScratch, residual: Residual
) -> float:
    """Write its residual and, if it is in use, add its equations. Gives V − H."""
    e, q = vector_at(observation.direction), vector_at(observation.observer_au)
    look, east = appearance(path, observation.mjd_tdb, q, Vector(0.0, 0.0, 0.0)), east_of(e)
    north, common = cross(e, east), float(observation.sigma_common_rad)
    sigma_east, sigma_north = float(observation.sigma_east_rad), float(observation.sigma_north_rad)
    _write_residual(observation, look.e, residual)
    if residual.used and dot(e, look.e) < 0.0:
        work.tracklet[11, 11] += residual.chi2
    first, correlation = east / sigma_east, float(observation.correlation)
    for axis in (first, (north / sigma_north - correlation * first) / math.sqrt(1.0 - correlation**2)):
        work.row[0], work.row[1], work.row[11] = (
            common * dot(axis, east),
            common * dot(axis, north),
            dot(axis, look.e - e),
        )
        for k in range(9):
            change = dot(axis, appearance_change(look, path.offsets[k])[0]) if work.units[k] else 0.0
            work.row[2 + k] = work.units[k] * change
        if residual.used:
            accumulate(work.tracklet, work.row)
    return dimming(look.r, look.rho * look.e)


@kernel
def _add_tracklet(work: FitScratch, leverage: np.ndarray) -> None:
    """Eliminate its common offset, and add what remains to the normal equations."""
    block = work.tracklet
    eliminate(block, 2)
    for i in range(10):
        for j in range(i, 10):
            work.normal[i, j] += block[i + 2, j + 2]
    for k in range(9):
        leverage[1, k] = block[1, k + 2] / block[1, 1]
        leverage[0, k] = (block[0, k + 2] - block[0, 1] * leverage[1, k]) / block[0, 0]


@shared_kernel
def linearise(
    fitter: Fitter, arc: Arc, seen: Observed, work: FitScratch, solution: Solution, out: FitResults
) -> None:
    """Fill the normal equations, the residuals, χ² and H."""
    path, orbit, magnitude_sum, magnitudes = fitter.scratch[0].path, arc.orbit, 0.0, 0.0
    clear(work.normal)
    for count in range(arc.size):
        position, new_leg = outward_order(fitter, arc, count)
        row, dimmed = arc.rows[position], math.nan
        if new_leg:
            launch(path, orbit.epoch_mjd_tdb, orbit.state, fitter.scratch[0].identity)
            add_recoil(path, solution.law, vector_at(solution.state, 6))
        clear(work.tracklet)
        work.tracklet[0, 0] = work.tracklet[1, 1] = 1.0
        for k in range(seen.offsets[row], seen.offsets[row + 1]):
            observation = seen.observations[k]
            if (
                k == seen.offsets[row]
                or norm(vector_at(path.state) - vector_at(observation.observer_au)) < 1.0
            ):
                advance(path, observation.mjd_tdb, fitter.perturbers, orbit.perturbed != 0)
            own = _add_observation(path, observation, work, out.residuals[k])
            dimmed = own if out.residuals[k].used else dimmed
        _add_tracklet(work, out.leverages[row])
        if not math.isnan(fitter.attributables[row].magnitude - dimmed):
            magnitude_sum, magnitudes = (
                magnitude_sum + fitter.attributables[row].magnitude - dimmed,
                magnitudes + 1.0,
            )
    solution.chi2, solution.absolute_magnitude = work.normal[9, 9], magnitude_sum / magnitudes


@kernel
def _converge(
    fitter: Fitter, arc: Arc, seen: Observed, work: FitScratch, solution: Solution, out: FitResults
) -> bool:
    for steps in range(20):
        linearise(fitter, arc, seen, work, solution, out)
        add_orbit_prior(arc.orbit, work.prior, work.normal)
        for k in range(6, 9):
            work.normal[k, k] += 1.0
        before = work.normal[9, 9]
        if math.isnan(eliminate(work.normal, 9) + before):
            return False
        solve(work.normal, work.offsets, work.step)
        if before - work.normal[9, 9] <= (0.01 if steps < 7 else 2.0) + 1e-6 * before:
            return True
        share = take_step(arc.orbit, work.step)
        for k in range(6, 9):
            solution.state[k] += share * work.step[k] * work.units[k]
    return False


@inlined
def _review_outliers(residuals: np.ndarray, may_recover: bool) -> int:
    """Set the worst aside or, with none, take back those that now fit. Gives the change in those used.

    Most must stay, and more than any orbit would fit.
    """
    used, total, worst, change = 0, 0.0, 0.0, 0
    for residual in residuals:
        if residual.used:
            used, total, worst = used + 1, total + residual.chi2, max(worst, float(residual.chi2))
    many, fewest = used > MANY_OBSERVATIONS, max(FEWEST_OBSERVATIONS, len(residuals) // 2 + 1)
    limit = OUTLIER_CHI2 * (max(1.0, 0.5 * total / used) if many else 1.0)
    for residual in residuals:
        if (
            worst > limit
            and residual.used
            and used + change > fewest
            and residual.chi2 >= max(limit, OUTLIER_BATCH_SHARE * worst if many else worst)
        ):
            residual.used, change = False, change - 1
        elif worst <= limit and may_recover and not residual.used and residual.chi2 < 0.9 * limit:
            residual.used, change = True, change + 1
    return change


@kernel
def _fit_arcs(
    fitter: Fitter, arcs: Columns, seen: Observed, keep_all: bool, arc: Arc, work: FitScratch, out: FitResults
) -> None:
    for number in range(len(out.solutions)):
        load_arc(arcs, number, arc)
        move_epoch_to_middle(fitter, arc)
        solution, change, recoveries = out.solutions[number], -1, 0
        residuals = out.residuals[seen.offsets[arc.rows[0]] : seen.offsets[arc.rows[arc.size - 1] + 1]]
        for k in range(9):
            work.units[k] = 1.0 if k < 6 else _RECOIL_SIGMAS_AU_DAY2[solution.law, k - 6]
        while change != 0:
            solution.converged = _converge(fitter, arc, seen, work, solution, out)
            change = _review_outliers(residuals, recoveries < 2) if solution.converged and not keep_all else 0
            recoveries += change > 0
        solution.epoch_mjd_tdb = arc.orbit.epoch_mjd_tdb
        put_state(vector_at(arc.orbit.state), vector_at(arc.orbit.state, 3), solution.state)
        for k in range(9):
            accumulate(solution.covariance, work.offsets[k])


def _sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts[:-1]) if len(values) else values


def _complete_errors(arcs: ArcSet, seen: Observed, out: FitResults) -> None:
    """Add what the errors of each run do to the solution, and scale up where the residuals are larger."""
    solutions, units = out.solutions, _RECOIL_SIGMAS_AU_DAY2[out.solutions["law"]]
    order = np.argsort(seen.runs, kind="stable")
    run_starts = np.append(np.unique(seen.runs[order], return_index=True)[1], len(order))
    owners = np.repeat(np.arange(len(arcs)), arcs.sizes)[order[run_starts[:-1]]]
    shifts = _sums(out.leverages[order], run_starts) @ solutions["covariance"][owners]
    shared = _sums(shifts.swapaxes(1, 2) @ shifts, np.searchsorted(owners, np.arange(len(arcs) + 1)))
    used = _sums(out.residuals["used"].astype(int), seen.offsets[arcs.columns.starts])
    solutions["dof"] = 2 * used - 6 - np.count_nonzero(units, axis=1)
    scale = np.maximum(1.0, solutions["chi2"] / np.maximum(1, solutions["dof"]))
    units = np.hstack([np.ones((len(arcs), 6)), units]) * np.sqrt(scale)[:, None]
    solutions["covariance"] = (
        (solutions["covariance"] + RUN_VARIANCE_SHARE * shared) * units[:, None] * units[..., None]
    )


def _fit(fitter: Fitter, arcs: ArcSet, seen: Observed, laws: np.ndarray, keep_all: bool) -> FitResults:
    solutions, residuals = np.zeros(len(arcs), SOLUTION), np.ones(len(seen.observations), RESIDUAL)
    out, solutions["law"] = FitResults(solutions, residuals, np.zeros((len(arcs.rows), 2, 9))), laws
    _fit_arcs(fitter, arcs.columns, seen, keep_all, np.zeros(1, ARC)[0], np.zeros(1, FIT_SCRATCH)[0], out)
    with np.errstate(all="ignore"):  # a fit that failed holds NaN
        _complete_errors(arcs, seen, out)
    return out


def _likely_law(orbit: np.void) -> RecoilLaw:
    r, v = orbit["state"].reshape(2, 3)
    momentum, inverse_a = np.cross(r, v) / math.sqrt(GM), 2.0 / np.linalg.norm(r) - v @ v / GM
    tisserand = _JUPITER_AU * inverse_a + 2.0 * (momentum @ np.array(ECLIPTIC_POLE)) / math.sqrt(_JUPITER_AU)
    e = math.sqrt(max(0.0, 1.0 - (momentum @ momentum) * inverse_a))
    if not (orbit["active"] or (e > INTRICATE_ECCENTRICITY and tisserand < COMET_TISSERAND)):
        return RecoilLaw.THERMAL
    return RecoilLaw.COMET if momentum @ momentum / (1.0 + e) < WATER_ICE_AU else RecoilLaw.DISTANT_COMET


def _demands_recoil(solution: np.void) -> bool:
    free = 6 + np.flatnonzero(_RECOIL_SIGMAS_AU_DAY2[solution["law"]])
    recoil, covariance = solution["state"][free], solution["covariance"][np.ix_(free, free)]
    return bool(solution["converged"]) and recoil @ np.linalg.solve(covariance, recoil) > RECOIL_CHI2


def fit_observations(
    fitter: Fitter, arcs: ArcSet, seen: Observed, keep_all: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A SOLUTION for each arc and a RESIDUAL for each observation. The arcs' rows are 0, 1, 2 and so on."""
    solutions, residuals, _ = _fit(fitter, arcs, seen, np.zeros(len(arcs), int), keep_all)
    starts = arcs.columns.starts
    for k in np.flatnonzero((arcs.orbits["perturbed"] > 0) & (arcs.sizes >= RECOIL_TRACKLETS)):
        rows, (first, last) = slice(starts[k], starts[k + 1]), seen.offsets[starts[k : k + 2]]
        own = seen.of_tracklets(starts[k], starts[k + 1])
        alone = fitter._replace(attributables=fitter.attributables[rows])
        arc, law = ArcSet.of(arcs.orbits[k], np.arange(arcs.sizes[k])), _likely_law(arcs.orbits[k])
        with_recoil = _fit(alone, arc, own, np.array([law]), keep_all)
        if _demands_recoil(with_recoil.solutions[0]):
            solutions[k], residuals[first:last] = with_recoil.solutions[0], with_recoil.residuals
    return solutions, residuals


def are_consistent(solutions: np.ndarray | np.void) -> np.ndarray:
    """Whether the residuals could be errors of observation."""
    dof = np.maximum(solutions["dof"], 1)  # the prior pulls even an exact fit a little
    variance = np.where(dof > 2 * MANY_OBSERVATIONS, CONFIRMED_VARIANCE_OF_MANY, CONFIRMED_VARIANCE)
    return (solutions["converged"] > 0) & (
        solutions["chi2"] <= variance * (dof + CONFIRMED_SIGMAS * np.sqrt(2.0 * dof))
    )
