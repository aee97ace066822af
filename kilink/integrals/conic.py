"""The conic q = 0 in kernels: its points, their radial velocities, and when there is no conic."""

import math

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import unrolled
from kilink.integrals.laws import Pair, Quadratic, pair_of, quadratic_at
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.vectors import cross, dot

# Below this sine of the angle between D1 and D2, rounding errors swamp the radial velocities.
_MIN_SINE = 1e-7

compiled_pair_of = unrolled(pair_of)
_quadratic_at = unrolled(quadratic_at)


@kernel
def pair_of_records(first: Attributable, second: Attributable) -> Pair:
    """For two ATTRIBUTABLE records."""
    return compiled_pair_of(sighting_of(first), sighting_of(second))


@inlined
def planes_coincide(first: Sighting, second: Sighting) -> bool:
    """Whether D1 × D2 vanishes: the Sun, both observers and both lines of sight lie in one plane."""
    w = cross(cross(first.q, first.e), cross(second.q, second.e))
    return not dot(w, w) > _MIN_SINE**2 * dot(first.q, first.q) * dot(second.q, second.q)


@inlined
def rho1_roots(conic: Quadratic, rho2: float) -> tuple[float, float]:
    """The two ρ1 at this ρ2, or NaN where they are complex."""
    constant = (conic.q02 * rho2 + conic.q01) * rho2 + conic.q00
    root = math.sqrt(conic.q10 * conic.q10 - 4.0 * conic.q20 * constant)
    half_sum = -0.5 * (conic.q10 + math.copysign(root, conic.q10))
    return half_sum / conic.q20, constant / half_sum


@inlined
def radial_velocities(pair: Pair, rho1: float, rho2: float) -> tuple[float, float]:
    return _quadratic_at(pair.rho1_dot, rho1, rho2), _quadratic_at(pair.rho2_dot, rho1, rho2)
