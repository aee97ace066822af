"""Links from raw detections, against the truth of simulated surveys."""

import numpy as np
import pytest

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.detections import DetectionTable, as_detections
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.subsets import without
from tests.cli.invoking import EXAMPLES, csv_rows, error_of, records, run
from tests.surveys import groups_of

NIGHTS = (60570, 60572, 60575, 60577, 60581, 60583)
EXAMPLE = EXAMPLES / "detections.csv"


def detections_of(links):
    return [[own for tracklet in link["tracklets"] for own in tracklet["detections"]] for link in links]


@pytest.mark.parametrize("exposures", [2, 4])
def test_objects_come_out_whole_and_share_nothing(tmp_path, exposures):
    simulation = simulate_survey(150, nights=NIGHTS, radius_deg=0.7, exposures=exposures, seed=exposures)
    table = as_detections(simulation, detected=0.9, false=2.0, stars=30)
    found = detections_of(kilink.link(kilink.read(table.write(tmp_path / "raw.csv"))[0]))
    held = [own for link in found for own in link]
    assert len(held) == len(set(held))
    # Each simulated tracklet has times of its own, so chance has hundreds of exposures a night to draw on.
    objects = list(table.objects().values())
    assert sum(set(link) in objects for link in found) >= 135 and len(found) <= 150


def test_a_detection_joins_alone_when_its_pair_was_chance(tmp_path):
    table = as_detections(simulate_survey(1, nights=NIGHTS, mix={"mba": 1}, exposures=2))
    rows = table.rows.copy()
    rows["dec"][5], rows["object"][5] = rows["dec"][5] + 0.005, ""
    tracklets, report = kilink.read(DetectionTable(rows).write(tmp_path / "raw.csv"))
    (link,) = kilink.link(tracklets)
    assert report.tracklets == 6 and [len(t["detections"]) for t in link["tracklets"]] == [2, 2, 1, 2, 2, 2]
    assert set(detections_of([link])[0]) == DetectionTable(rows).objects().popitem()[1]


def test_a_tracklet_is_not_confirmed_by_its_own_detections(tmp_path):
    table = as_detections(simulate_survey(1, nights=NIGHTS[:3], mix={"mba": 1}, exposures=2))
    tracklets, _ = kilink.read(table.write(tmp_path / "raw.csv"))
    (link,) = kilink.link(tracklets)
    assert np.count_nonzero(tracklets.spare) == 6 and link["dof"] == 6 and len(link["tracklets"]) == 3


def test_tracklets_that_are_set_aside_take_their_detections_along(tmp_path):
    table = as_detections(simulate_survey(1, nights=NIGHTS[:4], mix={"mba": 1}, exposures=2))
    tracklets, _ = kilink.read(table.write(tmp_path / "raw.csv"))
    rest = without(tracklets, np.flatnonzero(~tracklets.spare)[:1])
    assert detections_of(kilink.link(rest)) == [list("345678")]


def test_the_example_through_the_commands(tmp_path):
    psv, xml, work = tmp_path / "links.psv", tmp_path / "links.xml", tmp_path / "work"
    links = records("link", EXAMPLE, "--also", "ades-psv", psv, "--also", "ades-xml", xml, "--work-dir", work)
    assert len(links) == 8
    for written in (psv, xml):
        assert detections_of(records("link", written)) == detections_of(links)
    listed = {
        row["name"]: row["detections"].split("|") for row in csv_rows("tracklets", EXAMPLE, "--name", "*")
    }
    assert all(listed[t["name"]] == t["detections"] for link in links for t in link["tracklets"])
    assert "time=mjd (UTC)" in run("tracklets", EXAMPLE).stderr
    assert "--max-rate" in error_of("link", EXAMPLE, "--work-dir", work, "--max-rate", "2")
    assert "a column can hold time" in error_of("link", EXAMPLE, "--column", "when=mjd")


def test_the_ten_objects_of_heliolinx(shared_data):
    path = shared_data / "formats" / "surveys" / "heliolinx-ten-objects.csv"
    named, formed = (
        list(kilink.link(kilink.read(path, ReadOptions(ignore_names=k))[0])) for k in (False, True)
    )
    assert [len(names) for names in groups_of(named)] == [1] * 10
    assert set(map(frozenset, detections_of(formed))) == set(map(frozenset, detections_of(named)))


def test_csv_leads_back_to_the_rows_as_json_does():
    ids = [list(map(str, link)) for link in detections_of(records("link", EXAMPLE))]
    assert ids and [row["detections"].split("|") for row in csv_rows("link", EXAMPLE)] == ids
    ids = ["|".join(map(str, pair["b"]["detections"])) for pair in records("batch", EXAMPLE)]
    assert ids and [row["b_detections"] for row in csv_rows("batch", EXAMPLE)] == ids
