"""Surveys' tables, against the same observations as ADES and against astropy's times and angles."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from astropy.coordinates import Angle

import kilink
from kilink.astrometry import causes
from kilink.astrometry.options import ReadOptions
from kilink.constants import ARCSEC_RAD
from kilink.errors import KilinkError
from kilink.reports.columns import detection_ids, observations_of
from tests.astrometry.samples import assert_same, read, skipped, table
from tests.astrometry.saved_tables import (
    ADES,
    DEC,
    PLACE,
    PLAIN,
    RA,
    SIGMA_DEG,
    STATION,
    TAI,
    TDB,
    UTC,
    by_astropy,
    csv,
    parquet,
)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def ids(tracklets):
    return detection_ids(tracklets, np.arange(len(tracklets)))


IN_RADIANS = {**PLAIN, "ra": np.radians(RA), "dec": np.radians(DEC)}
RADIANS = {"ra": "rad", "dec": "rad"}
DAYS = [{"days": int(mjd), "nanos": round(mjd % 1 * 86_400e9)} for mjd in UTC.mjd]
FORMS = {
    "mjd": (csv(PLAIN), {}),
    "jd, with semicolons": (csv({"JD": UTC.jd, **PLACE}, ";").replace(".", ","), {}),
    "tai by heading": (csv({"mjd_tai": TAI.mjd, **PLACE}), {}),
    "tdb by option": (csv({"time": TDB.isot, **PLACE}), {"time_scale": "tdb"}),
    "as numpy heads it": ("# " + csv({"mjd": UTC.mjd, "RA [deg]": RA, "Dec [deg]": DEC}), STATION),
    "sexagesimal": (
        csv(
            {**PLAIN, "ra": Angle(RA, "deg").to_string("hour", sep=" "), "dec": Angle(DEC, "deg").to_string()}
        ),
        {},
    ),
    "told": (
        csv({"t": UTC.mjd, "x": RA, "y": DEC, "ra": DEC}),
        {"columns": {"time": "t", "ra": "x", "dec": "y"}, **STATION},
    ),
    "sorcha": (csv({"fieldMJD_TAI": TAI.mjd, "fieldRA_deg": RA + 1, "RA_deg": RA, "Dec_deg": DEC}), STATION),
    "rubin": (parquet({"diaSourceId": [7, 8, 9], "midpointMjdTai": TAI.mjd, "ra": RA, "dec": DEC}), STATION),
    "ztf": (
        csv({"candid": "789", "objectId": "abc", "jd": UTC.jd - 15 / 86_400, "ra": RA, "dec": DEC}),
        STATION,
    ),
    "thor": (parquet({"time": DAYS, "ra": RA, "dec": DEC, "observatory_code": ADES["stn"]}), {}),
    "timestamps": (parquet({"time": UTC.datetime64, **PLACE, "stn": [33] * 3}), {}),
    "fits": (by_astropy(IN_RADIANS, "fits", units=RADIANS), {}),
    "fits in tai, compressed": (gzip.compress(by_astropy({"time": TAI, **PLACE}, "fits")), {}),
    "ecsv": (by_astropy(IN_RADIANS, "ascii.ecsv", units=RADIANS), {}),
    "ecsv in tai": (by_astropy({"time": TAI, **PLACE}, "ascii.ecsv"), {}),
    "zip": (zipped({"a/b.parquet": parquet(PLAIN), "__MACOSX/._b": bytes(99)}), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_observations_of_ades(form):
    content, options = FORMS[form]
    (tracklets, _), expected = read(content, strict=True, **options), read(table())[0].observations
    assert len(tracklets) == 1 and tracklets.stations[0] == b"033"
    assert np.abs(tracklets.observations["mjd_tdb"] - expected["mjd_tdb"]).max() < 1e-4 / 86_400
    assert np.abs(tracklets.observations["direction"] - expected["direction"]).max() < 1e-3 * ARCSEC_RAD


def test_what_was_taken_is_told_with_its_units():
    columns = {"diaSourceId": [2**62 + k for k in range(3)], "midpointMjdTai": TAI.mjd, "ra": RA, "dec": DEC}
    tracklets, report = read(parquet({**columns, "raErr": SIGMA_DEG, "psfFlux": [3631.0, -5.0, None]}))
    assert "time=midpointMjdTai (TAI)" in report.remarks[0] and "station X05" in report.remarks[0]
    assert tracklets.observations["sigma_east_rad"] / ARCSEC_RAD == pytest.approx(0.2, rel=0.01)
    assert tracklets.observations["magnitude"] == pytest.approx([22.5, np.nan, np.nan], abs=0.01, nan_ok=True)
    assert ids(tracklets) == [[str(2**62 + k) for k in range(3)]]
    tracklets, report = read(csv({**PLAIN, "raErr": SIGMA_DEG}))
    assert "time=mjd (UTC)" in report.remarks[0] and "raErr has no unit" in report.remarks[0]
    assert tracklets.observations["sigma_east_rad"] / ARCSEC_RAD == pytest.approx(0.5, rel=0.01)


def test_other_columns_do_not_disturb_ades():
    assert_same(read(csv({**ADES, "mjd": TAI.mjd, "RA_deg": DEC, "ObjID": "abc"}))[0], read(table())[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv({**PLAIN, "jd": UTC.jd}), "input0:1: the columns mjd and jd .* --column time=mjd"),
        (
            csv({"mjd": UTC.mjd, "fieldRA": RA, "fieldDec": DEC, "stn": "abc"}),
            "no column for ra, dec .* centre",
        ),
        (csv({"mjd": UTC.mjd, "ra": RA, "dec": DEC}), "--default-station"),
        (csv({"t": UTC.mjd, "x": RA, "y": DEC}), "--column time=HEADING"),
        (csv({"mjd": UTC.mjd, "ra(pix)": RA, "dec": DEC, "stn": "abc"}), "pix, is no angle"),
        (csv({**PLAIN, "mjd": UTC.jd}), "not the MJD or JD"),
        (parquet({**PLAIN, "mjd": UTC.mjd.astype("f4")}), "single precision"),
        (parquet(PLAIN)[:-20], "Parquet file cannot be read"),
        (by_astropy(PLAIN, "fits")[:2880], "holds no table"),
        (by_astropy(PLAIN, "fits")[:5790], "FITS file cannot be read"),
        (by_astropy(PLAIN, "ascii.ecsv").replace("{name", "[name"), "header .* is malformed"),
        (zipped({"[Content_Types].xml": ""}), "workbook"),
    ],
    ids=range(12),
)
def test_a_table_that_cannot_be_read_says_why(content, message):
    with pytest.raises(KilinkError, match=message):
        read(content)


def test_rows_lead_back_to_their_numbers_and_faults_to_their_lines():
    header, *rows = csv(PLAIN).splitlines()
    for comment in ([], ["# a note"]):
        tracklets, report = read(
            [header, rows[2], *comment, rows[0].replace("15.", "415."), rows[0], rows[1]]
        )
        assert ids(tracklets) == [[3, 4, 1]] and skipped(report) == {
            causes.BAD_ADES_RA.text: [3 + len(comment)]
        }
    tracklets, _ = read(zipped({"a": f"{header}\n{rows[0]}\n", "b": "\n".join([header, *rows[1:]])}))
    assert [own.rpartition("/")[2] for own in ids(tracklets)[0]] == ["a:1", "b:1", "b:2"]
    assert "1 id repeated" in read(csv({**PLAIN, "id": "aab"}))[1].warnings()[0]


def test_a_quoted_cell_may_run_across_blocks(monkeypatch):
    text = csv({**PLAIN, "remark": ['"' + "a long\n" * 30 + '"', "b", "c"]})
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", 64)
    assert_same(read(text, strict=True)[0], read(csv(PLAIN))[0])


def test_every_saved_case_gives_the_tracklets_of_the_clean_file(shared_data):
    clean, _ = kilink.read(shared_data / "cases" / "clean.obs")
    for path in sorted((shared_data / "cases").iterdir()):
        saved, _ = kilink.read(path, ReadOptions(strict=True))
        assert sorted(saved.names) == sorted(clean.names), path.name
        own, expected = (observations_of(table, table.names.argsort())[0] for table in (saved, clean))
        most_arcsec, most_s = (0.5, 1.0) if path.suffix == ".txt" else (0.01, 0.01)  # those are rounded
        if path.name == "precise-centroids.psv":  # measured anew, with the noise of its stations
            most_arcsec = 2.0
        assert np.abs(own["direction"] - expected["direction"]).max() < most_arcsec * ARCSEC_RAD, path.name
        assert np.abs(own["mjd_tdb"] - expected["mjd_tdb"]).max() < most_s / 86_400, path.name
        assert not np.nanmax(np.abs(own["magnitude"] - expected["magnitude"]), initial=0.0) > 0.01, path.name


@pytest.mark.parametrize(
    ("name", "tracklets"),
    [
        ("blank-separated.dat", 1),
        ("looping-night.csv", 1),
        ("fink-one-object.csv", None),
        ("objid-blank-provid.csv", None),
    ],
)
def test_reported_tables_hold_one_object(shared_data, name, tracklets):
    found, report = kilink.read(path := shared_data / "reported" / name, ReadOptions(default_station="X05"))
    assert len(set(found.names[~found.spare])) == 1 and tracklets in (None, report.tracklets)
    assert (report.observations, report.outliers) == (len(path.read_text().splitlines()) - 1, 0)
