import numpy as np
import pytest

from benchmarks.simulation import Noise, simulate_pairs
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.constants import ARCSEC_RAD, GM_SUN_AU3_DAY2, LIGHT_SPEED_AU_DAY
from kilink.errors import KilinkError
from tests.astrometry.samples import TRACKLET, ades_row, degrees, read, record, table

THREE_SIGMA_CHI2 = 11.83
MIDNIGHT_MJD = 60574.0


def chi2_of(offsets, directions, covariances):
    east = np.cross([0, 0, 1], directions)
    east /= np.linalg.norm(east, axis=-1, keepdims=True)
    x, y = (offsets * east).sum(-1), (offsets * np.cross(directions, east)).sum(-1)
    xx, xy, yy = covariances.T
    return (x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy**2)


def against_truth(tmp_path, kind, outliers=0.0, **shape):
    """The χ² of positions and of rates against the true body, seen from the attributable's observer."""
    simulation = simulate_pairs(500, kind, noise=Noise(0.15, outliers=outliers), **shape)
    tracklets, _ = read_tracklets(simulation.write(tmp_path / "pairs.psv"), ReadOptions(sigma=0.15))
    truth, fitted = (
        np.sort(simulation.tracklets, order="name"),
        tracklets.attributables[np.argsort(tracklets.names)],
    )
    r, v = truth["state"][:, :3], truth["state"][:, 3:]
    pull = -GM_SUN_AU3_DAY2 * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    dt = (fitted["mjd_tdb"] - truth["range_au"] / LIGHT_SPEED_AU_DAY - truth["epoch_mjd_tdb"])[:, None]
    relative, velocity = r + dt * v + dt**2 / 2 * pull - fitted["observer_au"], v + dt * pull
    rho = np.linalg.norm(relative, axis=1, keepdims=True)
    direction = relative / rho
    rho_dot = ((velocity - fitted["observer_au_day"]) * direction).sum(1, keepdims=True)
    motion = velocity * (1 - rho_dot / LIGHT_SPEED_AU_DAY) - fitted["observer_au_day"]
    rate = (motion - (motion * direction).sum(1, keepdims=True) * direction) / rho
    return (
        chi2_of(fitted["direction"] - direction, direction, fitted["position_cov_rad2"]),
        chi2_of(fitted["rate_rad_day"] - rate, direction, fitted["rate_cov_rad2_day2"]),
    )


@pytest.mark.parametrize("kind", ["mba", "neo", "tno"])
@pytest.mark.parametrize(("exposures", "span_days"), [(2, 0.03), (4, 0.035), (3, 0.2), (8, 0.2)])
def test_errors_are_calibrated(tmp_path, kind, exposures, span_days):
    position, rate = against_truth(tmp_path, kind, exposures=exposures, span_days=span_days)
    assert 1.6 < rate.mean() < 2.2
    assert (rate > THREE_SIGMA_CHI2).mean() < 0.01 and (position > THREE_SIGMA_CHI2).mean() < 0.01


@pytest.mark.parametrize("exposures", [3, 4, 6])
def test_the_truth_stays_inside_when_every_tracklet_has_an_outlier(tmp_path, exposures):
    position, rate = against_truth(tmp_path, "mba", outliers=1.0, exposures=exposures)
    assert (rate > THREE_SIGMA_CHI2).mean() < 0.04 and (position > THREE_SIGMA_CHI2).mean() < 0.04


def fit(days, ra_deg, dec_deg, **errors):
    """Of a track seen from the geocentre, which has no parallax wobble."""
    times = np.datetime64("2024-09-21") + np.rint(np.asarray(days) * 86_400e6).astype("timedelta64[us]")
    rows = [
        ["a", "500", f"{time}Z", f"{ra % 360:.10f}", f"{dec:.10f}", *errors.values()]
        for time, ra, dec in zip(times, ra_deg, dec_deg, strict=True)
    ]
    tracklets, _ = read(table(["trkSub", "stn", "obsTime", "ra", "dec", *errors], rows))
    return tracklets.attributables[0], tracklets.fits[0], tracklets


@pytest.mark.parametrize(
    ("centre", "rate"),
    [([1, 0, 0], [0, 0.004, 0.001]), ([0, 0, 1], [0.003, 0.004, 0]), ([0.6, 0, -0.8], [0.8, 1.0, 0.6])],
    ids=["across RA 0", "over the pole", "fast"],
)
def test_steady_motion_is_recovered(centre, rate):
    days, speed = np.array([-0.02, -0.005, 0.01, 0.015]), np.linalg.norm(rate)
    track = np.outer(np.cos(speed * days), centre) + np.outer(np.sin(speed * days), rate) / speed
    attributable, quality, _ = fit(0.1 + days, *degrees(track.T))
    assert attributable["direction"] == pytest.approx(centre, abs=1e-8)
    assert attributable["rate_rad_day"] == pytest.approx(rate, abs=1e-7)
    assert (quality["degree"], quality["outliers"]) == (1, 0)


def test_covariance_of_a_line_and_its_two_parts():
    days = np.array([0.10, 0.11, 0.12, 0.13])
    attributable, _, _ = fit(days, [10.0] * 4, [0.0] * 4, rmsRA="0.1", rmsDec="0.4", rmsCorr="0.5")
    exposure, common = np.array([0.01, 0.02, 0.16]), (2 / 3 * 0.5) ** 2 * np.array([1, 0, 1])
    assert attributable["rate_cov_rad2_day2"] / ARCSEC_RAD**2 == pytest.approx(
        exposure / (4 * days.var()), 1e-4
    )
    assert attributable["position_cov_rad2"] / ARCSEC_RAD**2 == pytest.approx(exposure / 4 + common, 1e-4)


@pytest.mark.parametrize("wild", range(4))
@pytest.mark.parametrize("offset_deg", [0.01, 30.0])
def test_one_outlier_of_four_is_dropped_but_kept_as_an_observation(wild, offset_deg):
    days = np.array([0.10, 0.11, 0.12, 0.13])
    attributable, quality, tracklets = fit(days, 10 + 0.2 * days, offset_deg * (np.arange(4) == wild))
    assert np.degrees(np.linalg.norm(attributable["rate_rad_day"])) == pytest.approx(0.2, 1e-5)
    assert tracklets.mjd_utc[0] == pytest.approx(MIDNIGHT_MJD + np.delete(days, wild).mean(), abs=1e-8)
    assert (quality["outliers"], len(tracklets.observations)) == (1, 4)


@pytest.mark.parametrize("days", [[0.1, 0.11, 0.12], [0.1, 0.105, 0.13], [0.1, 0.101, 0.129, 0.13]])
@pytest.mark.parametrize("wild", range(3))
def test_an_outlier_that_cannot_be_identified_widens_the_errors(days, wild):
    attributable, _, _ = fit(days, [10.0] * len(days), 30 / 3600 * (np.arange(len(days)) == wild))
    chi2 = chi2_of(
        attributable["rate_rad_day"], attributable["direction"], attributable["rate_cov_rad2_day2"]
    )
    assert chi2 < THREE_SIGMA_CHI2


def test_a_fast_curved_track_gets_a_parabola():
    days = np.linspace(-0.03, 0.03, 7)
    attributable, quality, _ = fit(0.1 + days, 10 + 20 * days + 15 * days**2, 0 * days)
    assert (quality["degree"], quality["outliers"]) == (2, 0)
    assert degrees(attributable["direction"])[0] == pytest.approx(10, abs=1e-6)


@pytest.mark.parametrize("lines", [TRACKLET[:1], [TRACKLET[0], record(ra="01 02 03.460")]])
def test_one_epoch_has_no_rate(lines):
    (attributable,) = read(lines)[0].attributables
    assert not attributable["rate_rad_day"].any()
    assert attributable["rate_cov_rad2_day2"].tolist() == [np.inf, 0, np.inf]
    assert np.linalg.norm(attributable["observer_au_day"]) == pytest.approx(0.0172, abs=5e-4)


def errors_arcsec(lines, **options):
    first = read(lines, **options)[0].observations[0]
    return [first[f"sigma_{part}_rad"] / ARCSEC_RAD for part in ("east", "north", "common")]


def test_errors_follow_station_era_and_options():
    assert errors_arcsec([record()]) == pytest.approx([0.15, 0.15, 0.1], 0.01)
    assert errors_arcsec([record(station="033")]) == pytest.approx([0.5, 0.5, 0.333], 0.01)
    assert errors_arcsec([record(date="1970 01 01.5", note="P")]) == pytest.approx([1.5] * 3, 0.01)
    assert errors_arcsec([record()], sigma=0.9) == pytest.approx([0.9, 0.9, 0.6], 0.01)
    assert errors_arcsec(table(), sigma=0.9, station_sigmas={"033": 3}) == pytest.approx([3, 3, 2], 0.01)
    with pytest.raises(KilinkError, match="sigma"):
        ReadOptions(sigma=float("nan"))


def test_a_precise_centroid_leaves_the_common_error():
    assert errors_arcsec(ades_row(stn="G96", rmsRA="0.01", rmsDec="0.01")) == pytest.approx(
        [0.01, 0.01, 0.233], 0.02
    )


@pytest.mark.parametrize(("stated", "seconds"), [({}, 1.0), ({"uncTime": "20"}, 20.0)])
def test_a_clock_error_shifts_a_tracklet_along_its_motion_and_spares_the_rate(stated, seconds):
    days = np.array([0.1, 0.1001, 0.1002])
    attributable, _, _ = fit(days, 10 + 24 * days, 0 * days, **stated)  # 1″ a second
    east2, _, north2 = attributable["position_cov_rad2"] / ARCSEC_RAD**2
    assert (east2 - north2) ** 0.5 == pytest.approx(seconds, 0.05)
    plain = fit(days, 10 + 24 * days, 0 * days)[0]
    assert (attributable["rate_cov_rad2_day2"] == plain["rate_cov_rad2_day2"]).all()


def test_rounding_adds_to_the_errors():
    assert errors_arcsec([record(ra="01 15.0", dec="+60 00")])[:2] == pytest.approx(
        [45 / 12**0.5, 60 / 12**0.5], 0.01
    )
    northward = [
        record(date="2024 09 21.401", dec="+10 00 00.00"),
        record(date="2024 09 21.411", dec="+10 01 40.00"),
    ]
    assert errors_arcsec(northward)[:2] == pytest.approx([0.15, 10 / 12**0.5], 0.01)
