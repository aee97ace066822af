"""Damaged files give a sound table or a KilinkError. KILINK_FUZZ_CASES sets the length of the run."""

import gzip
import os
import random
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kilink.astrometry import reading
from kilink.astrometry.designations import designation
from kilink.astrometry.formats.obscodes import bundled_stations
from kilink.errors import KilinkError
from tests.astrometry.samples import MIXED, TRACKLET, ades_row, read, record, table, xml

CASES = int(os.environ.get("KILINK_FUZZ_CASES", "200"))
PLACED = {
    "sys": "WGS84",
    "ctr": "399",
    "pos1": "10",
    "pos2": "20",
    "pos3": "30",
    "precTime": "10",
    "rmsTime": "1",
}
SEEDS = {
    "obs80": "\n".join([*MIXED, record(date="2024 09 21.43"), record(date="2024 09 21.44"), ""]).encode(),
    "psv": (table() + ades_row(provID="2016 RD34", rmsCorr="0.5", mode="CCD", **PLACED)).encode(),
    "csv": table(delimiter=",").encode(),
    "xml": xml().encode(),
    "gzip": gzip.compress("\n".join(MIXED).encode(), mtime=0),
}
TOKENS = [
    *(bytes([byte]) for byte in b"0123456789 .,;|\"'+-<>&#\t\r\n\x00\x1b\xff\xa0SsVvTeE"),
    *(
        text.encode()
        for text in ("", "1e999", "1e-320", "9" * 30, "nan", "٣", "²", "&#0;", "&#xD800;", "<br>", "\u2028")
    ),
]


@pytest.fixture(autouse=True)
def stations_loaded_once(monkeypatch):
    stations = bundled_stations()
    monkeypatch.setattr(reading, "load_stations", lambda _: stations)


def check(content):
    with warnings.catch_warnings(action="error"):
        try:
            tracklets, report = read(content)
        except KilinkError:
            return
        lines = tracklets.records_of(np.flatnonzero(np.strings.str_len(tracklets.stations) == 3))
    fitted = tracklets.attributables
    for field in (
        "mjd_tdb",
        "direction",
        "rate_rad_day",
        "observer_au",
        "observer_au_day",
        "position_cov_rad2",
    ):
        assert np.isfinite(fitted[field]).all(), content
    for xx, xy, yy in (*fitted["position_cov_rad2"], *fitted["rate_cov_rad2_day2"]):
        assert xx > 0 and xx * yy > xy**2, content
    assert all(len(line) == 80 and line.isprintable() for line in lines), content
    assert all(line.isprintable() for warning in report.warnings() for line in warning.split("\n")), content


@pytest.mark.parametrize("seed", SEEDS)
def test_mutated_files(seed):
    rng = random.Random(seed)
    for _ in range(CASES):
        content = bytearray(SEEDS[seed])
        for _ in range(rng.choice([1, 1, 2, 5, 20])):
            at, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
            piece = (
                rng.choice(TOKENS) if rng.random() < 0.9 else content[source : source + rng.randrange(100)]
            )
            content[at : at + rng.choice([len(piece), len(piece), 0, 1, 5])] = piece
        check(bytes(content))


@settings(derandomize=True, database=None, max_examples=CASES // 2, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 9) | st.integers(0, 99_999), st.floats(0, 359.9), st.floats(-90, 90)),
        min_size=1,
    )
)
def test_any_points_can_be_fitted(points):
    check(
        [record(date=f"2024 09 21.3{t:05}", ra=f"{ra:012.8f}", dec=f"{dec:+012.8f}") for t, ra, dec in points]
    )


@settings(derandomize=True, database=None, max_examples=CASES // 2, deadline=None)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\n")))
def test_no_stray_line_disturbs_the_others(line):
    assert read([TRACKLET[0], line.replace("\0", ""), *TRACKLET[1:]])[1].observations == 3
    assert designation(line) is None or line.isascii()
