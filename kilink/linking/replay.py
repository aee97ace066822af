"""The residuals of observations from an orbit that was fitted earlier."""

import numpy as np

from kilink.astrometry.catalogues import KnownOrbit
from kilink.constants import ARCSEC_RAD
from kilink.fitting.observation_fit import RESIDUAL
from kilink.linking.prediction import predict
from kilink.orbits.ephemeris import tabulate_perturbers, tabulate_planets
from kilink.orbits.forces import Perturbers
from kilink.orbits.integrator import path_from, paths_at

SUN_ALONE = Perturbers(0.0, 1.0, True, np.zeros(0), np.zeros((2, 0, 6)))


class Forces:
    """Tabulates the perturbers when an orbit first needs them, since most short arcs do not."""

    def __init__(self, mjd_tdb: np.ndarray, ephemeris: str | None) -> None:
        self._first, self._last, self._ephemeris = mjd_tdb.min(), mjd_tdb.max(), ephemeris
        self._tables: dict[bool, Perturbers] = {}

    def reaching(self, epoch_mjd_tdb: float, precise: bool) -> Perturbers:
        if not self._first <= epoch_mjd_tdb <= self._last:
            self._first, self._last = min(self._first, epoch_mjd_tdb), max(self._last, epoch_mjd_tdb)
            self._tables.clear()
        if precise not in self._tables:
            tabulate = tabulate_perturbers if precise else tabulate_planets
            self._tables[precise] = tabulate(self._first, self._last, self._ephemeris)
        return self._tables[precise]


def at_epoch(orbit: KnownOrbit, epoch_mjd_tdb: float, perturbers: Perturbers) -> KnownOrbit:
    start, size = path_from(orbit.epoch_mjd_tdb, orbit.state, orbit.law), len(orbit.state)
    (path,), partials = paths_at(start, np.array([epoch_mjd_tdb]), perturbers), np.eye(size)
    partials[:6] = path["offsets"][:size].T
    covariance = None if orbit.covariance is None else partials @ orbit.covariance @ partials.T
    state = np.append(path["state"], orbit.state[6:])
    return orbit._replace(epoch_mjd_tdb=epoch_mjd_tdb, state=state, covariance=covariance)


def residuals_from(
    orbit: KnownOrbit, observations: np.ndarray, perturbers: Perturbers, outliers: int = 0
) -> np.ndarray:
    """A RESIDUAL for each observation. Those with the largest χ² are marked as the `outliers`."""
    order = np.argsort(observations["mjd_tdb"], kind="stable")
    observers, computed = np.zeros((len(order), 6)), np.empty((len(order), 3))
    observers[:, :3] = observations["observer_au"][order]
    computed[order] = predict(orbit, observations["mjd_tdb"][order], observers, perturbers)["direction"]
    (x, y, z), (dx, dy, dz) = observations["direction"].T, (observations["direction"] - computed).T
    cos_dec = np.hypot(x, y)
    misses_rad = {
        "east": (x * dy - y * dx) / cos_dec,
        "north": cos_dec * dz - z * (x * dx + y * dy) / cos_dec,
    }
    residuals = np.zeros(len(order), RESIDUAL)
    for axis, miss_rad in misses_rad.items():
        sigma_rad = np.hypot(observations[f"sigma_{axis}_rad"], observations["sigma_common_rad"])
        residuals[f"{axis}_arcsec"] = miss_rad / ARCSEC_RAD
        residuals["chi2"] += (miss_rad / sigma_rad) ** 2
    residuals["used"][np.argsort(residuals["chi2"])[: len(order) - outliers]] = True
    return residuals
