"""Links against their rivals, where the simulation tells which account is true."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

import kilink
from benchmarks.simulation import Noise, simulate_survey
from kilink.determination.results import RivalKind
from kilink.evidence.score import link_chances
from kilink.fitting.arcs import ArcSet
from kilink.linking import confirmation
from kilink.linking.judging import judged
from kilink.linking.years import stages
from tests.arcs import fitted_arcs, rows_by_object, run_of, truth_by_row
from tests.surveys import groups_of, owners_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore:dropped")

NIGHTS = (60560, 60564, 60570, 61030, 61500, 61504, 61510)
NONE = ArcSet.joined([])


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    simulation = simulate_survey(30, nights=NIGHTS, mix={"mba": 1}, planets=True)
    tracklets = table_of(simulation, tmp_path_factory.mktemp("sky"))
    truth = truth_by_row(simulation, tracklets)
    return tracklets, truth, rows_by_object(truth)[0]


def crowded(run, rows, log_factor):
    background = run.table.background.copy()
    background["density"][rows] *= np.exp(log_factor)
    return replace(run, table=replace(run.table, background=background))


def groups(links):
    return [rows.tolist() for rows in np.split(links.rows, links.columns.starts[1:-1])]


def test_an_inner_apparition_must_earn_its_place(sky):
    tracklets, truth, rows = sky
    run = run_of(tracklets)
    link, rest = (fitted_arcs(run.evidence(), truth, [own]) for own in (rows, np.delete(rows, 3)))
    gain = link.log_odds[0] - rest.log_odds[0]

    assert link_chances(judged(run, link, NONE, "judged")[0].orbits) < 1e-5
    doubtful, rivals = judged(crowded(run, rows[3], gain - np.log(19.0)), link, NONE, "judged")
    assert link_chances(doubtful.orbits) == pytest.approx([0.05], rel=0.2)
    assert rivals[rows[0]][:2] == (RivalKind.WITHOUT, (tracklets.names[rows[3]].decode(),))
    assert groups(judged(crowded(run, rows[3], gain + 1.0), link, NONE, "judged")[0]) == groups(rest)


def test_apparitions_that_may_be_two_bodies_are_parted_and_both_kept(sky):
    tracklets, truth, rows = sky
    run = run_of(tracklets)
    link = fitted_arcs(run.evidence(), truth, [np.delete(rows, 3)])
    link.orbits["weakest"] = 5.0
    shares = run.shares.copy()
    shares["returns"] = -60.0
    assert groups(judged(run, link, NONE, "judged")[0]) == groups(link)
    parted = judged(replace(run, shares=shares), link, NONE, "judged")[0]
    assert groups(parted) == [rows[:3].tolist(), rows[4:].tolist()]


def test_a_tracklet_goes_to_the_link_that_gains_most_by_it(sky):
    """The search has given the shared tracklet to the one that needs it less."""
    tracklets, truth, rows = sky
    run = run_of(tracklets)
    own = rows[[0, 1, 2, 4]]
    with_it, without = (fitted_arcs(run.evidence(), truth, [part]).log_odds[0] for part in (own, own[:3]))
    run.shares["returns"][0, 0] = 4.0 - (with_it - without)  # the later year now gains only e⁴
    standing, loser = (fitted_arcs(run.evidence(), truth, [part]) for part in (own, rows[4:]))
    standing.orbits["weakest"] = 4.0
    assert groups(judged(run, standing, NONE, "judged")[0]) == groups(standing)
    assert groups(judged(run, standing, loser, "judged")[0]) == [rows[:3].tolist(), rows[4:].tolist()]


def test_a_link_that_its_observations_refuse_keeps_its_apparitions(sky, monkeypatch):
    tracklets, *_ = sky
    monkeypatch.setattr(confirmation, "are_consistent", lambda solutions: solutions["dof"] < 20)
    links = list(kilink.link(tracklets, kilink.Settings(max_gap_days=2000.0)))
    assert len(links) >= 58 and all(link["nights"] == 3 and link["arc_days"] < 20 for link in links)


def test_a_close_rival_is_named_and_survives_saving(tmp_path):
    simulation = simulate_survey(
        1500,
        nights=(60560, 60567, 60585),
        radius_deg=1.0,
        detection=0.6,
        noise=Noise(0.3),
        stations=("G96",),
        exposures=2,
    )
    links = list(kilink.link(tracklets := table_of(simulation, tmp_path)))
    close = [link for link in links if link["close_rival"]]
    assert len(close) > 10 and all((link["rival"] is not None) == link["close_rival"] for link in links)
    assert {link["rival"]["kind"] for link in close} >= {"without", "other_link"}
    for link, names in zip(close, groups_of(close), strict=True):
        assert 0.0 < link["rival"]["chance"] <= link["chance"] * (1.0 + 1e-9)
        assert names & set(link["rival"]["tracklets"])
    (tmp_path / "links.jsonl").write_text("\n".join(map(json.dumps, close)))
    assert [own["rival"] for own in kilink.report(tmp_path / "links.jsonl", tracklets)] == [
        own["rival"] for own in close
    ]


def test_chance_counts_the_false_links_across_years(tmp_path, monkeypatch):
    """Poor pairs of nights, a year apart. Only 30 % of the bodies are seen in both years."""
    monkeypatch.setattr(stages, "_recover", lambda run, links, *rest: links)  # joins alone, to be quick
    options = {"stations": ("G96",), "span_days": 0.02, "exposures": 3, "planets": True}
    simulation = simulate_survey(4000, nights=(60560, 60562, 61030, 61032), mix={"mba": 1}, **options)
    luck = dict(zip(simulation.objects(), np.random.default_rng(0).random(4000), strict=True))
    owners = owners_of(simulation)
    kept = {
        name
        for name, mjd in zip(owners, simulation.tracklets["mjd_utc"], strict=True)
        if (luck[owners[name]] > 0.35 if mjd > 61000 else luck[owners[name]] < 0.65)
    }
    lines = [line for line in simulation.text().splitlines() if line[:12].strip() in kept]
    (tmp_path / "orphans.obs").write_text("\n".join(lines))

    links = list(kilink.link(tmp_path / "orphans.obs", kilink.Settings(max_gap_days=520.0, chains="never")))
    chances = np.array([link["chance"] for link in links])
    false = np.array([len({owners[name] for name in group}) > 1 for group in groups_of(links)])
    assert len(links) > 600 and chances.sum() > 5.0
    assert poisson.ppf(0.005, chances.sum() / 2.0) <= false.sum() <= poisson.ppf(0.995, chances.sum())
    assert false[chances < 0.001].sum() <= 1
