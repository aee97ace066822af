"""Carries a state, and six small offsets from it, through time, with or without the planets.

With them, exact Kepler arcs alternate with the planets' kicks at Gauss-Legendre nodes (SABA3, of
Laskar and Robutel 2001). The error scales with the perturbation alone, so steps can be weeks long.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.orbits.attributable import State
from kilink.orbits.forces import Planets, perturbation
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at

PATH = np.dtype([("t", "f8"), ("state", "f8", 6), ("offsets", "f8", (6, 6))], align=True)
OrbitPath: TypeAlias = Record

_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5.0 / 18.0, 8.0 / 18.0, 5.0 / 18.0)
_LONGEST_STEP_DAYS = 60.0  # a quarter of Venus's period
_SHORTEST_STEP_DAYS = 0.01
_STEP_PER_PASSAGE = 0.5


@inlined
def state_at(t: float, values: np.ndarray) -> State:
    return State(t, vector_at(values), vector_at(values, 3))


@inlined
def put_state(r: Vector, v: Vector, values: np.ndarray) -> None:
    store(r, values)
    store(v, values, 3)


@kernel
def launch(path: OrbitPath, t: float, state: np.ndarray, offsets: np.ndarray) -> None:
    path.t = t
    for k in range(6):
        path.state[k] = state[k]
        for j in range(6):
            path.offsets[k, j] = offsets[k, j]


@kernel
def drift(path: OrbitPath, t: float) -> None:
    """Two-body motion to MJD `t`."""
    arc = kepler_arc(state_at(path.t, path.state), t)
    path.t = t
    put_state(arc.end.r, arc.end.v, path.state)
    for k in range(6):
        dr, dv = carry_offset(arc, vector_at(path.offsets[k]), vector_at(path.offsets[k], 3))
        put_state(dr, dv, path.offsets[k])


@kernel
def _kick(path: OrbitPath, days: float, planets: Planets) -> float:
    """Gives the length of step that this place allows."""
    now = state_at(path.t, path.state)
    felt = perturbation(planets, now.t, now.r, now.v)
    store(now.v + days * felt.pull, path.state, 3)
    for k in range(6):
        dr = vector_at(path.offsets[k])
        tide = Vector(dot(felt.tide_x, dr), dot(felt.tide_y, dr), dot(felt.tide_z, dr))
        store(vector_at(path.offsets[k], 3) + days * tide, path.offsets[k], 3)
    allowed = _STEP_PER_PASSAGE * min(felt.passage_days, norm(now.r) / norm(now.v))
    return max(_SHORTEST_STEP_DAYS, min(_LONGEST_STEP_DAYS, allowed))


@kernel
def integrate(path: OrbitPath, t: float, planets: Planets) -> None:
    """Motion under the Sun and planets to MJD `t`."""
    allowed_days, reached = _kick(path, 0.0, planets), path.t
    while reached != t and math.isfinite(path.state[0]):
        start, last = reached, abs(t - reached) <= allowed_days
        reached = t if last else start + math.copysign(allowed_days, t - start)
        for k in range(3):
            drift(path, start + _NODES[k] * (reached - start))
            allowed_days = _kick(path, _WEIGHTS[k] * (reached - start), planets)
    drift(path, t)


@inlined
def advance(path: OrbitPath, t: float, planets: Planets, perturbed: bool) -> None:
    if perturbed:
        integrate(path, t, planets)
    else:
        drift(path, t)
