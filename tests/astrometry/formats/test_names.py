"""The names that surveys' tables give."""

import numpy as np
import pytest

from kilink.reports.columns import detection_ids
from tests.astrometry.samples import read
from tests.astrometry.saved_tables import ADES, PLACE, PLAIN, csv


def names(*contents, **options):
    tracklets, _ = read(*contents, strict=True, **options)
    return [name.decode() for name in tracklets.names[~tracklets.spare]]


@pytest.mark.parametrize("heading", ["ObjID", "i:ssnamenr", "ssObjectId", "designation", "object"])
def test_a_column_that_names_objects(heading):
    assert names(csv({**PLAIN, heading: ["63126"] * 3})) == ["63126"]
    assert names(csv({**PLAIN, heading: [63126.0] * 3})) == ["63126"]
    for nothing in ("null", -1):
        assert names(csv({**PLAIN, heading: [nothing] * 3})) == ["d000001"]


@pytest.mark.parametrize(("given", "name"), [(["", "", ""], "7"), (["", "2002 CX17", ""], "2002 CX17")])
def test_an_object_has_one_name_whichever_rows_have_its_designation(given, name):
    assert names(csv({"ObjID": "777", "provID": given, "obsTime": ADES["obsTime"], **PLACE})) == [name]


def test_a_name_for_each_row_is_an_id():
    content = csv({**PLAIN, "objID": "abc"})
    tracklets, report = read(content)
    assert detection_ids(tracklets, np.flatnonzero(~tracklets.spare)) == [["a", "b", "c"]]
    assert "serve as ids" in report.remarks[1]
    assert names(content, columns={"name": "objID"}) == names(csv({**PLAIN, "trkSub": "abc"})) == [*"abc"]


def test_a_trksub_for_each_row_is_believed_with_a_warning():
    rows = [f"a{k},F51,{60570.3 + 0.01 * k},{10 + 0.002 * k},5" for k in range(12)]
    tracklets, report = read(["trkSub,stn,mjd,ra,dec", *rows])
    assert len(tracklets) == 12 and "--ignore-names" in report.warnings()[0]


def test_names_may_recur_only_from_file_to_file():
    header, *rows = csv({**PLAIN, "ObjID": "aaa"}).splitlines()
    assert names(*([header, row] for row in rows)) == ["a"]


def test_a_name_for_each_exposure_is_no_objects():
    rows = [f"field,F51,{60570.3 + 0.01 * t},{10 + k + 0.002 * t},5" for t in range(3) for k in range(4)]
    assert names(["object,stn,mjd,ra,dec", *rows]) == [f"d00000{k}" for k in range(1, 5)]


@pytest.mark.parametrize("name", ["<p>q21", "<b>a&amp;b", "a<br>&lt;", ">q21"])
@pytest.mark.parametrize("delimiter", ",|\t ")
def test_markup_in_a_name_is_text(name, delimiter):
    assert names(csv({"trkSub": [name] * 3, **PLAIN}, delimiter)) == [name]


def test_in_a_web_page_it_is_markup():
    text = csv({"trkSub": ["a&amp;b"] * 3, **PLAIN})
    assert names(f"<html>\n<pre>\n{text}</pre></html>") == ["a&b"]
