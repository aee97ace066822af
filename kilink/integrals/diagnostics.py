"""The intermediate quantities of one pair, for plots and for readers of the paper."""

from typing import Any

import numpy as np

from kilink.compiling import kernel
from kilink.integrals.choices import DEFAULT_EPSILON
from kilink.integrals.conic import compiled_pair_of
from kilink.integrals.elimination import Coefficients
from kilink.integrals.laws import Quadratic
from kilink.integrals.p9 import p9_polynomials
from kilink.integrals.p18 import SAMPLES_SIZE, p18_coefficients
from kilink.integrals.pipeline import is_degenerate, resolve_gcd_choice, solve_pairs
from kilink.integrals.results import Diagnostics
from kilink.integrals.sylvester import MATRIX_SHAPE, ORDER, fill_sylvester
from kilink.orbits.attributable import ATTRIBUTABLE, sighting_of


@kernel
def _polynomials(
    first: Any, second: Any, samples: np.ndarray
) -> tuple[Quadratic, Coefficients, Coefficients]:
    pair = compiled_pair_of(sighting_of(first), sighting_of(second))
    return pair.conic, p9_polynomials(pair)[0], p18_coefficients(pair, samples)


def polynomials_of(first: np.void, second: np.void) -> tuple[Quadratic, Coefficients, Coefficients]:
    """The conic, p9 and p18 of two ATTRIBUTABLE records. Coefficients run from the constant term up."""
    return _polynomials(first, second, np.empty(SAMPLES_SIZE))


def diagnose(
    first: np.void, second: np.void, epsilon: float | None = None, gcd_method: str | None = None
) -> Diagnostics:
    """For two ATTRIBUTABLE records, the earlier first. The ε returned is the one for singular values."""
    gcd_method, epsilon = resolve_gcd_choice(gcd_method, epsilon)
    if gcd_method != "paper":
        epsilon = DEFAULT_EPSILON["paper"]
    conic, p9, p18 = polynomials_of(first, second)
    if is_degenerate(solve_pairs(np.array([first, second], ATTRIBUTABLE), np.array([0]), np.array([1])))[0]:
        return Diagnostics(conic, np.empty(0), epsilon)
    matrix = np.empty(MATRIX_SHAPE)
    fill_sylvester(p9, p18, matrix)
    return Diagnostics(conic, np.linalg.svd(matrix[:ORDER, :ORDER], compute_uv=False), epsilon)
