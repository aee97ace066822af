"""Keplerian elements (heliocentric, ecliptic J2000) to and from equatorial states."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import OBLIQUITY_J2000_RAD
from kilink.orbits.attributable import State
from kilink.orbits.kepler import propagate, stumpff
from kilink.orbits.vectors import Vector, cross, dot, norm, vector_at

_COS_TILT, _SIN_TILT = math.cos(OBLIQUITY_J2000_RAD), math.sin(OBLIQUITY_J2000_RAD)
_PROBE = 1e-7
ECLIPTIC_POLE = Vector(0.0, -_SIN_TILT, _COS_TILT)


class Elements(NamedTuple):
    """A hyperbola has a < 0 and the hyperbolic mean anomaly, which is not wrapped."""

    a_au: float
    e: float
    i_deg: float
    node_deg: float
    peri_deg: float
    mean_anomaly_deg: float


@inlined
def to_ecliptic(a: Vector) -> Vector:
    return Vector(a.x, _COS_TILT * a.y + _SIN_TILT * a.z, _COS_TILT * a.z - _SIN_TILT * a.y)


@inlined
def to_equatorial(a: Vector) -> Vector:
    return Vector(a.x, _COS_TILT * a.y - _SIN_TILT * a.z, _COS_TILT * a.z + _SIN_TILT * a.y)


@inlined
def inverse_axis(r: Vector, v: Vector) -> float:
    """1/a in 1/au: positive for a bound orbit."""
    return 2.0 / norm(r) - dot(v, v) / GM


@inlined
def eccentricity_vector(r: Vector, v: Vector) -> Vector:
    """The Laplace-Lenz vector."""
    return cross(v, cross(r, v)) / GM - r / norm(r)


@kernel
def _mean_anomaly(true_anomaly: float, e: float) -> float:
    sine, cosine = math.sin(true_anomaly), math.cos(true_anomaly)
    if e < 1.0:
        eccentric = math.atan2(math.sqrt(1.0 - e * e) * sine, e + cosine)
        return (eccentric - e * math.sin(eccentric)) % (2.0 * math.pi)
    sinh = math.sqrt(e * e - 1.0) * sine / (1.0 + e * cosine)
    return e * sinh - math.asinh(sinh)


@kernel
def elements_of(state: State) -> Elements:
    r, v = to_ecliptic(state.r), to_ecliptic(state.v)
    momentum, lenz = cross(r, v), eccentricity_vector(r, v)
    node = math.atan2(momentum.x, -momentum.y)
    to_node = Vector(math.cos(node), math.sin(node), 0.0)
    ahead = cross(momentum, to_node) / norm(momentum)
    peri = math.atan2(dot(lenz, ahead), dot(lenz, to_node))
    true_anomaly = math.atan2(dot(r, ahead), dot(r, to_node)) - peri
    return Elements(
        1.0 / inverse_axis(r, v),
        norm(lenz),
        math.degrees(math.atan2(math.hypot(momentum.x, momentum.y), momentum.z)),
        math.degrees(node) % 360.0,
        math.degrees(peri) % 360.0,
        math.degrees(_mean_anomaly(true_anomaly, norm(lenz))),
    )


@kernel
def state_past_perihelion(q_au: float, elements: Elements, days: float, epoch_mjd_tdb: float) -> State:
    """It needs neither a nor the mean anomaly, so e may be 1."""
    tilt, node, peri = (
        math.radians(elements.i_deg),
        math.radians(elements.node_deg),
        math.radians(elements.peri_deg),
    )
    to_node = Vector(math.cos(node), math.sin(node), 0.0)
    pole = Vector(math.sin(tilt) * to_node.y, -math.sin(tilt) * to_node.x, math.cos(tilt))
    to_perihelion = math.cos(peri) * to_node + math.sin(peri) * cross(pole, to_node)
    velocity = math.sqrt(GM * (1.0 + elements.e) / q_au) * cross(pole, to_perihelion)
    now = propagate(State(0.0, to_equatorial(q_au * to_perihelion), to_equatorial(velocity)), days)
    return State(epoch_mjd_tdb, now.r, now.v)


@kernel
def state_of(elements: Elements, epoch_mjd_tdb: float) -> State:
    days = math.radians(elements.mean_anomaly_deg) * math.sqrt(abs(elements.a_au) ** 3 / GM)
    return state_past_perihelion(elements.a_au * (1.0 - elements.e), elements, days, epoch_mjd_tdb)


@kernel
def perihelion_of(state: State) -> tuple[float, float]:
    """q in au, and the MJD (TDB) of the nearest passage. In universal variables, so e = 1 is not special."""
    momentum, e = cross(state.r, state.v), norm(eccentricity_vector(state.r, state.v))
    q_au, beta = dot(momentum, momentum) / (GM * (1.0 + e)), GM * inverse_axis(state.r, state.v)
    # From perihelion, r·v = GM e G1(s) and GM − β r = GM e G0(s).
    sine, cosine, root = dot(state.r, state.v), GM - beta * norm(state.r), math.sqrt(abs(beta)) + 1e-150
    s = (math.atan2(root * sine, cosine) if beta > 0.0 else math.asinh(root * sine / (GM * e))) / root
    return q_au, state.t - s * (q_au + GM * e * s * s * stumpff(beta * s * s)[1])


@kernel
def _write_elements(states: np.ndarray, values: np.ndarray) -> None:
    for k in range(len(states)):
        state = State(0.0, vector_at(states[k]), vector_at(states[k], 3))
        for j, element in enumerate(elements_of(state)):
            values[k, j] = element
        values[k, 6], values[k, 7] = perihelion_of(state)


def elements_with_partials(mjd_tdb: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of states: Elements, q and the time of perihelion; and their derivatives, [row, 8, 6]."""
    sizes = np.repeat(np.linalg.norm(states.reshape(-1, 2, 3), axis=2), 3, axis=1)
    steps = _PROBE * sizes[:, None, :] * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
    values = np.empty((len(states), 13, 8))
    _write_elements((states[:, None] + steps).reshape(-1, 6), values.reshape(-1, 8))
    changes = values[:, 1:7] - values[:, 7:]
    changes[..., 3:6] -= 360.0 * np.rint(changes[..., 3:6] / 360.0)
    values[:, 0, 7] += mjd_tdb
    return values[:, 0], (changes / (2.0 * _PROBE * sizes[..., None])).swapaxes(1, 2)


@kernel
def _write_shapes(states: np.ndarray, shapes: np.ndarray) -> None:
    for k in range(len(states)):
        r, v = vector_at(states[k]), vector_at(states[k], 3)
        momentum, e = to_ecliptic(cross(r, v)), norm(eccentricity_vector(r, v))
        shapes[0, k], shapes[1, k] = dot(momentum, momentum) / (GM * (1.0 + e)), e
        shapes[2, k] = math.degrees(math.acos(momentum.z / norm(momentum)))


def shapes_of(states: np.ndarray) -> np.ndarray:
    """Three rows for the rows of `states`: q in au, e, and i in degrees."""
    shapes = np.empty((3, len(states)))
    _write_shapes(np.array(states[:, :6], order="C"), shapes)
    return shapes
