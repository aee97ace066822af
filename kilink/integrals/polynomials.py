"""Polynomials in ρ2, and polynomials in (ρ1, ρ2) on the conic q = 0, over any kind of number."""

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


class OnConic:
    """constant(ρ2) + slope(ρ2) ρ1. On the conic ρ1² = β ρ1 + γ(ρ2), so every polynomial reduces to this."""

    def __init__(self, constant: Polynomial, slope: Polynomial, beta: Number, gamma: Polynomial) -> None:
        self.constant, self.slope, self.beta, self.gamma = constant, slope, beta, gamma

    def _like(self, constant: Polynomial, slope: Polynomial) -> OnConic:
        return OnConic(constant, slope, self.beta, self.gamma)

    def __add__(self, other: Number) -> OnConic:
        if isinstance(other, OnConic):
            return self._like(self.constant + other.constant, self.slope + other.slope)
        return self._like(self.constant + other, self.slope)

    def __mul__(self, other: Number) -> OnConic:
        if not isinstance(other, OnConic):
            return self._like(self.constant * other, self.slope * other)
        square = self.slope * other.slope
        return self._like(
            self.constant * other.constant + square * self.gamma,
            self.constant * other.slope + self.slope * other.constant + square * self.beta,
        )

    def __neg__(self) -> OnConic:
        return self._like(-self.constant, -self.slope)

    def __sub__(self, other: Number) -> OnConic:
        return self + -other

    __radd__, __rmul__ = __add__, __mul__

    def resultant_with_conic(self) -> Polynomial:
        """The product of the values at the two ρ1 that the conic gives for each ρ2."""
        constant, slope = self.constant, self.slope
        return constant * (constant + slope * self.beta) - slope * slope * self.gamma
