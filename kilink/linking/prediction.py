"""Ephemerides: where an orbit puts its body on a station's sky, and how surely."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from kilink.astrometry.catalogues import KnownOrbit
from kilink.astrometry.formats.obscodes import load_stations
from kilink.astrometry.observers.states import station_states
from kilink.astrometry.options import ReadOptions
from kilink.compiling.kernels import kernel
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays
from kilink.orbits.appearance import appearance, appearance_change, dimming
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import Perturbers
from kilink.orbits.integrator import offset_count, path_from, paths_at
from kilink.orbits.vectors import lengths, store, vector_at

PREDICTION = np.dtype(
    [(name, "f8", 3) for name in ("direction", "rate_rad_day", "r_au")]
    + [("rho_au", "f8"), ("dimming", "f8"), ("partials", "f8", (9, 3))]  # of the direction
    + [("magnitude", "f8"), ("position_cov_rad2", "f8", (3, 3))]
)


@kernel
def _observe(paths: np.ndarray, observers: np.ndarray, predictions: np.ndarray) -> None:
    for k in range(len(paths)):
        path, seen = paths[k], predictions[k]
        look = appearance(path, path.t, vector_at(observers[k]), vector_at(observers[k], 3))
        store(look.e, seen.direction)
        store(look.e_dot, seen.rate_rad_day)
        store(look.r, seen.r_au)
        seen.rho_au, seen.dimming = look.rho, dimming(look.r, look.rho * look.e)
        for j in range(offset_count(path)):
            store(appearance_change(look, path.offsets[j])[0], seen.partials[j])


def predict(
    orbit: KnownOrbit, mjd_tdb: np.ndarray, observers: np.ndarray, perturbers: Perturbers
) -> np.ndarray:
    """A PREDICTION for each of some rising times, and observer's states. Its errors are linear."""
    seen = np.zeros(len(mjd_tdb), PREDICTION)
    _observe(
        paths_at(path_from(orbit.epoch_mjd_tdb, orbit.state, orbit.law), mjd_tdb, perturbers), observers, seen
    )
    if orbit.comet_slope is not None:
        seen["dimming"] = 2.5 * np.log10(seen["rho_au"] ** 2 * lengths(seen["r_au"]) ** orbit.comet_slope)
    seen["magnitude"], partials = (
        orbit.absolute_magnitude + seen["dimming"],
        seen["partials"][:, : len(orbit.state)],
    )
    seen["position_cov_rad2"] = (
        np.nan if orbit.covariance is None else partials.swapaxes(1, 2) @ orbit.covariance @ partials
    )
    return seen


def ephemerides(
    orbits: Sequence[KnownOrbit],
    station: str,
    mjd_utc: np.ndarray,
    reading: ReadOptions,
    ephemeris: str | None,
) -> Iterator[tuple[KnownOrbit, np.ndarray]]:
    """Each orbit with its predictions."""
    mjd_tdb, observers = station_states(station, load_stations(reading.obscodes), mjd_utc)
    times = [mjd_tdb[0], mjd_tdb[-1], *(orbit.epoch_mjd_tdb for orbit in orbits)]
    perturbers = tabulate_perturbers(min(times), max(times), ephemeris)

    def task(unit: Arrays) -> Arrays:
        return {"seen": predict(orbits[unit["number"][0]], mjd_tdb, observers, perturbers)}

    results = Runner(reading.jobs).map(
        None, task, (partial(dict, number=np.array([k])) for k in range(len(orbits)))
    )
    return zip(orbits, (result["seen"] for result in results), strict=True)
