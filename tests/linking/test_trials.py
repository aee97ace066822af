"""Trials, against a count around the places where the simulator put each body."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from kilink.linking.trials import count_trials
from kilink.orbits.vectors import lengths
from kilink.parameters.evidence import ALIKE_RAD_DAY, ALIKE_SPEED_SHARE, COVERED_RAD
from kilink.search import stretches
from tests.arcs import evidence_of, fitted_arcs, rows_by_object, run_of, truth_by_row
from tests.surveys import table_of

NIGHTS = (60560, 60564, 60570, 60577)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    simulation = simulate_survey(1500, nights=NIGHTS, radius_deg=5.0, mix={"mba": 1}, stations=("F51", "G96"))
    tracklets = table_of(simulation, tmp_path_factory.mktemp("field"))
    truth = truth_by_row(simulation, tracklets)
    return tracklets, fitted_arcs(evidence_of(tracklets), truth, rows_by_object(truth)[:200])


def trials_of(field, gaps_days):
    tracklets, arcs = field
    stations = (tracklets.stations == b"G96").astype(int)
    return count_trials(run_of(tracklets), "trials", arcs, [np.arange(len(arcs.rows))], stations, gaps_days)


def test_the_hits_are_the_strangers_around_the_bodys_own_later_tracklets(field):
    tracklets, arcs = field
    seen, density = tracklets.attributables, run_of(tracklets).table.background["density"]
    hits, trials = np.zeros((2, 2))
    for rows in arcs.rows.reshape(-1, len(NIGHTS)):
        for earlier_nights, own in enumerate(seen[rows]):
            alike = ALIKE_SPEED_SHARE * np.linalg.norm(own["rate_rad_day"]) + ALIKE_RAD_DAY
            near = abs(seen["mjd_tdb"] - own["mjd_tdb"]) < 0.5
            near &= lengths(seen["direction"] - own["direction"]) < COVERED_RAD
            near &= lengths(seen["rate_rad_day"] - own["rate_rad_day"]) < alike
            near[rows] = False
            hits[earlier_nights % 2] += earlier_nights * near.sum()  # the stations take turns
            trials[earlier_nights % 2] += (
                earlier_nights * np.sum(1.0 / density[near]) / (np.pi * COVERED_RAD * alike) ** 2
            )
    tried = trials_of(field, (0.5, 30.0))
    assert hits.min() > 1000
    assert np.bincount(tried["station"], tried["hits"]) == pytest.approx(hits, rel=0.03)
    assert np.bincount(tried["station"], tried["trials"]) == pytest.approx(trials / len(arcs.rows), rel=0.03)


def test_only_nights_within_the_gaps_count(field):
    assert set(trials_of(field, (0.5, 5.0))["band"]) == {2}  # of 2.5 to 5.5 days
    assert set(trials_of(field, (12.6, 30.0))["band"]) == {4}
    assert not len(trials_of(field, (20.0, 30.0)))


def test_stretches_divide_the_trials_and_lose_none(field, monkeypatch):
    whole = trials_of(field, (0.5, 30.0))
    monkeypatch.setattr(stretches, "_TRACKLETS_A_STRETCH", 1000)
    parts = trials_of(field, (0.5, 30.0))
    assert len(run_of(field[0]).stretches.starts) == len(NIGHTS) + 1
    assert parts["hits"].sum() == whole["hits"].sum()
    assert parts["trials"].sum() == pytest.approx(whole["trials"].sum())
