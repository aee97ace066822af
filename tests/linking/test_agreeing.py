"""Objects with two nights in one apparition and lone tracklets in others, where recovery is too costly."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import kilink
from benchmarks import limit
from benchmarks.simulation import simulate_survey
from kilink.fitting.arcs import ArcSet
from kilink.linking import run as link_run
from kilink.linking.years import agreeing, chains, stages
from kilink.search.agreement import agreements_among, sharpened
from kilink.search.manifold import manifolds_of
from kilink.search.manifold_leads import leads_on
from kilink.search.momentum_index import index_momenta
from tests.arcs import fitted_arcs, rows_by_object, run_of, truth_by_row
from tests.linking.notes import Notes
from tests.surveys import groups_of, objects_of, table_of

OBJECTS, GAP_DAYS = 40, 3000.0
NO_CHAINS = kilink.Settings(max_gap_days=GAP_DAYS, chains="never")
NOTHING = ArcSet.joined([])

pytestmark = pytest.mark.filterwarnings("ignore:dropped")


def survey(nights):
    return simulate_survey(OBJECTS, nights=nights, radius_deg=8.0, mix={"mba": 1}, planets=True)


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    """Each object's pair is its second and third tracklet."""
    simulation = survey((59620, 60560, 60565, 61030))
    tracklets = table_of(simulation, tmp_path_factory.mktemp("agreeing"))
    run, truth = run_of(tracklets), truth_by_row(simulation, tracklets)
    rows = np.array(rows_by_object(truth))
    return simulation, run, rows, fitted_arcs(run.evidence(), truth, rows[:, 1:3])


@pytest.fixture
def costly_recovery(monkeypatch):
    monkeypatch.setattr(stages, "recovery_seconds", lambda _, arcs, __: np.full(len(arcs), 1e4))


def sharp_leads(run, pairs, rows, perturbers):
    manifolds = manifolds_of(pairs.orbits)
    leads = leads_on(index_momenta(run.odds, rows), pairs.orbits, manifolds, GAP_DAYS)
    return manifolds, sharpened(run.table.attributables, perturbers, pairs.columns, manifolds, leads)


def agreements_of(run, pairs, rows):
    return agreements_among(run.odds, pairs.columns, *sharp_leads(run, pairs, rows, run.perturbers))[0]


def test_the_leads_that_agree_are_the_objects_own(sky):
    _, run, rows, pairs = sky
    found = agreements_of(run, pairs, np.arange(rows.size))
    right = (found["rows"] == rows[found["pair"]]).all(axis=1)
    assert right.sum() >= 0.7 * OBJECTS and np.sum(~right) <= 2


def test_the_planets_bring_an_objects_leads_together(sky):
    _, run, rows, pairs = sky

    def median_distance(perturbers):
        leads, at = (
            sharp_leads(run, pairs, np.arange(rows.size), perturbers)[1],
            np.full((rows.size, 2), np.nan),
        )
        leads = leads[(rows[leads["pair"]] == leads["row"][:, None]).any(axis=1)]
        at[leads["row"]] = leads["at"]
        return np.nanmedian(np.linalg.norm(at[rows[:, 0]] - at[rows[:, 3]], axis=1))

    weightless = run.perturbers._replace(gms=0.0 * run.perturbers.gms)
    assert median_distance(run.perturbers) < 0.5 * median_distance(weightless)


def test_one_lead_agrees_with_nothing(sky):
    _, run, rows, pairs = sky
    assert not len(agreements_of(run, pairs, np.sort(rows[:, 0])))
    assert not len(agreements_of(run, pairs, rows[:0, 0]))


def test_they_are_linked_where_recovery_is_left_out(sky, costly_recovery):
    simulation, run, *_ = sky
    notes = Notes()
    groups = set(groups_of(kilink.link(run.table.tracklets, NO_CHAINS, progress=notes)))
    assert groups <= objects_of(simulation) and len(groups) >= 0.7 * OBJECTS
    assert any("lone tracklets in other years" in message for message in notes.messages)


def test_the_likeliest_pairs_go_first_and_the_rest_are_reported(sky, monkeypatch):
    _, run, _, pairs = sky
    monkeypatch.setattr(link_run, "MODEST_SECONDS", 10.5 * agreeing.MANIFOLD_SECONDS)
    notes = Notes()
    links = agreeing.link_by_agreement(replace(run, progress=notes), NOTHING, pairs, NO_CHAINS)
    likeliest = pairs.select(np.argsort(-pairs.log_odds)[:10])
    assert len(links) >= 5 and np.isin(links.rows[1::4], likeliest.rows).all()
    assert f"for {OBJECTS - 10} of {OBJECTS} pairs" in notes.messages[0]


def test_an_old_pair_is_sought_again_for_a_fresh_lead(sky):
    _, run, rows, pairs = sky
    whole = agreeing.link_by_agreement(run, NOTHING, pairs, NO_CHAINS)
    fresh = np.isin(np.arange(rows.size), whole.ends[1][:3])
    links = agreeing.link_by_agreement(replace(run, fresh=fresh), NOTHING, pairs, NO_CHAINS)
    assert set(whole.ends[1][:3]) <= set(links.ends[1]) and len(links) < 0.5 * len(whole)


def test_two_nights_count_as_a_pair_though_one_has_two_tracklets(tmp_path):
    simulation = simulate_survey(
        10, nights=(60090, 60560, 60560, 60565, 61030), stations=("F51", "G96"), mix={"mba": 1}, planets=True
    )
    assert (
        len(objects_of(simulation) & set(groups_of(kilink.link(table_of(simulation, tmp_path), NO_CHAINS))))
        >= 8
    )


def test_a_chain_needs_no_third_edge(tmp_path, monkeypatch):
    simulation = survey((59620, 60090, 60560))
    monkeypatch.setattr(chains, "_cycles", lambda *_: [])
    groups = set(
        groups_of(kilink.link(table_of(simulation, tmp_path), kilink.Settings(max_gap_days=GAP_DAYS)))
    )
    assert groups <= objects_of(simulation) and len(groups) >= 0.3 * OBJECTS


def test_the_benchmark_gives_the_judge_what_the_searches_missed(tmp_path):
    simulation = simulate_survey(6, nights=(60090, 60560, 60565, 61030), mix={"mba": 1}, planets=True)
    files = map(str, (simulation.write(tmp_path / "a.obs"), simulation.write_truth(tmp_path / "a.csv")))
    result = CliRunner().invoke(limit.main, [*files, "--max-gap", "30", "--jobs", "1"])
    assert result.output.splitlines()[1].split() == ["2+1+", "6", "0.0%", "100.0%", "100.0%"]
