"""A pair's odds and its likeliest orbit, against plain integration."""

import numpy as np
import pytest

from kilink.compiling.kernels import kernel
from kilink.evidence.expectation import attributable_density
from kilink.evidence.population import phase_space_density
from kilink.evidence.valley import survey_valley
from kilink.evidence.verdicts import Reason, Verdict
from kilink.fitting.admissible import zone_bits
from kilink.fitting.pair_model import PairProblem, chi2_of, is_bound, pair_problem, trial_at
from kilink.orbits.appearance import dimming
from kilink.orbits.attributable import sighting_of
from kilink.orbits.lambert import SHORT_WAY, lambert
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.pairing.pairs import fit_listed
from kilink.parameters.pairs import CHI2_LIMIT
from tests.surveys import simulated_pairs


@kernel
def _sum_over_ranges_and_range_rates(attributable, ranges, range_rates):
    """d³r d³v = ρ⁴ dρ dρ̇ per steradian and (rad/day)²."""
    seen, total = sighting_of(attributable), 0.0
    for rho in ranges:
        r = seen.q + rho * seen.e
        size = attributable.magnitude - dimming(r, rho * seen.e)
        for rho_dot in range_rates:
            total += phase_space_density(r, seen.q_dot + rho_dot * seen.e + rho * seen.e_dot, size) * rho**5
    return total * np.log(ranges[1] / ranges[0]) * (range_rates[1] - range_rates[0])


@kernel
def _sum_over_both_ranges(a, b, log_ranges, log_ratios):
    """The bodies at both places, times the likelihood of the rates. ∂v1/∂r2 is by finite differences."""
    problem, total = pair_problem(a, b), 0.0
    for log_rho in log_ranges:
        for log_ratio in log_ratios:
            trial = trial_at(problem, SHORT_WAY, log_rho, log_ratio)
            if is_bound(trial):
                (t1, r1, v1), (t2, r2, _) = trial.state1, trial.state2
                x = lambert(r1, r2 + Vector(1e-6, 0.0, 0.0), t2 - t1, SHORT_WAY)[0] - v1
                y = lambert(r1, r2 + Vector(0.0, 1e-6, 0.0), t2 - t1, SHORT_WAY)[0] - v1
                z = lambert(r1, r2 + Vector(0.0, 0.0, 1e-6), t2 - t1, SHORT_WAY)[0] - v1
                rho1, rho2 = norm(r1 - problem.first.q), norm(r2 - problem.second.q)
                bodies = phase_space_density(r1, v1, a.magnitude - dimming(r1, r1 - problem.first.q))
                volume = abs(dot(x, cross(y, z))) * 1e18 * (rho1 * rho2) ** 3
                total += bodies * volume * np.exp(-0.5 * chi2_of(trial))
    return total * (log_ranges[1] - log_ranges[0]) * (log_ratios[1] - log_ratios[0])


@pytest.mark.parametrize("kind", ["mba", "neo", "interstellar"])
def test_the_density_of_attributables_is_the_sum_over_a_fine_grid(kind, tmp_path):
    attributables = simulated_pairs(tmp_path, 10, kind)[0].attributables
    grids = np.geomspace(0.01, 1000.0, 400), np.linspace(-0.15, 0.15, 1200)
    errors = np.log(
        [attributable_density(a) / _sum_over_ranges_and_range_rates(a, *grids) for a in attributables]
    )
    assert np.median(abs(errors)) < 0.25
    assert abs(errors).max() < 1.5


@pytest.mark.parametrize("gap_days, tolerance", [(4.0, 0.3), (25.0, 0.15)])
def test_the_valley_walk_is_the_sum_over_a_fine_grid(gap_days, tolerance, tmp_path):
    """In ln density."""
    tracklets, rows, _ = simulated_pairs(tmp_path, 12, gap_days=gap_days)
    pairs, densities = fit_listed(tracklets.attributables, *rows.T, zone_bits(False))
    errors = []
    for (a, b), best, density in zip(
        tracklets.attributables[rows], pairs["minima"][:, 0], densities, strict=True
    ):
        log_ratios = np.log(best["rho2_au"] / best["rho1_au"]) + np.linspace(-0.006, 0.006, 600) * gap_days
        total = _sum_over_both_ranges(a, b, np.log(best["rho1_au"]) + np.linspace(-1.0, 1.0, 200), log_ratios)
        noise = [
            2.0 * np.pi * np.sqrt(np.linalg.det(end["rate_cov_rad2_day2"][[[0, 1], [1, 2]]]))
            for end in (a, b)
        ]
        errors.append(np.log(density * np.prod(noise) / total))
    assert abs(np.median(errors)) < 0.15
    assert np.median(np.abs(errors)) < tolerance


@kernel
def _valley_density(a, b, log_rho, log_ratio, log_floor, sigmas):
    first, second, whiten1, whiten2, coupling, _, kind, magnitude = pair_problem(a, b)
    problem = PairProblem(first, second, whiten1, whiten2, coupling, log_floor, kind, magnitude)
    return survey_valley(problem, SHORT_WAY, trial_at(problem, SHORT_WAY, log_rho, log_ratio), sigmas).density


def test_a_valley_whose_best_orbit_is_under_the_floor_keeps_its_outer_half(tmp_path):
    tracklets, rows, _ = simulated_pairs(tmp_path, 1, gap_days=25.0)
    best = fit_listed(tracklets.attributables, *rows.T, zone_bits(False))[0]["minima"][0, 0]
    u, s = np.log([best["rho1_au"], best["rho2_au"] / best["rho1_au"]])
    whole, cut = (
        _valley_density(*tracklets.attributables[rows[0]], u, s, floor, np.zeros(8))
        for floor in (-5.0, u + 0.3)
    )
    assert 0.2 * whole < cut < whole


@kernel
def _highest_on_a_grid(a, b, log_ranges, log_ratios):
    problem, highest = pair_problem(a, b), 0.0
    for log_rho in log_ranges:
        for log_ratio in log_ratios:
            trial = trial_at(problem, SHORT_WAY, log_rho, log_ratio)
            if is_bound(trial):
                _, r, v = trial.state1
                bodies = phase_space_density(r, v, a.magnitude - dimming(r, r - problem.first.q))
                highest = max(highest, bodies * np.exp(5.0 * log_rho - 0.5 * chi2_of(trial)))
    return highest


@pytest.mark.parametrize(
    "kind, gap_days, ratio_reach",
    [("mba", 2.0, 0.006), ("mba", 20.0, 0.06), ("neo", 4.0, 0.06), ("tno", 3.0, 2e-4)],
)
def test_the_orbit_shown_is_the_highest_of_a_fine_grid(kind, gap_days, ratio_reach, tmp_path):
    tracklets, rows, _ = simulated_pairs(tmp_path, 20, kind, gap_days=gap_days)
    pairs, _ = fit_listed(tracklets.attributables, *rows.T, zone_bits(False))
    shortfalls = []
    for (a, b), shown in zip(tracklets.attributables[rows], pairs["minima"][:, 0], strict=True):
        u, s = np.log([shown["rho1_au"]]), np.log([shown["rho2_au"] / shown["rho1_au"]])
        grids = u + np.linspace(-1.0, 1.0, 151), s + np.linspace(-1.0, 1.0, 301) * ratio_reach
        shortfalls.append(np.log(_highest_on_a_grid(a, b, *grids) / _highest_on_a_grid(a, b, u, s)))
    assert np.median(shortfalls) < 0.02
    assert np.quantile(shortfalls, 0.9) < 0.5  # the belt has more than one peak


def test_two_nights_of_the_belt_are_shown_in_the_belt(tmp_path):
    tracklets, rows, truth = simulated_pairs(tmp_path, 200, gap_days=2.0)
    pairs, _ = fit_listed(tracklets.attributables, *rows.T, zone_bits(False))
    a, e, _ = pairs["minima"]["elements"][:, 0, :3].T
    assert np.mean((a > 1.8) & (a < 3.4) & (e < 0.35)) > 0.97
    assert np.median(abs(a - truth["elements"][:, 1, 0])) < 0.15


def test_years_apart_the_odds_stop_strangers_that_fit_and_keep_true_pairs(tmp_path):
    tracklets, rows, _ = simulated_pairs(tmp_path, 300, gap_days=2900.0, span_days=0.02, planets=True)
    true, false = (
        fit_listed(tracklets.attributables, rows[:, 0], seconds, zone_bits(False))[0]
        for seconds in (rows[:, 1], np.roll(rows[:, 1], 1))
    )
    fits = (false["minima_count"] > 0) & (false["minima"]["chi2"][:, 0] <= CHI2_LIMIT)
    assert np.mean(true["verdict"] == Verdict.ACCEPT) >= 0.98
    assert np.mean(false["verdict"] == Verdict.ACCEPT) < 0.05
    assert np.sum(false["reason"] == Reason.LIKELIER_CHANCE) > 0.4 * fits.sum() > 4
