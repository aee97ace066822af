"""Symmetric 2 × 2 matrices for kernels."""

from typing import Any, NamedTuple

from kilink.compiling.kernels import inlined


class Covariance(NamedTuple):
    xx: float
    xy: float
    yy: float


@inlined
def outer(x: float, y: float) -> Covariance:
    return Covariance(x * x, x * y, y * y)


@inlined
def plus(a: Covariance, weight: float, b: Covariance) -> Covariance:
    """a + weight · b"""
    return Covariance(a.xx + weight * b.xx, a.xy + weight * b.xy, a.yy + weight * b.yy)


@inlined
def turned(a: Covariance, cos: float, sin: float) -> Covariance:
    """The same covariance on axes in which its own x axis is (cos, sin)."""
    return Covariance(
        cos * cos * a.xx - 2.0 * cos * sin * a.xy + sin * sin * a.yy,
        cos * sin * (a.xx - a.yy) + (cos * cos - sin * sin) * a.xy,
        sin * sin * a.xx + 2.0 * cos * sin * a.xy + cos * cos * a.yy,
    )


@inlined
def exposure_covariance(observation: Any) -> Covariance:
    east, north = float(observation.sigma_east_rad), float(observation.sigma_north_rad)
    return Covariance(east * east, observation.correlation * east * north, north * north)
