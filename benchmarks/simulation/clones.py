"""Orbits cloned from a real catalogue, which has the families and gaps that the likenesses lack.

A clone keeps its parent's a and its free eccentricity and inclination, which is what a family shares. Its
angles are new, so two clones of one parent are no more alike than two members of a family.
"""

import gzip
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.simulation.sky import ECLIPTIC_AXES, dot, unit
from benchmarks.simulation.twobody import eccentric_anomaly, elements_of, states_of, true_anomaly

FEWEST_PARENTS = 200  # with fewer, a class would be a handful of false families
BLUR = (0.001, 0.002, 0.1)  # of ln a, e and i in degrees: well within a family's width
FORCED_NEIGHBOURS = 2000  # in a, whose mean eccentricity vector is taken as the forced one
CANDIDATES, ROUNDS = 16, 20  # for each line of sight
_COLUMNS = ((92, 103), (70, 79), (59, 68), (48, 57), (37, 46), (26, 35))  # of MPCORB, in our order


@dataclass(frozen=True)
class Parents:
    """The orbits of one class. Eccentricity vectors are complex: e exp(i × longitude of perihelion)."""

    free: np.ndarray  # a, free e, and i to the mean plane
    forced: np.ndarray  # eccentricity vectors
    axes: np.ndarray  # of the mean plane, one a row, in the ICRF

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
        """a, free e, i in radians, forced eccentricity vector, and a true anomaly on the free ellipse."""
        rows = rng.integers(len(self.free), size=count)
        (a, e, i), (da, de, di) = self.free[rows].T, rng.normal(0, BLUR, (count, 3)).T
        e = np.abs(e + de)
        anomaly = true_anomaly(eccentric_anomaly(rng.uniform(0, 2 * np.pi, count), e), e)
        return a * np.exp(da), e, np.radians(np.abs(i + di)), self.forced[rows], anomaly

    def _elements(self, a: np.ndarray, shape: np.ndarray, *angles: np.ndarray) -> np.ndarray:
        """From e exp(i × true anomaly), and the tilt, node and argument of latitude on the mean plane."""
        (tilt, node, from_node), e, true = angles, np.abs(shape), np.angle(shape)
        eccentric = np.arctan2(np.sqrt(1 - e * e) * np.sin(true), e + np.cos(true))
        degrees = np.degrees([tilt, node, from_node - true, eccentric - e * np.sin(eccentric)])
        states = states_of(np.column_stack([a, e, *degrees])).reshape(-1, 2, 3)
        return elements_of((states @ ECLIPTIC_AXES.T @ self.axes).reshape(-1, 6))

    def anywhere(self, rng: np.random.Generator, count: int) -> np.ndarray:
        a, e, tilt, forced, anomaly = self._draw(rng, count)
        node, from_node = rng.uniform(0, 2 * np.pi, (2, count))
        return self._elements(a, _shape(e, anomaly, forced, node + from_node), tilt, node, from_node)

    def towards(
        self, rng: np.random.Generator, observers: np.ndarray, directions: np.ndarray, nearest_au: float
    ) -> np.ndarray:
        """Elements of clones on the lines of sight; NaN where none was found to get there."""
        elements, rows = np.full((len(observers), 6), np.nan), np.arange(len(observers))
        observers, directions = observers @ self.axes.T, directions @ self.axes.T
        for _ in range(ROUNDS):
            found, chosen = self._best_candidates(rng, observers[rows], directions[rows], nearest_au)
            elements[rows[found]], rows = chosen, rows[~found]
            if not len(rows):
                break
        return elements

    def _best_candidates(
        self, rng: np.random.Generator, observers: np.ndarray, directions: np.ndarray, nearest_au: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws among each line's candidates by the time that they spend at its latitude."""
        observers, directions = (np.repeat(each, CANDIDATES, axis=0) for each in (observers, directions))
        a, e, tilt, forced, anomaly = self._draw(rng, len(observers))
        shape = _shape(e, anomaly, forced, _meet(observers, directions, a)[0])
        distance = a * (1 - np.abs(shape) ** 2) / (1 + shape.real)
        longitude, latitude, range_au = _meet(observers, directions, distance)
        room = np.sin(tilt) ** 2 - np.sin(latitude) ** 2
        weights = ((room > 0) & (range_au > nearest_au)) / np.sqrt(np.abs(room) + 1e-6)
        luck = (weights / rng.exponential(size=len(weights))).reshape(-1, CANDIDATES)
        found = luck.max(axis=1) > 0
        best = (CANDIDATES * np.arange(len(luck)) + luck.argmax(axis=1))[found]
        from_node = np.arcsin(np.sin(latitude[best]) / np.sin(tilt[best]))
        from_node = np.where(rng.random(len(best)) < 0.5, from_node, np.pi - from_node)
        node = longitude[best] - np.arctan2(np.cos(tilt[best]) * np.sin(from_node), np.cos(from_node))
        return found, self._elements(a[best], shape[best], tilt[best], node, from_node)


def _shape(e: np.ndarray, anomaly: np.ndarray, forced: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The osculating e exp(i × true anomaly) of a body at this longitude."""
    return e * np.exp(1j * anomaly) + np.conj(forced) * np.exp(1j * longitude)


def _meet(observers: np.ndarray, directions: np.ndarray, distance_au: np.ndarray) -> tuple[np.ndarray, ...]:
    """Heliocentric longitude and latitude, and range (0: never), where each line is so far from the Sun."""
    along = dot(observers, directions)
    square = along**2 + distance_au**2 - dot(observers, observers)
    range_au = (np.sqrt(np.abs(square)) - along) * (square > 0)
    return *erfa.c2s(observers + range_au[:, None] * directions), range_au


def _parents_of(elements: np.ndarray, forced_by_planets: bool) -> Parents:
    elements = elements[np.argsort(elements[:, 0], kind="stable")]
    states = states_of(elements)
    poles = unit(np.cross(states[:, :3], states[:, 3:]))
    vectors = elements[:, 1] * np.exp(1j * np.radians(elements[:, 3] + elements[:, 4]))
    forced, pole = np.zeros_like(vectors), ECLIPTIC_AXES[2]
    if forced_by_planets:
        forced = uniform_filter1d(vectors, min(FORCED_NEIGHBOURS, len(vectors)))
        pole = unit(poles.mean(axis=0))
    ahead = unit(np.cross(pole, ECLIPTIC_AXES[0]))
    tilts = np.degrees(np.arccos(np.clip(poles @ pole, -1, 1)))
    free = np.column_stack([elements[:, 0], np.abs(vectors - forced), tilts])
    return Parents(free, forced, np.array([np.cross(ahead, pole), ahead, pole]))


def _read_elements(path: Path) -> np.ndarray:
    try:
        content = path.read_bytes()
        lines = (gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content).splitlines()
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path}: {error}") from error
    header = next((k for k, line in enumerate(lines[:100], 1) if line.startswith(b"-----")), 0)
    rows = []
    for number, line in enumerate(lines[header:], header + 1):
        if line.strip():
            try:
                rows.append([float(line[start:stop]) for start, stop in _COLUMNS])
            except ValueError:
                raise ValueError(f"{path}, line {number}: no elements in MPCORB's columns") from None
    return np.reshape(rows, (-1, 6))


def read_parents(paths: Iterable[Path | str]) -> dict[str, Parents]:
    """The classes of which these files, in MPCORB's format, hold enough orbits."""
    paths = list(paths)
    elements = np.vstack([_read_elements(Path(path)) for path in paths])
    a, e, i = elements[:, :3].T
    q, prograde = a * (1 - e), i < 90
    # Left out: orbits that a new phase would send into Jupiter or out of sight, or too near the Sun to step.
    members = {
        "mba": prograde & (q >= 1.3) & (a < 3.7),
        "neo": prograde & (q > 0.3) & (q < 1.3) & (a < 3.7),
        "trojan": prograde & (np.abs(a - 5.2) < 0.2) & (e < 0.3),
        "tno": prograde & (q > 25) & (a * (1 + e) < 150) & (e < 1),
    }
    parents = {
        kind: _parents_of(elements[rows], kind == "mba")
        for kind, rows in members.items()
        if rows.sum() >= FEWEST_PARENTS
    }
    if not parents:
        raise ValueError(f"{', '.join(map(str, paths))}: no class has the {FEWEST_PARENTS} orbits it needs")
    return parents
