"""p9: angular momentum, Laplace-Lenz and energy, with z1 and z2 left free."""

import numpy as np

from kilink.compiling import inlined, kernel
from kilink.integrals.conic import compiled_pair_of, planes_coincide, radial_velocities, rho1_roots
from kilink.integrals.elimination import Coefficients, ReducedXi, p9_of, reduced_xi
from kilink.integrals.laws import Pair
from kilink.integrals.polynomials import value_at
from kilink.integrals.roots import FINEST, STACK_SHAPE, positive_roots
from kilink.integrals.unrolling import unrolled
from kilink.orbits.attributable import Sighting

_reduced_xi, _p9_of, _value_at = unrolled(reduced_xi), unrolled(p9_of), unrolled(value_at)


def p9_workspace() -> np.ndarray:
    """Scratch memory for `p9_ranges`, one for each thread. Its last row takes the roots."""
    return np.empty((STACK_SHAPE[0] + 1, STACK_SHAPE[1]))


@kernel
def p9_polynomials(pair: Pair) -> tuple[Coefficients, ReducedXi]:
    xi = _reduced_xi(pair)
    return _p9_of(xi), xi


@inlined
def p9_rho1(pair: Pair, xi: ReducedXi, rho2: float) -> float:
    """At a root of p9, the point of the conic where ξ vanishes."""
    a11, a10 = _value_at(xi.a11, rho2), _value_at(xi.a10, rho2)
    a21, a20 = _value_at(xi.a21, rho2), _value_at(xi.a20, rho2)
    estimate = -(a11 * a10 + a21 * a20) / (a11 * a11 + a21 * a21)
    one, other = rho1_roots(pair.conic, rho2)
    return one if abs(one - estimate) < abs(other - estimate) else other


@kernel
def p9_ranges(first: Sighting, second: Sighting, work: np.ndarray, out: np.ndarray) -> int:
    """Fill rows of `out` (9 × 4) with (ρ1, ρ2, ρ̇1, ρ̇2) where both ranges are positive; return how many."""
    if planes_coincide(first, second):
        return 0
    pair = compiled_pair_of(first, second)
    p9, xi = p9_polynomials(pair)
    roots, count = work[-1], 0
    for k in range(positive_roots(p9, FINEST, work, roots)):
        rho1, rho2 = p9_rho1(pair, xi, roots[k]), roots[k]
        if rho1 > 0.0:
            out[count, 0], out[count, 1] = rho1, rho2
            out[count, 2], out[count, 3] = radial_velocities(pair, rho1, rho2)
            count += 1
    return count
