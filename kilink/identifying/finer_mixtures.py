"""Divides the Gaussians of a few vague orbits, so that each part can be followed for years."""

import math
from dataclasses import replace

import numpy as np

from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.table import COMPONENT, Orbits, offsets_of
from kilink.parameters.identify import FINE_RAD, MOST_GAUSSIANS
from kilink.parameters.links import PIECES_REACH_SIGMAS

_NEARER = 1.6  # a main-belt body's distance from the Sun, over its range at opposition


def _steps(count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The centres, weights and σ of so many Gaussians, 2σ apart, that add up to the standard one."""
    sigma = min(1.0, PIECES_REACH_SIGMAS / count)
    if sigma == 1.0:
        return np.zeros(1), np.ones(1), 1.0
    centres = 2.0 * sigma * (np.arange(count) - 0.5 * (count - 1))
    weights = np.exp(-0.5 * centres**2 / (1.0 - sigma**2))
    return centres, weights / weights.sum(), sigma


def _divided(state: np.ndarray, offsets: np.ndarray, days: float, most: float) -> np.ndarray:
    """COMPONENTs: along the error of the period, which grows with time, and along the largest of the rest."""
    r, v = state[:3], state[3:6]
    distance = np.linalg.norm(r)
    sizes, speed = np.repeat([distance, math.sqrt(GM / distance)], 3), math.sqrt(GM / distance)
    energies = offsets @ np.append(GM * r / distance**3, v)
    along = energies / (np.linalg.norm(energies) + 1e-300)
    axes, lengths, _ = np.linalg.svd((offsets - np.outer(along, along @ offsets)) / sizes)
    # The mean anomaly drifts by 3/2 of the error of a; the rest moves a body to and fro by twice its share.
    errors_rad = _NEARER * np.array(
        [3.0 * np.linalg.norm(energies) * days / (speed * distance), 2.0 * lengths[0]]
    )
    first, second = np.maximum(1.0, PIECES_REACH_SIGMAS * errors_rad / FINE_RAD)
    second = min(second, math.sqrt(most))
    second = 1.0 if second <= PIECES_REACH_SIGMAS + 1.0 else second
    shifts, weights, remaining = np.zeros((1, 6)), np.ones(1), offsets
    for axis, count in ((along, min(first, most / second)), (axes[:, 0], second)):
        centres, shares, sigma = _steps(max(1, int(count)))
        shifts = (shifts[:, None] + np.outer(centres, axis @ offsets)).reshape(-1, 6)
        weights, remaining = (
            np.outer(weights, shares).ravel(),
            remaining - (1.0 - sigma) * np.outer(axis, axis @ offsets),
        )
    parts = np.zeros(len(weights), COMPONENT)
    parts["weight"], parts["state"], parts["state_covariance"] = (
        weights,
        state[:6] + shifts,
        remaining.T @ remaining,
    )
    return parts


def finer(orbits: Orbits, mjd_tdb: np.ndarray) -> Orbits:
    """Fitted orbits, to be sought at these rising times. They share MOST_GAUSSIANS by their weights."""
    (gaussians, owners, weights), parts = orbits.gaussians(), []
    if len(gaussians) * PIECES_REACH_SIGMAS > MOST_GAUSSIANS:
        return orbits
    offsets = offsets_of(gaussians.state_covariances[:, :6, :6])
    for entry, own, weight in zip(gaussians.entries, offsets, weights, strict=True):
        days = np.abs(mjd_tdb[[0, -1]] - entry["epoch_mjd_tdb"]).max()
        parts.append(_divided(entry["state"], own, days, MOST_GAUSSIANS * weight / len(orbits)))
        parts[-1]["weight"] *= weight
        for name in ("epoch_mjd_tdb", "absolute_magnitude"):
            parts[-1][name] = entry[name]
    entries = orbits.entries.copy()
    entries["components"] = np.bincount(owners, list(map(len, parts)))
    entries["first_component"] = np.cumsum(entries["components"]) - entries["components"]
    entries["components"][entries["law"] > 0] = 0  # a component has no recoil
    return replace(orbits, entries=entries, mixtures=np.concatenate(parts))
