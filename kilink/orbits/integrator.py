"""Carries a state, and six small offsets from it, through time, with or without the planets.

With them, exact Kepler arcs alternate with the planets' kicks at Gauss-Legendre nodes (SABA3, of
Laskar and Robutel 2001). The error scales with the perturbation alone, so steps can be weeks long.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.orbits.attributable import State
from kilink.orbits.forces import Perturbers, RecoilLaw, perturbation, recoil_axes
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at

# With a RecoilLaw, three more offsets follow what a change of 1 in A1, A2 and A3 does.
PATH = np.dtype(
    [("t", "f8"), ("state", "f8", 6), ("offsets", "f8", (9, 6)), ("law", "i8"), ("recoil_au_day2", "f8", 3)],
    align=True,
)
OrbitPath: TypeAlias = Record

_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5.0 / 18.0, 8.0 / 18.0, 5.0 / 18.0)
# For the cheap forces, then the precise ones: a quarter of the period of Venus, a sixth of Mercury's.
_LONGEST_STEP_DAYS, _SHORTEST_STEP_DAYS, _STEP_PER_RADIAN = (60.0, 15.0), (0.01, 1e-4), (0.5, 0.2)
_MOST_STEPS = 100_000  # a trial orbit that a planet has captured would never arrive
_STEP_PER_PASSAGE = 0.5
_ZERO = Vector(0.0, 0.0, 0.0)


@inlined
def state_at(t: float, values: np.ndarray) -> State:
    return State(t, vector_at(values), vector_at(values, 3))


@inlined
def put_state(r: Vector, v: Vector, values: np.ndarray) -> None:
    store(r, values)
    store(v, values, 3)


@kernel
def launch(path: OrbitPath, t: float, state: np.ndarray, offsets: np.ndarray) -> None:
    path.t, path.law = t, RecoilLaw.NONE.value
    for k in range(6):
        path.state[k] = state[k]
        for j in range(6):
            path.offsets[k, j] = offsets[k, j]


@kernel
def add_recoil(path: OrbitPath, law: int, recoil_au_day2: Vector) -> None:
    """For a path that was just launched."""
    path.law = law
    store(recoil_au_day2, path.recoil_au_day2)
    for k in range(6, 9):
        put_state(_ZERO, _ZERO, path.offsets[k])


@inlined
def offset_count(path: OrbitPath) -> int:
    return 9 if path.law else 6


@shared_kernel
def drift(path: OrbitPath, t: float) -> None:
    """Two-body motion to MJD `t`."""
    arc = kepler_arc(state_at(path.t, path.state), t)
    path.t = t
    put_state(arc.end.r, arc.end.v, path.state)
    for k in range(offset_count(path)):
        dr, dv = carry_offset(arc, vector_at(path.offsets[k]), vector_at(path.offsets[k], 3))
        put_state(dr, dv, path.offsets[k])


@kernel
def _kick(path: OrbitPath, days: float, perturbers: Perturbers) -> float:
    """Gives the length of step that this place allows."""
    now = state_at(path.t, path.state)
    felt = perturbation(perturbers, now.t, now.r, now.v)
    store(now.v + days * felt.pull, path.state, 3)
    for k in range(offset_count(path)):
        dr = vector_at(path.offsets[k])
        tide = Vector(dot(felt.tide_x, dr), dot(felt.tide_y, dr), dot(felt.tide_z, dr))
        store(vector_at(path.offsets[k], 3) + days * tide, path.offsets[k], 3)
    if path.law:
        for k, axis in enumerate(recoil_axes(path.law, now.r, now.v)):
            store(vector_at(path.state, 3) + (days * path.recoil_au_day2[k]) * axis, path.state, 3)
            store(vector_at(path.offsets[6 + k], 3) + days * axis, path.offsets[6 + k], 3)
    model = 1 if perturbers.precise else 0
    allowed = min(_STEP_PER_PASSAGE * felt.passage_days, _STEP_PER_RADIAN[model] * norm(now.r) / norm(now.v))
    return max(_SHORTEST_STEP_DAYS[model], min(_LONGEST_STEP_DAYS[model], allowed))


@shared_kernel
def integrate(path: OrbitPath, t: float, perturbers: Perturbers) -> None:
    """Motion under all forces to MJD `t`."""
    allowed_days, reached, steps = _kick(path, 0.0, perturbers), path.t, 0
    while reached != t and math.isfinite(path.state[0]):
        start, last, steps = reached, abs(t - reached) <= allowed_days, steps + 1
        reached = t if last else start + math.copysign(allowed_days, t - start)
        for k in range(3):
            drift(path, start + _NODES[k] * (reached - start))
            allowed_days = _kick(path, _WEIGHTS[k] * (reached - start), perturbers)
        if steps == _MOST_STEPS:
            path.state[0] = math.nan
    drift(path, t)


@inlined
def advance(path: OrbitPath, t: float, perturbers: Perturbers, perturbed: bool) -> None:
    if perturbed:
        integrate(path, t, perturbers)
    else:
        drift(path, t)


@kernel
def _follow(path: OrbitPath, mjd_tdb: np.ndarray, perturbers: Perturbers, paths: np.ndarray) -> None:
    for k in range(len(mjd_tdb)):
        integrate(path, mjd_tdb[k], perturbers)
        paths[k] = path


def paths_at(start: np.ndarray, mjd_tdb: np.ndarray, perturbers: Perturbers) -> np.ndarray:
    """A PATH of shape (1,) at each of some rising times, integrated outward from its own."""
    paths, split = np.zeros(len(mjd_tdb), PATH), np.searchsorted(mjd_tdb, start["t"][0])
    _follow(start.copy()[0], np.ascontiguousarray(mjd_tdb[:split][::-1]), perturbers, paths[:split])
    _follow(start.copy()[0], np.ascontiguousarray(mjd_tdb[split:]), perturbers, paths[split:])
    paths[:split] = paths[:split][::-1]
    return paths


def path_from(mjd_tdb: float, state: np.ndarray, law: int = RecoilLaw.NONE) -> np.ndarray:
    """A PATH of shape (1,) whose offsets are the partial derivatives. A1 to A3 may follow the state."""
    path = np.zeros(1, PATH)
    path["t"], path["state"], path["offsets"], path["law"] = mjd_tdb, state[:6], np.eye(9, 6), law
    path["recoil_au_day2"] = state[6:] if law else 0.0
    return path
