"""`kilink fit` and `kilink ephem`, against simulated truth and Skyfield."""

import io
import json

import numpy as np
import pytest
from skyfield.data import mpc

import kilink
from benchmarks.simulation import lunations, simulate_survey
from tests.assist_reference import observed, trajectory
from tests.cli.invoking import ITF, A, B, csv_rows, error_of, observation_lines, records, renamed, run
from tests.linking.test_unusual_objects import EPOCH, state_from, with_singles


def under_object_names(simulation, text=None):
    owners = dict(zip(*(simulation.tracklets[key].astype(str) for key in ("name", "object")), strict=True))
    return "".join(
        f"     {owners[line[5:12]]:7}{line[12:]}\n" for line in (text or simulation.text()).splitlines()
    )


def test_a_link_fitted_again_has_its_orbit():
    links, fits = (
        records("link", ITF),
        records("fit", "-", stdin=run("link", ITF, "--format", "obs80").stdout),
    )
    assert [fit["name"] for fit in fits] == [link["id"] for link in links]
    for link, fit in zip(links, fits, strict=True):
        assert fit.keys() == link.keys() | {"name"} and fit["chance"] is None
        for key in ("q_au", "e", "i_deg"):
            assert abs(fit["orbit"][key] - link["orbit"][key]) < 0.5 * link["orbit"]["sigma"][key]


@pytest.mark.parametrize("singles", [False, True])
@pytest.mark.parametrize(
    "nights", [(60560, 60563, 60574, 60589), lunations(60, (0, 4, 9))[::8]], ids=["month", "years"]
)
def test_every_class_of_object_is_fitted(nights, singles):
    mix = {"mba": 1, "neo": 1, "trojan": 1, "tno": 1}
    simulation = simulate_survey(8, nights=nights, mix=mix, planets=True, seed=2)
    text = with_singles(simulation, np.full(len(simulation.tracklets), not singles))
    fits = records("fit", "-", "--residuals", stdin=under_object_names(simulation, text))
    good = [fit for fit in fits if all(row["used"] for row in fit["residuals"]) and fit["rms_arcsec"] < 0.3]
    assert len(good) >= (6 if singles else 8)


@pytest.fixture(scope="module")
def hyperbola(tmp_path_factory):
    """Its state, a file of its first six nights, and all its observations."""
    start = state_from(1.3, 1.5, 20.0)
    simulation = observed(start, EPOCH, EPOCH + np.array([1, 3, 8, 15, 25, 40, 90]))
    path = tmp_path_factory.mktemp("fit") / "body.obs"
    path.write_text(under_object_names(simulation.select(slice(6))))
    return start, path, simulation


def test_the_orbit_at_another_epoch_is_within_its_errors(hyperbola):
    start, path, _ = hyperbola
    (fit,) = kilink.fit(path, epoch_mjd_tdb=EPOCH + 400.0)
    miss = fit["orbit"]["state"] - trajectory(start, EPOCH, [EPOCH + 400.0])[0]
    assert fit["orbit"]["epoch_mjd_tdb"] == EPOCH + 400.0 and fit["orbit"]["e"] > 1.4
    assert 0.3 < miss @ np.linalg.solve(fit["orbit"]["state_covariance"], miss) < 20.0


def test_a_later_night_falls_inside_the_predicted_ellipse(hyperbola, tmp_path):
    _, path, simulation = hyperbola
    run("fit", path, "--format", "jsonl", "-o", tmp_path / "orbit.jsonl")
    seen = simulation.observations[-3:]
    before, now, after = kilink.ephem(tmp_path / "orbit.jsonl", "F51", seen["mjd_utc"])
    cos = np.cos(np.radians(now["dec_deg"]))
    east, north = (
        3600 * (seen["ra_deg"][1] - now["ra_deg"]) * cos,
        3600 * (seen["dec_deg"][1] - now["dec_deg"]),
    )
    angle = np.radians(now["sigma_angle_deg"])
    along, across = east * np.sin(angle) + north * np.cos(angle), east * np.cos(angle) - north * np.sin(angle)
    assert now["sigma_major_arcsec"] > 2.0 * now["sigma_minor_arcsec"] > 0.0
    assert abs(along) < 3.5 * np.hypot(now["sigma_major_arcsec"], 0.18)
    assert abs(across) < 3.5 * np.hypot(now["sigma_minor_arcsec"], 0.18)
    assert now["rate_east_deg_day"] == pytest.approx(
        (after["ra_deg"] - before["ra_deg"]) * cos / 0.04, rel=1e-3
    )
    assert now["rate_north_deg_day"] == pytest.approx((after["dec_deg"] - before["dec_deg"]) / 0.04, rel=1e-3)
    assert now["magnitude_v"] == pytest.approx(seen["magnitude"].mean(), abs=0.4)
    assert now["range_au"] == pytest.approx(simulation.tracklets["range_au"][-1], rel=1e-3)


def test_a_hyperbola_is_written_as_a_comet(hyperbola):
    (fit,), text = records("fit", hyperbola[1]), run("fit", hyperbola[1], "--format", "mpcorb").stdout_bytes
    (row,) = mpc.load_comets_dataframe_slow(io.BytesIO(text)).itertuples()
    assert (row.perihelion_distance_au, row.eccentricity) == pytest.approx(
        (fit["orbit"]["q_au"], fit["orbit"]["e"]), abs=1e-6
    )
    assert (row.perihelion_year, row.perihelion_month, round(row.perihelion_day)) == (2017, 9, 24)


def test_every_format_of_orbit_gives_one_ephemeris(hyperbola):
    for command, path, day in (("link", ITF, "60600"), ("fit", hyperbola[1], "2017-10-20")):
        new = run(command, path, "--format", "jsonl").stdout
        old = [json.loads(line) for line in new.splitlines()]
        for record in old:
            del record["orbit"]["state"], record["orbit"]["state_covariance"], record["orbit"]["recoil"]
        texts = (
            new,
            "\n".join(map(json.dumps, old)),
            "A header\n" + 160 * "-" + "\n" + run(command, path, "--format", "mpcorb").stdout,
        )
        full, from_elements, from_lines = (
            records("ephem", "-", "--station", "G96", "--start", day, stdin=text) for text in texts
        )
        for a, b, c in zip(full, from_elements, from_lines, strict=True):
            assert (b["ra_deg"], b["dec_deg"]) == pytest.approx((a["ra_deg"], a["dec_deg"]), abs=1e-7)
            assert b["sigma_major_arcsec"] == pytest.approx(a["sigma_major_arcsec"], rel=0.02)
            assert (c["ra_deg"], c["dec_deg"]) == pytest.approx((a["ra_deg"], a["dec_deg"]), abs=1e-3)
            assert c["sigma_major_arcsec"] is None and c["name"] == a["name"]


def test_times_names_and_formats():
    orbits, times = (
        run("link", ITF, "--format", "jsonl").stdout,
        ("--start", "60600", "--stop", "60601", "--step", "0.1"),
    )
    rows = csv_rows("ephem", "-", "--name", "L000002", *times, stdin=orbits)
    assert [float(row["mjd_utc"]) for row in rows] == pytest.approx(np.linspace(60600, 60601, 11))
    assert {(row["name"], row["station"]) for row in rows} == {("L000002", "500")}
    assert (
        run("ephem", "-", *times, stdin=orbits)
        .stdout.splitlines()[1]
        .startswith("L000001      2024-10-17T00:00:00 ")
    )


def test_what_cannot_be_fitted_or_predicted_is_explained(tmp_path):
    single = observation_lines(A)[0] + "\n"
    result = run("fit", "-", "--format", "csv", stdin=single + renamed(A, "=two") + renamed(B, "=two"))
    assert "1 object not fitted, with only one observation" in result.stderr and "simA" in result.stderr
    assert ",same_object_as,name,detections," in result.stdout.splitlines()[0]
    assert ",'=two,," in result.stdout.splitlines()[1]
    orbits = tmp_path / "orbits.jsonl"
    orbits.write_text(run("link", ITF, "--format", "jsonl").stdout + '{"id": "L9", "orbit": {}}\n')
    assert "orbits.jsonl:17" in run("ephem", orbits, "--start", "60600").stderr
    for arguments, cause in (
        ((orbits, "--strict"), "orbits.jsonl:17: not an orbit"),
        ((orbits, "--station", "C51"), "no fixed place"),
        ((orbits, "--station", "?!"), "unknown station"),
        ((orbits, "--name", "Eros"), "no orbit is named Eros"),
        ((orbits, "--stop", "60599"), "before --start"),
        ((orbits, "--stop", "190000", "--step", "5000"), "between 1600 and 2199"),
        ((ITF,), "holds no orbit"),
    ):
        assert cause in error_of("ephem", *arguments, "--start", "60600")
