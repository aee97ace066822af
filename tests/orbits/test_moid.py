import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from kilink.orbits.classes import CLASSES, classes_of
from kilink.orbits.elements import Elements, state_past_perihelion
from kilink.orbits.moid import earth_moids_au

EARTH = (0.9833, 0.0167, 0.003, 170.0, 293.0)


def points(orbit, anomalies):
    q_au, e, i, node, peri = orbit
    radii = q_au * (1.0 + e) / np.maximum(1e-9, 1.0 + e * np.cos(anomalies))
    flat = np.column_stack([radii * np.cos(anomalies), radii * np.sin(anomalies), 0.0 * radii])
    return Rotation.from_euler("ZXZ", [node, i, peri], degrees=True).apply(flat)


def plain_moid_au(orbit):
    anomalies = np.linspace(-np.pi, np.pi, 3000)
    distances, nearest = KDTree(points(EARTH, anomalies)).query(points(orbit, anomalies))
    starts = [[anomalies[k], anomalies[nearest[k]]] for k in np.argsort(distances)[:12:2]]

    def distance(x):
        return np.linalg.norm(points(orbit, x[:1]) - points(EARTH, x[1:]))

    return min(minimize(distance, x, method="Nelder-Mead", options={"fatol": 1e-10}).fun for x in starts)


def state(orbit):
    return np.ravel(state_past_perihelion(orbit[0], Elements(np.nan, *orbit[1:], np.nan), 40.0, 0.0)[1:])


def test_against_a_search_of_both_orbits():
    random = np.random.default_rng(0)
    shapes = [
        (0.1, 0.95, 30),
        (0.99, 0.05, 0.5),
        (0.6, 0.2, 10),
        (0.9, 1.5, 120),
        (1.35, 0.0, 80),
        (2.2, 0.2, 15),
        (40, 0.1, 5),
    ]
    orbits = [(*map(float, shape), *random.uniform(0, 360, 2)) for shape in shapes * 2]
    moids_au = earth_moids_au(np.array(list(map(state, orbits))), np.tile(state(EARTH), (len(orbits), 1)))
    assert moids_au == pytest.approx(list(map(plain_moid_au, orbits)), abs=1e-6)


def test_classes_of_well_known_bodies():
    bodies = {
        "neo": (1.133, 0.223),  # Eros
        "mars_crosser": (1.60, 0.387),  # Aethra
        "main_belt": (2.55, 0.079),  # Ceres
        "trojan": (4.44, 0.148),  # Achilles
        "centaur": (8.5, 0.379),  # Chiron
        "tno": (29.7, 0.249),  # Pluto
        "unbound": (0.256, 1.201),  # 'Oumuamua
        "other": (0.914, 0.995),  # Hale-Bopp
    }
    assert [CLASSES[k] for k in classes_of(*np.transpose(list(bodies.values())))] == list(bodies)
