"""Elimination of ρ1 between the conic and the other laws, for any kind of number.

On the conic ρ1² = β ρ1 + γ(ρ2), so a polynomial Σ a_i(ρ2) ρ1^i reduces to one that is linear in ρ1. The paper
takes resultants of those. But β is large whenever q20 is small, and their leading terms then cancel, at a
loss of all digits. The sums here are the same resultants with the cancelling terms left out.
"""

from kilink.integrals.laws import Body, Pair, bodies_at, xi_along_sight
from kilink.integrals.polynomials import Number, Polynomial, value_at

Coefficients = tuple[Number, ...]  # from the constant term up

_ZERO = Polynomial(())
_RHO1, _RHO2 = Polynomial((_ZERO, Polynomial((1,)))), Polynomial((Polynomial((0, 1)),))


def unknown_bodies(pair: Pair) -> tuple[Body, Body]:
    """The two bodies with ρ1 and ρ2 left as unknowns."""
    return bodies_at(pair, _RHO1, _RHO2)


def _beta_gamma(pair: Pair) -> tuple[Number, Polynomial]:
    q20, q10, q02, q01, q00 = pair.conic
    scale = -1 / q20
    return q10 * scale, Polynomial((q00, q01, q02)) * scale


def _tails(terms: Coefficients, beta: Number, gamma: Polynomial) -> list[Polynomial]:
    """T_i = Σ a_(i+h) β_h for h ≥ 1, with the paper's β_h. The polynomial reduces to T_0 ρ1 + a_0 + γ T_1."""
    tails = [_ZERO, _ZERO]
    for term in reversed(terms[1:]):
        tails.insert(0, tails[0] * beta + tails[1] * gamma + term)
    return tails


def resultant_with_conic(pair: Pair, law: Polynomial) -> Polynomial:
    """The product of the law's values at the two ρ1 that the conic gives for each ρ2."""
    beta, gamma = _beta_gamma(pair)
    tails = _tails(law.coefficients, beta, gamma)
    terms = ((tails[i] * beta + tails[i + 1] * gamma * 2 + a) * a for i, a in enumerate(law.coefficients))
    return value_at(tuple(terms), -gamma)


def _xi_projections(pair: Pair) -> tuple[Coefficients, Coefficients]:
    """The paper's a_(1,h) and a_(2,h) for h = 0 … 5."""
    first, second = unknown_bodies(pair)
    return (*xi_along_sight(first, second).coefficients, _ZERO), xi_along_sight(second, first).coefficients


def p9_of(pair: Pair) -> Coefficients:
    """ã11 ã20 − ã10 ã21."""
    (p1, p2), (beta, gamma) = _xi_projections(pair), _beta_gamma(pair)
    tails1, tails2 = _tails(p1, beta, gamma), _tails(p2, beta, gamma)
    return value_at(tuple(tails1[i] * p2[i] - tails2[i] * p1[i] for i in range(5)), -gamma).coefficients


def g5_of(pair: Pair) -> Coefficients:
    """g5 of the Gröbner basis element ρ1 + g5(ρ2), by Euclid's algorithm on ã11 and ã21."""
    (p1, p2), (beta, gamma) = _xi_projections(pair), _beta_gamma(pair)
    (slope, tail, *_), (next_slope, next_tail, *_) = _tails(p1, beta, gamma), _tails(p2, beta, gamma)
    constant, next_constant = tail * gamma + p1[0], next_tail * gamma + p2[0]
    while len(next_slope.coefficients) > 1:
        quotient, remainder = divmod(slope, next_slope)
        slope, next_slope = next_slope, remainder
        constant, next_constant = next_constant, constant - quotient * next_constant
    return (next_constant * (1 / next_slope.coefficients[0])).coefficients
