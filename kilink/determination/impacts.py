"""The probability that a body hits the Earth soon after it was last seen, by drawing from its errors."""

import math

import numpy as np

from kilink.astrometry.observers.earth import earth_days
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.forces import Perturbers
from kilink.orbits.geocentre import EARTH, body_state, body_states, days_to_cover, fly
from kilink.orbits.integrator import OrbitPath, state_at
from kilink.orbits.kepler import propagate
from kilink.orbits.table import Orbits, paths_of
from kilink.orbits.vectors import lengths, norm
from kilink.parameters.orbits import IMPACT_DAYS, IMPACT_DRAWS, NEAR_MISS_AU

IMPACT = np.dtype([("probability", "f8"), ("mjd_utc", "f8")])
_SIGMAS = 4.0


@inlined
def _comes_near(path: OrbitPath, last_mjd: float, perturbers: Perturbers) -> bool:
    """In two-body motion."""
    start, t = state_at(path.t, path.state), path.t
    while t < last_mjd:
        body, earth = propagate(start, t), body_state(perturbers, EARTH, t)
        if norm(body.r - earth.r) < NEAR_MISS_AU:
            return True
        t += days_to_cover(norm(body.r - earth.r) - 0.5 * NEAR_MISS_AU, norm(body.v - earth.v))
    return False


@kernel
def _fly_near_ones(paths: np.ndarray, last_mjd: float, perturbers: Perturbers) -> None:
    for path in paths:
        if _comes_near(path, last_mjd, perturbers):
            fly(path, last_mjd, perturbers)


def _are_in_reach(orbits: Orbits, perturbers: Perturbers) -> np.ndarray:
    """Whether the Earth could be, at the relative speed and under the Sun's pull on both."""
    entries, variances = orbits.entries, orbits.state_covariances.diagonal(0, 1, 2)
    days = np.abs(entries["last_mjd"] + IMPACT_DAYS - entries["epoch_mjd_tdb"])
    apart = entries["state"][:, :6] - body_states(perturbers, EARTH, entries["epoch_mjd_tdb"])
    place_au, speed_au_day = (_SIGMAS * np.sqrt(np.abs(variances[:, k : k + 3].sum(axis=1))) for k in (0, 3))
    reach_au = (lengths(apart[:, 3:]) + speed_au_day) * days + GM * days**2
    return lengths(apart[:, :3]) - place_au < reach_au


def as_utc(mjd_tdb: np.ndarray) -> np.ndarray:
    """For a few times. NaN stays NaN."""
    mjd_utc, known = mjd_tdb.copy(), np.isfinite(mjd_tdb)
    if known.any():
        days, which = np.unique(np.floor(mjd_tdb[known]), return_inverse=True)
        mjd_utc[known] -= earth_days(days)["tdb_minus_utc_day"][which]
    return mjd_utc


def impacts_of(orbits: Orbits, perturbers: Perturbers) -> np.ndarray:
    """An IMPACT for each fitted orbit. The time is the median of those that hit."""
    impacts, (gaussians, owners, weights) = np.zeros(len(orbits), IMPACT), orbits.gaussians()
    near = np.flatnonzero(_are_in_reach(gaussians, perturbers))
    gaussians = gaussians.select(near).at_epoch(gaussians.entries["last_mjd"][near], perturbers)
    places, mjd_tdb = np.flatnonzero(_are_in_reach(gaussians, perturbers)), np.full(len(orbits), np.nan)
    for row in np.unique(owners[near[places]]).tolist():
        own = places[owners[near[places]] == row]
        share = weights[near[own]].sum()
        paths = paths_of(
            gaussians.select(own).draws(weights[near[own]], math.ceil(share * IMPACT_DRAWS)).entries
        )
        _fly_near_ones(paths, float(orbits.entries["last_mjd"][row]) + IMPACT_DAYS, perturbers)
        if (hit := np.isnan(paths["state"][:, 0]) & np.isfinite(paths["t"])).any():
            impacts["probability"][row], mjd_tdb[row] = (
                min(1.0, share * hit.mean()),
                np.median(paths["t"][hit]),
            )
    impacts["mjd_utc"] = as_utc(mjd_tdb)
    return impacts
