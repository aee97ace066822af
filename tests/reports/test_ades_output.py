"""ADES output, read back by kilink's own reader and by the standard library's XML parser."""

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
from tests.astrometry.samples import MIXED, ades_row, read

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
