"""Recompute Tables 1 and 2 of Grassi and Gronchi with Gröbner bases, and check the bases of I and J.

    pip install 'kilink[paper]'
    python examples/paper_tables.py

The generators q1 … q9 are built from the paper's definitions on the rational data of its last appendix, and
share no code with kilink. The arithmetic is modulo a large prime. The exit status is 1 if anything differs.
"""

import sys
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import Any

import sympy
from sympy import Matrix, Poly, Rational

from kilink.integrals.elimination import p9_of
from kilink.integrals.laws import pair_of
from kilink.integrals.systems import p18_of
from kilink.orbits.attributable import Sighting
from kilink.orbits.vectors import Vector

PRIME = 2**31 - 1
# In the paper's lexicographic order.
UNKNOWNS = RHO1_DOT, RHO2_DOT, Z1, Z2, RHO1, RHO2 = sympy.symbols("rho1_dot rho2_dot z1 z2 rho1 rho2")

# The published counts, by the generators kept beside q1, q2 and q3.
_TWO_OF_LENZ = list(combinations((4, 5, 6), 2))
TABLE_1: dict[tuple[int, ...], int] = {
    (4, 5, 6, 7, 8, 9): 0,
    **{(4, 5, 6, 7, zeta): 0 for zeta in (8, 9)},
    (4, 5, 6, 8, 9): 0,
    **{(*two, 7, 8, 9): 0 for two in _TWO_OF_LENZ},
    (4, 5, 6, 7): 9,
    **{(4, 5, 6, zeta): 18 for zeta in (8, 9)},
    **{(*two, 7, zeta): 0 for two in _TWO_OF_LENZ for zeta in (8, 9)},
    **{(*two, 8, 9): 0 for two in _TWO_OF_LENZ},
    **{(one, 7, 8, 9): 0 for one in (4, 5, 6)},
}
TABLE_2: dict[tuple[int, ...], int] = {
    **{(4, 7, zeta): 20 for zeta in (8, 9)},
    (5, 7, 8): 20,
    (6, 7, 8): 24,
    (5, 7, 9): 24,
    (6, 7, 9): 20,
    **{(one, 8, 9): 40 for one in (4, 5, 6)},
    (7, 8, 9): 48,
}


def _sighting(sigma: str, tau: str, rates: tuple[int, int], q: str, q_dot: str) -> list[Matrix]:
    """e, ė, q and q̇, where σ and τ are the tangents of α/2 and δ/2."""
    (cos_a, sin_a), (cos_d, sin_d) = (
        ((1 - t**2) / (1 + t**2), 2 * t / (1 + t**2)) for t in map(Rational, (sigma, tau))
    )
    east, north = Matrix([-sin_a, cos_a, 0]), Matrix([-cos_a * sin_d, -sin_a * sin_d, cos_d])
    observer = (Matrix([Rational(part) for part in vector.split()]) for vector in (q, q_dot))
    return [north.cross(-east), rates[0] * cos_d * east + rates[1] * north, *observer]


APPENDIX = (
    _sighting("1/2", "1/3", (4, 1), "1 0 0", "1 1 1/2"),
    _sighting("2/3", "2/5", (-2, 5), "0 1 0", "-1 2 -1"),
)


def _integrals(sighting: list[Matrix], rho: Any, rho_dot: Any, z: Any) -> tuple[Any, ...]:
    """Angular momentum, Laplace-Lenz vector, energy and ζ, with μ = 1."""
    e, e_dot, q, q_dot = sighting
    r, v = q + rho * e, q_dot + rho_dot * e + rho * e_dot
    return r.cross(v), (v.dot(v) - z) * r - v.dot(r) * v, v.dot(v) / 2 - z, z**2 * r.dot(r) - 1


def generators() -> dict[int, Poly]:
    """q1 … q9, over the rationals."""
    c1, lenz1, energy1, zeta1 = _integrals(APPENDIX[0], RHO1, RHO1_DOT, Z1)
    c2, lenz2, energy2, zeta2 = _integrals(APPENDIX[1], RHO2, RHO2_DOT, Z2)
    (e1, _, q1, _), (e2, _, q2, _) = APPENDIX
    d1, d2 = q1.cross(e1), q2.cross(e2)
    w = d1.cross(d2)
    momentum = [(c1 - c2).dot(axis) for axis in (w, d1.cross(w), d2.cross(w))]
    lenz = [(lenz1 - lenz2).dot(axis) for axis in (e1.cross(e2), d2, d1)]
    laws = [*momentum, *lenz, energy1 - energy2, zeta1, zeta2]
    return {index: Poly(law, *UNKNOWNS) for index, law in enumerate(laws, start=1)}


def _modular(polynomial: Poly) -> Poly:
    return polynomial.clear_denoms(convert=True)[1].set_modulus(PRIME)


def graded_basis(laws: dict[int, Poly], kept: Sequence[int]) -> Any:
    chosen = [_modular(laws[index]) for index in (1, 2, 3, *kept)]
    return sympy.groebner(chosen, *UNKNOWNS, order="grevlex", modulus=PRIME)


def count_solutions(basis: Any) -> int:
    """With multiplicity: the number of monomials that no leading monomial divides."""
    leading = [polynomial.monoms(order="grevlex")[0] for polynomial in basis.polys]
    if (0,) * len(UNKNOWNS) in leading:
        return 0
    if not basis.is_zero_dimensional:
        raise ValueError("the system has infinitely many solutions")
    bounds = [min(powers[k] for powers in leading if powers[k] == sum(powers)) for k in range(len(UNKNOWNS))]
    return sum(
        not any(all(a <= b for a, b in zip(powers, monomial, strict=True)) for powers in leading)
        for monomial in product(*map(range, bounds))
    )


def appendix_sightings() -> Iterator[Sighting]:
    """In exact fractions, as kilink's algebra takes them."""
    for sighting in APPENDIX:
        exact: Any = [[Fraction(x.p, x.q) for x in vector] for vector in sighting]
        yield Sighting(0.0, *(Vector(*vector) for vector in exact))


def kilink_polynomials() -> dict[str, tuple[Fraction, ...]]:
    pair = pair_of(*appendix_sightings())
    return {"p9": p9_of(pair), "p18": p18_of(pair, epoch=2, mu=1).coefficients}


def has_stated_shape(lex_basis: Any, degree: int) -> bool:
    """Whether it is {ρ̇1 + g1, ρ̇2 + g2, z1 + g3, z2 + g4, ρ1 + g5, p}, all in ρ2, with deg g < deg p."""
    if len(lex_basis.exprs) != len(UNKNOWNS):
        return False
    parts = [element - unknown for element, unknown in zip(lex_basis.exprs, (*UNKNOWNS[:-1], 0), strict=True)]
    *lower, last = (sympy.degree(part, RHO2) for part in parts)
    return all(part.free_symbols <= {RHO2} for part in parts) and max(lower) < last == degree


def ends_in(lex_basis: Any, coefficients: Sequence[Fraction]) -> bool:
    expected = _modular(Poly(list(reversed(coefficients)), RHO2)).monic()
    return Poly(lex_basis.exprs[-1], RHO2, modulus=PRIME).monic() == expected


def main() -> int:
    laws, checks = generators(), []
    for title, table in (("Table 1: over-determined", TABLE_1), ("Table 2: balanced", TABLE_2)):
        print(f"{title}\n{'q1 q2 q3 and':20}published  computed")
        for kept, published in table.items():
            count = count_solutions(graded_basis(laws, kept))
            checks.append(count == published)
            print(f"{' '.join(f'q{index}' for index in kept):20}{published:9}{count:10}", flush=True)
        print()
    for ideal, kept, name in (("I", (4, 5, 6, 7), "p9"), ("J", (4, 5, 6, 9), "p18")):
        basis, polynomial = graded_basis(laws, kept).fglm("lex"), kilink_polynomials()[name]
        checks += [has_stated_shape(basis, TABLE_1[kept]), ends_in(basis, polynomial)]
        print(
            f"Lexicographic basis of {ideal}: stated shape {checks[-2]}, ends in kilink's {name} {checks[-1]}"
        )
    print("All agrees with the paper." if all(checks) else "Something DIFFERS from the paper.")
    return 0 if all(checks) else 1


if __name__ == "__main__":
    sys.exit(main())
