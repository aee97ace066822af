"""Files made by `cat`, observations given twice, and saved replies of the MPC."""

import json
from itertools import permutations

import numpy as np
import pytest

import kilink
from benchmarks.simulation import Noise, simulate_survey
from kilink.astrometry import causes, limits
from kilink.astrometry.options import ReadOptions
from kilink.constants import ARCSEC_RAD
from kilink.errors import KilinkError
from tests.astrometry.samples import (
    ADES_FIELDS,
    ADES_ROWS,
    TRACKLET,
    assert_same,
    degrees,
    read,
    record,
    skipped,
    table,
    xml,
)
from tests.surveys import groups_of, objects_of

RECORDS = "\n".join([*TRACKLET, ""])
PARTS = {
    "obs80": "COD F51\n" + RECORDS.replace("abc", "rec"),
    "psv": "# version=2022\n" + table().replace("abc", "psv"),
    "csv": table(ADES_FIELDS[::-1], [row[::-1] for row in ADES_ROWS], ",").replace("abc", "csv"),
    "xml": xml().replace("abc", "xml"),
    "json": json.dumps([{"OBS80": RECORDS.replace("abc", "api"), "XML": None}, 200], indent=1) + "\n",
}


@pytest.mark.parametrize("block_bytes", [97, 1 << 21])
def test_formats_in_any_order(monkeypatch, block_bytes):
    expected, _ = read(*PARTS.values())
    assert len(expected) == len(PARTS)
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", block_bytes)
    for order in list(permutations(PARTS.values()))[::5]:
        tracklets, report = read("".join(order), strict=True)
        assert_same(tracklets, expected)
        assert report.lines == "".join(order).count("\n")


@pytest.mark.parametrize("second", PARTS)
@pytest.mark.parametrize("first", ["obs80", "xml", "json"])
def test_a_part_need_not_end_in_a_line_feed(first, second):
    other = PARTS[second].removeprefix("COD F51\n").replace("1234", "5678")
    assert_same(read(PARTS[first].rstrip() + other, strict=True)[0], read(PARTS[first], other)[0])


def test_a_table_that_runs_into_the_next_part():
    for other in (RECORDS, PARTS["psv"]):
        assert_same(read(table().rstrip() + other, strict=True)[0], read(table(), other)[0])
    with pytest.raises(KilinkError, match="input0:4: a row of field names follows a row"):
        read(table().rstrip() + table())


def test_a_table_goes_on_after_records_and_lines_keep_their_numbers():
    header, *rows = table().splitlines()
    lines = [header, rows[0], TRACKLET[0], record(ra="25"), rows[1], rows[2].replace("15.5", "x")]
    _, report = read([*lines, *xml().replace("15.514401", "400").replace("abc", "xml").splitlines()])
    assert skipped(report) == {causes.BAD_RA.text: [4], causes.BAD_ADES_RA.text: [6, 9]}
    assert report.observations == 5


def test_xml_on_one_long_line():
    rows = [[f"a{k}", *ADES_ROWS[0][1:]] for k in range(1000)]
    assert (
        read(RECORDS + xml(rows=rows).replace("\n", "") + RECORDS.replace("abc", "z"))[1].observations == 1006
    )


@pytest.mark.parametrize("more", [{}, {"trkID": "00000H3GA8"}])
def test_one_observation_in_two_formats_counts_once_and_keeps_its_errors(more):
    ades = table([*ADES_FIELDS, *more], [[*row, *more.values()] for row in ADES_ROWS])
    expected, _ = read(ades)
    fine = expected.records_of(0)
    cut = [f"{line[:31]} {line[32:43]} {line[44:55]} {line[56:]}" for line in fine]
    for contents in ((fine, ades), (ades, cut), (cut, fine, ades)):
        tracklets, report = read(*contents)
        assert_same(tracklets, expected)
        assert report.skipped.keys() == {causes.DUPLICATE.text}


def test_neighbouring_exposures_are_no_duplicates():
    assert read([record(date=f"2024 09 21.4000{k}") for k in range(3)])[1].observations == 3


@pytest.mark.parametrize(
    ("reply", "plain"),
    [
        ({"OBS80": RECORDS.rstrip()}, RECORDS),
        ({"OBS_DF": [{"obs80": line} for line in TRACKLET]}, RECORDS),
        ({"OBS80": RECORDS, "XML": xml()}, table()),
        (
            {
                "ADES_DF": [
                    {k.lower(): v or None for k, v in zip(ADES_FIELDS, row, strict=True)} for row in ADES_ROWS
                ]
            },
            table(),
        ),
    ],
)
def test_a_saved_reply_of_the_mpc(reply, plain):
    assert_same(read(json.dumps([reply, 200]), strict=True)[0], read(plain)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"OBS80": null}]', "holds no observations"),
        ('[{"OBS80": ["a"]}]', "not as the MPC"),
        ('[{"ADES_DF": [1]}]', "not as the MPC"),
        ('[{"OBS80": "', "malformed or cut short"),
        ('[{"XML": "' + "a" * 2000, "longer than the limit"),
    ],
)
def test_bad_replies(monkeypatch, text, message):
    monkeypatch.setattr(limits, "JSON_BYTES", 1000)
    with pytest.raises(KilinkError, match=message):
        read(text)


def test_a_file_like_the_itf_holds_no_designations():
    trksubs = [record(f"     t{k:06}") for k in range(200)]
    marked = [line[:71] + "L" + line[72:] for line in trksubs[:3]]
    lookalike = record("     K08W25P")
    published = lookalike[:72] + "~1234" + lookalike[77:]
    for lines, options, is_designated in [
        ([*trksubs, lookalike], {}, False),
        ([*marked, lookalike], {}, False),
        ([*trksubs, lookalike], {"designations": True}, True),
        ([*trksubs, published], {}, True),
        ([*trksubs[:3], lookalike], {}, True),
        ([published], {"designations": False}, False),
    ]:
        tracklets, report = read(lines, **options)
        (row,) = np.flatnonzero(tracklets.submitted_names == b"K08W25P")
        assert tracklets.designated[row] == is_designated
        assert tracklets.names[row] == (b"2008 WP25" if is_designated else b"K08W25P")
        assert ("looks like the ITF" in "".join(report.warnings())) == (not is_designated and not options)


def test_the_real_itf_is_recognised(shared_data):
    tracklets, _ = kilink.read(shared_data / "itf-2016.obs.gz")
    assert b"K08W25P" in tracklets.names and not tracklets.designated.any()


def test_precise_centroids_on_an_imperfect_catalogue_lose_no_link(tmp_path):
    simulation = simulate_survey(20, noise=Noise(0.01))
    tracklets, _ = kilink.read(simulation.write(tmp_path / "survey.psv"))
    shifts = np.random.default_rng(0).normal(0.0, 0.1 * ARCSEC_RAD, (len(tracklets), 3))
    owners = np.repeat(np.arange(len(tracklets)), np.diff(tracklets.offsets))
    ra_deg, dec_deg = degrees((tracklets.observations["direction"] + shifts[owners]).T)
    times = np.datetime64("1858-11-17") + (tracklets.observations["mjd_utc"] * 86_400e6).astype("m8[us]")
    rows = [
        [
            tracklets.names[k].decode(),
            tracklets.stations[k].decode(),
            f"{time}Z",
            f"{ra:.8f}",
            f"{dec:.8f}",
            "0.01",
        ]
        for k, time, ra, dec in zip(owners, times, ra_deg, dec_deg, strict=True)
    ]
    shifted, _ = read(table(ADES_FIELDS[:6], rows))
    assert set(groups_of(kilink.link(shifted))) == objects_of(simulation)


@pytest.mark.parametrize(
    "name",
    [
        *("mixed-formats.txt", "same-in-two-formats.txt", "commented-rows.csv", "null-cells.csv"),
        *("deprecated-false.csv", "precise-centroids.psv", "mail.txt", "text-after-column-80.obs"),
    ],
)
def test_saved_cases_give_the_links_of_the_clean_file(shared_data, name):
    (clean, _), (tracklets, _) = (
        kilink.read(shared_data / "cases" / file, ReadOptions(strict=True)) for file in ("clean.obs", name)
    )
    assert len(tracklets.observations) == len(clean.observations)
    assert set(groups_of(kilink.link(tracklets))) == set(groups_of(kilink.link(clean)))
