"""The ε-gcd by roots: the factor of p18 whose roots p9 shares to a relative distance ε, in ρ1 and ρ2 alike.

Only roots that have an orbit take part. That deflates what the polynomials nearly share for any pair: complex
roots, the twins from squaring, and the observer's own orbit.
"""

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.integrals.results import Outcome, RootSolution
from kilink.integrals.solutions import conclude, is_solved


@inlined
def _nearest(solution: RootSolution, candidates: np.ndarray, epsilon: float) -> int:
    """The index of the nearest candidate within ε, or −1."""
    nearest, least = -1, epsilon
    for k in range(len(candidates)):
        ratio1, ratio2 = solution.rho1_au / candidates[k].rho1_au, solution.rho2_au / candidates[k].rho2_au
        distance = max(abs(ratio1 - 1.0), abs(ratio2 - 1.0))
        if distance <= least:
            nearest, least = k, distance
    return nearest


@kernel
def gcd_by_roots(epsilon: float, algebra: np.ndarray) -> None:
    """Fill in the ε-gcd of ALGEBRA records whose p9 and p18 are solved."""
    for row in range(len(algebra)):
        result = algebra[row]
        if not is_solved(result):
            continue
        candidates, gcd, shared_bits = result.p18.solutions[: result.p18.solution_count], result.gcd, 0
        for k in range(result.p9.solution_count):
            nearest = _nearest(result.p9.solutions[k], candidates, epsilon)
            shared_bits |= 1 << nearest if nearest >= 0 else 0
        degree = 0
        for k in range(len(candidates)):
            if shared_bits >> k & 1:
                gcd.roots[degree], gcd.solutions[degree] = candidates[k].rho2_au, candidates[k]
                degree += 1
        result.gcd_degree = gcd.root_count = gcd.solution_count = degree
        conclude(gcd, True)
        if degree == 0:
            gcd.outcome = Outcome.COPRIME.value
