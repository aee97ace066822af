"""What tables declare of their frames, times and units, against astropy's own conversions."""

import io
import warnings
from functools import cache

import numpy as np
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, TETE, Angle, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from kilink.astrometry import causes
from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.constants import ARCSEC_RAD
from kilink.errors import KilinkError
from tests.astrometry.samples import TRACKLET, read, record, skipped, table
from tests.astrometry.saved_tables import ADES, DEC, PLACE, PLAIN, RA, TAI, UTC, by_astropy, csv, parquet

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")

SKY, WHEN = SkyCoord(RA, DEC, unit="deg"), {"mjd": UTC.mjd, "stn": ADES["stn"]}
MJD, MINUTE = UTC.mjd, 1 / 1440
B1950, OLD_FK4, J2024 = (
    SKY.transform_to(frame)
    for frame in (FK4(obstime=UTC), FK4(equinox="B1900", obstime=UTC), FK5(equinox="J2024.7"))
)
SAVED = ("ascii.ecsv", "fits", "parquet")


@cache
def of_ades():
    return read(table())[0].observations


def assert_read_as_ades(content, arcsec=0.002, **options):
    (tracklets, _), expected = read(content, strict=True, **options), of_ades()
    assert np.diff(tracklets.offsets).tolist() == [3]
    assert np.abs(tracklets.observations["mjd_tdb"] - expected["mjd_tdb"]).max() < 0.002 / 86_400
    assert np.abs(tracklets.observations["direction"] - expected["direction"]).max() < arcsec * ARCSEC_RAD


def angles(sky, names=("ra", "dec")):
    return dict(zip(names, (sky.spherical.lon.deg, sky.spherical.lat.deg), strict=True))


def votable(columns, system="", **attributes):
    fields = "".join(
        f'<FIELD name="{name}" {attributes.get(name, "")} '
        + ('datatype="char" arraysize="*"/>' if name == "stn" else 'datatype="double"/>')
        for name in columns
    )
    rows = "".join(
        "<TR>" + "".join(f"<TD>{cell}</TD>" for cell in row) + "</TR>"
        for row in zip(*columns.values(), strict=True)
    )
    data = f"<TABLE>{fields}<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE>"
    return f'<?xml version="1.0"?>\n<VOTABLE version="1.4"><RESOURCE>{system}{data}</RESOURCE></VOTABLE>'


@pytest.mark.parametrize("format_name", SAVED)
@pytest.mark.parametrize(
    "frame",
    [
        "icrs",
        "fk4",
        "galactic",
        "barycentrictrueecliptic",
        "geocentricmeanecliptic",
        FK5(equinox="J1975"),
        TETE(obstime=UTC),
    ],
    ids=range(7),
)
def test_a_saved_sky_coordinate(frame, format_name):
    with offline_astropy():
        content = by_astropy({**WHEN, "where": SKY.transform_to(frame)}, format_name)
    assert_read_as_ades(content)


@pytest.mark.parametrize(
    ("format_name", "time_format", "scale"),
    [
        *((name, "mjd", scale) for name in SAVED for scale in ("utc", "tt", "tcb")),
        *(
            ("ascii.ecsv", name, "tai")
            for name in ("jd", "iso", "unix", "gps", "jyear", "yday", "datetime64")
        ),
    ],
)
def test_a_saved_time(format_name, time_format, scale):
    heading = {"utc": "when", "tt": "mjd"}.get(scale, "obsTime")  # none of which tells the format
    with offline_astropy():
        times = Time(getattr(UTC, scale), format=time_format)
        content = by_astropy({heading: times, **PLACE}, format_name)
    assert_read_as_ades(content)


KEYWORDS = {
    "equinox and system": ({**WHEN, **angles(J2024)}, {"RADESYS": "FK5", "EQUINOX": 2024.7}),
    "a late equinox": ({**WHEN, **angles(J2024)}, {"EQUINOX": "J2024.7"}),
    "an early equinox": ({**WHEN, **angles(OLD_FK4)}, {"EQUINOX": 1900.0}),
    "fk4": ({**WHEN, **angles(B1950)}, {"RADECSYS": "FK4"}),
    "ecliptic": ({**WHEN, **angles(SKY.barycentricmeanecliptic, ("lon", "lat"))}, {"COORDSYS": "ECLIPTIC"}),
    "the icrs has no equinox": (PLAIN, {"RADESYS": "ICRS", "EQUINOX": 1950.0}),
    "the heading outranks": ({**WHEN, **angles(SKY, ("RAJ2000", "DEJ2000"))}, {"EQUINOX": 1950.0}),
    "tai": ({"mjd": TAI.mjd, **PLACE}, {"TIMESYS": "TAI"}),
    "gps": ({"mjd": TAI.mjd - 19 / 86_400, **PLACE}, {"TIMESYS": "GPS"}),
    "utc by heading": ({"mjd_utc": MJD, **PLACE}, {"TIMESYS": "TAI"}),
    "days": ({"TIME": MJD - 40_587, **PLACE}, {"MJDREF": 40_587, "TIMEUNIT": "d"}),
    "seconds": (
        {"TIME": (TAI.mjd - 51_910.25) * 86_400 - 100 + 32.184, **PLACE},
        {"MJDREFI": 51_910, "MJDREFF": 0.25, "TIMEZERO": 100.0, "TIMESYS": "TT"},
    ),
    "jdref": ({"TIME": UTC.jd - 2_457_000, **PLACE}, {"JDREF": 2_457_000.0, "TIMEUNIT": "d"}),
    "dateref": ({"TIME": (MJD - 60_574) * 24, **PLACE}, {"DATEREF": "2024-09-21", "TIMEUNIT": "h"}),
    "an mjd is absolute": (PLAIN, {"MJDREF": 50_814.0}),
    "unless it cannot be": ({"mjd": MJD - 60_000, **PLACE}, {"MJDREF": 60_000.0}),
    "a zero with no meaning": ({"TIME": MJD, **PLACE}, {"MJDREF": 0.0}),
    "one exposure time": ({"MJD-OBS": MJD - MINUTE, **PLACE}, {"EXPTIME": 120}),
    "bins": ({"TIME": MJD - MINUTE, **PLACE}, {"TIMEPIXR": 0.0, "TIMEDEL": 120.0}),
}


@pytest.mark.parametrize("case", KEYWORDS)
def test_keywords(case):
    columns, keywords = KEYWORDS[case]
    assert_read_as_ades(by_astropy(columns, "fits", meta=keywords))
    if case not in ("equinox and system", "tai", "seconds"):  # between them, these have every kind of value
        return
    for format_name in ("ascii.ecsv", "parquet"):
        assert_read_as_ades(by_astropy(columns, format_name, meta=keywords))
    comments = "".join(f"# {name} = {value!r} / a note\n" for name, value in keywords.items())
    header, _, rows = csv(columns).partition("\n")
    ipac = {"keywords": {name: {"value": value} for name, value in keywords.items()}}
    for content in (
        comments + csv(columns),
        f"{header}\n{comments}{rows}",
        comments + csv(columns, "  "),
        parquet(pa.table(columns, metadata={name: str(value) for name, value in keywords.items()})),
        by_astropy({name.replace("-", "_"): own for name, own in columns.items()}, "ascii.ipac", meta=ipac),
    ):
        assert_read_as_ades(content)


HEADINGS = {
    "b1950": {**WHEN, **angles(B1950, ("RA (deg, B1950.0)", "Dec_B1950"))},
    "j2000 beside b1950": {**PLAIN, **angles(B1950, ("RA1950", "DE1950"))},
    "galactic": {**WHEN, **angles(SKY.galactic, ("l", "b"))},
    "ecliptic": {**WHEN, **angles(SKY.barycentricmeanecliptic, ("ecl_lon", "ecl_lat"))},
    "a column of equinoxes": {
        **WHEN,
        "ra": [RA[0], B1950.ra.deg[1], J2024.ra.deg[2]],
        "dec": [DEC[0], B1950.dec.deg[1], J2024.dec.deg[2]],
        "equinox": ["2000", "B1950", "J2024.7"],
    },
    "a column of scales": {"mjd": [MJD[0], *TAI.mjd[1:]], "time_scale": ["utc", "TAI", "TAI"], **PLACE},
    "radians": {**WHEN, "ra_radians": np.radians(RA), "dec_radians": np.radians(DEC)},
    "hours and arcseconds": {**WHEN, "RA_hr": RA / 15, "Dec (arcsec)": DEC * 3600},
    "dms": {**WHEN, "ra (dms)": Angle(RA, "deg").to_string(sep=":"), "dec": DEC},
    "hms": {**WHEN, "RA (hh:mm:ss.s)": Angle(RA, "deg").to_string("hour", sep=":"), "dec": DEC},
    "no axes": {**PLAIN, "alpha": DEC, "delta": RA},
    "ut": {"time (UT)": UTC.iso, **PLACE},
    "scale first": {"TAI_MJD": TAI.mjd, **PLACE},
    "date and time": {"Date": [t[:10] for t in UTC.iso], "Time (UT)": [t[11:] for t in UTC.iso], **PLACE},
    "as in fits": {"DATE-OBS": [t[:10] for t in UTC.iso], "TIME-OBS": [t[11:] for t in UTC.iso], **PLACE},
    "since": {"JD-2450000": UTC.jd - 2_450_000, **PLACE},
    "unix": {"unix_time": UTC.unix, **PLACE},
    "start and middle": {"MJD-OBS": MJD - MINUTE, "MJD-AVG": MJD, **PLACE},
    "middle as a date": {"mjd": MJD - MINUTE, "DATE-AVG": UTC.isot, **PLACE},
    "middle in brackets": {"MJD (start)": MJD - MINUTE, "MJD (mid)": MJD, **PLACE},
    "start and end": {"mjd_start": MJD - MINUTE, "mjd_end": MJD + MINUTE, **PLACE},
    "a time and its end": {"mjd": MJD - MINUTE, "mjd_end": MJD + MINUTE, **PLACE},
    "units in words": {**WHEN, "RA/rad": np.radians(RA), "Dec in radians": np.radians(DEC)},
    "both in brackets": {"MJD (start)": MJD - MINUTE, "MJD (end)": MJD + MINUTE, **PLACE},
    "start and length": {"MJD-OBS": MJD - MINUTE, "EXPTIME": [120] * 3, **PLACE},
    "end and length": {"mjd_end": MJD + MINUTE, "exptime (min)": [2] * 3, **PLACE},
    "a plain time is the middle": {**PLAIN, "exptime": [120] * 3},
}


@pytest.mark.parametrize("case", HEADINGS)
def test_headings(case):
    assert_read_as_ades(csv(HEADINGS[case], ";"))


def test_the_user_says_whether_a_time_is_a_start():
    assert_read_as_ades(csv({"mjd": MJD - MINUTE, "dt": [120] * 3, **PLACE}), columns={"exptime": "dt"})
    assert_read_as_ades(csv({"MJD-OBS": MJD, "exptime": [120] * 3, **PLACE}), columns={"exptime": ""})
    assert "taken for its middle" in read(csv({"mjd_start": MJD, **PLACE}))[1].remarks[0]
    _, report = read(csv({"mjd_start": MJD, "exptime": [30, "", -1], **PLACE}))
    assert skipped(report) == {causes.BAD_EXPOSURE.text: [3, 4]}


def test_a_named_column_keeps_its_unit():
    columns = {**WHEN, "x_h": RA / 15, "y_radians": np.radians(DEC)}
    assert_read_as_ades(csv(columns), columns={"ra": "x_h", "dec": "y_radians"})


def test_a_row_of_units():
    header, _, rows = csv({**WHEN, "ra": np.radians(RA), "dec": np.radians(DEC)}).partition("\n")
    assert_read_as_ades(content := f"{header}\nd,,rad,rad\n{rows}")
    (remark,) = (remark for remark in read(content)[1].remarks if "took" in remark)
    assert "ra=ra (rad)" in remark


def test_right_ascensions_below_zero():
    west, east = (read(csv({**PLAIN, "ra": RA + shift}), strict=True)[0] for shift in (-30, 330))
    assert west.observations["direction"] == pytest.approx(east.observations["direction"], abs=1e-14)
    assert west.records_of(0) == east.records_of(0)


def test_votables():
    systems = '<COOSYS ID="c" system="eq_FK4" equinox="B1900"/>'
    systems += '<TIMESYS ID="t" timeorigin="2455197.5" timescale="TAI" refposition="TOPOCENTER"/>'
    columns = {"t": TAI.mjd - 55_197, "stn": ADES["stn"], **angles(OLD_FK4, ("x", "y"))}
    axes = {"x": 'ref="c" ucd="pos.eq.ra;meta.main"', "y": 'ref="c" ucd="pos.eq.dec;meta.main"'}
    assert_read_as_ades(votable(columns, systems, t='ref="t" unit="d"', **axes))
    assert_read_as_ades(votable({**WHEN, **angles(B1950)}, '<COOSYS ID="c" system="FK4"/>'))
    Table({**PLAIN, "ra": np.radians(RA) * u.rad}).write(
        file := io.BytesIO(), format="votable", tabledata_format="binary2"
    )
    assert_read_as_ades(file.getvalue())


def test_a_fits_table_inherits_what_it_does_not_say():
    primary = fits.PrimaryHDU(header=fits.Header({"TIMESYS": "TAI", "RADESYS": "ICRS"}))
    own = Table({**PLAIN, "mjd": TAI.mjd, **angles(B1950)}, meta={"EPOCH": 1950.0})
    fits.HDUList([primary, fits.table_to_hdu(own)]).writeto(file := io.BytesIO())
    assert_read_as_ades(file.getvalue())


def test_joined_tables_keep_their_own_declarations():
    first, rest = (
        {name: own[part] for name, own in {**PLAIN, "trkSub": ["a"] * 3}.items()}
        for part in (slice(1), slice(1, 3))
    )
    first["mjd"] = TAI.mjd[:1]
    assert_read_as_ades(
        by_astropy(first, "ascii.ecsv", meta={"TIMESYS": "TAI"}) + by_astropy(rest, "ascii.ecsv")
    )
    assert_read_as_ades(f"# time scale: TAI\n{csv(first)}{csv(rest)}")
    assert_read_as_ades(f"{csv(rest)}# time scale: TAI\n{csv(first)}")


SEXAGESIMAL = [
    Angle(RA, "deg").to_string("hour", sep=" ", pad=True),
    Angle(DEC, "deg").to_string(sep=" ", pad=True),
]


@pytest.mark.parametrize(
    "text",
    [
        csv(PLAIN, " "),
        "# a list with time ra dec of one body\n#  " + csv(PLAIN, " \t "),
        by_astropy(PLAIN, "ascii.fixed_width_two_line"),
        csv({**WHEN, "RA (deg)": RA, "Dec [deg, J2000]": DEC}, "   "),
        csv({"time": UTC.iso, "ra": SEXAGESIMAL[0], "dec": SEXAGESIMAL[1], "stn": ADES["stn"]}, "  "),
        csv({"date": [t[:10] for t in UTC.iso], "UT": [t[11:] for t in UTC.iso], **PLACE}, " "),
        csv({**PLAIN, "name": ['"2024 AB"'] * 3}, " "),
        "# the columns: time ra dec\n" + csv(PLAIN),
    ],
    ids=range(8),
)
def test_blanks_between_columns(text):
    assert_read_as_ades(text)
    assert read([*TRACKLET, text, record("     another")], strict=True)[1].observations == 7


def magnitudes(content, **options):
    tracklets, report = read(content, strict=True, **options)
    return tracklets.observations["magnitude"], report


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("psfFlux", "nJy"), ("psfFlux (µJy)", "uJy"), ("flux_mJy", "mJy"), ("uJy", "uJy"), ("mag [Jy]", "Jy")],
)
def test_a_flux_becomes_a_magnitude(heading, unit):
    flux = ([20.0, 21.0, 22.0] * u.ABmag).to_value(unit)
    assert magnitudes(csv({**PLAIN, heading: flux}))[0] == pytest.approx([20, 21, 22], abs=1e-4)
    saved = by_astropy({**PLAIN, "psfFlux": (flux * u.Unit(unit)).to("W m-2 Hz-1")}, "ascii.ecsv")
    assert magnitudes(saved)[0] == pytest.approx([20, 21, 22], abs=1e-4)


def test_what_is_no_magnitude_is_left_out():
    for placeholder in (-9.99, -1, -99, 0, 99.99, "inf"):
        found, _ = magnitudes(csv({**PLAIN, "mag": [20, placeholder, 21]}))
        assert found == pytest.approx([20, np.nan, 21], nan_ok=True)
    assert np.isnan(magnitudes([record(mag="-9.99V")])[0]).all()
    masked = by_astropy({**PLAIN, "mag": MaskedColumn([20.0, 5.0, 21.0], mask=[0, 1, 0])}, "parquet")
    assert magnitudes(masked)[0] == pytest.approx([20, np.nan, 21], nan_ok=True)
    for heading in ("flux", "psfFlux (ADU)", "mag (counts)"):
        found, report = magnitudes(csv({**PLAIN, heading: [10, 20, 30]}))
        assert np.isnan(found).all() and "is not used" in report.remarks[0]


def test_the_bands_are_corrected_as_digest2_does():
    digest2 = pytest.importorskip("digest2.observation", reason="digest2 is not installed")
    for band in "UBVRIJHKCWLYGvgrizywco":
        (found,), _ = magnitudes([record(mag=f"20.0 {band}")])
        assert found == pytest.approx(digest2._update_magnitude(band, 20.0))


def test_the_corrections_of_survey_bands():
    found, _ = magnitudes(csv({**PLAIN, "mag": [20] * 3, "band": ["g", "Lr", "Pw"]}))
    assert found == pytest.approx([19.72, 20.23, 19.84])


with warnings.catch_warnings(action="ignore"):
    REFUSALS = {
        "frame WGS84 is none": "# RADESYS = 'WGS84'\n" + csv(PLAIN),
        "equinox soon is none": "# equinox: soon\n" + csv(PLAIN),
        "in different frames": csv({**WHEN, "ra_b1950": RA, "dec_j2000": DEC}),
        "frame heliocentricmeanecliptic cannot": by_astropy(
            {**WHEN, "c": SkyCoord(RA, DEC, unit="deg", frame="heliocentricmeanecliptic")}, "ascii.ecsv"
        ),
        "times in LOCAL cannot": by_astropy(PLAIN, "fits", meta={"TIMESYS": "LOCAL"}),
        "times in hst cannot": csv({"time (HST)": UTC.iso, **PLACE}),
        "at the Sun or the barycentre": by_astropy(PLAIN, "fits", meta={"TREFPOS": "BARYCENTER"}),
        "no MJDREF says since when": by_astropy({"TIME": MJD * u.s, **PLACE}, "fits"),
        "MJDREF is x, which is not a number": "# MJDREF = x\n" + csv(PLAIN),
        "keeps its data elsewhere": votable(PLAIN).replace("<TABLEDATA>", '<STREAM href="rows"/><TABLEDATA>'),
        "defines entities": votable(PLAIN).replace("<VOT", '<!DOCTYPE a [<!ENTITY b "c">]><VOT'),
        "malformed XML": votable(PLAIN)[:-30],
        "rows do not have as many cells": "mjd ra dec mag stn\n60574.9 15.5 -0.58 033\n",
    }


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_believed_is_refused(message):
    with pytest.raises(KilinkError, match=message):
        read(REFUSALS[message])


def test_a_row_with_an_unknown_frame_or_scale_is_set_aside():
    _, report = read(csv({**PLAIN, "equinox": ["", "x", "J2000"], "timesys": ["", "", "y"]}))
    assert skipped(report) == {causes.BAD_FRAME.text: [3], causes.BAD_TIME_SCALE.text: [4]}
