import numpy as np
import pytest

from kilink.astrometry import causes
from kilink.astrometry.reading import read_tracklets
from kilink.constants import ARCSEC_RAD, AU_KM
from kilink.errors import KilinkError
from tests.astrometry.samples import (
    ADES_FIELDS,
    ADES_ROWS,
    ROVER,
    ROVER_PLACE,
    SATELLITE,
    SATELLITE_PLACE,
    ades_row,
    assert_same,
    degrees,
    read,
    skipped,
    table,
    xml,
)  # fmt: skip

CSV = table(delimiter=",")
SPELLINGS = {
    "xml": xml(),
    "xml with prefixes": xml().replace("<ra>", '<a:ra xmlns:a="x"> ').replace("</ra>", "</a:ra>"),
    "xml with local fields": xml().replace("</optical>", "<localUse><ra>1</ra></localUse></optical>"),
    "psv with a header and padding": "# version=2017\n# observatory\n! name A|B\n" + table(delimiter="  | "),
    "psv in two blocks": table(rows=ADES_ROWS[:1])
    + table(ADES_FIELDS[::-1], [r[::-1] for r in ADES_ROWS[1:]]),
    "psv in a web page": f"<html><pre>{table()}</pre></html>",
    "csv": CSV,
    "tabs": table(delimiter="\t"),
    "semicolons and decimal commas": "sep=;\n" + table(delimiter=";").replace(".", ","),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "a title and empty rows": "My objects,,,\n,,,\n" + CSV + ",,,,,,,,\n",
    "upper-case header": CSV.replace("obsTime", "OBS_TIME").replace("ra,dec", "RA,Dec"),
    "zeros dropped": CSV.replace(",033,", ",33,").replace("20,", "2,").replace("50,", "5,"),
    "guarded text": CSV.replace(",033,", ',="033",').replace(",-0.", ",'-0."),
    "time with a blank": CSV.replace("T2", " 2").replace("Z,", ","),
    "time zone": CSV.replace("T22", "T23").replace("T21", "T22").replace("Z,", "+01:00,"),
    "a row commented out": CSV + "#" + CSV.splitlines()[1].replace("T21", "T20") + "\n",
    "a spreadsheet's error": table(["permID", *ADES_FIELDS], [["#N/A", *row] for row in ADES_ROWS], ","),
    "from a database": table(
        ["trkID", *ADES_FIELDS[1:], "trkSub", "deprecated", "ctr"],
        [
            [*row, *more]
            for row, *more in zip(ADES_ROWS, ["NULL", "None", "\\N"], ["False", "f", "0"], "---", strict=True)
        ],
    ),
    "missing spelled out": CSV.replace(",,", ",NaN,"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(spelling):
    assert_same(read(SPELLINGS[spelling], strict=True)[0], read(table())[0])


def test_values_and_stated_errors():
    (observation,) = read(ades_row(rmsCorr="-0.5"))[0].observations
    assert observation["mjd_utc"] == pytest.approx(60574.9 + 0.25 / 86400, abs=1e-10)
    assert degrees(observation["direction"]) == pytest.approx((15.514401, -0.582439), abs=1e-10)
    errors = observation["sigma_east_rad"] / ARCSEC_RAD, observation["sigma_north_rad"] / ARCSEC_RAD
    assert (*errors, observation["correlation"]) == pytest.approx((0.2, 0.3, -0.5), rel=1e-3)
    assert observation["magnitude"] == pytest.approx(21.74)


def test_stated_precision_widens_the_errors():
    (observation,) = read(ades_row(precDec="60"))[0].observations
    assert observation["sigma_north_rad"] / ARCSEC_RAD == pytest.approx(60 / 12**0.5, rel=1e-3)


def test_names_and_track_ids():
    assert read(ades_row(provID="2016 RD34"))[0].submitted_names[0] == b"K16R34D"
    assert read(ades_row(provID="2016 RD34", permID="433"))[0].names[0] == b"(433)"
    assert read(ades_row(trkSub="", trkID="00000H3GA8"))[0].names[0] == b"00000H3GA8"
    split, _ = read(
        table([*ADES_FIELDS, "trkID"], [[*row, id] for row, id in zip(ADES_ROWS, "aab", strict=True)])
    )
    assert np.diff(split.offsets).tolist() == [2, 1]


@pytest.mark.parametrize(
    ("lines", "time", "place"),
    [
        ([SATELLITE, SATELLITE_PLACE], "2010-06-01T12:00:00Z", ("ICRF_KM", -5000.1234, 4000.5, -550.2319)),
        (
            [SATELLITE, SATELLITE_PLACE],
            "2010-06-01T12:00:00Z",
            ("ICRF_AU", -3.342376e-5, 2.674169e-5, -3.67807e-6),
        ),
        ([ROVER, ROVER_PLACE], "2021-03-04T06:00:00Z", ("WGS84", -116.85978, 33.357336, 1700)),
        ([ROVER, ROVER_PLACE], "2021-03-04T06:00:00Z", ("ITRF", 243.14022, 5334.216, 3488.058)),
    ],
)
def test_observers_are_placed_as_by_a_second_line(lines, time, place):
    cells = dict(zip(("sys", "pos1", "pos2", "pos3"), map(str, place), strict=True))
    tracklets, _ = read(ades_row(stn=lines[0][77:], obsTime=time, ctr="399", **cells))
    for same in (lines, tracklets.records_of(0)):
        difference = read(same)[0].observations["observer_au"] - tracklets.observations["observer_au"]
        assert AU_KM * np.abs(difference).max() < 0.05


def test_built_records_read_back():
    tracklets, _ = read(table())
    assert tracklets.records_of(0)[0] == (
        "     abc1234  C2024 09 21.90000301 02 03.456-00 34 56.78         21.50G      033"
    )
    rounded_up, _ = read(ades_row(obsTime="2024-12-31T23:59:59.99Z", ra="359.9999999", dec="29.9999999"))
    assert rounded_up.records_of(0)[0][15:56] == "2025 01 01.00000000 00 00.000+30 00 00.00"


def test_built_records_keep_the_star_catalogue_and_the_band_is_brought_to_v():
    for catalogue, letter in (("Gaia2", "V"), ("UCAC4", "q"), ("2MASS", "L"), ("PS1_DR2", "2"), ("UNK", " ")):
        tracklets, _ = read(ades_row(astCat=catalogue, band="Pi"))
        assert tracklets.records_of(0)[0][70:72] == "i" + letter
    assert tracklets.observations["magnitude"] == pytest.approx(21.5 + 0.39)


@pytest.mark.parametrize(("latitude", "written"), [("5.25", "+05.250000"), ("-33.5", "-33.500000")])
def test_a_rover_has_its_sign_in_column_46_and_its_point_in_49(latitude, written):
    tracklets, _ = read(ades_row(stn="247", sys="WGS84", pos1="7.5", pos2=latitude, pos3="690"))
    assert tracklets.records_of(0)[1][32:61] == f"1   7.500000 {written}   690"


def test_a_spacecraft_without_a_code():
    placed = read(ades_row(stn="S_C", sys="ICRF_KM", pos1="7000", pos2="0", pos3="0"), strict=True)[0]
    offset_au = placed.observations["observer_au"] - read(ades_row(stn="500"))[0].observations["observer_au"]
    assert AU_KM * offset_au[0] == pytest.approx([7000, 0, 0], abs=1e-3)


def test_a_four_character_station(tmp_path):
    (tmp_path / "codes").write_text("AB12 10.0 0.7 0.71 Mine\n")
    tracklets, _ = read(ades_row(stn="AB12"), obscodes=tmp_path / "codes")
    assert tracklets.stations[0] == b"AB12"
    with pytest.raises(KilinkError, match="four characters"):
        tracklets.records_of(0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"obsTime": "2024-02-30T00:00:00Z"}, causes.BAD_ADES_TIME),
        ({"obsTime": "60574.9"}, causes.BAD_ADES_TIME),
        ({"obsTime": "01/02/2024 21:36:00"}, causes.SPREADSHEET_TIME),
        ({"obsTime": "2024-09-21 21:36"}, causes.SPREADSHEET_TIME),
        ({"ra": "01:62:03.4"}, causes.BAD_ADES_RA),
        ({"ra": "nan"}, causes.BAD_ADES_RA),
        ({"dec": "90.1"}, causes.BAD_ADES_DEC),
        ({"mag": "faint"}, causes.BAD_MAGNITUDE),
        ({"rmsRA": "-1"}, causes.BAD_RMS),
        ({"rmsCorr": "1.5"}, causes.BAD_RMS),
        ({"stn": ""}, causes.BAD_STATION),
        ({"stn": "C51"}, causes.NO_OBSERVER),
        ({"trkSub": "1.23E+06"}, causes.ROUNDED_NAME),
        ({"trkSub": "x" * 65}, causes.LONG_NAME),
        ({"sys": "ICRF_KM", "pos1": "1"}, causes.BAD_OBSERVER),
        ({"sys": "ICRF_KM", "ctr": "10", "pos1": "1", "pos2": "1", "pos3": "1"}, causes.UNSUPPORTED_OBSERVER),
        ({"stn": "None"}, causes.BAD_STATION),
        ({"uncTime": "-1"}, causes.BAD_RMS),
        ({"deprecated": "True"}, causes.DELETED),
        ({"deprecated": "X"}, causes.DELETED),
        ({"ra": "", "delay": "12.5"}, causes.RADAR),
        ({"band": "G|extra"}, causes.FIELD_COUNT),
    ],
)
def test_a_row_is_set_aside_with_its_cause(changes, cause):
    _, report = read(table() + ades_row(**changes))
    assert skipped(report) == {cause.text: [6]} and report.observations == 3


def test_xml_sets_other_kinds_aside_by_line():
    _, report = read("\n" + xml().replace("</ades>", "<radar><delay>1</delay></radar>\n<offset/></ades>"))
    assert skipped(report) == {causes.RADAR.text: [7], causes.OFFSET.text: [8]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xml().replace("<ades", '<!DOCTYPE ades [<!ENTITY a "aa">]><ades'), "input0:2: .* entities"),
        (xml().replace("<ades", '<!DOCTYPE ades SYSTEM "x.dtd"><ades').replace(">G<", ">&a;<"), "entities"),
        (xml()[:-30], "cut short"),
        (xml().replace("</ra>", "</dec>"), "input0:3: malformed XML"),
        ("<ades>" + "<a>" * 200, "nested deeper"),
        ('<?xml version="1.0"?><VOTABLE/>', "no ADES observation"),
        (CSV.replace("obsTime", "when"), "input0:1: the table has no column for time"),
        (CSV.replace("band", "ra"), "column ra appears twice"),
        (CSV.replace(",G\n", ',"G\n', 1), "input0:2: a quotation mark is never closed"),
        (CSV.partition("\n")[2], "no row of ADES field names"),
    ],
)
def test_broken_files_are_refused(content, message):
    with pytest.raises(KilinkError, match=message):
        read(content)


def test_one_real_tracklet_in_three_formats(shared_data):
    folder = shared_data / "formats" / "digest2"
    obs80, *others = (
        read_tracklets(folder / f"sample.{end}")[0].observations for end in ("obs", "psv", "xml")
    )
    for other in others:
        assert np.abs(other["direction"] - obs80["direction"]).max() < 0.02 * ARCSEC_RAD
        assert np.abs(other["mjd_tdb"] - obs80["mjd_tdb"]).max() < 1e-6


@pytest.mark.parametrize("page", ["{}", "<html><pre>{}</pre></html>"])
def test_a_name_that_looks_like_a_tag_stays_whole(page):
    rows = [f"a<b>c|F51|2024-09-21T12:{minute}:00Z|10.00{minute}|5.0" for minute in (10, 30)]
    text = "\n".join(["trkSub|stn|obsTime|ra|dec", *rows])
    assert read(page.format(text), strict=True)[0].names.tolist() == [b"a<b>c"]
