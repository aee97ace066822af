"""Two-body motion in universal variables, with its derivatives (Goodyear 1965)."""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import State
from kilink.orbits.vectors import Vector, dot, norm


class KeplerArc(NamedTuple):
    """A solved stretch of a conic: the universal anomaly s, and G_k = s^k c_k(β s²) with β = GM/a."""

    start: State
    end: State
    s: float
    beta: float
    g1: float
    g2: float
    g3: float
    g4: float
    g5: float


@inlined
def _series(z: float, k: int) -> float:
    """k! c_k(z) for |z| ≤ 1."""
    total = 1.0
    for n in range(k + 14, k, -2):
        total = 1.0 - z * total * (1.0 / (n * (n - 1)))
    return total


@kernel
def stumpff(z: float) -> tuple[float, float, float, float]:
    """The Stumpff functions c2, c3, c4 and c5."""
    if abs(z) <= 1.0:
        c4, c5 = _series(z, 4) / 24.0, _series(z, 5) / 120.0
        return 0.5 - z * c4, 1.0 / 6.0 - z * c5, c4, c5
    angle = math.sqrt(abs(z))
    if z > 0.0:
        c2, c1 = 2.0 * math.sin(0.5 * angle) ** 2 / z, math.sin(angle) / angle
    else:
        c2, c1 = (1.0 - math.cosh(angle)) / z, math.sinh(angle) / angle
    c3 = (1.0 - c1) / z
    return c2, c3, (0.5 - c2) / z, (1.0 / 6.0 - c3) / z


@inlined
def _first_anomaly(r0: float, sigma: float, beta: float, days: float) -> float:
    straight = days / r0
    if abs(sigma * straight) < 0.5 * r0 and GM * straight * straight < r0:
        return straight * (1.0 - 0.5 * sigma * straight / r0)
    if beta > 0.0:
        return beta * days / GM
    reach = min(abs(straight), (6.0 * abs(days) / GM) ** (1.0 / 3.0), 5.0 / math.sqrt(1e-30 - beta))
    return math.copysign(reach, days)


@kernel
def kepler_arc(start: State, t: float) -> KeplerArc:
    """Solve Kepler's equation by Laguerre's method, which converges from any start (Conway 1986)."""
    days, r0, sigma = t - start.t, norm(start.r), dot(start.r, start.v)
    beta = 2.0 * GM / r0 - dot(start.v, start.v)
    zeta = GM - beta * r0
    s = _first_anomaly(r0, sigma, beta, days)
    for _ in range(60):
        c2, c3, c4, c5 = stumpff(beta * s * s)
        g2, g3 = s * s * c2, s * s * s * c3
        g1 = s - beta * g3
        r = r0 + sigma * g1 + zeta * g2
        late = r0 * s + sigma * g2 + zeta * g3 - days
        if not abs(late) > 1e-14 * abs(days):
            break
        bend = sigma * (1.0 - beta * g2) + zeta * g1
        s -= 5.0 * late / (r + math.sqrt(abs(16.0 * r * r - 20.0 * late * bend)))
    position = (1.0 - GM * g2 / r0) * start.r + (days - GM * g3) * start.v
    velocity = (-GM * g1 / (r * r0)) * start.r + (1.0 - GM * g2 / r) * start.v
    return KeplerArc(start, State(t, position, velocity), s, beta, g1, g2, g3, s**4 * c4, s**5 * c5)


@kernel
def propagate(start: State, t: float) -> State:
    """The two-body state at MJD `t`."""
    return kepler_arc(start, t).end


@inlined
def carry_offset(arc: KeplerArc, dr: Vector, dv: Vector) -> tuple[Vector, Vector]:
    """The first-order change of the end state that a change (dr, dv) of the start state makes."""
    start, s, beta, g1, g2, g3 = arc.start, arc.s, arc.beta, arc.g1, arc.g2, arc.g3
    r0, r, sigma, g0 = norm(start.r), norm(arc.end.r), dot(start.r, start.v), 1.0 - beta * g2
    d_r0 = dot(start.r, dr) / r0
    d_sigma = dot(dr, start.v) + dot(start.r, dv)
    d_beta = -2.0 * (GM * d_r0 / (r0 * r0) + dot(start.v, dv))
    # ∂G_k/∂β = (k G_{k+2} − s G_{k+1}) / 2
    b1, b2, b3 = 0.5 * (g3 - s * g2), arc.g4 - 0.5 * s * g3, 0.5 * (3.0 * arc.g5 - s * arc.g4)
    d_s = -(g1 * d_r0 + g2 * d_sigma + (r0 * b1 + sigma * b2 + GM * b3) * d_beta) / r
    d_g0 = -beta * g1 * d_s - 0.5 * s * g1 * d_beta
    d_g1, d_g2, d_g3 = g0 * d_s + b1 * d_beta, g1 * d_s + b2 * d_beta, g2 * d_s + b3 * d_beta
    d_r = g0 * d_r0 + g1 * d_sigma + r0 * d_g0 + sigma * d_g1 + GM * d_g2
    f, g = 1.0 - GM * g2 / r0, arc.end.t - start.t - GM * g3
    f_dot, g_dot = -GM * g1 / (r * r0), 1.0 - GM * g2 / r
    d_f, d_g = -GM * (d_g2 - g2 * d_r0 / r0) / r0, -GM * d_g3
    d_f_dot = -GM * (d_g1 - g1 * (d_r / r + d_r0 / r0)) / (r * r0)
    d_g_dot = -GM * (d_g2 - g2 * d_r / r) / r
    return (
        f * dr + g * dv + d_f * start.r + d_g * start.v,
        f_dot * dr + g_dot * dv + d_f_dot * start.r + d_g_dot * start.v,
    )


@inlined
def solar_pull(r: Vector) -> Vector:
    """The Sun's acceleration, au/day²."""
    square = dot(r, r)
    return (-GM / (square * math.sqrt(square))) * r
