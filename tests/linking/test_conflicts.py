"""Conflicts fall into disputes that can be settled apart."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

import kilink
from benchmarks.simulation import Noise, simulate_survey
from kilink.fitting.arcs import ORBIT, ArcSet
from kilink.linking import run, seeding
from kilink.linking.conflicts import disputes, free_and_contested
from kilink.search.claims import Claims
from tests.surveys import groups_of, table_of


def arcs_of(rows):
    """Each is likelier than the one before."""
    orbits = np.zeros(len(rows), ORBIT)
    orbits["support"] = np.arange(len(rows))
    return ArcSet(orbits, np.array([len(own) for own in rows]), np.concatenate(rows))


def test_of_copies_the_likeliest_is_kept_and_needs_no_contest():
    arcs = arcs_of([[0, 1, 5], [6, 7, 8], [0, 2, 4], [6, 7, 8], [0, 1, 5]])
    free, contested = free_and_contested(arcs, Claims(9))
    assert (free.log_odds.tolist(), contested.log_odds.tolist()) == ([3.0], [2.0, 4.0])


def test_disputes_are_the_groups_that_shared_detections_connect():
    rng = np.random.default_rng(0)
    arcs = arcs_of([np.sort(rng.choice(3000, 3, replace=False)) for _ in range(400)])
    claims = Claims(20_000, np.arange(0, 6001, 2), rng.integers(20_000, size=6000))
    holdings = csr_array((np.ones(2400), (np.repeat(np.arange(400), 6), claims.of(arcs.rows)[1])))
    count, expected = connected_components(holdings @ holdings.T)
    labels = disputes(arcs, claims)
    assert 20 < count < 300 and np.bincount(expected).max() > 10
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)


@pytest.mark.filterwarnings("ignore:dropped")
def test_links_do_not_depend_on_how_disputes_are_shared_out(tmp_path, monkeypatch):
    # Noise beyond the station's breaks objects into pieces that overlap.
    nights = (60560, 60563, 60567, 60574)
    simulation = simulate_survey(600, nights=nights, radius_deg=0.5, detection=0.8, noise=Noise(0.4))
    tracklets, settled, winners_among = table_of(simulation, tmp_path), [], run.winners_among
    monkeypatch.setattr(seeding, "_WORK_A_UNIT", 3000)
    monkeypatch.setattr(run, "winners_among", lambda *given: settled.append(1) or winners_among(*given))
    together, units = groups_of(kilink.link(tracklets)), len(settled)
    monkeypatch.setattr(run, "_CONTESTED_A_UNIT", 1)
    assert groups_of(kilink.link(tracklets)) == together
    assert len(settled) > 3 * units > 0
