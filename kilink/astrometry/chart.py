"""A flat chart of the sky around a tracklet: azimuthal equidistant, so steady motion is a straight line."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined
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
