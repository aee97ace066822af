"""Elimination of ρ1 between the conic and the other laws, for any kind of number."""

from typing import NamedTuple

from kilink.integrals.laws import Body, Pair, bodies_at, xi_along_sight
from kilink.integrals.polynomials import Number, OnConic, Polynomial

Coefficients = tuple[Number, ...]  # from the constant term up


class ReducedXi(NamedTuple):
    """The projections of ξ on the conic: p̃1 = a11 ρ1 + a10 and p̃2 = a21 ρ1 + a20."""

    a11: Coefficients
    a10: Coefficients
    a21: Coefficients
    a20: Coefficients


def bodies_on_conic(pair: Pair) -> tuple[Body, Body]:
    """The two bodies with ρ1 and ρ2 left as unknowns."""
    q20, q10, q02, q01, q00 = pair.conic
    scale = -1 / q20
    beta, gamma = q10 * scale, Polynomial((q00, q01, q02)) * scale
    rho1 = OnConic(Polynomial(()), Polynomial((1,)), beta, gamma)
    rho2 = OnConic(Polynomial((0, 1)), Polynomial(()), beta, gamma)
    return bodies_at(pair, rho1, rho2)


def reduced_xi(pair: Pair) -> ReducedXi:
    first, second = bodies_on_conic(pair)
    p1, p2 = xi_along_sight(first, second), xi_along_sight(second, first)
    return ReducedXi(*(part.coefficients for part in (p1.slope, p1.constant, p2.slope, p2.constant)))


def p9_of(xi: ReducedXi) -> Coefficients:
    a11, a10, a21, a20 = map(Polynomial, xi)
    return (a11 * a20 - a10 * a21).coefficients


def g5_of(xi: ReducedXi) -> Coefficients:
    """g5 of the Gröbner basis element ρ1 + g5(ρ2), by Euclid's algorithm on the coefficients of ρ1."""
    slope, constant, next_slope, next_constant = map(Polynomial, xi)
    while len(next_slope.coefficients) > 1:
        quotient, remainder = divmod(slope, next_slope)
        slope, next_slope = next_slope, remainder
        constant, next_constant = next_constant, constant - quotient * next_constant
    return (next_constant * (1 / next_slope.coefficients[0])).coefficients
