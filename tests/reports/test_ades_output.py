"""ADES output, read back by kilink's own reader and by the standard library's XML parser."""

import csv
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from kilink.astrometry.formats.ades.context import read_context
from kilink.constants import ARCSEC_RAD, AU_KM
from kilink.errors import KilinkError
from kilink.reports.ades import ades_psv, ades_xml
from kilink.reports.columns import tracklet_records
from kilink.reports.link_records import FoundLink
from tests.astrometry.samples import MIXED, ades_row, read, table, xml
from tests.cli.invoking import EXAMPLES, run

HEADER = """# version=2022
# observatory
! mpcCode F51
# submitter
! name Survey <team> & co
# measurers
! name Survey team
# telescope
! design reflector
! aperture 1.8
! detector CCD
"""
STATED = {
    "rmsCorr": "-0.25",
    "rmsTime": "0.5",
    "uncTime": "2",
    "astCat": "Gaia3",
    "band": "Sg",
    "mode": "CMO",
}
PLACED = {"stn": "AB12", "sys": "ICRF_AU", "pos1": "0.5", "pos2": "-0.25", "pos3": "0"}


def written(layout, tracklets):
    rows = np.arange(len(tracklets))
    record = {"id": "L000001", "tracklets": tracklet_records(tracklets, rows), "set_aside": []}
    return (
        layout.head
        + layout.body(FoundLink(tracklets, 1, SimpleNamespace(tracklets=rows), record))
        + layout.tail
    )


@pytest.mark.parametrize("layout", [ades_psv, ades_xml])
def test_observers_and_stated_errors_survive(layout):
    tracklets, _ = read(MIXED, ades_row(**STATED, **PLACED))
    again, _ = read(written(layout(None), tracklets), strict=True)
    assert again.stations.tolist() == tracklets.stations.tolist() and set(again.names) == {b"L000001"}
    tolerances = {
        "mjd_utc": 1e-8,
        "direction": 1e-4 * ARCSEC_RAD,
        "observer_au": 0.02 / AU_KM,
        "magnitude": 1e-4,
    }
    tolerances |= {
        "sigma_east_rad": 1e-3 * ARCSEC_RAD,
        "sigma_north_rad": 1e-3 * ARCSEC_RAD,
        "correlation": 1e-2,
    }
    for field, tolerance in tolerances.items():
        assert np.abs(again.observations[field] - tracklets.observations[field]).max() < tolerance, field


def test_fields_are_as_given_and_ids_stay_text():
    tracklets, _ = read(ades_row(**STATED, id="<a&b|c>").replace("|", ",").replace("b,c", "b|c"))
    (optical,) = ElementTree.fromstring(written(ades_xml(None), tracklets))
    fields = {element.tag: element.text for element in optical}
    assert fields.items() >= {**STATED, "rmsRA": "0.2", "rmsDec": "0.3", "obsSubID": "<a&b\\x7cc>"}.items()


def test_a_header_makes_a_submission_of_its_station(tmp_path):
    (path := tmp_path / "header.psv").write_text(HEADER + "trkSub|stn\n")
    context, (tracklets, _) = read_context(path), read(MIXED)
    assert written(ades_psv(context), tracklets).decode().startswith(HEADER)
    block = ElementTree.fromstring(written(ades_xml(context), tracklets)).find("obsBlock")
    assert block.findtext("obsContext/submitter/name") == "Survey <team> & co"
    assert [station.text for station in block.findall("obsData/optical/stn")] == ["F51"] * 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("! aperture 1.8\n", "", "also needs ! aperture under # telescope"),
        ("1.8", "1.8 m", "header:10: aperture must be a positive number"),
        ("! design", "! kind", "header:9: .* allows here only: name, design"),
        ("# measurers", "# submitter", "header:6: submitter appears twice"),
    ],
)
def test_a_header_that_the_schema_would_refuse(tmp_path, old, new, message):
    (path := tmp_path / "header").write_text(HEADER.replace(old, new))
    with pytest.raises(KilinkError, match=message):
        read_context(path)


RICH = {
    **{"provID": "2024 SA", "obsID": "Ab1", "obsSubID": "own-1", "trkID": "00000H3GA8", "mode": "TDI"},
    **{
        "stn": "F51",
        "prog": "01",
        "obsTime": "2024-09-21T10:00:00.123456Z",
        "ra": "15.5144010",
        "dec": "-0.58",
    },
    **{"rmsRA": "0.20", "astCat": "Gaia_2016", "mag": "21.537", "rmsMag": "0.05", "band": "Pw", "fltr": "w"},
    **{
        "photCat": "PS1_DR2",
        "photAp": "2.0",
        "logSNR": "1.2",
        "seeing": "1.1",
        "exp": "45",
        "rmsFit": "0.05",
    },
    **{"nStars": "120", "ref": "MPS 1", "disc": "*", "precTime": "10", "precRA": "0.01", "precDec": "0.1"},
    **{"notes": "Kb", "remarks": "'faint' & <trailed>"},
}


def rows_of(layout, tracklets):
    text = written(layout, tracklets).decode()
    if text.startswith("<"):
        return [{cell.tag: cell.text for cell in row} for row in ElementTree.fromstring(text).iter("optical")]
    headings, *rows = (line.split("|") for line in text.splitlines() if line[0] not in "#!")
    return [{name: cell for name, cell in zip(headings, row, strict=True) if cell} for row in rows]


@pytest.mark.parametrize("layout", [ades_psv, ades_xml])
@pytest.mark.parametrize("form", [table, xml])
def test_every_field_comes_out_as_it_went_in(layout, form):
    given = RICH | {"remarks": "'faint'"} if form is xml else RICH
    (row,) = rows_of(made := layout(None), read(form(list(given), [list(given.values())]))[0])
    assert row == given | {"trkSub": "L000001"} and not list(made.omissions.lines("ades"))


def test_text_in_other_units_is_not_passed_on():
    text = ades_row(rmsMag="0.0512345678", seeing="good").replace("rmsRA", "rmsRA (mas)")
    (row,) = rows_of(layout := ades_psv(None), read(text, time_scale="tai")[0])
    assert (row["obsTime"], row["rmsRA"], row["rmsMag"]) == ("2024-09-21T21:35:23.250Z", "0.0002", "0.0512")
    assert "seeing" not in row and "seeing 1" in next(layout.omissions.lines("ades"))


def submitted(folder, layout, rows):
    (path := folder / "header").write_text(HEADER.replace("F51", rows[0]["stn"]))
    made, names = layout(read_context(path)), list(rows[0])
    found = rows_of(made, read(table(names, [[row[name] for name in names] for row in rows]))[0])
    return found, "\n".join(made.omissions.lines("ades"))


def at(day, minute, **changes):
    return RICH | {"obsTime": f"2024-09-{day}T10:{minute}:00Z"} | changes


@pytest.mark.parametrize("layout", [ades_psv, ades_xml])
def test_a_submission_holds_no_single_position(tmp_path, layout):
    night_of_two_names = [at(25, 10, provID="2024 SB", trkID="a"), at(25, 30, provID="2024 SC", trkID="b")]
    rows, summary = submitted(tmp_path, layout, [at(21, 10), at(21, 30), at(23, 10), *night_of_two_names])
    assert [row["obsTime"][8:10] for row in rows] == ["21", "21", "25", "25"]
    assert "1 observation left out: the single position" in summary


def test_a_submission_holds_only_listed_values(tmp_path):
    changes = [{"band": "u"}, {"band": "r", "astCat": "gaia3"}, {"band": ""}, {"mode": "NOR", "notes": "Kq"}]
    given = [at(21, 10 + k, stn="X05", **change) for k, change in enumerate(changes)]
    rows, summary = submitted(tmp_path, ades_xml, given)
    assert [row.get("band") for row in rows] == ["Lu", "Lr", None, "Pw"] and "photCat" not in rows[2]
    assert [row["astCat"] for row in rows] == ["UNK", "Gaia3", "UNK", "UNK"]
    assert (rows[3]["mode"], rows[3]["notes"]) == ("UNK", "K") and rows[0]["seeing"] == "1.1"
    assert not {"obsID", "trkID", "prog", "ref", "precTime"} & set().union(*rows)
    assert "1 magnitude left out" in summary and "astCat=Gaia_2016 3" in summary


def test_rubins_table_gets_rubins_bands():
    tracklets, _ = read("mjd,ra,dec,mag,band\n60574.2,15.5,-0.5,22.1,u\n", default_station="X05")
    assert rows_of(ades_psv(None), tracklets)[0]["band"] == "Lu"


def test_a_submission_of_nothing_has_no_block(tmp_path):
    (path := tmp_path / "header").write_text(HEADER.replace("F51", "X05"))
    result = run("link", EXAMPLES / "a.obs", "--format", "ades-xml", "--ades-header", path)
    root = ElementTree.fromstring(result.stdout)
    assert (root.tag, len(root)) == ("ades", 0)


def test_reported_file(shared_data):
    path = shared_data / "reported" / "rich.psv"
    given, found = (
        list(csv.DictReader(text.splitlines()[1:], delimiter="|"))
        for text in (path.read_text(), run("link", path, "--format", "ades-psv").stdout)
    )
    for before, after in zip(given, found, strict=True):
        assert {name: text for name, text in after.items() if text} == before | {"trkSub": "L000001"}
