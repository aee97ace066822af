"""Polynomials over any kind of number. One in (ρ1, ρ2) is one in ρ1 whose coefficients are ones in ρ2."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

Number = Any  # a float, a fraction, a complex or multiprecision number, or a polynomial over them


class Polynomial:
    """Coefficients run from the constant term up. The degree is formal: leading zeros are kept."""

    def __init__(self, coefficients: Iterable[Number]) -> None:
        self.coefficients = tuple(coefficients)

    def __add__(self, other: Number) -> Polynomial:
        terms = other.coefficients if isinstance(other, Polynomial) else (other,)
        return Polynomial(a + b for a, b in zip_longest(self.coefficients, terms, fillvalue=0))

    def __mul__(self, other: Number) -> Polynomial:
        factors = other.coefficients if isinstance(other, Polynomial) else (other,)
        if not (self.coefficients and factors):
            return Polynomial(())
        product = [0] * (len(self.coefficients) + len(factors) - 1)
        for i, a in enumerate(self.coefficients):
            for j, b in enumerate(factors):
                product[i + j] += a * b
        return Polynomial(product)

    def __neg__(self) -> Polynomial:
        return Polynomial(-a for a in self.coefficients)

    def __sub__(self, other: Number) -> Polynomial:
        return self + -other

    __radd__, __rmul__ = __add__, __mul__

    def __divmod__(self, divisor: Polynomial) -> tuple[Polynomial, Polynomial]:
        *lower, leading = divisor.coefficients
        rest, quotient = list(self.coefficients), []
        while len(rest) > len(lower):
            quotient.append(rest.pop() / leading)
            for k, term in enumerate(lower, start=len(rest) - len(lower)):
                rest[k] -= quotient[-1] * term
        return Polynomial(reversed(quotient)), Polynomial(rest)


def value_at(coefficients: tuple[Number, ...], x: Number) -> Number:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value
