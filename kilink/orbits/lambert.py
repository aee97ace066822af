"""Lambert's problem: the conic that joins two positions in a given time.

Short arcs use Gauss's ratio of sector to triangle. Long ones follow Izzo (2015), "Revisiting Lambert's
problem", in the variables of Lancaster and Blanchard (1969).
"""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, cross, dot, norm

_NOWHERE = Vector(math.nan, math.nan, math.nan)


class Branch(NamedTuple):
    """Which of the many solutions is meant."""

    revolutions: int
    side: int  # −1 or +1: the two ellipses with these revolutions. With none there is only −1
    sense: int  # +1 prograde, −1 retrograde, 0 whichever way round is shorter


SHORT_WAY = Branch(0, -1, 0)


@inlined
def short_arc_falls(r1: Vector, r2: Vector, days: float) -> tuple[Vector, Vector, Vector]:
    """By Simpson's rule, the velocities at its ends less the mean one, and the Sun's pull in its middle."""
    pull1, pull2 = solar_pull(r1), solar_pull(r2)
    pull_midway = solar_pull(0.5 * (r1 + r2) - (days * days / 16.0) * (pull1 + pull2))
    return (
        (-days / 6.0) * (pull1 + 2.0 * pull_midway),
        (days / 6.0) * (pull2 + 2.0 * pull_midway),
        pull_midway,
    )


@inlined
def short_arc_velocities(r1: Vector, r2: Vector, days: float) -> tuple[Vector, Vector, Vector]:
    """By Simpson's rule, the velocities at its ends, and the Sun's pull in its middle."""
    (fall1, fall2, pull_midway), mean_velocity = short_arc_falls(r1, r2, days), (1.0 / days) * (r2 - r1)
    return mean_velocity + fall1, mean_velocity + fall2, pull_midway


@inlined
def _gauss_series(x: float) -> float:
    """The hypergeometric function F(3, 1; 5/2; x), for small x."""
    series = 1.0
    for n in range(10, 0, -1):
        series = 1.0 + x * ((2.0 * n + 4.0) / (2.0 * n + 3.0)) * series
    return series


@inlined
def _first_sector_ratio(m: float) -> float:
    return 1.0 + m * (4.0 / 3.0 - 1.5 * m)


@inlined
def _sector_step(m: float, ell: float, y: float) -> float:
    """Towards Gauss's ratio y of sector to triangle, for which y = 1 + X(m/y² − ℓ) m/y²."""
    w = m / (y * y)
    series = _gauss_series(w - ell)
    big_x = 4.0 / 3.0 * series
    return y * (1.0 + big_x * w - y) / (y + 2.0 * w * (big_x + 1.6 * w * series * series))


@inlined
def _sector_ratio(m: float, ell: float) -> float:
    y = _first_sector_ratio(m)
    for _ in range(8):
        step = _sector_step(m, ell, y)
        y += step
        if abs(step) < 1e-11:
            break
    return y


@inlined
def _time_taken(x: float, y: float, lam: float, turns: float) -> float:
    """Dimensionless. Near the parabola, x = 1, the closed form cancels and Battin's series stands in."""
    span, eta = 1.0 - x * x, y - lam * x
    argument, root = 0.5 * (1.0 - lam - x * eta), math.sqrt(abs(span))
    if turns == 0.0 and abs(argument) < 0.03:
        return eta * (2.0 / 3.0 * eta * eta * _gauss_series(argument) + 2.0 * lam)
    angle = math.acos(min(1.0, max(-1.0, x * y + lam * span))) if span > 0.0 else math.asinh(eta * root)
    return ((angle + turns) / root - x + lam * y) / span


@kernel
def _lancaster_x(lam: float, time: float, branch: Branch) -> float:
    """The x whose conic takes the dimensionless `time`: above 1 for a hyperbola, NaN if there is none."""
    turns, parabolic = branch.revolutions * math.pi, 2.0 / 3.0 * (1.0 - lam**3)
    if time > turns + parabolic:
        ratio = (turns + math.pi) / (8.0 * time) if branch.side < 0 else 8.0 * time / turns
        power = ratio ** (2.0 / 3.0)
        x, low, high = (power - 1.0) / (power + 1.0), -1.0, 1.0
    elif turns == 0.0 and time > 0.0:
        x = 1.0 + 1e-9 + 2.5 * parabolic * (parabolic - time) / (time * (1.0 - lam**5))
        low, high = 1.0, 4.0 * x
    else:
        return math.nan
    from_outside = False
    for _ in range(50):
        span = 1.0 - x * x
        y = math.sqrt(1.0 - lam * lam * span)
        taken = _time_taken(x, y, lam, turns)
        slope = (3.0 * taken * x - 2.0 + 2.0 * lam**3 * x / y) / span
        on_branch = slope * branch.side > 0.0
        if from_outside and not on_branch and turns > 0.0:
            return math.nan  # the time is convex in x, so Newton has stepped over its minimum
        from_outside = on_branch and taken > time
        low, high = (x, high) if from_outside == (branch.side < 0) else (low, x)
        step = (time - taken) / slope
        if on_branch and abs(step) < 1e-9:
            return x + step
        if turns == 0.0 and abs(taken - time) < 1e-9 * time and abs(span) < 1e-8:
            return x  # the parabola, where the slope is 0/0
        x = x + step if on_branch and low < x + step < high else 0.5 * (low + high)
    return math.nan


@kernel
def _long_arc(r1: Vector, r2: Vector, days: float, branch: Branch) -> tuple[Vector, Vector]:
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


@inlined
def _gauss_numbers(r1: Vector, r2: Vector, days: float) -> tuple[float, float, bool]:
    """His m and ℓ, and whether the arc is short enough for his series."""
    kappa_squared = 2.0 * (norm(r1) * norm(r2) + dot(r1, r2))
    kappa = math.sqrt(kappa_squared)
    m, ell = GM * days * days / (kappa * kappa_squared), 0.5 * ((norm(r1) + norm(r2)) / kappa - 1.0)
    return m, ell, (m < 0.25) & (ell < 0.15)


@inlined
def _velocities(r1: Vector, r2: Vector, g: float) -> tuple[Vector, Vector]:
    """From Lagrange's g."""
    mean_velocity, fall = (r2 - r1) / g, GM * g / (norm(r1) * norm(r2) + dot(r1, r2))
    return mean_velocity + (fall / norm(r1)) * r1, mean_velocity - (fall / norm(r2)) * r2


@kernel
def lambert(r1: Vector, r2: Vector, days: float, branch: Branch) -> tuple[Vector, Vector]:
    """The velocities at both ends, or NaN."""
    m, ell, is_short = _gauss_numbers(r1, r2, days)
    if branch.sense != 0 or not is_short:
        return _long_arc(r1, r2, days, branch)
    return _velocities(r1, r2, days / _sector_ratio(m, ell))


@inlined
def short_lambert(r1: Vector, r2: Vector, days: float) -> tuple[Vector, Vector, bool]:
    """The short way round, in two steps and so with no branch. Also says whether those were enough."""
    m, ell, is_short = _gauss_numbers(r1, r2, days)
    y = _first_sector_ratio(m)
    y += _sector_step(m, ell, y)
    step = _sector_step(m, ell, y)
    v1, v2 = _velocities(r1, r2, days / (y + step))
    return v1, v2, is_short & (abs(step) < 1e-5)
