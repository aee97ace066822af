"""Lambert's problem: the conic that joins two positions in a given time.

Short arcs use Gauss's ratio of sector to triangle. Long ones follow Izzo (2015), "Revisiting Lambert's
problem", in the variables of Lancaster and Blanchard (1969).
"""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import Vector, cross, dot, norm

_NOWHERE = Vector(math.nan, math.nan, math.nan)


class Branch(NamedTuple):
    """Which of the many solutions is meant."""

    revolutions: int
    side: int  # −1 or +1: the two ellipses with these revolutions. With none there is only −1
    sense: int  # +1 prograde, −1 retrograde, 0 whichever way round is shorter


SHORT_WAY = Branch(0, -1, 0)


@inlined
def _sector_ratio(m: float, ell: float) -> float:
    """Gauss's ratio y of sector to triangle, from y = 1 + X(m/y² − ℓ) m/y²."""
    y = 1.0 + m * (4.0 / 3.0 - 1.5 * m)
    for _ in range(8):
        w = m / (y * y)
        series = 1.0
        for n in range(10, 0, -1):
            series = 1.0 + (w - ell) * series * ((2.0 * n + 4.0) / (2.0 * n + 3.0))
        big_x = 4.0 / 3.0 * series
        step = (1.0 + big_x * w - y) / (1.0 + 2.0 * w * (big_x + 1.6 * w * series * series) / y)
        y += step
        if abs(step) < 1e-11:
            break
    return y


@kernel
def _lancaster_x(lam: float, time: float, branch: Branch) -> float:
    """The x in (−1, 1) whose ellipse takes the dimensionless `time`; NaN if there is none."""
    turns = branch.revolutions * math.pi
    if time <= turns + 2.0 / 3.0 * (1.0 - lam**3):
        return math.nan
    ratio = (turns + math.pi) / (8.0 * time) if branch.side < 0 else 8.0 * time / turns
    power = ratio ** (2.0 / 3.0)
    x, low, high, from_outside = (power - 1.0) / (power + 1.0), -1.0, 1.0, False
    for _ in range(50):
        span = 1.0 - x * x
        y = math.sqrt(1.0 - lam * lam * span)
        angle = math.acos(min(1.0, max(-1.0, x * y + lam * span)))
        taken = ((angle + turns) / math.sqrt(span) - x + lam * y) / span
        slope = (3.0 * taken * x - 2.0 + 2.0 * lam**3 * x / y) / span
        on_branch = slope * branch.side > 0.0
        if from_outside and not on_branch and turns > 0.0:
            return math.nan  # the time is convex in x, so Newton has stepped over its minimum
        from_outside = on_branch and taken > time
        low, high = (x, high) if from_outside == (branch.side < 0) else (low, x)
        step = (time - taken) / slope
        if on_branch and abs(step) < 1e-9:
            return x + step
        x = x + step if on_branch and low < x + step < high else 0.5 * (low + high)
    return math.nan


@kernel
def _long_arc(r1: Vector, r2: Vector, days: float, branch: Branch) -> tuple[Vector, Vector]:
    """Ellipses only."""
    length1, length2, chord = norm(r1), norm(r2), norm(r2 - r1)
    half_perimeter = 0.5 * (length1 + length2 + chord)
    normal = cross(r1, r2)
    way = -1.0 if branch.sense * dot(normal, ECLIPTIC_POLE) < 0.0 else 1.0
    normal = (way / norm(normal)) * normal
    lam = way * math.sqrt(max(0.0, 1.0 - chord / half_perimeter))
    x = _lancaster_x(lam, days * math.sqrt(2.0 * GM / half_perimeter**3), branch)
    if math.isnan(x):
        return _NOWHERE, _NOWHERE
    y = math.sqrt(1.0 - lam * lam * (1.0 - x * x))
    scale, skew = math.sqrt(0.5 * GM * half_perimeter), (length1 - length2) / chord
    momentum = (scale * math.sqrt(max(0.0, 1.0 - skew * skew)) * (y + lam * x)) * normal
    outward1 = scale * (lam * y - x - skew * (lam * y + x))
    outward2 = -scale * (lam * y - x + skew * (lam * y + x))
    return (
        (outward1 * r1 + cross(momentum, r1)) / length1**2,
        (outward2 * r2 + cross(momentum, r2)) / length2**2,
    )


@kernel
def lambert(r1: Vector, r2: Vector, days: float, branch: Branch) -> tuple[Vector, Vector]:
    """The velocities at both ends, or NaN. Only short arcs on SHORT_WAY may be hyperbolic."""
    length1, length2 = norm(r1), norm(r2)
    kappa_squared = 2.0 * (length1 * length2 + dot(r1, r2))
    kappa = math.sqrt(kappa_squared)
    m, ell = GM * days * days / (kappa * kappa_squared), 0.5 * ((length1 + length2) / kappa - 1.0)
    if branch.sense != 0 or not (m < 0.25 and ell < 0.15):
        return _long_arc(r1, r2, days, branch)
    g = days / _sector_ratio(m, ell)
    mean_velocity, fall = (r2 - r1) / g, 2.0 * GM * g / kappa_squared
    return mean_velocity + (fall / length1) * r1, mean_velocity - (fall / length2) * r2
