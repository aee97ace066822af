"""Confirms an arc by weighted least squares on its individual observations."""

import math
from typing import Any, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import ARCSEC_RAD
from kilink.fitting.arc_fit import (
    add_orbit_prior,
    move_epoch_to_middle,
    outward_order,
    take_step,
    unmodelled_variance,
)
from kilink.fitting.arcs import ARC, Arc, ArcSet, Columns, Fitter, Orbit, load_arc, time_of
from kilink.fitting.least_squares import accumulate, clear, eliminate, solve
from kilink.orbits.appearance import appearance, appearance_change
from kilink.orbits.attributable import Observation, State
from kilink.orbits.elements import elements_of
from kilink.orbits.integrator import OrbitPath, advance, launch, state_at
from kilink.orbits.vectors import Vector, cross, dot, east_of, vector_at
from kilink.parameters.links import OUTLIER_CHI2

RESIDUAL = np.dtype([("east_arcsec", "f4"), ("north_arcsec", "f4"), ("used", "?")], align=True)
Residual: TypeAlias = Record
_PROBE_SIGMAS = 1e-4

SOLUTION = np.dtype(
    [
        ("converged", "i8"),
        ("epoch_mjd_tdb", "f8"),
        ("elements", "f8", 6),
        ("covariance", "f8", (6, 6)),
        ("chi2", "f8"),
    ]
)
Solution: TypeAlias = Record
# Unknowns 0 and 1 are the offset that a tracklet's observations share; then the state, then the residual.
_SCRATCH = np.dtype([("row", "f8", 9), ("tracklet", "f8", (9, 9)), ("changes", "f8", (6, 6))])
_Scratch: TypeAlias = Record


@inlined
def _common_variance(observation: Observation, epoch_mjd_tdb: float) -> float:
    return observation.sigma_common_rad**2 + unmodelled_variance(observation.mjd_tdb - epoch_mjd_tdb)


@kernel
def _add_observation(
    path: OrbitPath, observation: Observation, epoch_mjd_tdb: float, work: _Scratch, residual: Residual
) -> float:
    """Write its residual and, if it is in use, add its equations. Gives its own χ², under both errors."""
    e, q = vector_at(observation.direction), vector_at(observation.observer_au)
    look = appearance(path, observation.mjd_tdb, q, Vector(0.0, 0.0, 0.0))
    east = east_of(e)
    north, common = cross(e, east), _common_variance(observation, epoch_mjd_tdb)
    east_rad, north_rad = dot(east, e - look.e), dot(north, e - look.e)
    residual.east_arcsec, residual.north_arcsec = east_rad / ARCSEC_RAD, north_rad / ARCSEC_RAD
    sigma_east, sigma_north, correlation = (
        observation.sigma_east_rad,
        observation.sigma_north_rad,
        observation.correlation,
    )
    first = east / sigma_east
    second = (north / sigma_north - correlation * first) / math.sqrt(1.0 - correlation**2)
    for axis in (first, second):
        work.row[0], work.row[1] = math.sqrt(common) * dot(axis, east), math.sqrt(common) * dot(axis, north)
        for k in range(6):
            work.row[2 + k] = dot(axis, appearance_change(look, path.offsets[k])[0])
        work.row[8] = dot(axis, look.e - e)
        if residual.used:
            accumulate(work.tracklet, work.row)
    return east_rad**2 / (sigma_east**2 + common) + north_rad**2 / (sigma_north**2 + common)


@kernel
def _linearise(
    fitter: Fitter,
    arc: Arc,
    observations: np.ndarray,
    offsets: np.ndarray,
    work: _Scratch,
    residuals: np.ndarray,
) -> int:
    """Fill the normal equations of the state. Gives the worst observation if it is an outlier, or −1."""
    path, normal, orbit = fitter.scratch[0].path, fitter.scratch[0].normal, arc.orbit
    worst, worst_chi2 = -1, OUTLIER_CHI2
    clear(normal)
    for count in range(arc.size):
        position, new_leg = outward_order(fitter, arc, count)
        if new_leg:
            launch(path, orbit.epoch_mjd_tdb, orbit.state, fitter.scratch[0].identity)
        advance(path, time_of(fitter, arc, position), fitter.planets, orbit.perturbed != 0)
        clear(work.tracklet)
        work.tracklet[0, 0] = work.tracklet[1, 1] = 1.0
        for k in range(offsets[arc.rows[position]], offsets[arc.rows[position] + 1]):
            chi2 = _add_observation(path, observations[k], orbit.epoch_mjd_tdb, work, residuals[k])
            if residuals[k].used and chi2 > worst_chi2:
                worst, worst_chi2 = k, chi2
        eliminate(work.tracklet, 2)
        for i in range(7):
            for j in range(i, 7):
                normal[i, j] += work.tracklet[i + 2, j + 2]
    return worst


@kernel
def _fit_observations(
    fitter: Fitter,
    arc: Arc,
    observations: np.ndarray,
    offsets: np.ndarray,
    work: _Scratch,
    residuals: np.ndarray,
) -> bool:
    """Converge, set the worst outlier aside, and repeat."""
    shared, orbit, steps = fitter.scratch[0], arc.orbit, 0
    while steps < 15:
        outlier = _linearise(fitter, arc, observations, offsets, work, residuals)
        orbit.chi2 = shared.normal[6, 6]
        add_orbit_prior(orbit.state, shared.equations[0], shared.normal)
        before = shared.normal[6, 6]
        if math.isnan(eliminate(shared.normal, 6) + before):
            return False
        solve(shared.normal, orbit.offsets, shared.step)
        steps += 1
        if before - shared.normal[6, 6] > (0.01 if steps < 8 else 2.0):
            take_step(orbit, shared.step)
        elif outlier < 0:
            return True
        else:
            residuals[outlier].used, steps = False, 0
    return False


@kernel
def _write_elements(orbit: Orbit, changes: np.ndarray, solution: Solution) -> None:
    state = state_at(orbit.epoch_mjd_tdb, orbit.state)
    centre = elements_of(state)
    for k in range(6):
        dr, dv = _PROBE_SIGMAS * vector_at(orbit.offsets[k]), _PROBE_SIGMAS * vector_at(orbit.offsets[k], 3)
        moved = elements_of(State(state.t, state.r + dr, state.v + dv))
        solution.elements[k] = centre[k]
        for j in range(6):
            change = moved[j] - centre[j]
            changes[k, j] = (change - 360.0 * np.rint(change / 360.0) if j >= 3 else change) / _PROBE_SIGMAS
    clear(solution.covariance)
    for k in range(6):
        accumulate(solution.covariance, changes[k])


@kernel
def _confirm_all(
    fitter: Fitter,
    arcs: Columns,
    observations: np.ndarray,
    offsets: np.ndarray,
    scratch: tuple[Any, Any],
    residuals: np.ndarray,
    solutions: np.ndarray,
) -> None:
    arc, work = scratch
    for number, solution in enumerate(solutions):
        load_arc(arcs, number, arc)
        move_epoch_to_middle(fitter, arc)
        solution.converged = _fit_observations(fitter, arc, observations, offsets, work, residuals)
        solution.epoch_mjd_tdb, solution.chi2 = arc.orbit.epoch_mjd_tdb, arc.orbit.chi2
        _write_elements(arc.orbit, work.changes, solution)


def fit_observations(
    fitter: Fitter, arcs: ArcSet, observations: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A SOLUTION for each arc and a RESIDUAL for each observation. `offsets` divides those by tracklet."""
    solutions, residuals = np.zeros(len(arcs), SOLUTION), np.ones(len(observations), RESIDUAL)
    scratch = np.zeros(1, ARC)[0], np.zeros(1, _SCRATCH)[0]
    _confirm_all(fitter, arcs.columns, observations, offsets, scratch, residuals, solutions)
    return solutions, residuals
