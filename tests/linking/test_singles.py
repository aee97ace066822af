"""Links of bodies with one tracklet or none, against the truth of simulated surveys."""

from dataclasses import replace

import numpy as np
import pytest

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.detections import DetectionTable, as_detections
from kilink.linking import run
from tests.cli.invoking import records
from tests.store.queries import groups
from tests.surveys import groups_of, objects_of, table_of

NIGHTS = (60570, 60571, 60573, 60576, 60580)


class Notes(kilink.Progress):
    def __init__(self):
        self.notes = []

    def note(self, message):
        self.notes.append(message)


def with_one_tracklet(simulation, night):
    """The tracklets of all other nights keep their first observation alone."""
    seen, days = simulation.observations, np.round(simulation.tracklets["mjd_utc"] - 0.4)
    is_first = np.diff(seen["tracklet"], prepend=-1) > 0
    return replace(simulation, observations=seen[is_first | (days == night)[seen["tracklet"]]])


@pytest.mark.parametrize("night", NIGHTS[:3])
def test_one_tracklet_and_two_single_detections_make_a_link(night, tmp_path):
    mix = {"mba": 0.5, "neo": 0.2, "trojan": 0.15, "tno": 0.15}
    simulation = with_one_tracklet(simulate_survey(40, nights=NIGHTS[:3], mix=mix, seed=night), night)
    links = list(kilink.link(table_of(simulation, tmp_path)))
    assert {sum(own["observations"] > 1 for own in link["tracklets"]) for link in links} == {1}
    assert set(groups_of(links)) <= objects_of(simulation) and len(links) >= 38


@pytest.mark.parametrize("elongation_deg", [180.0, 90.0])
def test_four_single_detections_make_a_link_and_three_do_not(elongation_deg, tmp_path):
    centre = None if elongation_deg == 180.0 else (90.0, 23.0)
    simulation = simulate_survey(40, nights=NIGHTS[:4], centre_deg=centre, exposures=1, seed=2)
    links = list(kilink.link(table_of(simulation, tmp_path)))
    assert set(groups_of(links)) <= objects_of(simulation) and len(links) >= 38
    three = simulation.select(simulation.tracklets["mjd_utc"] < NIGHTS[2] + 1)
    assert list(kilink.link(table_of(three, tmp_path))) == []


def test_chance_holds_among_false_detections(tmp_path):
    simulation = simulate_survey(250, nights=NIGHTS, radius_deg=1.5, exposures=1, seed=3)
    table = as_detections(simulation, detected=0.7, false=1.0)
    links, objects = records("link", table.write(tmp_path / "raw.csv")), table.objects().values()
    held = [{str(k) for own in link["tracklets"] for k in own["detections"]} for link in links]
    is_false = np.array([not any(own <= whole for whole in objects) for own in held])
    chances = np.array([link["chance"] for link in links])
    assert np.sum(~is_false) >= 0.9 * sum(len(own) >= 4 for own in objects)
    assert is_false.sum() <= 2 + 2.0 * chances.sum() < 0.1 * len(links)
    assert not is_false[chances < 0.001].any()


def test_false_detections_alone_make_no_link(tmp_path):
    simulation = simulate_survey(250, nights=NIGHTS, radius_deg=1.5, exposures=1, seed=4)
    assert (
        records("link", as_detections(simulation, detected=0.0, false=2.0).write(tmp_path / "raw.csv")) == []
    )


def test_three_detections_of_a_distant_body_lead_to_its_other_years(tmp_path):
    nights = (58400, 58425, 58460, 58790, 59120, 59530)
    simulation = simulate_survey(15, nights=nights, mix={"tno": 1}, exposures=1, planets=True, seed=5)
    links = kilink.link(table_of(simulation, tmp_path), kilink.Settings(max_gap_days=1500.0))
    assert set(groups_of(links)) == objects_of(simulation)


def test_a_search_that_is_too_dear_is_left_out_with_a_note(tmp_path, monkeypatch):
    tracklets = table_of(simulate_survey(5, nights=NIGHTS, mix={"mba": 1}, exposures=1), tmp_path)
    monkeypatch.setattr(run, "MODEST_SECONDS", 0.0)
    assert list(kilink.link(tracklets, progress=(progress := Notes()))) == []
    assert "objects with no tracklet from 25 of 25 tracklets" in progress.notes[0]
    assert len(list(kilink.link(tracklets, kilink.Settings(chains="always")))) == 5


def test_detections_are_not_paired_where_links_seldom_hold_one(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "MODEST_SECONDS", 20.0)
    simulation = simulate_survey(400, nights=NIGHTS, radius_deg=1.5, exposures=3, detection=0.7)
    table = as_detections(simulation, false=0.5)
    links = list(kilink.link(table.write(tmp_path / "raw.csv"), progress=(progress := Notes())))
    assert len(links) >= 0.98 * len(objects_of(simulation)) and any(
        "seldom hold one" in note for note in progress.notes
    )


@pytest.mark.parametrize("order", [range(5), (4, 0, 2, 3, 1)], ids=["in order", "late nights"])
def test_a_store_finds_them_night_by_night(order, tmp_path):
    simulation = simulate_survey(25, nights=NIGHTS, mix={"mba": 1}, exposures=2, seed=6)
    rows = as_detections(simulation, detected=0.5, seed=6).rows
    (header, *lines), days = DetectionTable(rows).text().splitlines(True), np.round(rows["mjd"] - 0.4)
    for night in order:
        (path := tmp_path / "night.csv").write_text(header + "".join(np.array(lines)[days == NIGHTS[night]]))
        records("link", path, "--store", tmp_path / "store")
    whole = records("link", DetectionTable(rows).write(tmp_path / "all.csv"))
    assert {0, 1} <= {sum(len(own["detections"]) > 1 for own in link["tracklets"]) for link in whole}
    assert groups(records("report", tmp_path / "store")) == groups(whole)
