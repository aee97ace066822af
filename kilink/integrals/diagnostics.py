"""The intermediate quantities of one pair, for plots and for readers of the paper."""

import numpy as np

from kilink.integrals.choices import DEFAULT_EPSILON
from kilink.integrals.conic import pair_of_records
from kilink.integrals.elimination import Coefficients
from kilink.integrals.laws import Quadratic
from kilink.integrals.p9 import p9_coefficients
from kilink.integrals.p18 import SAMPLES_SIZE, p18_coefficients
from kilink.integrals.pipeline import is_degenerate, resolve_gcd_choice, solve_pair
from kilink.integrals.results import Diagnostics
from kilink.integrals.sylvester import MATRIX_SHAPE, ORDER, fill_sylvester


def polynomials_of(first: np.void, second: np.void) -> tuple[Quadratic, Coefficients, Coefficients]:
    """The conic, p9 and p18 of two ATTRIBUTABLE records. Coefficients run from the constant term up."""
    pair = pair_of_records(first, second)
    return pair.conic, p9_coefficients(pair), p18_coefficients(pair, np.empty(SAMPLES_SIZE))


def diagnose(
    first: np.void, second: np.void, epsilon: float | None = None, gcd_method: str | None = None
) -> Diagnostics:
    """For two ATTRIBUTABLE records, the earlier first. The ε returned is the one for singular values."""
    gcd_method, epsilon = resolve_gcd_choice(gcd_method, epsilon)
    if gcd_method != "paper":
        epsilon = DEFAULT_EPSILON["paper"]
    conic, p9, p18 = polynomials_of(first, second)
    if is_degenerate(solve_pair(first, second)):
        return Diagnostics(conic, np.empty(0), epsilon)
    matrix = np.empty(MATRIX_SHAPE)
    fill_sylvester(p9, p18, matrix)
    return Diagnostics(conic, np.linalg.svd(matrix[:ORDER, :ORDER], compute_uv=False), epsilon)
