"""p9: angular momentum, Laplace-Lenz and energy, with z1 and z2 left free."""

import math

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.compiling.unrolling import unrolled
from kilink.integrals.conic import compiled_pair_of, planes_coincide, radial_velocities, rho1_roots
from kilink.integrals.elimination import Coefficients, p9_of
from kilink.integrals.laws import Pair, bodies_at, xi_along_sight
from kilink.integrals.roots import FINEST, STACK_SHAPE, positive_roots
from kilink.orbits.attributable import Sighting

_p9_of = unrolled(p9_of)


def p9_workspace() -> np.ndarray:
    """Scratch memory for `p9_ranges`, one for each thread. Its last row takes the roots."""
    return np.empty((STACK_SHAPE[0] + 1, STACK_SHAPE[1]))


@kernel
def p9_coefficients(pair: Pair) -> Coefficients:
    return _p9_of(pair)


@unrolled
def _xi_residual(pair: Pair, rho1: float, rho2: float) -> float:
    """(ξ·e1)² + (ξ·e2)², over the power of the ranges with which it grows."""
    first, second = bodies_at(pair, rho1, rho2)
    p1, p2, size = xi_along_sight(first, second), xi_along_sight(second, first), 1 + rho1 * rho1 + rho2 * rho2
    return (p1 * p1 + p2 * p2) / math.prod([size] * 5)


@kernel
def p9_rho1(pair: Pair, rho2: float) -> float:
    """At a root of p9, the point of the conic where ξ vanishes."""
    one, other = rho1_roots(pair.conic, rho2)
    return one if _xi_residual(pair, one, rho2) < _xi_residual(pair, other, rho2) else other


@kernel
def p9_ranges(first: Sighting, second: Sighting, work: np.ndarray, out: np.ndarray) -> int:
    """Fill rows of `out` (9 × 4) with (ρ1, ρ2, ρ̇1, ρ̇2) where both ranges are positive; return how many."""
    if planes_coincide(first, second):
        return 0
    pair = compiled_pair_of(first, second)
    roots, count = work[-1], 0
    for k in range(positive_roots(p9_coefficients(pair), FINEST, work, roots)):
        rho1, rho2 = p9_rho1(pair, roots[k]), roots[k]
        if rho1 > 0.0:
            out[count, 0], out[count, 1] = rho1, rho2
            out[count, 2], out[count, 3] = radial_velocities(pair, rho1, rho2)
            count += 1
    return count
