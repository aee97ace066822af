"""Directions on the sky. Vectors are ICRF and lie along the last axis."""

import erfa
import numpy as np

_TILT = np.radians(84381.448 / 3600)
ECLIPTIC_AXES = erfa.rx(_TILT, np.eye(3))  # one a row: `v @ ECLIPTIC_AXES` takes ecliptic to ICRF


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", a, b)


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    return a / length(a)[..., None]


def angle_deg(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(length(np.cross(a, b)), dot(a, b)))


def direction_of(ra_deg: np.ndarray | float, dec_deg: np.ndarray | float) -> np.ndarray:
    return erfa.s2c(np.radians(ra_deg), np.radians(dec_deg))


def ra_dec_deg(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ra, dec = erfa.c2s(direction)
    return np.degrees(ra) % 360, np.degrees(dec)


def east_north(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ra = np.arctan2(direction[..., 1], direction[..., 0])
    east = np.stack([-np.sin(ra), np.cos(ra), np.zeros_like(ra)], axis=-1)
    return east, np.cross(direction, east)


def displaced(direction: np.ndarray, distance_rad: np.ndarray, bearing_rad: np.ndarray) -> np.ndarray:
    """Moves along a great circle; the bearing counts from north through east."""
    east, north = east_north(direction)
    heading = np.sin(bearing_rad)[..., None] * east + np.cos(bearing_rad)[..., None] * north
    return np.cos(distance_rad)[..., None] * direction + np.sin(distance_rad)[..., None] * heading


def scattered(rng: np.random.Generator, centres: np.ndarray, radius_deg: np.ndarray | float) -> np.ndarray:
    """One direction for each centre, uniform in the cap around it."""
    count = len(centres)
    distance = 2 * np.arcsin(np.sqrt(rng.random(count)) * np.sin(np.radians(radius_deg) / 2))
    return displaced(centres, distance, rng.uniform(0, 2 * np.pi, count))
