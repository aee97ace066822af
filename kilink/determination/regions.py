"""The part of the sky that holds a body with 95 % probability, as a union of ellipses.

Places drawn from the orbit's errors are halved again and again, for as long as two Gaussians fit a part
better than one. All the Gaussians are then cut at one density, which 95 % of other drawn places exceed.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.parameters.orbits import CONFIDENCE, DRAWS_AN_ELLIPSE

_CONFIDENCE_SIGMAS = math.sqrt(-2.0 * math.log(1.0 - CONFIDENCE))  # of one Gaussian in the plane
_TINY_RAD2 = 1e-24


class Ellipse(NamedTuple):
    """In the chart of `offsets_from` about its centre."""

    centre: np.ndarray  # a direction
    covariance_rad2: np.ndarray  # east and north. The edge is at 1σ


def sky_axes(directions: np.ndarray) -> np.ndarray:
    """[..., 2, 3]: the unit vectors east and north."""
    x, y, z = np.moveaxis(directions, -1, 0)
    ra, cos_dec = np.arctan2(y, x), np.hypot(x, y)
    cos, sin = np.cos(ra), np.sin(ra)
    return np.moveaxis(np.array([[-sin, cos, 0.0 * z], [-z * cos, -z * sin, cos_dec]]), (0, 1), (-2, -1))


def offsets_from(centre: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """East and north in radians, true in distance and bearing from the centre."""
    offsets = directions @ sky_axes(centre).T
    sines = np.hypot(*offsets.T) + 1e-300
    return offsets * (np.arctan2(sines, directions @ centre) / sines)[:, None]


def _chi2(ellipse: Ellipse, directions: np.ndarray) -> np.ndarray:
    offsets = offsets_from(ellipse.centre, directions)
    return np.einsum("ni,ni->n", offsets @ np.linalg.inv(ellipse.covariance_rad2), offsets)


def _moments(centre: np.ndarray, offsets: np.ndarray) -> Ellipse:
    return Ellipse(centre, offsets.T @ offsets / len(offsets) + _TINY_RAD2 * np.eye(2))


def _gaussians(directions: np.ndarray) -> tuple[list[tuple[Ellipse, float]], float]:
    """Each with the ln of its peak, in places per unit area; and their score, by Schwarz's criterion."""
    count, centre = len(directions), directions.sum(axis=0)
    offsets = offsets_from(centre := centre / np.linalg.norm(centre), directions)
    whole = _moments(centre, offsets)
    variances, axes = np.linalg.eigh(whole.covariance_rad2)
    log_peak = math.log(count) - 0.5 * math.log(abs(variances.prod()))
    score, beyond = count * log_peak - 3.0 * math.log(count), offsets @ axes[:, 1] > 0.0
    if DRAWS_AN_ELLIPSE <= np.count_nonzero(beyond) <= count - DRAWS_AN_ELLIPSE:
        (near, near_score), (far, far_score) = _gaussians(directions[~beyond]), _gaussians(directions[beyond])
        if near_score + far_score > score:
            return near + far, near_score + far_score
    return [(whole, log_peak)], score


def region_of(directions: np.ndarray) -> list[Ellipse]:
    """From equally likely places, in a random order."""
    if len(directions) < 2 * DRAWS_AN_ELLIPSE:
        return []
    gaussians, _ = _gaussians(directions[::2])
    heights = np.max([log_peak - 0.5 * _chi2(own, directions[1::2]) for own, log_peak in gaussians], axis=0)
    level = np.quantile(heights, 1.0 - CONFIDENCE)
    return [
        Ellipse(own.centre, 2.0 * (log_peak - level) * own.covariance_rad2)
        for own, log_peak in gaussians
        if log_peak > level
    ]


def linear_region(centre: np.ndarray, covariance_rad2: np.ndarray) -> list[Ellipse]:
    return (
        [Ellipse(centre, _CONFIDENCE_SIGMAS**2 * covariance_rad2)]
        if np.isfinite(covariance_rad2).all()
        else []
    )


def covering_covariance(centre: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """That of the places about this centre, scaled so that it holds 95 % of them where a Gaussian would."""
    if len(directions) < 2 * DRAWS_AN_ELLIPSE or not np.isfinite(centre).all():
        return np.full((2, 2), np.nan)
    ellipse = _moments(centre, offsets_from(centre, directions))
    return (
        ellipse.covariance_rad2 * np.quantile(_chi2(ellipse, directions), CONFIDENCE) / _CONFIDENCE_SIGMAS**2
    )
