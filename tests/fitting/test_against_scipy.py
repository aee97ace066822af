"""The fits of attributables and of observations, against SciPy on the simulator's own two-body motion."""

import erfa
import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.simulation import Noise, simulate_survey
from benchmarks.simulation.twobody import GM_SUN, elements_of, states_of
from kilink.fitting.arc_fit import converge
from kilink.fitting.arcs import ARC, ArcSet, count_nights, nights_among
from kilink.fitting.least_squares import eliminate, solve
from kilink.fitting.observation_fit import Observed, fit_observations
from kilink.linking.confirmation import observed_in
from kilink.parameters.links import RUN_VARIANCE_SHARE
from tests.arcs import evidence_of, rows_by_object, true_arc, truth_by_row
from tests.reports.made_up import track
from tests.surveys import table_of

NIGHTS = (60560, 60563, 60567, 60574, 60585, 60589)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    simulation = simulate_survey(
        6, nights=NIGHTS, mix={"mba": 1, "neo": 1}, noise=Noise(0.15, common_arcsec=0.1)
    )
    tracklets = table_of(simulation, tmp_path_factory.mktemp("fits"))
    return tracklets, truth_by_row(simulation, tracklets)


def misses(state, epoch, seen):
    """Computed minus observed, east and north."""
    elements, light_days = np.tile(elements_of(state[None]), (len(seen), 1)), 0.0
    for _ in range(3):
        sight = states_of(elements, seen["mjd_tdb"] - light_days - epoch)[:, :3] - seen["observer_au"]
        light_days = np.linalg.norm(sight, axis=1) / erfa.DC
    east = erfa.pn(np.cross([0, 0, 1.0], seen["direction"]))[1]
    return np.stack(
        [np.sum(erfa.pn(sight)[1] * axis, axis=1) for axis in (east, np.cross(seen["direction"], east))]
    )


def roundness(state):
    distance = np.linalg.norm(state[:3])
    speed, radial = (
        state[3:] @ state[3:] * distance / GM_SUN - 1.0,
        state[:3] @ state[3:] / np.sqrt(GM_SUN * distance),
    )
    return np.array([speed, radial]) / 0.7


def reference_fit(start, epoch, seen, owners):
    """The state, χ², its covariance, and what a shift of every tracklet by its common error does to it."""
    shared = (owners[:, None] == owners) * np.outer(*2 * [seen["sigma_common_rad"].astype(float)])
    whiten = [
        np.linalg.inv(np.linalg.cholesky(np.diag(seen[key].astype(float) ** 2) + shared))
        for key in ("sigma_east_rad", "sigma_north_rad")
    ]

    def residuals(state):
        return np.concatenate([*map(np.matmul, whiten, misses(state, epoch, seen)), roundness(state)])

    scale = np.repeat([1e-2, 1e-4], 3)
    fit = least_squares(
        lambda x: residuals(start + scale * (x - 1.0)),
        np.ones(6),
        "3-point",
        diff_step=1e-4,
        method="trf",
        xtol=1e-14,
    )
    gain = scale[:, None] * np.linalg.pinv(fit.jac)
    shifts = [
        gain[:, k * len(seen) : (k + 1) * len(seen)] @ whiten[k] @ seen["sigma_common_rad"] for k in (0, 1)
    ]
    return start + scale * (fit.x - 1.0), np.sum(fit.fun[:-2] ** 2), gain @ gain.T, np.array(shifts)


def test_the_confirming_fit_is_least_squares_with_shared_errors(sample):
    tracklets, truth = sample
    fitter = evidence_of(tracklets).fitter
    for rows in rows_by_object(truth):
        arc = ArcSet.of(true_arc(truth, rows)["orbit"], rows)
        seen = observed_in(tracklets, arc)
        assert len(set(seen.runs)) == 1
        own = fitter._replace(attributables=tracklets.attributables[rows])
        (solution,), residuals = fit_observations(own, arc.renumbered(np.arange(len(rows))), Observed(*seen))
        owners = np.repeat(rows, np.diff(seen.offsets))
        state, chi2, covariance, shifts = reference_fit(
            solution["state"][:6], solution["epoch_mjd_tdb"], seen.observations, owners
        )
        change = state - solution["state"][:6]
        assert residuals["used"].all() and change @ np.linalg.solve(covariance, change) < 0.05
        assert solution["chi2"] == pytest.approx(chi2, abs=0.3)
        expected = max(1.0, chi2 / solution["dof"]) * (covariance + RUN_VARIANCE_SHARE * shifts.T @ shifts)
        ratios = np.linalg.eigvals(np.linalg.solve(expected, solution["covariance"][:6, :6])).real
        assert ratios == pytest.approx(np.ones(6), abs=0.05)


def test_attributables_give_the_orbit_and_errors_of_their_observations(sample):
    tracklets, truth = sample
    fitter = evidence_of(tracklets).fitter
    for rows in rows_by_object(truth):
        arc = true_arc(truth, rows)
        arc["orbit"]["state"] *= 1.001
        assert converge(fitter, arc)
        orbit, seen = arc["orbit"], observed_in(tracklets, ArcSet.of(arc["orbit"], rows))
        owners = np.repeat(rows, np.diff(seen.offsets))
        state, _, covariance, _ = reference_fit(
            orbit["state"], orbit["epoch_mjd_tdb"], seen.observations, owners
        )
        change = state - orbit["state"]
        assert change @ np.linalg.solve(covariance, change) < 1.0
        ratios = np.sum(orbit["offsets"] ** 2, axis=0) / covariance.diagonal()
        assert ratios.min() > 0.9 and ratios.max() < 2.0  # attributables also allow for the model's errors


@pytest.mark.parametrize("unknowns", [6, 9])
def test_elimination_solves_normal_equations(unknowns):
    design = np.random.default_rng(unknowns).normal(size=(30, unknowns + 1))
    normal, offsets, step = design.T @ design, np.empty((unknowns, unknowns)), np.empty(unknowns)
    block = normal[:-1, :-1].copy()
    assert eliminate(normal, unknowns) == pytest.approx(0.5 * np.linalg.slogdet(block)[1])
    solve(normal, offsets, step)
    expected, (chi2,), _, _ = np.linalg.lstsq(design[:, :-1], -design[:, -1])
    assert step == pytest.approx(expected) and normal[-1, -1] == pytest.approx(chi2)
    assert offsets.T @ offsets == pytest.approx(np.linalg.inv(block))


@pytest.mark.parametrize(
    "days, nights",
    [([0, 0.3], 1), ([0, 1, 2], 3), ([0, 0.55, 1.1], 2), ([0, 0.3, 0.55, 1.0, 1.3, 1.55, 2.0], 3)],
)
def test_nights_are_counted_although_no_pause_ends_them(days, nights, tmp_path):
    tracklets, arc = track(tmp_path, days), np.zeros(1, ARC)[0]
    arc["size"], arc["rows"][: len(days)] = len(days), range(len(days))
    assert nights_among(tracklets.mjd_utc) == count_nights(evidence_of(tracklets).fitter, arc) == nights
