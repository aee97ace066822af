"""The minimum orbit intersection distance (MOID) between an orbit and the Earth's."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import TWO_PI
from kilink.orbits.elements import eccentricity_vector
from kilink.orbits.vectors import Vector, cross, dot, norm, unit, vector_at

# An orbit that stays outside the Earth's has broad minima. One that crosses it can have two close together.
_OUTSIDE_AU, _FEW_ANOMALIES, _MANY_ANOMALIES = 1.3, 24, 1440
_GOLDEN, _TOLERANCE_RAD = 0.5 * (math.sqrt(5.0) - 1.0), 1e-8


class _Conic(NamedTuple):
    p_au: float
    e: float
    to_perihelion: Vector
    ahead: Vector


@inlined
def _conic_of(state: np.ndarray) -> _Conic:
    r, v = vector_at(state), vector_at(state, 3)
    momentum, lenz = cross(r, v), eccentricity_vector(r, v)
    apse = unit(lenz if norm(lenz) > 1e-12 else r)
    return _Conic(dot(momentum, momentum) / GM, norm(lenz), apse, unit(cross(momentum, apse)))


@kernel
def _squared_distance(body: _Conic, earth: _Conic, cosine: float, sine: float) -> float:
    """From the body at a true anomaly to the nearest point of the Earth's nearly round ellipse."""
    if not body.e * cosine > -1.0:
        return math.inf
    r = (body.p_au / (1.0 + body.e * cosine)) * (cosine * body.to_perihelion + sine * body.ahead)
    a, b = earth.p_au / (1.0 - earth.e**2), earth.p_au / math.sqrt(1.0 - earth.e**2)
    x, y = dot(r, earth.to_perihelion) + a * earth.e, dot(r, earth.ahead)
    z = dot(r, cross(earth.to_perihelion, earth.ahead))
    # The normal at the eccentric anomaly E passes through (x, y) if tan E = b y / (a x − (a² − b²) cos E).
    along, across = a * x - (a * a - b * b) * x / math.sqrt(x * x + y * y), b * y
    length = math.sqrt(along * along + across * across)
    return (x - a * along / length) ** 2 + (y - b * across / length) ** 2 + z * z


@inlined
def _at(body: _Conic, earth: _Conic, anomaly: float) -> float:
    return _squared_distance(body, earth, math.cos(anomaly), math.sin(anomaly))


@kernel
def _least_between(body: _Conic, earth: _Conic, low: float, high: float, tolerance: float) -> float:
    """By golden section."""
    inner = low + _GOLDEN * (high - low)
    least = _at(body, earth, inner)
    while abs(high - low) > tolerance:
        probe = high - _GOLDEN * (high - low)
        value = _at(body, earth, probe)
        if value < least:
            high, inner, least = inner, probe, value
        else:
            low, high = high, probe
    return least


@kernel
def _write_moids(states: np.ndarray, earths: np.ndarray, moids_au: np.ndarray) -> None:
    for row in range(len(states)):
        body, earth = _conic_of(states[row]), _conic_of(earths[row])
        is_outside = body.p_au > _OUTSIDE_AU * (1.0 + body.e)
        count = _FEW_ANOMALIES if is_outside else _MANY_ANOMALIES
        step, tolerance = TWO_PI / count, math.sqrt(_TOLERANCE_RAD) if is_outside else _TOLERANCE_RAD
        before, here, least = _at(body, earth, -step), _at(body, earth, 0.0), math.inf
        for k in range(count):
            after = _at(body, earth, (k + 1) * step)
            if here <= before and here < after:
                least = min(least, _least_between(body, earth, (k - 1) * step, (k + 1) * step, tolerance))
            before, here = here, after
        moids_au[row] = math.sqrt(least)


def earth_moids_au(states: np.ndarray, earths: np.ndarray) -> np.ndarray:
    """Between the osculating orbits of rows of heliocentric states, and of the geocentre at their epochs."""
    moids_au = np.empty(len(states))
    _write_moids(np.array(states[:, :6]), earths, moids_au)
    return moids_au
