"""χ4, which ranks the solutions of p9: how far the first epoch's orbit misses the second attributable.

χ4² = Δᵀ (Γp + Γ2)⁻¹ Δ, where Δ is the predicted minus the observed attributable and Γ2 the observed one's
covariance. Γp carries the errors of both attributables through the solution of c1 = c2, ξ = 0 and then along
the orbit, to first order.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.integrals.results import RootSolution
from kilink.orbits.attributable import Attributable, Sighting, State, sighting_of, state_at_range
from kilink.orbits.kepler import KeplerArc, carry_offset, kepler_arc
from kilink.orbits.vectors import Vector, cross, dot, east_of, norm, unit

# Four equations. Columns: four unknowns, then a right-hand side for each of the eight errors.
# Four more rows hold Γp + Γ2 and Δ.
SYSTEM_SHAPE = (8, 12)
_ZERO = Vector(0.0, 0.0, 0.0)
Four = tuple[float, float, float, float]


@kernel
def _solve(system: np.ndarray, columns: int) -> None:
    """Gauss-Jordan elimination of four rows, with partial pivoting."""
    for k in range(4):
        pivot = k
        for row in range(k + 1, 4):
            pivot = row if abs(system[row, k]) > abs(system[pivot, k]) else pivot
        scale = 1.0 / system[pivot, k]
        for j in range(k, columns):
            system[pivot, j], system[k, j] = system[k, j], system[pivot, j] * scale
        for row in range(4):
            factor = system[row, k] if row != k else 0.0
            for j in range(k + 1, columns):
                system[row, j] -= factor * system[k, j]


@kernel
def _error(attributable: Attributable, index: int) -> tuple[Vector, Vector]:
    """One of four independent 1σ changes of (e, ė): a column of a covariance's Cholesky factor."""
    seen = sighting_of(attributable)
    east = east_of(seen.e)
    north = cross(seen.e, east)
    covariance = attributable.position_cov_rad2 if index < 2 else attributable.rate_cov_rad2_day2
    if index % 2 == 0:
        change = (covariance[0] * east + covariance[1] * north) / math.sqrt(covariance[0])
    else:
        change = math.sqrt(covariance[2] - covariance[1] ** 2 / covariance[0]) * north
    return (change, -dot(change, seen.e_dot) * seen.e) if index < 2 else (_ZERO, change)


@inlined
def _xi_gradient(own: State, other: State) -> tuple[Vector, Vector]:
    """Of ξ's component along the orbit's pole, with respect to one position and one velocity."""
    pole, chord = cross(own.r, own.v) + cross(other.r, other.v), own.r - other.r
    sweep, radial = dot(cross(own.v, chord), pole), dot(own.r, own.v)
    excess = 0.5 * (dot(other.v, other.v) - dot(own.v, own.v))
    by_r = cross(pole, dot(other.r, other.v) * other.v - radial * own.v - excess * other.r) - sweep * own.v
    return by_r, -dot(cross(own.r, other.r), pole) * own.v - sweep * own.r - radial * cross(chord, pole)


@kernel
def _linearise(
    attributable: Attributable,
    rho: float,
    rho_dot: float,
    own: State,
    other: State,
    side: int,
    system: np.ndarray,
) -> None:
    """Fill the columns of one sighting (side 0 or 1): how its ρ, ρ̇ and errors change c1 − c2 and ξ."""
    seen, (by_r, by_v) = sighting_of(attributable), _xi_gradient(own, other)
    for k in range(6):
        if k < 2:
            column = 2 * side + k
            dr, dv = (seen.e, seen.e_dot) if k == 0 else (_ZERO, seen.e)
        else:
            column = 4 * side + k + 2
            de, de_dot = _error(attributable, k - 2)
            dr, dv = rho * de, rho_dot * de + rho * de_dot
        momentum = (1.0 - 2.0 * side) * (cross(dr, own.v) + cross(own.r, dv))
        system[0, column], system[1, column], system[2, column] = momentum
        system[3, column] = dot(by_r, dr) + dot(by_v, dv)


@inlined
def _on_axes(centre: Vector, position: Vector, rate: Vector) -> Four:
    east = east_of(centre)
    north = cross(centre, east)
    return dot(position, east), dot(position, north), dot(rate, east), dot(rate, north)


@kernel
def _miss(arc: KeplerArc, seen: Sighting) -> Four:
    """Δ. Positions are projected stereographically, so that the far side of the sky is far."""
    late_days = seen.t - norm(arc.end.r - seen.q) / LIGHT_SPEED_AU_DAY - arc.end.t
    sight = arc.end.r + late_days * arc.end.v - seen.q
    e = unit(sight)
    motion = (1.0 - dot(arc.end.v - seen.q_dot, e) / LIGHT_SPEED_AU_DAY) * arc.end.v - seen.q_dot
    e_dot = (motion - dot(motion, e) * e) / norm(sight)
    return _on_axes(seen.e, (2.0 / (1.0 + dot(e, seen.e))) * e, e_dot - seen.e_dot)


@kernel
def _change_of_miss(arc: KeplerArc, seen: Sighting, start_dr: Vector, start_dv: Vector) -> Four:
    dr, dv = carry_offset(arc, start_dr, start_dv)
    rho, e, motion = norm(arc.end.r - seen.q), unit(arc.end.r - seen.q), arc.end.v - seen.q_dot
    de, e_dot = (dr - dot(dr, e) * e) / rho, (motion - dot(motion, e) * e) / rho
    de_dot = dv - (dot(dv, e) + dot(motion, de)) * e - dot(motion, e) * de - dot(dr, e) * e_dot
    stretch = 2.0 / (1.0 + dot(e, seen.e))
    return _on_axes(seen.e, stretch * (de - (0.5 * stretch * dot(de, seen.e)) * e), de_dot / rho)


@inlined
def _add_square(total: np.ndarray, change: Four) -> None:
    for i in range(4):
        for j in range(4):
            total[i, j] += change[i] * change[j]


@kernel
def chi4(first: Attributable, second: Attributable, solution: RootSolution, system: np.ndarray) -> float:
    """For two ATTRIBUTABLE records and a SOLUTION of p9. `system` is scratch memory of SYSTEM_SHAPE."""
    seen1, seen2 = sighting_of(first), sighting_of(second)
    rho, rho_dot = solution.rho1_au, solution.rho1_dot_au_day
    start = state_at_range(seen1, rho, rho_dot)
    end = state_at_range(seen2, solution.rho2_au, solution.rho2_dot_au_day)
    for side in range(2):
        if side == 0:
            _linearise(first, rho, rho_dot, start, end, side, system)
        else:
            _linearise(second, solution.rho2_au, solution.rho2_dot_au_day, end, start, side, system)
    _solve(system, 12)
    arc, total = kepler_arc(start, end.t), system[4:]
    miss = _miss(arc, seen2)
    for i in range(4):
        total[i, 0], total[i, 1], total[i, 2], total[i, 3], total[i, 4] = 0.0, 0.0, 0.0, 0.0, miss[i]
    for k in range(8):
        d_rho, d_rho_dot = -system[0, 4 + k], -system[1, 4 + k]
        dr, dv = d_rho * seen1.e, d_rho * seen1.e_dot + d_rho_dot * seen1.e
        de, de_dot = _error(first if k < 4 else second, k % 4)
        if k < 4:
            dr, dv = dr + rho * de, dv + rho_dot * de + rho * de_dot
        else:
            _add_square(total, _on_axes(seen2.e, de, de_dot))
        _add_square(total, _change_of_miss(arc, seen2, dr, dv))
    _solve(total, 5)
    square = miss[0] * total[0, 4] + miss[1] * total[1, 4] + miss[2] * total[2, 4] + miss[3] * total[3, 4]
    return math.sqrt(square) if square < math.inf else math.nan
