"""Ways to compute an ε-gcd of p9 and p18, in NumPy and for many pairs at once.

Polynomials are rows of coefficients from the constant term up, or rows of roots. NaN pads rows of roots.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

Roots = np.ndarray


def roots_of(polynomials: np.ndarray) -> Roots:
    count, degree = polynomials.shape[0], polynomials.shape[1] - 1
    companion = np.zeros((count, degree, degree)) + np.eye(degree, k=-1)
    with np.errstate(all="ignore"):
        companion[:, :, -1] = np.nan_to_num(
            -polynomials[:, :-1] / polynomials[:, -1:], posinf=0.0, neginf=0.0
        )
    return np.linalg.eigvals(companion[:, ::-1, ::-1]).astype(complex)


def _monic_with(roots: Roots) -> np.ndarray:
    """Rows must have equally many roots."""
    polynomials = np.ones((len(roots), 1), complex)
    for root in roots[~np.isnan(roots)].reshape(len(roots), -1).T:
        polynomials = np.pad(polynomials, ((0, 0), (1, 0))) - np.pad(
            polynomials * root[:, None], ((0, 0), (0, 1))
        )
    return polynomials.real


def _without_observer(roots9: Roots, roots18: Roots) -> tuple[Roots, Roots]:
    """The observer's own orbit nearly satisfies every law, so each polynomial has a real root near 0."""

    def without_least(roots: Roots) -> Roots:
        size = np.where(roots.imag == 0.0, np.abs(roots), np.inf)
        return np.where((size == size.min(axis=1, keepdims=True)) & (size < 0.5), np.nan, roots)

    return without_least(roots9), without_least(roots18)


def _without_straight_lines(roots9: Roots, roots18: Roots) -> tuple[Roots, Roots]:
    """Where the speed is so high that μ hardly matters, a root of p9 is nearly a double root of p18."""
    roots9, roots18 = _without_observer(roots9, roots18)
    close = np.abs(roots9[:, :, None] - roots18[:, None, :]) < 0.01 * np.abs(roots9[:, :, None])
    shared = close.sum(axis=2) >= 2
    return np.where(shared, np.nan, roots9), np.where(
        (close & shared[:, :, None]).any(axis=1), np.nan, roots18
    )


DEFLATIONS: dict[str, Callable[[Roots, Roots], tuple[Roots, Roots]]] = {
    "none": lambda roots9, roots18: (roots9, roots18),
    "observer": _without_observer,
    "straight lines": _without_straight_lines,
}


def _bombieri_norm(polynomials: np.ndarray) -> np.ndarray:
    degree = polynomials.shape[1] - 1
    return np.sqrt(polynomials**2 @ [1 / math.comb(degree, k) for k in range(degree + 1)])


SCALINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "unit norm": lambda polynomials: np.linalg.norm(polynomials, axis=1),
    "monic": lambda polynomials: polynomials[:, -1],
    "Bombieri": _bombieri_norm,
}


def _sylvester(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    m, n = a.shape[1] - 1, b.shape[1] - 1
    matrix = np.zeros((len(a), m + n, m + n))
    for shift in range(n):
        matrix[:, shift, shift : shift + m + 1] = a
    for shift in range(m):
        matrix[:, n + shift, shift : shift + n + 1] = b
    return matrix


def _by_euclid(a: np.ndarray, b: np.ndarray, null_space: np.ndarray) -> Roots:
    divisor, dividend = (a, b) if a.shape[1] <= b.shape[1] else (b, a)
    while divisor.shape[1] - 1 > null_space.shape[1]:
        rest = dividend.copy()
        while rest.shape[1] >= divisor.shape[1]:
            with np.errstate(all="ignore"):
                rest[:, -divisor.shape[1] :] -= rest[:, -1:] / divisor[:, -1:] * divisor
            rest = rest[:, :-1]
        dividend, divisor = divisor, rest
    return roots_of(divisor)


def _by_null_space(a: np.ndarray, b: np.ndarray, null_space: np.ndarray) -> Roots:
    """A shared root x puts (1, x, x², …) in the null space, so it is an eigenvalue of the shift."""
    return np.linalg.eigvals(null_space[:, :, 1:] @ np.linalg.pinv(null_space[:, :, :-1]))


EXTRACTIONS = {"Euclid": _by_euclid, "null space": _by_null_space}


def _equal_degrees(roots9: Roots, roots18: Roots) -> Iterator[np.ndarray]:
    degrees = np.column_stack([(~np.isnan(roots)).sum(axis=1) for roots in (roots9, roots18)])
    for key in np.unique(degrees[degrees.min(axis=1) > 0], axis=0):
        yield np.flatnonzero((degrees == key).all(axis=1))


def sylvester_gcds(
    roots9: Roots, roots18: Roots, scaling: str, unit_au: float, epsilons: Sequence[float]
) -> dict[tuple[str, str, float], Roots]:
    """The divisor's roots for each (rank rule, extraction, ε). The rule "gap" is the paper's."""
    keys = [(rule, how, epsilon) for rule in ("gap", "no gap") for how in EXTRACTIONS for epsilon in epsilons]
    found = {key: np.full(roots9.shape, np.nan, complex) for key in keys}
    for rows in _equal_degrees(roots9, roots18):
        a, b = (_monic_with(roots[rows] / unit_au) for roots in (roots9, roots18))
        a, b = (polynomials / SCALINGS[scaling](polynomials)[:, None] for polynomials in (a, b))
        _, values, right = np.linalg.svd(_sylvester(a, b))
        below, below_gap = (
            (values[:, :, None] <= factor * np.array(epsilons)).sum(axis=1)
            for factor in (1.0, math.sqrt(values.shape[1]))
        )
        for degree in range(1, min(a.shape[1], b.shape[1])):
            some = (below == degree).any(axis=1)
            roots = {how: by(a[some], b[some], right[some, -degree:]) for how, by in EXTRACTIONS.items()}
            for rule, how, epsilon in keys:
                k = epsilons.index(epsilon)
                chosen = (below[some, k] == degree) & ((below_gap[some, k] == degree) | (rule == "no gap"))
                found[rule, how, epsilon][rows[some][chosen], :degree] = unit_au * roots[how][chosen]
    return found
