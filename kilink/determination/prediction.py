"""Where orbits put their bodies on an observer's sky, and how far observations lie from there."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.fitting.observation_fit import RESIDUAL, write_residuals
from kilink.orbits.appearance import appearance, appearance_change, dimming_at_slope
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import fly
from kilink.orbits.integrator import OrbitPath, offset_count
from kilink.orbits.table import Orbits, paths_of
from kilink.orbits.vectors import store, vector_at

# After an impact, all but its time are NaN.
PREDICTION = np.dtype(
    [(name, "f8", 3) for name in ("direction", "rate_rad_day", "r_au")]
    + [(name, "f8") for name in ("rho_au", "magnitude", "impact_mjd_tdb")]
    + [("partials", "f8", (9, 3))]  # of the direction
)


@inlined
def _observe(path: OrbitPath, observer: np.ndarray, phase_slope: float, seen: np.void) -> None:
    look = appearance(path, path.t, vector_at(observer), vector_at(observer, 3))
    store(look.e, seen["direction"])
    store(look.e_dot, seen["rate_rad_day"])
    store(look.r, seen["r_au"])
    seen["rho_au"], seen["magnitude"] = look.rho, dimming_at_slope(look.r, look.rho * look.e, phase_slope)
    seen["impact_mjd_tdb"] = path.t if math.isnan(look.rho) else math.nan
    for j in range(offset_count(path)):
        store(appearance_change(look, path.offsets[j])[0], seen["partials"][j])


@kernel
def _predict(
    paths: np.ndarray,
    phase_slopes: np.ndarray,
    mjd_tdb: np.ndarray,
    observers: np.ndarray,
    perturbers: Perturbers,
    seen: np.ndarray,
) -> None:
    """Each orbit has two paths: one goes forward from its epoch, and one back."""
    for row in range(len(paths)):
        earlier = 0
        while earlier < len(mjd_tdb) and mjd_tdb[earlier] < paths[row, 0].t:
            earlier += 1
        for count in range(len(mjd_tdb)):
            k, way = (count, 0) if count >= earlier else (earlier - 1 - count, 1)
            fly(paths[row, way], mjd_tdb[k], perturbers)
            _observe(paths[row, way], observers[k], phase_slopes[row], seen[row, k])


def predict(orbits: Orbits, mjd_tdb: np.ndarray, observers: np.ndarray, perturbers: Perturbers) -> np.ndarray:
    """[orbit, time]: a PREDICTION for each of some rising times, and the observer's state then."""
    seen, entries = np.zeros((len(orbits), len(mjd_tdb)), PREDICTION), orbits.entries
    paths = paths_of(entries).repeat(2).reshape(-1, 2)
    _predict(paths, entries["phase_slope"].copy(), np.array(mjd_tdb), np.array(observers), perturbers, seen)
    for row in np.flatnonzero(entries["comet"] & np.isnan(entries["phase_slope"])):
        fading = np.linalg.norm(seen["r_au"][row], axis=1) ** entries["comet_slope"][row]
        seen["magnitude"][row] = 2.5 * np.log10(seen["rho_au"][row] ** 2 * fading)
    seen["magnitude"] += entries["absolute_magnitude"][:, None]
    return seen


def residuals_from(
    orbit: Orbits, observations: np.ndarray, perturbers: Perturbers, outliers: int = 0
) -> np.ndarray:
    """A RESIDUAL for each observation, from one orbit. Those with the largest χ² are the `outliers`."""
    order = np.argsort(observations["mjd_tdb"], kind="stable")
    observers, computed = np.zeros((len(order), 6)), np.empty((len(order), 3))
    observers[:, :3], residuals = observations["observer_au"][order], np.zeros(len(order), RESIDUAL)
    computed[order] = predict(orbit, observations["mjd_tdb"][order], observers, perturbers)["direction"][0]
    write_residuals(observations, computed, residuals)
    residuals["used"][np.argsort(residuals["chi2"])[: len(order) - outliers]] = True
    return residuals
