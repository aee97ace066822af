"""Results go into tables, files and plots, and back into the other functions."""

import io
import json
import pickle
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

import kilink
from tests.cli.invoking import ITF, A, B, records, run

SUBMITTER = {"submitter": "A. Observer", "email": "a@example.org"}


@pytest.fixture
def saved(links, tmp_path):
    assert kilink.write(links, tmp_path / "links.jsonl") == len(links)
    return tmp_path / "links.jsonl"


def test_a_table_has_the_records_with_units(links):
    table = kilink.to_table(links)
    assert list(table["a_au"].to_value(u.au)) == [link["orbit"]["a_au"] for link in links]
    assert table["epoch_mjd_tdb"].scale == "tdb" and np.isnan(table["impact_mjd_utc"]).all()
    assert table["tracklets"][0] == [own["name"] for own in links[0]["tracklets"]]
    assert list(table["record"]) == links and len(str(table["record"])) < 500
    assert kilink.to_table([]).colnames == table.colnames


def test_links_serve_as_their_file_does(links, saved, itf, tmp_path):
    expected, table = (
        list(kilink.ephem(saved, "G96", 60600, names=["L000002", "L000003"])),
        kilink.to_table(links),
    )
    table.write(tmp_path / "links.ecsv")
    forms = links[1:3], table[1:3], table.to_pandas()[1:3], QTable.read(tmp_path / "links.ecsv")[1:3]
    for orbits in (*forms, kilink.read_orbits(saved)[1:3], [table[1], links[2]], [table[1:2], links[2:3]]):
        assert list(kilink.ephem(orbits, "G96", 60600)) == expected
    assert (
        list(kilink.identify(itf, orbits=table, jobs=1))
        == list(kilink.identify(itf, orbits=saved, jobs=1))
        != []
    )
    assert list(kilink.report(table, itf, ids="L000002")) == [links[1]]


def test_a_flat_table_goes_into_fits_and_votable(links, saved, tmp_path):
    table = kilink.to_table(saved, flat=True)
    for name in ("fits", "votable"):
        table.write(tmp_path / name, format=name)
        read = QTable.read(tmp_path / name, format=name)
        assert (read["a_au"] == table["a_au"]).all()
        assert read["tracklets"][0].split("|") == [own["name"] for own in links[0]["tracklets"]]


def test_a_table_can_be_pickled(links):
    assert list(pickle.loads(pickle.dumps(kilink.to_table(links)))["record"]) == links


def test_tracklets_are_written_as_the_command_cuts_them(itf):
    assert kilink.write(kilink.select(itf, stations="g96"), text := io.StringIO(), "obs80") > 0
    assert text.getvalue() == run("tracklets", ITF, "--station", "G96", "--format", "obs80").stdout


def test_orbits_as_a_table(links):
    orbits, table = kilink.to_table(kilink.read_orbits(links)), kilink.to_table(links)
    assert all(u.allclose(orbits[key], table[key], 1e-6) for key in ("a_au", "peri_deg", "sigma_q_au"))


def test_results_that_are_used_up_say_so(links):
    places = kilink.ephem(links[0], "500", 60600)
    assert len(kilink.to_table(places)) == 1
    with pytest.raises(kilink.KilinkError, match="used up"):
        kilink.to_table(places)


def test_links_and_pairs_can_be_fitted_and_judged_again(links, itf):
    (again,) = kilink.fit(itf, together=links[2], jobs=1)
    assert (again["id"], again["tracklets"]) == (links[2]["id"], links[2]["tracklets"])
    pairs = kilink.pair(A, B)
    assert next(kilink.fit([A, B], together=pairs))["tracklets"] == [pairs[0]["a"], pairs[0]["b"]]
    assert list(kilink.fit(itf, together=[])) == []
    table = kilink.to_table(pairs)
    for listed in (pairs, table, table["a", "b", "a_mjd_utc"], table["a", "b"].to_pandas()):
        assert [pair["chi2"] for pair in kilink.batch([A, B], pairs=listed)] == [
            pytest.approx(pairs[0]["chi2"], abs=1e-6)
        ]


def test_detections_lead_back_to_their_rows(frame):
    frame = frame.sample(frac=1.0, random_state=1)
    frame.iloc[0, frame.columns.get_loc("dec")] = np.nan  # the rows after a skipped one keep their numbers
    tracklets, _ = kilink.read(frame)
    links = list(kilink.link(tracklets, jobs=1))
    members = kilink.detection_table(links, tracklets)
    rows = frame.iloc[members["row"]]
    assert list(rows["id"].astype(str)) == list(members["detection"])
    assert u.allclose(members["dec_deg"], rows["dec"].to_numpy() * u.deg)
    listed = [(link["id"], own) for link in links for part in link["tracklets"] for own in part["detections"]]
    assert list(zip(members["link"], members["detection"], strict=True)) == listed != []


def test_named_detections_lead_back_to_their_lines(links, itf):
    members, lines = kilink.detection_table(links[:3], ITF), ITF.read_text().splitlines()
    assert [lines[row][:12].strip() for row in members["row"]] == list(members["tracklet"])
    residuals = kilink.to_table(kilink.report(links[:3], itf, residuals=True), "residuals")
    assert len(members) > 30 and (members["east_arcsec"] == residuals["east_arcsec"]).all()
    assert kilink.detection_table([], itf).colnames == members.colnames
    with pytest.raises(kilink.KilinkError, match="not in the input"):
        kilink.detection_table(links, itf[:50])


def test_the_formats_are_those_of_the_command(links, saved, itf, tmp_path):
    formats = "jsonl", "parquet", "csv", "identifications", "mpcorb", "obs80", "ades-psv", "ades-xml"
    also = [word for name in formats for word in ("--also", name, tmp_path / name)]
    run(
        "report",
        saved,
        "--input",
        ITF,
        *also,
        "--submitter",
        "A. Observer",
        "--email",
        "a@example.org",
        "--all",
    )
    for name in formats:
        kilink.write(links, own := io.BytesIO(), name, source=itf, despite_rules=True, **SUBMITTER)
        assert own.getvalue() == (tmp_path / name).read_bytes(), name
    kilink.write(saved, tmp_path / "page.html", source=ITF)
    assert links[-1]["id"] in (tmp_path / "page.html").read_text()


def test_what_a_format_leaves_out_is_told(links, itf):
    short = {**links[0], "mpc_rules": {"met": False, "missed": ["near_duplicates"]}}
    with pytest.warns(kilink.KilinkWarning, match="(?s)1 link left out.*despite_rules=True"):
        assert kilink.write(short, io.StringIO(), "identifications", source=itf, **SUBMITTER) == 0


def test_identifications_of_known_objects_are_the_commands(links, itf, tmp_path):
    kilink.write(links[0], line := io.StringIO(), "mpcorb", source=itf)
    (catalogue := tmp_path / "known.dat").write_text(f"K24S01A{line.getvalue()[7:]}")
    matches, own = kilink.identify(itf, orbits=catalogue, jobs=1), io.StringIO()
    with warnings.catch_warnings(action="ignore", category=kilink.KilinkWarning):
        kilink.write(matches, own, "identifications", source=itf, **SUBMITTER)
    header = "--submitter", "A. Observer", "--email", "a@example.org"
    assert (
        own.getvalue()
        == run("identify", ITF, "--orbits", catalogue, "--format", "identifications", *header).stdout
    )
    assert json.loads(own.getvalue())["links"]["link_1"]["designations"] == ["K24S01A"]


def test_a_file_is_replaced_only_when_asked_and_whole(links, saved, itf):
    before = saved.read_bytes()
    with pytest.raises(kilink.KilinkError, match="overwrite=True"):
        kilink.write(links[0], saved)
    with pytest.raises(kilink.KilinkError, match="as `source`"):
        kilink.write(links, saved, "mpcorb", overwrite=True)
    assert saved.read_bytes() == before and len(list(saved.parent.iterdir())) == 1
    kilink.write(links[0], saved, overwrite=True)
    assert records("report", saved, "--input", ITF) == [links[0]]


def test_plots(links, itf):
    pytest.importorskip("matplotlib")
    assert "L000002" in kilink.plot(kilink.to_table(links)[1], itf).get_suptitle()
    sides = kilink.read(A)[0], B
    assert "simA and simB: accept" in kilink.plot(kilink.pair(*sides), sides).get_suptitle()
    with pytest.raises(kilink.KilinkError, match="one link or pair"):
        kilink.plot(links, itf)
