"""The measured chance of being seen again, against simulations in which it is known."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from kilink.evidence.arc_odds import link_chances
from kilink.evidence.redetection import Redetection, corrected, measure_redetection, share_seen
from kilink.fitting.arcs import ORBIT, ArcSet
from tests.arcs import rows_by_object, true_arc, truth_by_row
from tests.surveys import table_of


@pytest.mark.parametrize(("share", "least"), [(0.02, 3), (0.2, 3), (0.003, 0)])
def test_a_share_is_recovered_from_the_bodies_seen_often_enough(share, least):
    random = np.random.default_rng(1)
    covered = random.integers(10, 60, 20_000 if least else 2000)
    seen = random.binomial(covered, share)
    known = np.flatnonzero(seen >= least)[:2000]
    assert share_seen(seen[known], covered[known], least) == pytest.approx(share, rel=0.15)


def test_a_field_that_is_seen_again_without_its_bodies_lowers_the_odds_of_a_return(tmp_path):
    month = tuple(range(60560, 60580))
    nights = (*month, *(night + 470 for night in month))
    simulation = simulate_survey(
        4000, nights=nights, radius_deg=0.5, mix={"tno": 1}, detection=0.1, exposures=2
    )
    tracklets = table_of(simulation, tmp_path)
    truth, early = truth_by_row(simulation, tracklets), tracklets.mjd_utc < 61000

    def measured(groups):
        arcs = [true_arc(truth, rows) for rows in groups if early[rows].sum() >= 3]
        links = ArcSet.joined(ArcSet.of(arc["orbit"], arc["rows"][: arc["size"]]) for arc in arcs)
        links.orbits["support"] = links.orbits["weakest"] = 50.0
        return measure_redetection(tracklets.attributables, links, 1000.0)

    groups = rows_by_object(truth)[:1000]
    whole, orphans = measured(groups), measured([rows[early[rows]] for rows in groups])
    assert whole.same_apparition == pytest.approx(0.1, rel=0.3)
    assert whole.new_apparition > 0.02 and orphans.new_apparition < 0.001


def test_each_night_and_each_return_pays_for_its_own_rarity():
    mjd, orbits = np.array([0.0, 0.1, 3.0, 9.0, 500.0, 1.0, 2.0, 3.0]), np.zeros(2, ORBIT)
    orbits["support"], orbits["weakest"], orbits["rival"] = 40.0, np.log(1e4), -np.inf
    arcs = ArcSet(orbits, np.array([5, 3]), np.arange(8))
    rare = corrected(arcs, mjd, Redetection(0.025, 0.00025))
    assert np.exp(arcs.log_odds - rare.log_odds) == pytest.approx([1e5, 100.0])
    assert link_chances(rare.orbits) == pytest.approx([1 / 11, 1 / 1001], rel=1e-3)
