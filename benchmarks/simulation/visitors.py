"""Classes that are defined by how they pass the Earth, and not by their elements."""

import erfa
import numpy as np

from benchmarks.simulation.sky import dot, length, unit
from benchmarks.simulation.twobody import GM_SUN, elements_of

_KM_S = erfa.DAYSEC * 1e3 / erfa.DAU
_RANGES_AU = {"head-on": (0.03, 0.2), "close": (0.005, 0.05), "interstellar": (0.3, 8.0)}
VISITORS = tuple(_RANGES_AU)


def _velocities(
    rng: np.random.Generator, kind: str, positions: np.ndarray, directions: np.ndarray, earth: np.ndarray
) -> np.ndarray:
    count = len(positions)
    noise = rng.normal(size=(count, 3))
    if kind == "interstellar":
        at_infinity = rng.uniform(5.0, 95.0, count) * _KM_S
        return np.sqrt(at_infinity**2 + 2 * GM_SUN / length(positions))[:, None] * unit(noise)
    speeds = rng.uniform(3.0, 20.0, (count, 1)) * _KM_S
    if kind == "close":
        return earth + speeds * unit(noise)
    crossing = 0.3 * _KM_S * (noise - dot(noise, directions)[:, None] * directions)
    return earth + crossing + rng.choice([-1, -1, -1, 1], (count, 1)) * speeds * directions


def visitor_orbits(rng: np.random.Generator, kind: str, directions: np.ndarray, mjd_tdb: float) -> np.ndarray:
    """Elements of bodies that the Earth sees in these directions. A quarter of the head-on ones recede."""
    earth = erfa.epv00(erfa.DJM0, mjd_tdb)[0]
    elements, rows = np.empty((len(directions), 6)), np.arange(len(directions))
    while len(rows):  # again for the neighbours that came out unbound
        nearest, farthest = np.log(_RANGES_AU[kind])
        ranges = np.exp(rng.uniform(nearest, farthest, (len(rows), 1)))
        positions = earth["p"] + ranges * directions[rows]
        velocities = _velocities(rng, kind, positions, directions[rows], earth["v"])
        elements[rows] = elements_of(np.hstack([positions, velocities]))
        rows = rows[(elements[rows, 1] > 0.95) & (kind != "interstellar")]
    return elements
