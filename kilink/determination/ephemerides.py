"""Ephemerides: each orbit's place on a station's sky, the region that holds its body, and the conditions."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from kilink.astrometry.formats.obscodes import load_stations
from kilink.astrometry.observers.states import station_states, zeniths
from kilink.astrometry.options import ReadOptions
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.determination.impacts import as_utc
from kilink.determination.prediction import predict
from kilink.determination.regions import Ellipse, covering_covariance, linear_region, region_of, sky_axes
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import MOON, body_states
from kilink.orbits.table import Orbits
from kilink.orbits.vectors import lengths
from kilink.parameters.orbits import CURVING, REGION_DRAWS, REGION_POWER

# Angles are in radians. A covariance is of east and north.
CONDITIONS = np.dtype(
    [(name, "f8") for name in ("altitude", "sun_altitude", "moon_distance", "impact_mjd_utc", "impacted")]
    + [("covariance_rad2", "f8", (2, 2))]
)
ELLIPSE = np.dtype([("time", "i8"), ("centre", "f8", 3), ("covariance_rad2", "f8", (2, 2))])
SAMPLE = np.dtype([("direction", "f8", 3), ("rate_rad_day", "f8", 3), ("magnitude", "f8")])
_PREDICTIONS_AT_ONCE, _TIMES_A_UNIT = 100_000, 2000


class Ephemeris(NamedTuple):
    """Of one orbit, at some consecutive times."""

    name: str
    mjd_utc: np.ndarray
    seen: np.ndarray  # PREDICTION
    conditions: np.ndarray  # CONDITIONS
    ellipses: np.ndarray  # ELLIPSE, in order of time
    samples: np.ndarray  # SAMPLE: [time, sample]


class _Sky(NamedTuple):
    """One row a time."""

    mjd_tdb: np.ndarray
    observers: np.ndarray
    zeniths: np.ndarray

    def at(self, times: np.ndarray | slice) -> "_Sky":
        return _Sky(*(column[times] for column in self))


def _drawn_places(
    orbit: Orbits, sky: _Sky, count: int, perturbers: Perturbers, power: float = 1.0
) -> Iterator[np.ndarray]:
    """PREDICTIONs of drawn orbits, for one time after another. A mixture's weights are raised to the power.

    Errors are linear within the observed arc, so the orbits are drawn at its nearest point.
    """
    (gaussians, _, weights), (entry,) = orbit.gaussians(), orbit.entries
    starts = np.nan_to_num(
        np.clip(sky.mjd_tdb, entry["first_mjd"], entry["last_mjd"]), nan=entry["epoch_mjd_tdb"]
    )
    for start in np.unique(starts):
        drawn, times = (
            gaussians.at_epoch(start, perturbers).draws(weights**power, count),
            np.flatnonzero(starts == start),
        )
        for part in np.array_split(times, 1 + len(times) * count // _PREDICTIONS_AT_ONCE):
            yield from predict(drawn, *sky.at(part)[:2], perturbers).T


def _are_straight(covariances_rad2: np.ndarray) -> np.ndarray:
    """Whether an error ellipse bends by less than its width."""
    squares = np.trace(covariances_rad2, axis1=1, axis2=2)
    with np.errstate(invalid="ignore"):
        return (CURVING * squares) ** 2 * squares < np.linalg.det(covariances_rad2)


def _regions(
    orbit: Orbits, sky: _Sky, seen: np.ndarray, conditions: np.ndarray, perturbers: Perturbers
) -> np.ndarray:
    """ELLIPSEs. Also fills the covariances and the shares of orbits that have hit the Earth."""
    partials = seen["partials"] @ sky_axes(seen["direction"]).swapaxes(1, 2)
    covariances, (entry,), hit = conditions["covariance_rad2"], orbit.entries, []
    covariances[:] = partials.swapaxes(1, 2) @ orbit.state_covariances[0] @ partials
    regions: list[list[Ellipse]] = list(map(linear_region, seen["direction"], covariances))
    conditions["impacted"] = np.isfinite(seen["impact_mjd_tdb"])
    times = np.flatnonzero((entry["fit"] >= 0) & (~_are_straight(covariances) | (entry["components"] > 0)))
    if len(times):
        for k, drawn in zip(
            times, _drawn_places(orbit, sky.at(times), REGION_DRAWS, perturbers, REGION_POWER), strict=True
        ):
            places = drawn["direction"][np.isfinite(drawn["rho_au"])]
            regions[k], covariances[k] = region_of(places), covering_covariance(seen["direction"][k], places)
            hit += [k] * (len(places) < REGION_DRAWS)
    if hit:
        shares = (
            np.isfinite(own["impact_mjd_tdb"]).mean()
            for own in _drawn_places(orbit, sky.at(np.array(hit)), REGION_DRAWS, perturbers)
        )
        conditions["impacted"][hit] = list(shares)
    return np.array([(k, *ellipse) for k, region in enumerate(regions) for ellipse in region], ELLIPSE)


def _angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctan2(lengths(np.cross(a, b)), np.einsum("ni,ni->n", a, b))


def _ephemeris_of(orbit: Orbits, sky: _Sky, samples: int, perturbers: Perturbers) -> Arrays:
    seen, conditions = predict(orbit, *sky[:2], perturbers)[0], np.zeros(len(sky.mjd_tdb), CONDITIONS)
    aberration, places = sky.observers[:, 3:] / LIGHT_SPEED_AU_DAY, sky.observers[:, :3]
    conditions["altitude"] = 0.5 * np.pi - _angles(seen["direction"] + aberration, sky.zeniths)
    conditions["sun_altitude"] = 0.5 * np.pi - _angles(
        aberration - places / lengths(places)[:, None], sky.zeniths
    )
    conditions["moon_distance"] = _angles(
        seen["direction"], body_states(perturbers, MOON, sky.mjd_tdb)[:, :3] - places
    )
    conditions["impact_mjd_utc"], drawn = as_utc(seen["impact_mjd_tdb"]), np.zeros((len(seen), 0), SAMPLE)
    if samples and orbit.entries["fit"][0] >= 0:
        fields = list(SAMPLE.names or ())
        drawn = np.array(
            [own[fields].astype(SAMPLE) for own in _drawn_places(orbit, sky, samples, perturbers)]
        )
    ellipses = _regions(orbit, sky, seen, conditions, perturbers)
    return {"seen": seen, "conditions": conditions, "ellipses": ellipses, "samples": drawn}


def ephemerides(
    orbits: Orbits,
    station: str,
    mjd_utc: np.ndarray,
    samples: int,
    reading: ReadOptions,
    ephemeris: str | None,
) -> Iterator[Ephemeris]:
    """Orbit after orbit, at rising times. An orbit with no covariance has no region and no samples."""
    stations = load_stations(reading.obscodes)
    sky = _Sky(*station_states(station, stations, mjd_utc), zeniths(stations[station], mjd_utc))
    ends, fitted = sky.mjd_tdb[[0, -1]], orbits.entries[orbits.entries["fit"] >= 0]
    drawn_at = np.clip(ends[:, None], fitted["first_mjd"], fitted["last_mjd"])
    times = np.concatenate(
        [ends, *drawn_at, orbits.entries["epoch_mjd_tdb"], orbits.mixtures["epoch_mjd_tdb"]]
    )
    perturbers = tabulate_perturbers(np.nanmin(times), np.nanmax(times), ephemeris)
    size = max(1, min(_TIMES_A_UNIT, _PREDICTIONS_AT_ONCE // max(1, samples)))

    def parts() -> Iterator[tuple[int, int]]:
        return ((row, first) for row in range(len(orbits)) for first in range(0, len(mjd_utc), size))

    def task(unit: Arrays) -> Arrays:
        row, first = unit["part"].tolist()
        return _ephemeris_of(orbits.select([row]), sky.at(slice(first, first + size)), samples, perturbers)

    results = Runner(reading.jobs).map(None, task, (partial(dict, part=np.array(part)) for part in parts()))
    for (row, first), result in zip(parts(), results, strict=True):
        yield Ephemeris(orbits.names[row].decode(), mjd_utc[first : first + size], **result)
