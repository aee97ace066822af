"""Several objects under one name."""

import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time

import kilink
from kilink.astrometry import causes
from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.errors import KilinkError
from tests.astrometry.samples import TRACKLET, degrees, read, record, skipped


def track(minutes, ra_deg, dec_deg, rate_deg_day=0.2, station="F51"):
    days = np.array(minutes) / 1440
    return [
        record("     twins", f"2024 09 {21.3 + day:.6f}", f"{ra:012.8f}", f"{dec_deg:+012.8f}", station)
        for day, ra in zip(days, ra_deg + rate_deg_day * days, strict=True)
    ]


@pytest.mark.parametrize(
    "tracks",
    [
        [([0, 3, 6, 9], 10, 5, 8.0), ([0, 3, 6, 9], 10.5, 5.1, 8.0)],
        [([0, 15, 30], 10, 5), ([90, 105, 120], 50, -20)],
        [([0, 30], 10, 5), ([5, 35], 10.1, 5)],
        [([0, 10, 20], 10, 5), ([5, 15, 25], 10, 5.006), ([60, 70, 80, 90], 200, 0, -0.1)],
    ],
    ids=["in the same exposures", "one after the other", "two pairs", "three, two of them close"],
)
def test_tracks_are_told_apart(tracks):
    parts = [track(*shape) for shape in tracks]
    tracklets, report = read([line for part in parts for line in part], strict=True)
    assert sorted(tracklets.records_of(row) for row in range(len(tracklets))) == sorted(parts)
    assert tracklets.fits["split"].all() and "split 1 tracklet" in report.warnings()[0]


def test_what_lies_on_no_track_is_set_aside():
    lines = [*TRACKLET, *track([0, 30], 10, 5), *track([15], 12, 5)]
    tracklets, report = read(lines)
    assert tracklets.names.tolist() == [b"abc1234"] and skipped(report) == {causes.NO_TRACK.text: [4, 5, 6]}
    with pytest.raises(KilinkError, match="no usable observation"):
        read(lines[3:])
    tracklets, report = read([*track([0, 10, 20, 30], 10, 5), *track([5], 90, 5), *track([25], 180, 50)])
    assert np.diff(tracklets.offsets).tolist() == [4] and skipped(report) == {causes.NO_TRACK.text: [5, 6]}


def test_the_last_hours_of_an_impactor_stay_one_tracklet():
    minutes = np.array([0, 1, 2, 40, 41, 42, 100, 101, 130, 131, 150, 151])
    angles_deg = np.degrees(np.arctan2(4000, 15 * 60 * (170 - minutes)))  # km, at 15 km/s
    lines = [track([minute], angle, 0, 0)[0] for minute, angle in zip(minutes, angles_deg, strict=True)]
    assert np.diff(read(lines, strict=True)[0].offsets).tolist() == [len(minutes)]


@pytest.mark.parametrize(("range_au", "count"), [(0.04, 10), (0.01, 10), (0.02, 4), (0.1, 3)])
def test_a_parallax_loop_stays_one_tracklet(range_au, count):
    days = np.linspace(-0.18, 0.18, count)
    with offline_astropy():
        site = EarthLocation.from_geodetic(-156.2559, 20.7073, 3067)  # F51
        observer = site.get_gcrs_posvel(Time(60574.45 + days, format="mjd"))[0].xyz.to_value("au").T
    body = np.array([range_au, 0.0, 0.0]) + days[:, None] * [-0.005, 1.5e-4, 5e-5]  # coming at 9 km/s
    rows = [
        f"a,F51,{60574.45 + day},{ra},{dec}"
        for day, ra, dec in zip(days, *degrees((body - observer).T), strict=True)
    ]
    tracklets, report = read(["trkSub,stn,mjd,ra,dec", *rows], strict=True)
    assert np.diff(tracklets.offsets).tolist() == [count] and report.outliers == 0


def test_a_stranger_is_not_explained_away_as_parallax():
    lines = [*track([0, 10, 20], 10, 5), *track([150], 10.03, 5.04), *track([200], 9.9, 5)]
    assert np.diff(read(lines)[0].offsets).tolist() == [3]


def test_a_coarse_camera_may_scatter():
    lines = [track([10 * k], 10, 0.03 * (k % 2), station="500")[0] for k in range(6)]
    assert len(read(lines)[0]) == 2 and len(read(lines, sigma=50.0)[0]) == 1


def test_real_tracklets(shared_data):
    tracklets, _ = kilink.read(shared_data / "itf-named.obs.gz")
    twins = (tracklets.names == b"KC2020") & (tracklets.stations == b"Z37")
    assert twins.sum() == 2 and (tracklets.fits["rms_arcsec"][twins] < 2.0).all()
    impactors, report = kilink.read(shared_data / "objects" / "discovery.obs.gz")
    assert not impactors.fits["split"].any() and not report.skipped
