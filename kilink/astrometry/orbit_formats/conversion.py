"""Turns stated orbits into rows of `Orbits`: heliocentric equatorial states, with covariances."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kilink.astrometry.orbit_formats.stated import Kind, Stated
from kilink.compiling.kernels import kernel, small_job
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import State
from kilink.orbits.elements import Elements, state_past_perihelion, to_ecliptic, to_equatorial
from kilink.orbits.ephemeris import barycentric_states, tabulate_perturbers
from kilink.orbits.forces import SUN_TO_BODY
from kilink.orbits.table import Orbits
from kilink.orbits.vectors import norm, store, vector_at

_KEPLERIAN, _COMETARY, _EQUINOCTIAL, _CARTESIAN, _TRUE_ANOMALY = (kind.value for kind in Kind)
# Barycentric elements are about the mass of the whole system.
_SYSTEM_MASS = 1.0 + sum(1.0 / ratio for body, ratio in SUN_TO_BODY.items() if body not in ("earth", "moon"))
_PROBE, _PROBE_DAYS, _FEW_STATES = 1e-7, 1e-3, 200
_LARGEST_RECOIL_AU_DAY2 = 0.1 * GM  # no natural body comes near it, so a larger one is in other units


@kernel
def _state(kind: int, values: np.ndarray) -> State:
    """Of values in the ecliptic. A cometary orbit's last is its time of perihelion, from the epoch."""
    size, e, tilt, node, peri, last = values[0], values[1], values[2], values[3], values[4], values[5]
    if kind == _CARTESIAN:
        return State(0.0, to_equatorial(vector_at(values)), to_equatorial(vector_at(values, 3)))
    if kind == _EQUINOCTIAL:
        longitude, node = math.degrees(math.atan2(e, tilt)), math.degrees(math.atan2(node, peri))
        e, tilt = math.hypot(e, tilt), math.degrees(2.0 * math.atan(math.hypot(values[3], values[4])))
        peri, last = longitude - node, last - longitude
    shape = Elements(math.nan, e, tilt, node, peri, math.nan)
    if kind in (_KEPLERIAN, _EQUINOCTIAL):
        days = math.radians(last) * math.sqrt(abs(size) ** 3 / GM)
        return state_past_perihelion(size * (1.0 - e), shape, days, 0.0)
    if kind == _COMETARY:
        return state_past_perihelion(size, shape, -last, 0.0)
    at = state_past_perihelion(size, shape, 0.0, 0.0)
    along, ahead = at.r / size, at.v / norm(at.v)
    sine, cosine, focal = math.sin(math.radians(last)), math.cos(math.radians(last)), size * (1.0 + e)
    r = (focal / (1.0 + e * cosine)) * (cosine * along + sine * ahead)
    return State(0.0, r, math.sqrt(GM / focal) * ((e + cosine) * ahead - sine * along))


@kernel
def _write_states(kinds: np.ndarray, equatorial: np.ndarray, values: np.ndarray, states: np.ndarray) -> None:
    for k in range(len(kinds)):
        state = _state(kinds[k], values[k])
        store(to_ecliptic(state.r) if equatorial[k] else state.r, states[k])
        store(to_ecliptic(state.v) if equatorial[k] else state.v, states[k], 3)


def _states(orbits: Sequence[Stated], changes: np.ndarray) -> np.ndarray:
    """[orbit, change, 6], for some changes to each one's values."""
    kinds, count = np.array([orbit.kind for orbit in orbits], np.int64), changes.shape[1]
    values, epochs = np.array([o.values for o in orbits], float), np.array([o.epoch_mjd_tdb for o in orbits])
    values[:, 5] -= epochs * (kinds == _COMETARY)
    values, barycentric = values[:, None] + changes, np.array([orbit.barycentric for orbit in orbits])
    faster = np.where(barycentric & (kinds != _CARTESIAN), math.sqrt(_SYSTEM_MASS), 1.0)
    values[kinds == _COMETARY, :, 5] *= faster[kinds == _COMETARY, None]
    states, equatorial = np.empty_like(values), np.array([orbit.equatorial for orbit in orbits])
    _write_states(kinds.repeat(count), equatorial.repeat(count), values.reshape(-1, 6), states.reshape(-1, 6))
    states[..., 3:] *= faster[:, None, None]
    if barycentric.any():
        distinct, which = np.unique(epochs[barycentric], return_inverse=True)
        states[barycentric] -= barycentric_states(["sun"], distinct)[which]
    return states


def _probes(orbit: Stated) -> list[float]:
    """Changes of its values that are small enough to be linear, and large enough to outlast rounding."""
    size, e = abs(orbit.values[0]), orbit.values[1]
    if orbit.kind == Kind.CARTESIAN:
        return [1.0] * 6
    angle, e_step = math.degrees(_PROBE), _PROBE * min(1.0, 100.0 * abs(1.0 - e))
    anomaly = _PROBE_DAYS * math.degrees(math.sqrt(GM / size**3))
    if orbit.kind == Kind.EQUINOCTIAL:
        return [_PROBE * size, *[_PROBE] * 4, anomaly]
    if orbit.kind == Kind.KEPLERIAN:
        return [_PROBE * size, e_step, angle, angle, angle, anomaly]
    return [_PROBE * size, _PROBE, angle, angle, angle, _PROBE_DAYS if orbit.kind == Kind.COMETARY else angle]


def _state_covariances(orbits: Sequence[Stated]) -> np.ndarray:
    steps = np.array(list(map(_probes, orbits)))
    states = _states(orbits, steps[:, None] * np.vstack([np.eye(6), -np.eye(6)]))
    partials = np.tile(np.eye(9), (len(orbits), 1, 1))
    partials[:, :6, :6] = ((states[:, :6] - states[:, 6:]) / (2.0 * steps[..., None])).swapaxes(1, 2)
    return partials @ np.array([orbit.covariance for orbit in orbits]) @ partials.swapaxes(1, 2)


def fault_of(orbit: Stated) -> str:
    """Why no body can have this orbit; empty if one can."""
    size, e, tilt, *_ = values = orbit.values
    if len(values) != 6 or not all(map(math.isfinite, values)):
        return "it needs six elements, each a number"
    if not all(abs(value) < _LARGEST_RECOIL_AU_DAY2 for value in orbit.recoil_au_day2):
        return "A1, A2 or A3 is too large to be in au/day²"
    if any(math.isinf(value) for value in orbit.fields.values()):
        return "a value is infinite"
    if orbit.covariance is not None and not _is_covariance(orbit.covariance):
        return "its covariance has a gap or a negative variance"
    if orbit.kind == Kind.CARTESIAN:
        r, v = np.array(values[:3]), np.array(values[3:])
        is_sound = np.cross(r, v).any() and np.abs(r).max() < 1e6 and np.abs(v).max() < 10.0
        return "" if is_sound else "its position and velocity are no orbit's in au and au/day"
    if orbit.kind == Kind.EQUINOCTIAL:
        e, tilt = math.hypot(e, tilt), 0.0
    if e < 0.0 or not 0.0 <= tilt <= 180.0:
        return f"e is {e:g}" if e < 0.0 else f"i is {tilt:g}°"
    if orbit.kind in (Kind.KEPLERIAN, Kind.EQUINOCTIAL):
        return "" if 1e-6 < size * (1.0 - e) < 1e6 else f"a of {size:g} au does not go with e of {e:g}"
    return "" if 1e-6 < size < 1e6 else f"q is {size:g} au"


def _is_covariance(matrix: np.ndarray) -> bool:
    """Rounding may leave it slightly indefinite."""
    variances = matrix.diagonal()
    if not (np.isfinite(matrix).all() and (variances >= 0.0).all()):
        return False
    sigmas = np.sqrt(variances) + 1e-150
    return bool(np.linalg.eigvalsh(np.clip(matrix / sigmas / sigmas[:, None], -2.0, 2.0)).min() > -1e-3)


def table_of(orbits: Sequence[Stated]) -> Orbits:
    """Of orbits with no fault. A state is NaN if it cannot be computed all the same."""
    fitted = [k for k, orbit in enumerate(orbits) if orbit.covariance is not None]
    with small_job(len(orbits) + 12 * len(fitted) < _FEW_STATES), np.errstate(all="ignore"):
        states = _states(orbits, np.zeros((len(orbits), 1, 6)))[:, 0]
        recoils = np.array([orbit.recoil_au_day2 for orbit in orbits])
        table = Orbits.of([orbit.epoch_mjd_tdb for orbit in orbits], np.hstack([states, recoils]))
        covariances = _state_covariances([orbits[k] for k in fitted]) if fitted else table.covariances
    entries = table.entries
    for key in {key for orbit in orbits for key in orbit.fields}:
        entries[key] = [o.fields.get(key, old) for o, old in zip(orbits, entries[key].tolist(), strict=True)]
    if solutions := {k: orbit.solution for k, orbit in enumerate(orbits) if orbit.solution}:
        carried = _carried(list(solutions.values()), entries["epoch_mjd_tdb"][list(solutions)])
        fitted, covariances = [*fitted, *solutions], np.concatenate([covariances, carried])
    entries["fit"][fitted] = np.where(np.isfinite(covariances).all(axis=(1, 2)), np.arange(len(fitted)), -1)
    names, packed = (np.array([getattr(o, key).encode() for o in orbits]) for key in ("name", "packed"))
    return replace(table, names=names, packed=packed, covariances=np.nan_to_num(covariances))


def _carried(solutions: Sequence[Stated], mjd_tdb: np.ndarray) -> np.ndarray:
    """Their covariances at other epochs."""
    table = table_of(solutions)
    epochs = np.append(mjd_tdb, table.entries["epoch_mjd_tdb"])
    return table.at_epoch(mjd_tdb, tabulate_perturbers(epochs.min(), epochs.max())).state_covariances
