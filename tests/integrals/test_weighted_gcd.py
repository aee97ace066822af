"""The weighted ε-gcd, against the polynomials themselves and the χ² law."""

import numpy as np
import pytest
from scipy import stats

from kilink.integrals.pipeline import has_bound_orbit, resolve_gcd_choice
from kilink.integrals.results import Outcome
from kilink.orbits.vectors import Vector, east_of
from kilink.parameters.pairs import PLANETS_RATE_ERROR_RAD_DAY2, PLANETS_SATURATE_DAYS, RATE_MODEL_ERROR


def blurred(ends, seed=0):
    """With the noise that the weights assume."""
    rng, noisy = np.random.default_rng(seed), ends.copy()
    planets = PLANETS_RATE_ERROR_RAD_DAY2 * min(np.ptp(ends["mjd_tdb"]), PLANETS_SATURATE_DAYS)
    for end in noisy.ravel():
        east = np.array(east_of(Vector(*end["direction"])))
        xx, xy, yy = end["rate_cov_rad2_day2"]
        model = RATE_MODEL_ERROR**2 * end["rate_rad_day"] @ end["rate_rad_day"] + planets**2
        error = rng.multivariate_normal([0.0, 0.0], [[xx + model, xy], [xy, yy + model]])
        end["rate_rad_day"] += error @ [east, np.cross(end["direction"], east)]
    return noisy


@pytest.mark.parametrize("kind, gap_days", [("mba", 20.0), ("neo", 40.0), ("mba", 900.0)])
def test_p9_and_p18_of_the_adjusted_attributables_share_the_root(exact_pairs, solve, kind, gap_days):
    ends = blurred(exact_pairs(100, kind, gap_days)[0])
    before = solve(ends)
    accepted = has_bound_orbit(before, "gcd")
    ends["rate_rad_day"][accepted] = before["gcd_rates_rad_day"][accepted]
    after, root = solve(ends)[accepted], before["gcd"]["solutions"][accepted, :1]

    def shared(algebra):
        misses = [
            np.maximum(
                *(abs(algebra[name]["solutions"][key] / root[key] - 1.0) for key in ("rho1_au", "rho2_au"))
            )
            for name in ("p9", "p18")
        ]
        return np.maximum(*(miss.min(axis=1) for miss in misses)) < 1e-5

    assert accepted.mean() > 0.97
    assert shared(after).mean() > 0.97  # not all: rounding can turn a double root complex
    assert shared(before[accepted]).mean() < 0.05


@pytest.mark.parametrize("gap_days", [60.0, 900.0])
def test_epsilon_squared_is_a_chi2_with_one_degree_of_freedom(exact_pairs, solve, gap_days):
    squares = solve(blurred(exact_pairs(1000, gap_days=gap_days)[0]))["gcd_epsilon"] ** 2
    assert stats.kstest(squares, stats.chi2(1).cdf).statistic < 0.06
    assert np.mean(squares > 9.0) < 0.01


def test_epsilon_is_the_size_of_the_change_in_the_rates_own_errors(exact_pairs, solve):
    ends = blurred(exact_pairs(20)[0])
    for pair, result in zip(ends, solve(ends, gcd_method="weighted", epsilon=10.0), strict=True):
        total = 0.0
        for end, rate in zip(pair, result["gcd_rates_rad_day"], strict=True):
            east = np.array(east_of(Vector(*end["direction"])))
            change = [east, np.cross(end["direction"], east)] @ (rate - end["rate_rad_day"])
            model = RATE_MODEL_ERROR**2 * end["rate_rad_day"] @ end["rate_rad_day"]
            cov = end["rate_cov_rad2_day2"][[[0, 1], [1, 2]]] + model * np.eye(2)
            total += change @ np.linalg.solve(cov, change)
        assert result["gcd_epsilon"] == pytest.approx(np.sqrt(total), rel=0.01)


def test_exact_pairs_need_no_change_and_give_their_orbit(exact_pairs, solve):
    ends, ranges, elements = exact_pairs(50)
    algebra = solve(ends)
    root = algebra["gcd"]["solutions"][:, 0]
    assert algebra["gcd_epsilon"].max() < 1e-4
    assert root["rho2_au"] == pytest.approx(ranges[:, 1], rel=1e-4)
    assert root["elements"][:, :3] == pytest.approx(elements[:, :3], abs=1e-2)
    assert root["perihelion"][:, 0] == pytest.approx(elements[:, 0] * (1.0 - elements[:, 1]), rel=1e-3)


def test_the_tolerance_decides_but_does_not_change_the_least_epsilon(decoys, solve):
    usual, loose = solve(decoys), solve(decoys, gcd_method="weighted", epsilon=30.0)
    np.testing.assert_array_equal(usual["gcd_epsilon"], loose["gcd_epsilon"])
    assert np.array_equal(usual["gcd"]["outcome"] == Outcome.COPRIME, usual["gcd_epsilon"] > 3.0)
    assert has_bound_orbit(usual, "gcd").mean() < 0.1 < has_bound_orbit(loose, "gcd").mean()


def test_epsilon_alone_is_still_a_distance_between_roots():
    assert resolve_gcd_choice(None, None) == ("weighted", 3.0)
    assert resolve_gcd_choice(None, 0.2) == ("roots", 0.2)
    assert resolve_gcd_choice("weighted", 2.0) == ("weighted", 2.0)
