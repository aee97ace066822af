"""Regions, impacts and conditions, against simulated truth, ASSIST and astropy."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_body
from astropy.time import Time
from astropy.utils import iers

import kilink
from benchmarks.short_arcs import is_in_region
from benchmarks.simulation import simulate_survey
from kilink.determination.regions import offsets_from, region_of
from tests.assist_reference import body_state, observed, trajectory
from tests.cli.invoking import ITF, A, csv_rows, error_of, records, run
from tests.determination.objects import EPOCH, falling_body, named, saved_fits
from tests.determination.test_ranging import MIX

EARTH_RADIUS_AU = 6378.137 / 149_597_870.7


@pytest.mark.parametrize("nights", [1, 2])
def test_a_later_night_falls_in_the_region(nights, tmp_path):
    simulation = simulate_survey(60, nights=(60570, 60572, 60580)[2 - nights :], mix=MIX, radius_deg=10.0)
    simulation.observations["mjd_utc"] = simulation.observations["mjd_utc"].round(6)
    saved, names = saved_fits(simulation.select(slice(60 * nights)), tmp_path)
    inside, areas = [], []
    for row in range(60 * nights, len(simulation.tracklets)):
        seen, name = simulation.observations[4 * row], names[simulation.tracklets["object"][row]]
        (place,) = kilink.ephem(saved, "F51", [seen["mjd_utc"]], names=[name])
        inside.append(is_in_region(place["region95"], seen["ra_deg"], seen["dec_deg"], 0.2))
        areas.append(place["area95_deg2"])
    assert np.mean(inside) > 0.88 and np.median(areas) < (0.1, 0.005)[nights - 1]


def test_a_region_follows_a_curve():
    random = np.random.default_rng(0)
    angles, radii = random.normal(0.0, 0.7, 4000), random.normal(0.1, 0.001, 4000)
    places = np.column_stack([np.cos(radii), np.sin(radii) * np.cos(angles), np.sin(radii) * np.sin(angles)])
    region, inside = region_of(places[:2000]), np.zeros(2000, bool)
    for centre, covariance in region:
        offsets = offsets_from(centre, places[2000:])
        inside |= np.einsum("ni,ni->n", offsets @ np.linalg.inv(covariance), offsets) <= 1.0
    assert inside.mean() == pytest.approx(0.95, abs=0.02)
    # The least area is that of the same Gaussian laid out straight.
    assert sum(np.sqrt(np.linalg.det(covariance)) for _, covariance in region) < 2.5 * 6.0 * 0.07 * 0.001


def test_samples_lie_in_the_region_in_every_format():
    orbit, when = run("fit", A, "--format", "jsonl").stdout, ("--start", "60590")
    (place,) = records("ephem", "-", *when, "--samples", 300, stdin=orbit)
    assert (
        np.mean([is_in_region(place["region95"], own["ra_deg"], own["dec_deg"]) for own in place["samples"]])
        > 0.93
    )
    assert len({own["ra_deg"] for own in place["samples"]}) == 300
    rows = csv_rows("ephem", "-", *when, "--samples", 2, stdin=orbit)
    assert [row["sample"] for row in rows] == ["", "1", "2"] and all(row["ra_deg"] for row in rows)
    assert run("ephem", "-", *when, "--samples", 2, stdin=orbit).stdout.count("sample ") == 2


def test_a_short_arc_is_identified_in_its_region(tmp_path):
    simulation = simulate_survey(
        40, nights=(60570, 60572, 60575, 60579), mix={"mba": 0.7, "neo": 0.3}, radius_deg=10.0
    )
    saved, names = saved_fits(simulation.select(slice(40)), tmp_path)
    (known := tmp_path / "known.obs").write_text(named(simulation.select(slice(40)))[0])
    later = simulation.select(slice(40, None)).write(tmp_path / "later.obs")
    owners = dict(zip(simulation.tracklets["name"], simulation.tracklets["object"], strict=True))
    for option, path, least in (("--orbits", saved, 70), ("--known", known, 105)):
        matches = records("identify", later, option, path)
        right = sum(names[owners[own["tracklet"]["name"]]] == own["object"]["designation"] for own in matches)
        assert right >= least and len(matches) - right <= 1


def landing_mjd_utc(state):
    """The first time below the surface, in steps of 9 s."""
    near = trajectory(state, EPOCH, [EPOCH + 2.9])[0]
    for mjd_tdb in EPOCH + np.arange(2.9, 3.1, 1e-4):
        there = trajectory(near, EPOCH + 2.9, [mjd_tdb])[0] - body_state("Earth", mjd_tdb)
        if np.linalg.norm(there[:3]) < EARTH_RADIUS_AU:
            return mjd_tdb - 69.2 / 86_400.0
    return None


def test_an_orbit_ends_at_the_surface(tmp_path):
    state = falling_body(0.0)
    orbit = {
        "epoch_mjd_tdb": EPOCH,
        "state": state.tolist(),
        "state_covariance": (1e-22 * np.eye(6)).tolist(),
    }
    (saved := tmp_path / "orbit").write_text(json.dumps({"id": "body", "orbit": orbit}))
    true_utc = landing_mjd_utc(state)
    before, after = kilink.ephem(saved, "500", [true_utc - 0.01, true_utc + 100.0])
    assert before["impact_mjd_utc"] is None and before["range_au"] < 2e-4 and before["impacted"] == 0.0
    assert after["ra_deg"] is None and after["impacted"] == 1.0
    assert after["impact_mjd_utc"] == pytest.approx(true_utc - 5e-5, abs=6e-5)
    assert "the orbit meets the Earth at 2017-09-06T23" in run("ephem", saved, "--start", 58_100).stdout


def test_an_impact_is_foretold():
    text, _ = named(observed(state := falling_body(0.0), EPOCH, EPOCH + np.array([0, 1, 2])))
    (fit,) = records("fit", "-", stdin=text)
    assert fit["impact"]["probability"] > 0.99
    assert fit["impact"]["mjd_utc"] == pytest.approx(landing_mjd_utc(state), abs=1e-3)
    late = run("fit", "-", "--epoch", 58_100, stdin=text)
    assert "may hit the Earth" in late.stdout and "ends at the Earth" in late.stderr


def test_a_near_miss_is_no_impact(tmp_path):
    saved, _ = saved_fits(observed(falling_body(3e-4), EPOCH, EPOCH + np.array([0, 1, 2])), tmp_path)
    assert json.loads(saved.read_text())["impact"] == {"probability": 0.0, "mjd_utc": None}
    assert next(kilink.ephem(saved, "500", [EPOCH + 10.0]))["ra_deg"] is not None


def test_conditions_against_astropy():
    orbits = run("link", ITF, "--format", "jsonl").stdout
    times = ("--start", "2017-03-05", "--stop", "2017-03-06", "--step", "3h")
    rows = records("ephem", "-", "--name", "L000001", "--station", "X05", *times, stdin=orbits)
    assert len(rows) == 9
    when = Time([row["mjd_utc"] for row in rows], format="mjd")
    site = EarthLocation.from_geodetic(-70.7494 * units.deg, -30.2446 * units.deg, 2660 * units.m)
    body = SkyCoord([row["ra_deg"] for row in rows], [row["dec_deg"] for row in rows], unit="deg")
    with iers.conf.set_temp("auto_download", False):
        frame = AltAz(obstime=when, location=site)
        body, sun, moon = (
            own.transform_to(frame) for own in (body, get_body("sun", when), get_body("moon", when))
        )
    assert [row["altitude_deg"] for row in rows] == pytest.approx(body.alt.deg, abs=0.01)
    assert [row["sun_altitude_deg"] for row in rows] == pytest.approx(sun.alt.deg, abs=0.01)
    assert [row["moon_distance_deg"] for row in rows] == pytest.approx(body.separation(moon).deg, abs=0.02)
    assert records("ephem", "-", *times, stdin=orbits)[0]["altitude_deg"] is None


def test_the_start_may_be_now_and_a_step_needs_a_known_unit(tmp_path):
    (orbits := tmp_path / "orbits").write_text(run("link", ITF, "--format", "jsonl").stdout)
    (row,) = records("ephem", orbits, "--name", "L000001", "--start", "now")
    assert row["mjd_utc"] == pytest.approx(Time(datetime.now(UTC)).mjd, abs=0.01)
    for step in ("1y", "-1h", "0", "h", "nan"):
        assert "not a positive number of days" in error_of("ephem", orbits, "--start", "now", "--step", step)


def test_links_saved_without_intervals_get_them_only_where_they_are_linear(tmp_path):
    simulate_survey(20, nights=(60570, 60572, 60576), mix=MIX).write(source := tmp_path / "survey.obs")
    links, old = records("link", source), records("link", source)
    for link in old:
        del link["classes"], link["impact"], link["set_aside"]
        del link["orbit"]["interval95"], link["orbit"]["moid_au"], link["orbit"]["mixture"]
    (saved := tmp_path / "old.jsonl").write_text("\n".join(map(json.dumps, old)))
    again = records("report", saved, "--input", source)
    linear = [link == own for link, own in zip(links, again, strict=True) if not link["orbit"]["mixture"]]
    assert linear and all(linear)
    vague = [own for own in again if own["orbit"]["a_au"] > 30.0]
    assert vague and all(own["classes"]["tno"] is own["orbit"]["interval95"]["e"][0] is None for own in vague)
    assert "poorly known" in run("report", saved, "--input", source).stdout
