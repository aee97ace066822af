"""How many bodies the population puts at a place on the sky, whatever their rates.

A component's angles are uniform, so its distance from the Sun and its latitude are independent.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, shared_kernel, summing_kernel
from kilink.evidence.population import (
    COMPONENT_SIZES,
    bodies_on_the_sky,
    implied_size,
    read_table,
    size_place,
)
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import dot, norm
from kilink.parameters.pairs import FARTHEST_AU
from kilink.parameters.population import COMPONENTS

_NEAREST_AU, _RANGE_STEP = 0.03, 0.08  # the step is in ln ρ, and about half the width of the main belt
_INNERMOST_AU, _DISTANCE_STEP, _DISTANCES = 0.05, 0.08, 128  # bins in ln r
_LATITUDES = 24  # bins in √|sin β|, which are finest where the coldest components lie
_NODES = (np.arange(20) + 0.5) / 20.0


def _spread_about(centre: float, spread: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of x exp(−(x − centre)² / 2 spread²), from 0 to `end`."""
    low, high = max(0.0, centre - 4.0 * spread), min(end, centre + 4.0 * spread)
    x = low + (high - low) * _NODES
    return x, x * np.exp(-0.5 * ((x - centre) / spread) ** 2)


def _shares(places: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    bins, weights = np.broadcast_arrays(np.clip(places, 0, count - 1).astype(int), weights)
    return np.bincount(bins.ravel(), weights.ravel(), count) / weights.sum()


def _by_distance(q_au: float, spread: float, shear: float, e_centre: float, e_spread: float) -> np.ndarray:
    """Per unit of ln r."""
    (e, weights), sigmas = _spread_about(e_centre, e_spread, 1.0), 7.0 * (_NODES[:, None, None] - 0.5)
    r_over_a = 1.0 - e * np.cos(math.pi * _NODES[:, None])  # the time at each anomaly goes as this too
    log_r = math.log(q_au) + spread * sigmas + shear * (e_centre - e) + np.log(r_over_a / (1.0 - e))
    places = (log_r - math.log(_INNERMOST_AU)) / _DISTANCE_STEP
    return _shares(places, weights * r_over_a * np.exp(-0.5 * sigmas**2), _DISTANCES) / _DISTANCE_STEP


def _by_latitude(i_deg: float, i_spread_deg: float) -> np.ndarray:
    """Per steradian, as seen from the Sun."""
    chord, weights = _spread_about(2.0 * math.sin(math.radians(i_deg) / 2.0), math.radians(i_spread_deg), 2.0)
    edges, sin_i = np.linspace(0.0, 1.0, _LATITUDES + 1) ** 2, chord * np.sqrt(1.0 - 0.25 * chord**2)
    below = np.arcsin(np.minimum(1.0, edges[:, None] / sin_i)) @ weights / (0.5 * math.pi * weights.sum())
    return np.diff(below) / (4.0 * math.pi * np.diff(edges))


# A row for each bin, and a column for each component.
_BY_DISTANCE = np.column_stack([own[1] * _by_distance(*own[2:7]) for own in COMPONENTS])
_BY_LATITUDE = np.column_stack([_by_latitude(*own[7:]) for own in COMPONENTS])


@summing_kernel
def _mixture(distance_bin: int, latitude_bin: int, place: float) -> float:
    total = 0.0
    for k in range(_BY_DISTANCE.shape[1]):
        size = read_table(COMPONENT_SIZES, place, k)
        total += size * _BY_DISTANCE[distance_bin, k] * _BY_LATITUDE[latitude_bin, k]
    return total


@shared_kernel
def place_density(attributable: Attributable) -> float:
    """Bodies per steradian and magnitude. Those that come from all sides are too few to count."""
    seen, total, rho = sighting_of(attributable), 0.0, _NEAREST_AU
    while rho < FARTHEST_AU:
        r = seen.q + rho * seen.e
        distance, place = norm(r), size_place(implied_size(attributable.magnitude, r, rho * seen.e))
        outward = min(_DISTANCES - 1.0, max(0.0, math.log(distance / _INNERMOST_AU) / _DISTANCE_STEP))
        upward = min(_LATITUDES - 1.0, _LATITUDES * math.sqrt(abs(dot(r, ECLIPTIC_POLE)) / distance))
        total += (rho / distance) ** 3 * _mixture(int(outward), int(upward), place)
        rho *= math.exp(_RANGE_STEP)
    return total * _RANGE_STEP


@inlined
def place_share(attributable: Attributable) -> float:
    """Of the bodies that look as bright, the share per steradian."""
    return place_density(attributable) / bodies_on_the_sky(attributable.magnitude)
