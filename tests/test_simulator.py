"""The simulator against outside references, since every other test leans on it."""

import csv
import gzip
import json
import subprocess
import sys
from pathlib import Path

import erfa
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.time import Time
from scipy.integrate import solve_ivp
from skyfield.keplerlib import ele_to_vec
from skyfield.keplerlib import propagate as skyfield_propagate

from benchmarks.make_itf import write_archive
from benchmarks.simulation import CLASSES, Noise, lunations, observer, simulate_pairs, simulate_survey
from benchmarks.simulation.nbody import MASS_RATIOS, propagate
from benchmarks.simulation.sky import ECLIPTIC_AXES, angle_deg, direction_of
from benchmarks.simulation.twobody import GM_SUN, elements_of, states_of
from benchmarks.thinning import write_thinned
from benchmarks.truth import by_object, read_truth, score_links
from examples.make_examples import write_examples
from kilink.astrometry.reading import read_tracklets

ROOT = Path(__file__).parents[1]
EXACT = Noise(0.0)


def directions(simulation):
    return direction_of(simulation.observations["ra_deg"], simulation.observations["dec_deg"])


def test_imports_nothing_from_kilink():
    script = "import sys, benchmarks.simulation; sys.exit('kilink' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


def test_states_against_skyfield():
    a, e, *angles = 2.5, 0.6, 130.0, 40.0, 250.0
    perihelion = ele_to_vec(a * (1 - e * e), e, *np.radians(angles), 0.0, GM_SUN)
    expected = skyfield_propagate(*perihelion, 0.0, np.array([777.0]), GM_SUN)
    state = states_of(np.array([[a, e, *angles, 0.0]]), 777.0)
    assert state.reshape(2, 3) @ ECLIPTIC_AXES.T == pytest.approx(np.reshape(expected, (2, 3)), abs=1e-11)
    assert elements_of(state)[0, :5] == pytest.approx([a, e, *angles])


def test_a_hyperbola_against_skyfield():
    a, e, *angles = -0.8, 3.4, 44.0, 308.0, 209.0
    perihelion = ele_to_vec(a * (1 - e * e), e, *np.radians(angles), 0.0, GM_SUN)
    expected = skyfield_propagate(*perihelion, 0.0, np.array([-333.0]), GM_SUN)
    state = states_of(np.array([[a, e, *angles, 0.0]]), -333.0)
    assert state.reshape(2, 3) @ ECLIPTIC_AXES.T == pytest.approx(np.reshape(expected, (2, 3)), abs=1e-10)
    assert states_of(elements_of(state)) == pytest.approx(state, abs=1e-10)


def test_planets_against_scipy():
    def rates(mjd, state):
        planets = erfa.plan94(erfa.DJM0, mjd, np.arange(1, 9))["p"]
        pulls = sum(x / np.linalg.norm(x, axis=1)[:, None] ** 3 for x in (planets - state[:3], -planets))
        sun = -state[:3] / np.linalg.norm(state[:3]) ** 3
        return np.append(state[3:], GM_SUN * (sun + (1 / np.array(MASS_RATIOS)) @ pulls))

    elements, times = np.array([[3.0, 0.15, 10.0, 30.0, 60.0, 180.0]]), np.array([58500.03, 61500.04])
    found = propagate(elements, 60000.0, np.array([0, 0]), times, planets=True)
    two_body = propagate(elements, 60000.0, np.array([0, 0]), times, planets=False)
    for time, state, plain in zip(times, found, two_body, strict=True):
        path = solve_ivp(rates, (60000.0, time), states_of(elements)[0], "DOP853", rtol=1e-11, atol=1e-13)
        assert np.linalg.norm(state[:3] - path.y[:3, -1]) < 3e-6
        assert np.linalg.norm(plain[:3] - path.y[:3, -1]) > 1e-3


def test_observers_against_horizons(shared_data):
    table = np.genfromtxt(
        shared_data / "horizons-observers.csv", dtype="U3" + 7 * ",f8", delimiter=",", names=True
    )
    table = table[np.isin(table["station"], list(observer.ground_stations()))]
    mjd_utc = 2 * table["mjd_tdb"] - observer.to_tdb(table["mjd_tdb"] - 0.001) - 0.001
    found = observer.observer_positions(mjd_utc, observer.sites(table["station"])) @ ECLIPTIC_AXES.T
    miss_au = np.linalg.norm(found - np.column_stack([table[axis] for axis in "xyz"]), axis=1)
    assert miss_au.max() * erfa.DAU < 15_000


def test_time_scale_against_astropy():
    mjd_utc = np.array([51000.3, 57000.9, 60570.4])
    assert observer.to_tdb(mjd_utc) == pytest.approx(Time(mjd_utc, format="mjd").tdb.mjd, abs=1e-9, rel=0)


@pytest.mark.parametrize("kind", CLASSES)
def test_true_orbit_and_range_give_the_observations(kind):
    simulation = simulate_pairs(20, kind, gap_days=40, exposures=3, noise=EXACT)
    truth, middle = simulation.tracklets, simulation.observations[1::3]
    sight = truth["range_au"][:, None] * directions(simulation)[1::3]
    assert states_of(truth["elements"])[:, :3] == pytest.approx(middle["observer_au"] + sight, abs=1e-9)
    assert truth["mjd_tdb"] - truth["epoch_mjd_tdb"] == pytest.approx(truth["range_au"] / 173.1446, rel=1e-5)
    carried = states_of(truth["elements"][::2], np.diff(truth["epoch_mjd_tdb"])[::2])
    assert carried == pytest.approx(truth["state"][1::2], abs=1e-9)


def test_noise_and_outliers_have_the_stated_size():
    exact = directions(simulate_pairs(500, noise=EXACT))
    errors = 3600 * angle_deg(exact, directions(simulate_pairs(500)))
    assert np.sqrt(np.mean(errors**2) / 2) == pytest.approx(0.12, rel=0.03)
    spoiled = simulate_pairs(500, noise=Noise(0.0, outliers=0.1))
    astray = (3600 * angle_deg(exact, directions(spoiled)) > 0.99).reshape(-1, 4).sum(axis=1)
    assert np.array_equal(astray, spoiled.tracklets["has_outlier"])
    assert 70 < astray.sum() < 130


@pytest.mark.parametrize("centre", [(0.0, 0.0), (10.0, 90.0), (200.0, -89.5)])
def test_field_and_its_text_against_astropy(centre):
    mix = dict.fromkeys(CLASSES, 1)
    simulation = simulate_survey(60, nights=[60570], centre_deg=centre, radius_deg=2, mix=mix)
    assert angle_deg(directions(simulation), direction_of(*centre)).max() < 2.5
    lines = simulation.text().splitlines()
    assert {len(line) for line in lines} == {80}
    read = SkyCoord([x[32:44] for x in lines], [x[44:56] for x in lines], unit=(units.hourangle, units.deg))
    assert 3600 * angle_deg(direction_of(read.ra.deg, read.dec.deg), directions(simulation)).max() < 0.01
    days = Time([x[15:25].replace(" ", "-") for x in lines]).mjd + [float(x[25:32]) for x in lines]
    assert days == pytest.approx(simulation.observations["mjd_utc"], abs=1e-9, rel=0)


def test_survey_over_years_and_its_truth_table(tmp_path):
    options = {"nights": lunations(40), "min_elongation_deg": 150, "detection": 0.7, "spurious": 0.2}
    simulation = simulate_survey(8, planets=True, **options)
    assert simulation.text() == simulate_survey(8, planets=True, **options).text()
    with gzip.open(simulation.write_truth(tmp_path / "truth.csv.gz"), "rt") as file:
        rows = list(csv.DictReader(file))
    assert [row["tracklet"] for row in rows] == sorted(
        {line[5:12] for line in simulation.text().splitlines()}
    )
    assert sum(not row["object"] for row in rows) == pytest.approx(len(rows) / 6, abs=1)
    for name in simulation.objects():
        assert np.ptp([float(row["mjd_utc"]) for row in rows if row["object"] == name]) > 300


def test_examples_are_what_their_script_makes(tmp_path):
    write_examples(tmp_path)
    for made in tmp_path.rglob("*.*"):
        assert made.read_text() == (ROOT / "examples" / made.relative_to(tmp_path)).read_text()


def test_archive_is_shaped_like_the_itf_and_reads_back(tmp_path):
    path, lines, stations = write_archive(tmp_path / "itf", years=0.5, density=0.1)
    tracklets, _ = read_tracklets(path)
    truth = read_truth(tmp_path / "itf.truth.csv.gz")
    assert set(tracklets.names.astype(str)) == set(truth)
    assert len(truth) == pytest.approx(2.63e6 / 20 * 0.5 * 0.1, rel=0.05)
    assert lines / len(truth) == pytest.approx(3.55, rel=0.05)
    assert stations["F51"] / len(truth) == pytest.approx(0.3, rel=0.1)
    assert len(stations) > 100 and stations["C51"] > 0
    nights = np.bincount([len(group) for group in by_object(truth).values()])
    assert nights[1] > 5 * nights[2] > 5 * nights[3] > 0


def test_thinning_leaves_one_tracklet_an_apparition(tmp_path):
    source = ROOT / "examples/years.txt"
    write_thinned(source, source.with_suffix(".truth.csv"), tmp_path / "thin")
    truth = read_truth(tmp_path / "thin.truth.csv.gz")
    assert sorted(read_tracklets(tmp_path / "thin.obs.gz")[0].names.astype(str)) == sorted(truth)
    assert len(by_object(truth)) == 4
    for group in by_object(truth).values():
        gaps = np.diff([known.mjd_utc for known in group])
        assert len(gaps) >= 3 and gaps.min() > 300 and gaps.max() < 650


def test_scoring(tmp_path):
    simulation = simulate_survey(4, mix={"mba": 1})
    whole, partial, mixed, stray = simulation.objects().values()
    links = [whole, partial[:3], [*mixed, stray[0]]]
    lines = [json.dumps({"tracklets": [{"name": name} for name in link]}) for link in links]
    score = score_links(read_truth(simulation.write_truth(tmp_path / "truth.csv")), lines)
    assert "3 links for 4 objects: completeness 50.00%, purity 66.67%, whole 25.00%" in score
