"""Motion about the Sun, for many orbits at once.

Elements are rows (a in au, e, i, node, perihelion, mean anomaly in degrees), heliocentric ecliptic J2000.
A hyperbola has a < 0 and the hyperbolic mean anomaly.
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


def hyperbolic_anomaly(mean_rad: np.ndarray, e: np.ndarray) -> np.ndarray:
    anomaly = np.sign(mean_rad) * np.log(2 * np.abs(mean_rad) / e + 1.8)  # Danby's start
    for _ in range(100):
        step = (e * np.sinh(anomaly) - anomaly - mean_rad) / (e * np.cosh(anomaly) - 1)
        anomaly -= step
        if not np.any(np.abs(step) > 1e-10):
            break
    return anomaly


def _cos_and_sin(mean_rad: np.ndarray, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the eccentric anomaly; for a hyperbola, cosh and sinh."""
    cos, sin, leaves = np.empty_like(e), np.empty_like(e), e > 1
    anomaly = eccentric_anomaly(mean_rad[~leaves], e[~leaves])
    cos[~leaves], sin[~leaves] = np.cos(anomaly), np.sin(anomaly)
    anomaly = hyperbolic_anomaly(mean_rad[leaves], e[leaves])
    cos[leaves], sin[leaves] = np.cosh(anomaly), np.sinh(anomaly)
    return cos, sin


def states_of(elements: np.ndarray, after_days: np.ndarray | float = 0.0) -> np.ndarray:
    a, e = elements[:, 0], elements[:, 1]
    tilt, node, peri, mean = np.radians(elements[:, 2:].T)
    motion = np.sqrt(GM_SUN / np.abs(a) ** 3)
    cos, sin = _cos_and_sin(mean + motion * after_days, e)
    to_node = np.array([np.cos(node), np.sin(node), np.zeros_like(node)])
    ahead = np.array([-np.cos(tilt) * to_node[1], np.cos(tilt) * to_node[0], np.sin(tilt)])
    major = a * (np.cos(peri) * to_node + np.sin(peri) * ahead)
    minor = np.abs(a) * np.sqrt(np.abs(1 - e * e)) * (np.cos(peri) * ahead - np.sin(peri) * to_node)
    position = (cos - e) * major + sin * minor
    velocity = motion / np.abs(1 - e * cos) * (cos * minor - np.sign(a) * sin * major)
    return np.hstack([position.T @ ECLIPTIC_AXES, velocity.T @ ECLIPTIC_AXES])


def elements_of(states: np.ndarray) -> np.ndarray:
    r, v = states[:, :3] @ ECLIPTIC_AXES.T, states[:, 3:] @ ECLIPTIC_AXES.T
    a = 1 / (2 / length(r) - dot(v, v) / GM_SUN)
    e_cos, e_sin = 1 - length(r) / a, dot(r, v) / np.sqrt(GM_SUN * np.abs(a))
    e = np.sqrt(e_cos**2 + np.sign(a) * e_sin**2)
    mean = np.where(a > 0, (np.arctan2(e_sin, e_cos) - e_sin) % (2 * np.pi), e_sin - np.arcsinh(e_sin / e))
    true = np.arctan2(np.sqrt(np.abs(1 - e * e)) * e_sin, np.sign(a) * (e_cos - e * e))
    pole = unit(np.cross(r, v))
    node = np.arctan2(pole[:, 0], -pole[:, 1])
    to_node = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
    from_node = np.arctan2(dot(r, np.cross(pole, to_node)), dot(r, to_node))
    angles = [np.arccos(pole[:, 2]), node, from_node - true]
    return np.column_stack([a, e, *(np.degrees(angles) % 360), np.degrees(mean)])


def true_anomaly(eccentric_rad: np.ndarray, e: np.ndarray) -> np.ndarray:
    return np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric_rad), np.cos(eccentric_rad) - e)


def positions_soon(states: np.ndarray, after_days: np.ndarray) -> np.ndarray:
    """Third-order series, good to a metre over the hours that a tracklet or its light takes."""
    r, v = states[:, :3], states[:, 3:]
    pull, stretch, t = GM_SUN / length(r) ** 3, dot(r, v) / dot(r, r), after_days
    f, g = 1 - pull * t * t / 2 * (1 - stretch * t), t - pull * t * t * t / 6
    return f[:, None] * r + g[:, None] * v
