import random

import numpy as np
import pytest
from astropy.time import Time

from benchmarks.simulation import Noise, simulate_survey
from kilink.astrometry import causes, limits, ordering
from kilink.astrometry.reading import read_tracklets
from kilink.constants import AU_KM
from kilink.errors import KilinkError
from tests.astrometry.samples import (
    MIXED,
    ROVER,
    ROVER_PLACE,
    SATELLITE,
    SATELLITE_PLACE,
    TRACKLET,
    assert_same,
    degrees,
    read,
    record,
    second_line,
    skipped,
)  # fmt: skip


@pytest.mark.parametrize(
    ("ra", "dec", "expected"),
    [
        ("01 02 03.456", "+12 34 56.78", (15.5144, 12.58243889)),
        ("23 59 59.999", "-00 00 01.8", (359.99999583, -0.0005)),
        ("12 30 00", "-00 30 00", (187.5, -0.5)),
        ("01 15.5", "+10 30.05", (18.875, 10.50083333)),
        ("01 15", "- 5 30", (18.75, -5.5)),
        ("12.5000000", "+10.5008333", (187.5, 10.5008333)),
        ("012.500000", "-00.25", (12.5, -0.25)),
        ("05 59 60.00", "+89 59 59.99", (90.0, 89.99999722)),
    ],
)
def test_angles(ra, dec, expected):
    tracklets, _ = read([record(ra=ra, dec=dec)])
    assert degrees(tracklets.observations["direction"][0]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("date", "day", "fraction"),
    [
        ("2024 02 29.123456", "2024-02-29", 0.123456),
        ("2000 12 31.9", "2000-12-31", 0.9),
        ("1900  3  1.25", "1900-03-01", 0.25),
        ("1801 01 01.8263", "1801-01-01", 0.8263),
        ("1999 01 05", "1999-01-05", 0.0),
    ],
)
def test_dates(date, day, fraction):
    tracklets, _ = read([record(date=date)])
    assert tracklets.mjd_utc[0] == pytest.approx(Time(day, scale="tt").mjd + fraction, abs=1e-9)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (record(date="2023 02 29.5"), causes.BAD_DATE),
        (record(date="2023 13 01.5"), causes.BAD_DATE),
        (record(date="2023a01 01.5"), causes.BAD_DATE),
        (record(ra="25 00 00.0"), causes.BAD_RA),
        (record(ra="01 61 00.0"), causes.BAD_RA),
        (record(ra="01 02 03,456"), causes.BAD_RA),
        (record(dec="+13 04 39 8"), causes.BAD_DEC),
        (record(dec="+90 00 00.1"), causes.BAD_DEC),
        (record(dec=" 13 04 39.8"), causes.BAD_DEC),
        (record(mag="2l.5 V"), causes.BAD_MAGNITUDE),
        (record(name=""), causes.NO_NAME),
        (record(mark="5"), causes.NAME_OVERFLOW),
        (record(name="     abc\a234"), causes.ODD_CHARACTER),
        (record(station="C51"), causes.NO_OBSERVER),
        (record(station="Z9Z"), causes.unknown_station(["Z9Z"])),
        (record()[:60], causes.CUT_SHORT),
        (record() + "more", causes.TOO_WIDE),
        (" ".join(record().split()), causes.MISALIGNED),
        ("Dear colleague,", causes.NOT_A_RECORD),
        (SATELLITE, causes.NO_SECOND_LINE),
        (ROVER_PLACE, causes.NO_FIRST_LINE),
        (record(note="R", ra="  9412138260", dec="0"), causes.RADAR),
        (record(note="O"), causes.OFFSET),
        (record(note="X"), causes.DELETED),
        (TRACKLET[0], causes.DUPLICATE),
    ],
)
def test_a_line_is_set_aside_with_its_cause(line, cause):
    lines = [TRACKLET[0], line, *TRACKLET[1:]]
    tracklets, report = read(lines)
    assert skipped(report) == {cause.text: [2]}
    assert (report.lines, report.lines_skipped, report.observations) == (4, 1, 3)
    assert_same(tracklets, read(TRACKLET)[0])
    if cause.faulty:
        with pytest.raises(KilinkError) as error:
            read(lines, strict=True)
        assert f"input0:2: {cause.text}" in str(error.value)
    else:
        assert read(lines, strict=True)[1].lines_skipped == 1


def test_warnings_are_grouped_and_harmless():
    _, report = read([*TRACKLET, *["\x1b]0;title\a"] * 50])
    (warning,) = report.warnings()
    assert warning.startswith("skipped 50 lines") and warning.count("\n") == 3 and "\x1b" not in warning


@pytest.mark.parametrize(("unit", "scale"), [("1", 1.0), ("2", AU_KM)])
def test_a_satellite_is_offset_from_the_geocentre(unit, scale):
    satellite, _ = read([SATELLITE, second_line(SATELLITE, f"{unit} -    0.1234 +0.00266005 -  550.2319")])
    centre, _ = read([record(date="2010 06 01.50000", station="500")])
    offset_km = AU_KM * (satellite.observations["observer_au"] - centre.observations["observer_au"])[0]
    assert offset_km == pytest.approx(scale * np.array([-0.1234, 0.00266005, -550.2319]), rel=1e-9, abs=1e-6)


def test_a_rover_at_palomar_is_near_the_station_there():
    rover, station = read([ROVER, ROVER_PLACE])[0], read([record(date="2021 03 04.25000", station="I41")])[0]
    assert (
        AU_KM * np.linalg.norm(rover.observations["observer_au"] - station.observations["observer_au"]) < 0.1
    )


def test_two_line_records_in_any_arrangement():
    clean, _ = read(MIXED)
    assert clean.records_of(0) == [SATELLITE, SATELLITE_PLACE]
    marked = SATELLITE[:12] + "*" + SATELLITE[13:]
    for lines in (
        [*TRACKLET, SATELLITE + SATELLITE_PLACE, ROVER + ROVER_PLACE],
        [*TRACKLET, marked, SATELLITE_PLACE, ROVER, ROVER_PLACE],
        MIXED[::-1],
    ):
        assert_same(read(lines, strict=True)[0], clean)
    twice, report = read(MIXED * 2)
    assert_same(twice, clean)
    assert report.lines_skipped == len(MIXED)


def test_note_t_is_a_meridian_circle_unless_it_has_a_second_line():
    meridian, satellite = record(note="T", station="689"), record(note="T", station="C51")
    tracklets, _ = read(
        [meridian, satellite, second_line(satellite, "1 +1.0        +2.0        +3.0")], strict=True
    )
    assert sorted(tracklets.stations) == [b"689", b"C51"]


def test_tracklets_split_by_name_station_and_local_night():
    lines = [
        *(
            record(date=f"2024 09 {day}", station="033") for day in ("21.95", "22.05", "22.95")
        ),  # across 0h UT
        *(record(date=f"2024 09 {day}", station="E12") for day in ("23.45", "23.55")),  # across 12h UT
        record(date="2024 09 23.46", station="F51"),
        record("     ABC1234", "2024 09 23.47", station="F51"),
    ]
    tracklets, _ = read(lines)
    assert tracklets.stations.tolist() == [b"033", b"033", b"F51", b"F51", b"E12"]
    assert np.diff(tracklets.offsets).tolist() == [2, 1, 1, 1, 2]


@pytest.mark.parametrize(
    ("days", "sizes"),
    [
        ([1.48, 1.51, 1.54], [3]),
        ([1.2, 1.6, 2.0, 2.4, 3.3, 3.6], [4, 2]),
        (np.arange(1.1, 4.3, 0.25), [4, 4, 5]),
    ],
)
def test_a_spacecraft_has_no_noon(days, sizes):
    firsts = [record(date=f"2010 06 {day:08.5f}", station="C51", note="S") for day in days]
    tracklets, _ = read(
        firsts + [second_line(first, SATELLITE_PLACE[32:77]) for first in firsts], strict=True
    )
    assert np.diff(tracklets.offsets).tolist() == sizes


def test_names_as_shown_and_as_submitted():
    written = ["00433J98S00A", "     K16R34D", "    CJ96X040", "     A11Ey4K", "     \\a+b c", "abc"]
    tracklets, _ = read([record(name, f"2024 09 1{k}.5") for k, name in enumerate(written)])
    assert tracklets.names.tolist() == [b"(433)", b"2016 RD34", b"C/1996 X4", b"A11Ey4K", b"\\a+b c", b"abc"]
    assert tracklets.submitted_names.tolist()[:4] == [b"00433", b"K16R34D", b"CJ96X040", b"A11Ey4K"]
    assert tracklets.designated.tolist() == [True] * 3 + [False] * 3


def test_files_merge_unless_kept_separate():
    assert len(read(TRACKLET[:2], TRACKLET[2:])[0]) == 1
    tracklets, report = read(TRACKLET, TRACKLET, separate_files=True)
    assert tracklets.files.tolist() == [0, 1] and report.lines_skipped == 0
    with pytest.raises(KilinkError, match="input1: no usable observation"):
        read(TRACKLET, ["nothing"], separate_files=True)


def test_shuffled_lines_give_the_same_table_in_order_of_time(monkeypatch):
    lines = simulate_survey(objects=300, noise=Noise(outliers=0.3)).text().splitlines()
    tracklets, _ = read(lines)
    assert (np.diff(tracklets.attributables["mjd_tdb"]) >= 0).all() and tracklets.fits["outliers"].any()
    for row in range(len(tracklets)):
        assert {line[5:12] for line in tracklets.records_of(row)} == {tracklets.names[row].decode()}
    random.Random(1).shuffle(lines)
    monkeypatch.setattr(ordering, "_TRACKLETS_PER_WINDOW", 7)
    monkeypatch.setattr("kilink.astrometry.tracklets.assembly._TRACKLETS_PER_BLOCK", 50)
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", 5000)
    assert_same(read(lines)[0], tracklets)


def test_limits_are_refused():
    with pytest.raises(KilinkError, match="input0:4: the line is longer than the limit"):
        read([*TRACKLET, "x" * (limits.LINE_BYTES + 1)])
    with pytest.raises(KilinkError, match="10,001 observations in one night"):
        read([record(date=f"2024 09 21.3{k:05}") for k in range(limits.OBSERVATIONS_PER_TRACKLET + 1)])


def test_every_optical_line_of_real_files_is_read(shared_data):
    for path in [*(shared_data / "formats" / "histories").iterdir(), shared_data / "itf-2016.obs.gz"]:
        _, report = read_tracklets(path)
        assert report.skipped.keys() <= {causes.RADAR.text, causes.DELETED.text}
        if path.suffix != ".gz":
            assert report.observations == sum(
                line[14] not in "svRrXx" for line in path.read_text().splitlines()
            )
