"""A flat chart of the sky around a tracklet: azimuthal equidistant, so steady motion is a straight line."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined
from kilink.orbits.attributable import Observation
from kilink.orbits.vectors import Vector, cross, dot, east_of, vector_at


class Chart(NamedTuple):
    centre: Vector
    east: Vector
    north: Vector


@inlined
def chart_at(centre: Vector) -> Chart:
    east = east_of(centre)
    return Chart(centre, east, cross(centre, east))


@inlined
def central_direction(observations: np.ndarray) -> Vector:
    """That of the observation nearest to their mean, which is never a wild one."""
    total = Vector(0.0, 0.0, 0.0)
    for observation in observations:
        total += vector_at(observation.direction)
    mean, centre, least = total / float(len(observations)), total, math.inf
    for observation in observations:
        offset = vector_at(observation.direction) - mean
        if dot(offset, offset) < least:
            centre, least = vector_at(observation.direction), dot(offset, offset)
    return centre


@inlined
def project(chart: Chart, direction: Vector) -> tuple[float, float]:
    x, y, z = dot(direction, chart.east), dot(direction, chart.north), dot(direction, chart.centre)
    sin2 = x * x + y * y
    if sin2 < 1e-6 and z > 0.0:
        stretch = 1.0 + sin2 / 6.0
    else:
        stretch = math.atan2(math.sqrt(sin2), z) / max(math.sqrt(sin2), 1e-12)
    return stretch * x, stretch * y


@inlined
def unproject(chart: Chart, x: float, y: float, x_rate: float, y_rate: float) -> tuple[Vector, Vector]:
    """The unit vector of a point on the chart, and its time derivative."""
    offset, motion = x * chart.east + y * chart.north, x_rate * chart.east + y_rate * chart.north
    r2, outward = x * x + y * y, x * x_rate + y * y_rate
    if r2 < 1e-8:
        cos, sinc, sinc_slope = 1.0 - r2 / 2.0, 1.0 - r2 / 6.0, -1.0 / 3.0
    else:
        cos, sinc = math.cos(math.sqrt(r2)), math.sin(math.sqrt(r2)) / math.sqrt(r2)
        sinc_slope = (cos - sinc) / r2
    direction = cos * chart.centre + sinc * offset
    return direction, sinc * motion + outward * (sinc_slope * offset - sinc * chart.centre)


@inlined
def turn_between(east: Vector, chart: Chart) -> tuple[float, float]:
    """Cosine and sine of a nearby point's east on the chart's axes. Near a pole the turn is large."""
    cos, sin = dot(east, chart.east), dot(east, chart.north)
    length = math.sqrt(cos * cos + sin * sin)
    return (cos / length, sin / length) if length > 0.0 else (1.0, 0.0)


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
def exposure_covariance(observation: Observation) -> Covariance:
    east, north = float(observation.sigma_east_rad), float(observation.sigma_north_rad)
    return Covariance(east * east, observation.correlation * east * north, north * north)
