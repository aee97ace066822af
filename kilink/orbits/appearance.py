"""How an orbit looks from an observer, and how that changes with the orbit."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.orbits.integrator import OrbitPath
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, norm, vector_at

USUAL_PHASE_SLOPE = 0.15  # the G that the MPC assumes
_LEAST_PHASE_SLOPE = -0.25  # not far below it, the law gives negative light


class Appearance(NamedTuple):
    e: Vector
    e_dot: Vector
    rho: float
    rho_dot: float
    r: Vector  # when the light left
    v: Vector
    days: float  # from the path's time to then


@kernel
def appearance(path: OrbitPath, t: float, q: Vector, q_dot: Vector) -> Appearance:
    """Astrometric, so with light time and no aberration. The path must be within a day or so of `t`."""
    r0, v0 = vector_at(path.state), vector_at(path.state, 3)
    pull, days = solar_pull(r0), t - path.t
    for _ in range(2):
        days = t - path.t - norm(r0 + days * v0 - q) / LIGHT_SPEED_AU_DAY
    r, v = r0 + days * (v0 + (0.5 * days) * pull), v0 + days * pull
    rho = norm(r - q)
    e = (r - q) / rho
    relative = (1.0 - dot(e, v - q_dot) / LIGHT_SPEED_AU_DAY) * v - q_dot
    rho_dot = dot(e, relative)
    return Appearance(e, (relative - rho_dot * e) / rho, rho, rho_dot, r, v, days)


@inlined
def appearance_change(look: Appearance, offset: np.ndarray) -> tuple[Vector, Vector]:
    """The changes of direction and rate that an offset of the path's state makes."""
    dv = vector_at(offset, 3)
    dr = vector_at(offset) + look.days * dv
    d_rho = dot(look.e, dr)
    dr -= (d_rho / LIGHT_SPEED_AU_DAY) * look.v
    d_e = (dr - dot(look.e, dr) * look.e) / look.rho
    return d_e, (dv - dot(look.e, dv) * look.e - look.rho_dot * d_e - d_rho * look.e_dot) / look.rho


@inlined
def dimming_at_slope(r: Vector, line_of_sight: Vector, phase_slope: float) -> float:
    """V − H for a body at `r` and `line_of_sight` from the observer (Bowell et al. 1989). G may be NaN."""
    slope = USUAL_PHASE_SLOPE if math.isnan(phase_slope) else max(phase_slope, _LEAST_PHASE_SLOPE)
    distances = norm(r) * norm(line_of_sight)
    cosine = max(-0.85, min(1.0, dot(r, line_of_sight) / distances))
    half_tangent = math.sqrt((1.0 - cosine) / (1.0 + cosine))
    steep, shallow = (
        math.exp(-3.33 * math.pow(half_tangent, 0.63)),
        math.exp(-1.87 * math.pow(half_tangent, 1.22)),
    )
    return 2.5 * math.log10(distances * distances / ((1.0 - slope) * steep + slope * shallow))


@inlined
def dimming(r: Vector, line_of_sight: Vector) -> float:
    """The same, for a body whose G is not known."""
    return dimming_at_slope(r, line_of_sight, USUAL_PHASE_SLOPE)
