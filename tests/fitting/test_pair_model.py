"""The pair's misfit and its descent, against the simulator and SciPy."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from kilink.compiling.kernels import kernel
from kilink.constants import ARCSEC_RAD
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.verdicts import Verdict
from kilink.fitting.admissible import ORDINARY, zone_bits
from kilink.fitting.descent import cost_of, descend
from kilink.fitting.pair_model import chi2_of, in_zone, pair_problem, trial_at
from kilink.orbits.attributable import State
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.kepler import propagate
from kilink.orbits.lambert import SHORT_WAY, Branch, lambert
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.pairing.pairs import fit_listed
from tests.surveys import simulated_pairs


@kernel
def _chi2_and_cost(a, b, kind, log_rho, log_ratio):
    trial = trial_at(in_zone(pair_problem(a, b), kind), SHORT_WAY, log_rho, log_ratio)
    return chi2_of(trial), cost_of(trial)


@kernel
def _lowest_cost(a, b, log_rho, log_ratio):
    problem = pair_problem(a, b)
    return cost_of(descend(problem, SHORT_WAY, log_rho, log_ratio, math.inf))


def true_logs(truth):
    return np.log([truth["range_au"][:, 0], truth["range_au"][:, 1] / truth["range_au"][:, 0]]).T


def fitted(tracklets, rows, unbound=False):
    return fit_listed(tracklets.attributables, *rows.T, zone_bits(unbound))[0]


def true_chi2(tracklets, rows, truth):
    pairs = zip(tracklets.attributables[rows], true_logs(truth), strict=True)
    return [_chi2_and_cost(*ends, ORDINARY, *logs)[0] for ends, logs in pairs]


@pytest.mark.parametrize("kind, gap_days", [("tno", 10.0), ("trojan", 80.0)])
def test_at_the_true_ranges_the_misfit_is_a_chi2_of_four_rates(kind, gap_days, tmp_path):
    chi2 = true_chi2(*simulated_pairs(tmp_path, 500, kind, gap_days=gap_days))
    assert stats.kstest(chi2, stats.chi2(4).cdf).statistic < 0.08


def test_the_error_that_the_four_rates_share_counts_once(tmp_path):
    """Half an hour apart, the positions' errors outweigh the rates'."""
    made = simulated_pairs(tmp_path, 500, "tno", gap_days=0.025, span_days=0.1)
    made[0].attributables["position_cov_rad2"] = np.array([1.0, 0.0, 1.0]) * (0.15 * ARCSEC_RAD) ** 2 / 4
    assert np.mean(true_chi2(*made)) == pytest.approx(4.0, abs=0.5)


@pytest.mark.parametrize("kind", ["mba", "neo"])
def test_the_descent_goes_as_low_as_scipy(kind, tmp_path):
    tracklets, rows, truth = simulated_pairs(tmp_path, 30, kind, gap_days=20.0)
    for (a, b), logs in zip(tracklets.attributables[rows], true_logs(truth), strict=True):
        reference = optimize.minimize(
            lambda x, a=a, b=b: _chi2_and_cost(a, b, ORDINARY, *x)[1], logs, method="Nelder-Mead"
        )
        assert _lowest_cost(a, b, logs[0] + 0.05, logs[1] + 0.01) < reference.fun + 0.1


@pytest.mark.parametrize("days", [60.0, 400.0])
@pytest.mark.parametrize("excess", [-1e-3, -1e-9, 0.0, 1e-9, 1e-3, 0.5, 10.0])
def test_lambert_holds_through_the_parabola(excess, days):
    r = Vector(0.8, 0.0, 0.0)
    start = State(0.0, r, math.sqrt((1.0 + excess) * 2.0 * GM / norm(r)) * Vector(-0.8, 0.6, 0.0))
    end = propagate(start, days)
    v1, v2 = lambert(start.r, end.r, days, Branch(0, -1, int(np.sign(dot(cross(r, start.v), ECLIPTIC_POLE)))))
    assert norm(v1 - start.v) + norm(v2 - end.v) < 1e-7 * norm(start.v)


@pytest.mark.parametrize("gap_days", [20.0, 150.0])
def test_interstellar_pairs_need_the_hyperbolic_zone(gap_days, tmp_path):
    tracklets, rows, truth = simulated_pairs(tmp_path, 100, "interstellar", gap_days=gap_days)
    pairs = fitted(tracklets, rows, unbound=True)
    perihelia = truth["elements"][:, 1, 0] * (1.0 - truth["elements"][:, 1, 1])
    best = pairs["minima"][:, 0]
    assert np.mean(pairs["verdict"] == Verdict.ACCEPT) >= 0.95
    assert np.median(abs(best["perihelion"][:, 0] - perihelia) / best["sigmas"][:, 6]) < 1.5
    assert np.mean(fitted(tracklets, rows)["verdict"] == Verdict.ACCEPT) < 0.5


@pytest.mark.parametrize("gap_days", [120.0, 280.0])
def test_distant_pairs_are_accepted_months_apart(gap_days, tmp_path):
    tracklets, rows, _ = simulated_pairs(tmp_path, 100, "tno", 0.05, gap_days=gap_days, planets=True)
    assert np.mean(fitted(tracklets, rows)["verdict"] == Verdict.ACCEPT) >= 0.98


def test_the_earths_pull_counts_on_a_close_pass(tmp_path, monkeypatch):
    tracklets, rows, truth = simulated_pairs(tmp_path, 100, "close", gap_days=12.0, planets=True)
    pairs = fitted(tracklets, rows)
    monkeypatch.setattr("kilink.pairing.pairs.add_planets", lambda *_: None)
    plain = fitted(tracklets, rows)
    rescued = (pairs["verdict"] == Verdict.ACCEPT) & (plain["verdict"] == Verdict.REJECT)
    assert np.mean(pairs["verdict"] == Verdict.ACCEPT) >= 0.98
    assert rescued.sum() >= 3 and pairs["perturbed"][rescued].all()
    assert pairs["minima"]["elements"][rescued, 0, 0] == pytest.approx(
        truth["elements"][rescued, 1, 0], rel=0.05
    )
