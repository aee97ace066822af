"""Elliptic motion about the Sun, for many orbits at once.

Elements are rows (a in au, e, i, node, perihelion, mean anomaly in degrees), heliocentric ecliptic J2000.
States are rows (position in au, velocity in au/day), heliocentric ICRF.
"""

import numpy as np

from benchmarks.simulation.sky import ECLIPTIC_AXES, dot, length, unit

GM_SUN = 0.01720209895**2


def eccentric_anomaly(mean_rad: np.ndarray, e: np.ndarray) -> np.ndarray:
    mean_rad = (mean_rad + np.pi) % (2 * np.pi) - np.pi
    anomaly = mean_rad + 0.85 * e * np.sign(mean_rad)  # Danby's start, from which Newton converges
    for _ in range(50):
        step = (anomaly - e * np.sin(anomaly) - mean_rad) / (1 - e * np.cos(anomaly))
        anomaly -= step
        if not np.any(np.abs(step) > 1e-10):
            break
    return anomaly


def states_of(elements: np.ndarray, after_days: np.ndarray | float = 0.0) -> np.ndarray:
    a, e = elements[:, 0], elements[:, 1]
    tilt, node, peri, mean = np.radians(elements[:, 2:].T)
    motion = np.sqrt(GM_SUN / a**3)
    anomaly = eccentric_anomaly(mean + motion * after_days, e)
    to_node = np.array([np.cos(node), np.sin(node), np.zeros_like(node)])
    ahead = np.array([-np.cos(tilt) * to_node[1], np.cos(tilt) * to_node[0], np.sin(tilt)])
    major = a * (np.cos(peri) * to_node + np.sin(peri) * ahead)
    minor = a * np.sqrt(1 - e * e) * (np.cos(peri) * ahead - np.sin(peri) * to_node)
    cos, sin = np.cos(anomaly), np.sin(anomaly)
    position = (cos - e) * major + sin * minor
    velocity = motion / (1 - e * cos) * (cos * minor - sin * major)
    return np.hstack([position.T @ ECLIPTIC_AXES, velocity.T @ ECLIPTIC_AXES])


def elements_of(states: np.ndarray) -> np.ndarray:
    r, v = states[:, :3] @ ECLIPTIC_AXES.T, states[:, 3:] @ ECLIPTIC_AXES.T
    a = 1 / (2 / length(r) - dot(v, v) / GM_SUN)
    e_cos, e_sin = 1 - length(r) / a, dot(r, v) / np.sqrt(GM_SUN * a)
    e, anomaly = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    pole = unit(np.cross(r, v))
    node = np.arctan2(pole[:, 0], -pole[:, 1])
    to_node = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
    from_node = np.arctan2(dot(r, np.cross(pole, to_node)), dot(r, to_node))
    angles = [np.arccos(pole[:, 2]), node, from_node - true_anomaly(anomaly, e), anomaly - e_sin]
    return np.column_stack([a, e, *(np.degrees(angles) % 360)])


def true_anomaly(eccentric_rad: np.ndarray, e: np.ndarray) -> np.ndarray:
    return np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric_rad), np.cos(eccentric_rad) - e)


def positions_soon(states: np.ndarray, after_days: np.ndarray) -> np.ndarray:
    """Third-order series, good to a metre over the hours that a tracklet or its light takes."""
    r, v = states[:, :3], states[:, 3:]
    pull, stretch, t = GM_SUN / length(r) ** 3, dot(r, v) / dot(r, r), after_days
    f, g = 1 - pull * t * t / 2 * (1 - stretch * t), t - pull * t * t * t / 6
    return f[:, None] * r + g[:, None] * v
