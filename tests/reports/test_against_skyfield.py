"""Orbits that kilink hands on must lead another program back to the observations."""

import io
import json

import numpy as np
import pytest
from pandas import Series
from skyfield.api import load
from skyfield.constants import C_AUDAY
from skyfield.constants import GM_SUN_Pitjeva_2005_km3_s2 as GM_SUN
from skyfield.data import mpc
from skyfield.functions import from_spherical

from benchmarks.simulation import Noise, simulate_survey
from tests.cli.invoking import records, run

TIMES = load.timescale(builtin=True)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    mix = {"mba": 1, "neo": 1, "trojan": 1}
    simulation = simulate_survey(12, mix=mix, noise=Noise(0.02), seed=3)
    path = simulation.write(tmp_path_factory.mktemp("survey") / "survey.obs")
    links = records("link", path)
    assert len(links) >= 5
    return simulation, path, links


def worst_miss_arcsec(orbit, simulation, link):
    rows = np.flatnonzero(np.isin(simulation.tracklets["name"], [t["name"] for t in link["tracklets"]]))
    seen = simulation.observations[np.isin(simulation.observations["tracklet"], rows)]
    assert len(seen) >= 6
    light_days = 0.0
    for _ in range(3):
        position = orbit.at(TIMES.tdb_jd(2_400_000.5, seen["mjd_tdb"] - light_days)).position.au
        sight = position - seen["observer_au"].T
        light_days = np.linalg.norm(sight, axis=0) / C_AUDAY
    observed = from_spherical(1.0, np.radians(seen["dec_deg"]), np.radians(seen["ra_deg"]))
    return 3600 * np.degrees(np.linalg.norm(sight / np.linalg.norm(sight, axis=0) - observed, axis=0).max())


def test_mpcorb_lines_predict_the_observations(survey):
    simulation, path, links = survey
    text = run("link", path, "--format", "mpcorb").stdout_bytes
    assert set(map(len, text.splitlines())) == {202}
    for row, link in zip(mpc.load_mpcorb_dataframe(io.BytesIO(text)).itertuples(), links, strict=True):
        assert worst_miss_arcsec(mpc.mpcorb_orbit(row, TIMES, GM_SUN), simulation, link) < 0.5
        assert row.designation_packed == row.designation == link["id"]
        assert row.magnitude_H == pytest.approx(link["absolute_magnitude"], abs=0.006)
        assert row.mean_daily_motion_degrees == pytest.approx(
            0.9856076686 / row.semimajor_axis_au**1.5, abs=1e-6
        )
        assert (row.observations, row.oppositions) == (link["dof"] // 2 + 3, 1)
        assert row.observation_period == f"{round(link['arc_days'])} days"
        last_day = TIMES.ut1_jd(2_400_000.5 + link["tracklets"][-1]["mjd_utc"])
        assert str(row.last_observation_date) == last_day.utc_strftime("%Y%m%d")


def test_submitted_orbits_predict_the_observations(survey):
    simulation, path, links = survey
    options = ("--format", "identifications", "--all", "--submitter", "A", "--email", "a@example.org")
    for entry, link in zip(
        json.loads(run("link", path, *options).stdout)["links"].values(), links, strict=True
    ):
        orbit = entry["orbit"]
        year, month, day, hour, minute, second = TIMES.tt_jd(orbit["pericenter_time"]).tt_calendar()
        row = {
            "designation": link["id"],
            "perihelion_year": year,
            "perihelion_month": month,
            "perihelion_day": day + (hour + (minute + second / 60) / 60) / 24,
            "perihelion_distance_au": orbit["pericenter_distance"],
            "eccentricity": orbit["eccentricity"],
            "inclination_degrees": orbit["inclination"],
            "longitude_of_ascending_node_degrees": orbit["lon_asc_node"],
            "argument_of_perihelion_degrees": orbit["arg_pericenter"],
        }
        assert worst_miss_arcsec(mpc.comet_orbit(Series(row), TIMES, GM_SUN), simulation, link) < 0.2
