"""The measured chance of being seen again, against simulations in which it is known."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.redetection import Odds, classes_of, corrected, measure_returns
from kilink.fitting.arcs import ArcSet
from kilink.linking.calibration import calibrated
from tests.arcs import evidence_of, fitted_arcs, rows_by_object, run_of, truth_by_row
from tests.surveys import table_of

MONTH = tuple(range(60560, 60580))


def field(folder, bodies, nights, detection):
    simulation = simulate_survey(
        bodies, nights=nights, radius_deg=2.0, mix={"mba": 1}, detection=detection, planets=True
    )
    tracklets = table_of(simulation, folder)
    evidence = evidence_of(tracklets)
    odds = Odds(tracklets.attributables, evidence.background, evidence.shares)
    return tracklets, truth_by_row(simulation, tracklets), evidence, odds


@pytest.mark.parametrize("detection", [0.12, 0.6])
def test_the_odds_of_a_report_are_the_surveys_over_the_share_of_lone_tracklets(detection, tmp_path):
    tracklets, truth, evidence, odds = field(tmp_path, int(400 / detection), MONTH[::3], detection)
    bodies = rows_by_object(truth)
    links = fitted_arcs(evidence, truth, [rows for rows in bodies if len(rows) >= 3])
    pairs = fitted_arcs(evidence, truth, [rows for rows in bodies if len(rows) == 2])
    new = calibrated(run_of(tracklets), links, pairs, 30.0).odds
    lone = (sum(len(rows) == 1 for rows in bodies) + 1) / len(tracklets)
    factor = np.median(odds.background["density"] / new.background["density"])
    third_night = np.exp(new.shares["steps"][0, 2] + new.shares["seen"][0, 1]) * factor
    assert third_night * lone == pytest.approx(detection / (1.0 - detection), rel=0.4)


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    nights = (*MONTH[::7], *(night + 470 for night in MONTH[::7]))
    _, truth, evidence, odds = field(tmp_path_factory.mktemp("years"), 200, nights, 1.0)
    return truth, evidence, odds, np.array(rows_by_object(truth))


def test_a_return_is_likelier_where_more_bodies_return(years):
    truth, evidence, odds, rows = years

    def odds_of_returning(returning):
        links = fitted_arcs(evidence, truth, [*rows[:returning], *rows[returning:].reshape(-1, 3)])
        return np.exp(measure_returns(odds, links, ArcSet.joined([])).shares["returners"][0, 2])

    assert odds_of_returning(10) == pytest.approx(10 / 190, rel=0.1)
    assert odds_of_returning(150) == pytest.approx(150 / 50, rel=0.1)


def test_corrected_odds_are_those_of_a_fit_under_the_new_shares(years):
    truth, evidence, old, rows = years
    new, random = Odds(old.attributables, old.background.copy(), old.shares.copy()), np.random.default_rng(1)
    new.background["density"] *= random.uniform(0.5, 2.0, len(new.background))
    for name in new.shares.dtype.names:
        new.shares[name] += random.normal(-1.0, 1.0, new.shares[name].shape)
    groups = [*rows[:5], *rows[5:10, :3], *rows[10:15, 1:4]]
    before = fitted_arcs(evidence, truth, groups)
    after = fitted_arcs(Evidence(evidence.fitter, new.background, new.shares), truth, groups)
    assert corrected(before, new).log_odds == pytest.approx(after.log_odds, abs=1e-6)
    assert np.abs(after.log_odds - before.log_odds).mean() > 1.0


def test_a_class_whose_bodies_never_return_loses_its_odds(years):
    truth, evidence, odds, rows = years
    background = odds.background.copy()
    background["density"] = 1e6
    background["density"][rows[100:]] = 1e8
    crowded = odds._replace(background=background)
    links = fitted_arcs(evidence, truth, [*rows[:100], *rows[100:].reshape(-1, 3)])
    factors = np.exp(measure_returns(crowded, links, ArcSet.joined([])).shares["returning"][0])
    returning, not_returning = (np.median(factors[classes_of(crowded)[own]]) for own in np.split(rows, 2))
    assert returning == pytest.approx(2.0, rel=0.1) and not_returning < 0.1


def test_the_odds_of_a_return_add_up_to_the_apparitions_that_have_one(years):
    """The shares of the classes give all tracklets together odds of 1."""
    truth, evidence, odds, rows = years
    links = fitted_arcs(evidence, truth, [*rows[:100], *rows[100:].reshape(-1, 3)])
    shares = measure_returns(odds, links, ArcSet.joined([])).shares[0]
    unjoined_share = 200 / rows.size  # of the tracklets, those that start an apparition with no partner
    assert np.exp(shares["returns"][0] + 2.0 * shares["returners"][2]) * unjoined_share == pytest.approx(
        1.0, rel=0.1
    )
