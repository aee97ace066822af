import math

import numpy as np
import pytest
from numpy.polynomial import polynomial

from kilink.integrals.pipeline import diagnose, has_bound_orbit, polynomials_of
from kilink.integrals.published_gcd import MATRIX_SHAPE, epsilon_rank, fill_sylvester, truncated_euclid
from kilink.integrals.results import Outcome


@pytest.mark.parametrize("degree", range(1, 10))
def test_a_planted_divisor_is_found(degree):
    rng, matrix = np.random.default_rng(degree), np.empty(MATRIX_SHAPE)
    divisor = np.append(rng.uniform(-1.0, 1.0, degree), 1.0)
    p9, p18 = (
        tuple(np.convolve(divisor, np.append(rng.uniform(-1.0, 1.0, n - degree), 1.0))) for n in (9, 18)
    )
    fill_sylvester(p9, p18, matrix)
    assert epsilon_rank(matrix, 1e-10) == 27 - degree
    found = np.array(truncated_euclid(p9, p18, degree, matrix))
    np.testing.assert_allclose(found, np.pad(divisor, (0, 9 - degree)), rtol=1e-5)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-7])
def test_published_procedure_equals_lapack_and_numpy_division(decoys, solve, epsilon):
    outcomes, agrees = set(), []
    for ends, result in zip(decoys, solve(decoys, gcd_method="paper", epsilon=epsilon), strict=True):
        values = diagnose(*ends).singular_values
        degree = int(np.sum(values <= epsilon))
        has_gap = degree == np.sum(values <= epsilon * math.sqrt(27)) and degree <= 9
        assert result["gcd_degree"] == (degree if has_gap else -1)
        outcomes.add(result["gcd"]["outcome"])
        if has_gap and degree:
            _, divisor, dividend = polynomials_of(*ends)
            while len(divisor) - 1 > degree:
                dividend, divisor = divisor, polynomial.polydiv(dividend, divisor)[1]
            roots = polynomial.polyroots(divisor)
            found = result["gcd"]["roots"]
            expected = roots.real[(roots.imag == 0.0) & (roots.real > 1e-3)]
            found = found[found > 1e-3]
            agrees.append(len(found) == len(expected) and np.allclose(found, expected, rtol=1e-4))
    # Not all: where p9 has a huge root, Euclid's divisions blow up differences in rounding.
    assert np.mean(agrees) > 0.9
    assert {Outcome.NO_GAP, Outcome.BOUND_ORBIT} <= outcomes


def test_of_two_positive_rho1_the_paper_takes_the_one_of_p9(exact_pairs, solve):
    ends, ranges, _ = exact_pairs(300, "neo", gap_days=60.0)
    choices = 0
    for pair, (rho1, rho2), gcd in zip(
        ends, ranges, solve(ends, gcd_method="paper", epsilon=1e-11)["gcd"], strict=True
    ):
        q20, q10, *_ = diagnose(*pair).conic
        for solution in gcd["solutions"][abs(gcd["solutions"]["rho2_au"] - rho2) < 1e-6]:
            assert solution["rho1_au"] == pytest.approx(rho1, rel=1e-3)
            choices += -q10 / q20 - rho1 > 0.0
    assert choices >= 5


def test_shared_roots_are_roots_of_p18_within_epsilon_of_p9(decoys, solve):
    for result in solve(decoys, gcd_method="roots", epsilon=0.2):
        gcd, p9 = result["gcd"], result["p9"]
        assert result["gcd_degree"] == gcd["root_count"] <= p9["solution_count"]
        assert (gcd["outcome"] == Outcome.COPRIME) == (gcd["root_count"] == 0)
        for root in gcd["roots"][: gcd["root_count"]]:
            assert root in result["p18"]["solutions"]["rho2_au"]
            assert abs(p9["roots"] / root - 1.0).min() <= 0.2


def test_a_smaller_epsilon_drops_decoys_and_keeps_exact_pairs(exact_pairs, decoys, solve):
    loose, tight = (has_bound_orbit(solve(decoys, epsilon=epsilon), "gcd").sum() for epsilon in (0.3, 1e-4))
    assert tight < loose / 2
    assert has_bound_orbit(solve(exact_pairs(50)[0], epsilon=1e-4), "gcd").all()
