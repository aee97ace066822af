"""The odds of an arc, against the integral that defines them and against how often they are right."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.simulation import Noise, simulate_survey
from kilink.evidence.arc_odds import fit_and_weigh, heavy_tailed, trim_ends
from kilink.evidence.population import phase_space_density
from kilink.orbits.appearance import dimming
from kilink.orbits.vectors import Vector
from kilink.parameters.evidence import REDETECTION, TAIL_DOF, USUAL_MAGNITUDE
from tests.arcs import evidence_of, rows_by_object, true_arc, truth_by_row
from tests.fitting.test_against_scipy import NIGHTS, misses
from tests.surveys import table_of


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    simulation = simulate_survey(30, nights=NIGHTS, mix={"mba": 1}, noise=Noise(0.15, common_arcsec=0.1))
    tracklets = table_of(simulation, tmp_path_factory.mktemp("odds"))
    return tracklets, truth_by_row(simulation, tracklets)


@pytest.mark.parametrize("chi2", [0.0, 3.0, 50.0])
def test_the_tails_are_students(chi2):
    student = stats.multivariate_t(np.zeros(2), df=TAIL_DOF)
    assert heavy_tailed(chi2, 2.0) - np.log(2.0 * np.pi) == pytest.approx(
        student.logpdf([np.sqrt(chi2), 0.0])
    )


def log_likelihood(state, epoch, attributables):
    """Of places and rates, from the simulator's own motion."""
    east = np.cross([0, 0, 1.0], attributables["direction"])
    east /= np.linalg.norm(east, axis=1)[:, None]
    observed = [
        np.sum(attributables["rate_rad_day"] * axis, axis=1)
        for axis in (east, np.cross(attributables["direction"], east))
    ]
    ends = []
    for days in (-0.01, 0.01):
        moved = attributables.copy()
        moved["mjd_tdb"] += days
        moved["observer_au"] += days * moved["observer_au_day"]
        ends.append(misses(state, epoch, moved))
    parts = (
        (misses(state, epoch, attributables), "position_cov_rad2"),
        ((ends[1] - ends[0]) / 0.02 - observed, "rate_cov_rad2_day2"),
    )
    return sum(
        stats.multivariate_t(shape=[[xx, xy], [xy, yy]], df=TAIL_DOF).logpdf(miss)
        for residuals, key in parts
        for miss, (xx, xy, yy) in zip(residuals.T, attributables[key], strict=True)
    )


def test_support_is_the_likelihood_summed_over_orbits(sample):
    tracklets, truth = sample
    tracklets.attributables["magnitude"], magnitudes = np.nan, tracklets.attributables["magnitude"].copy()
    evidence = evidence_of(tracklets)
    for rows in rows_by_object(truth)[:4]:
        arc = true_arc(truth, rows)
        assert fit_and_weigh(evidence, arc, False)
        orbit = arc["orbit"]
        volume = 3.0 * np.log(2.0 * np.pi) + np.linalg.slogdet(orbit["offsets"])[1]
        r, v = Vector(*orbit["state"][:3]), Vector(*orbit["state"][3:])
        sight = r - Vector(*tracklets.attributables["observer_au"][rows].mean(axis=0))
        bodies = phase_space_density(r, v, USUAL_MAGNITUDE - dimming(r, sight))
        one_body = log_likelihood(orbit["state"], orbit["epoch_mjd_tdb"], tracklets.attributables[rows])
        coincidence = np.log(evidence.background["density"][rows] / REDETECTION).sum()
        assert orbit["support"] == pytest.approx(one_body + volume + np.log(bodies) - coincidence, abs=0.7)
    tracklets.attributables["magnitude"] = magnitudes


def test_a_wrong_brightness_lowers_the_odds_and_the_mean_is_h(sample):
    tracklets, truth = sample
    rows, supports = rows_by_object(truth)[0], []
    for change in (0.0, 2.0):
        evidence, arc = evidence_of(tracklets), true_arc(truth, rows)
        evidence = evidence._replace(
            fitter=evidence.fitter._replace(attributables=tracklets.attributables.copy())
        )
        evidence.fitter.attributables["magnitude"][rows[-1]] += change
        assert fit_and_weigh(evidence, arc, True)
        supports.append(arc["orbit"]["support"])
        assert arc["orbit"]["absolute_magnitude"] == pytest.approx(
            truth["absolute_magnitude"][rows[0]] + change / 6, abs=0.25
        )
    assert supports[0] - supports[1] > 2.5


def test_an_end_is_trimmed_where_coincidences_are_common(sample):
    tracklets, truth = sample
    rows = rows_by_object(truth)[1]
    for crowding, kept in ((1.0, rows), (1e12, rows[:-1])):
        evidence, arc = evidence_of(tracklets), true_arc(truth, rows)
        evidence.background["density"][rows[-1]] *= crowding
        assert fit_and_weigh(evidence, arc, True) and trim_ends(evidence, arc)
        assert list(arc["rows"][: arc["size"]]) == list(kept)
