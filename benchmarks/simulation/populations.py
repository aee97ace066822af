"""Rough likenesses of the classes of orbit: broad enough to test on, not models of the populations.

A class that has `parents` is cloned from them instead.
"""

from collections.abc import Mapping

import erfa
import numpy as np

from benchmarks.simulation.clones import Parents
from benchmarks.simulation.sky import ECLIPTIC_AXES, dot, unit
from benchmarks.simulation.twobody import eccentric_anomaly, true_anomaly

CLASSES = ("mba", "neo", "trojan", "tno", "retrograde")
USUAL_MIX = {"mba": 0.88, "neo": 0.04, "trojan": 0.04, "tno": 0.04}
NEAREST_AU = 0.05
NO_PARENTS: Mapping[str, Parents] = {}


def draw_classes(rng: np.random.Generator, count: int, mix: Mapping[str, float]) -> np.ndarray:
    shares = np.array(list(mix.values()), dtype=float)
    return rng.choice(list(mix), count, p=shares / shares.sum())


def _shapes(rng: np.random.Generator, count: int, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a, e and i."""
    uniform, rayleigh = (lambda low, high: rng.uniform(low, high, count)), (lambda s: rng.rayleigh(s, count))
    if kind == "mba":
        return uniform(2.1, 3.3), rayleigh(0.11) % 0.35, rayleigh(7.0)
    if kind == "neo":
        q, e = uniform(0.6, 1.3), uniform(0.1, 0.65)
        return q / (1 - e), e, rayleigh(11.0)
    if kind == "trojan":
        return uniform(5.1, 5.3), rayleigh(0.055) % 0.2, rayleigh(11.0)
    if kind == "tno":
        q, e = uniform(30.0, 44.0), rayleigh(0.14) % 0.6
        return q / (1 - e), e, rayleigh(9.0)
    if kind == "retrograde":
        q, e = uniform(1.5, 5.0), uniform(0.1, 0.7)
        return q / (1 - e), e, uniform(100.0, 175.0)
    raise ValueError(f"unknown class {kind!r}; choose from {CLASSES}")


def draw_orbits(
    rng: np.random.Generator, classes: np.ndarray, mjd_tdb: float, parents: Mapping[str, Parents] = NO_PARENTS
) -> np.ndarray:
    """Elements of bodies anywhere in the solar system."""
    elements = rng.uniform(0, 360, (len(classes), 6))
    for kind in np.unique(classes):
        rows = np.flatnonzero(classes == kind)
        elements[rows, :3] = np.column_stack(_shapes(rng, len(rows), kind))
    for kind, own in parents.items():
        elements[classes == kind] = own.anywhere(rng.spawn(1)[0], int(np.sum(classes == kind)))
    trojans = np.flatnonzero(classes == "trojan")
    x, y, _ = ECLIPTIC_AXES @ erfa.plan94(erfa.DJM0, mjd_tdb, 5)["p"]
    longitude = np.degrees(np.arctan2(y, x)) + rng.normal(rng.choice([-60, 60], len(trojans)), 10)
    elements[trojans, 5] = (longitude - elements[trojans, 3] - elements[trojans, 4]) % 360
    return elements


def orbits_towards(
    rng: np.random.Generator,
    classes: np.ndarray,
    observers: np.ndarray,
    directions: np.ndarray,
    parents: Mapping[str, Parents] = NO_PARENTS,
) -> np.ndarray:
    """Elements of bodies on the given lines of sight. A Trojan gets the shape, but not Jupiter's company."""
    elements, positions = np.empty((len(classes), 6)), np.empty((len(classes), 3))
    anomaly = np.empty(len(classes))
    rows = np.arange(len(classes))
    while len(rows):  # again for those whose distance from the Sun the line of sight never reaches
        elements[rows] = draw_orbits(rng, classes[rows], erfa.DJM00)
        a, e = elements[rows, 0], elements[rows, 1]
        anomaly[rows] = eccentric_anomaly(np.radians(elements[rows, 5]), e)
        along = dot(observers[rows], directions[rows])
        square = along**2 + (a * (1 - e * np.cos(anomaly[rows]))) ** 2 - dot(observers[rows], observers[rows])
        range_au = np.sqrt(np.abs(square)) - along
        positions[rows] = observers[rows] + range_au[:, None] * directions[rows]
        rows = rows[(square < 0) | (range_au < NEAREST_AU)]
    _turn_through(rng, elements, positions, true_anomaly(anomaly, elements[:, 1]))
    for kind, own in parents.items():
        rows = np.flatnonzero(classes == kind)
        clones = own.towards(rng.spawn(1)[0], observers[rows], directions[rows], NEAREST_AU)
        elements[rows] = np.where(np.isnan(clones), elements[rows], clones)
    return elements


def _turn_through(
    rng: np.random.Generator, elements: np.ndarray, positions: np.ndarray, true_anomaly_rad: np.ndarray
) -> None:
    """Orients each orbit so that the body is at its position, tilting it further if it cannot get there."""
    longitude, latitude = erfa.c2s(unit(positions) @ ECLIPTIC_AXES.T)
    tilt = np.radians(elements[:, 2])
    too_flat = np.sin(tilt) < np.abs(np.sin(latitude))
    tilt = np.where(too_flat, np.arccos(np.cos(tilt) * np.cos(latitude)), tilt)
    from_node = np.arcsin(np.clip(np.sin(latitude) / np.sin(tilt), -1, 1))
    from_node = np.where(rng.random(len(tilt)) < 0.5, from_node, np.pi - from_node)
    node = longitude - np.arctan2(np.cos(tilt) * np.sin(from_node), np.cos(from_node))
    elements[:, 2:5] = np.degrees([tilt, node, from_node - true_anomaly_rad]).T % 360
