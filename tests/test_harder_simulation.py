"""The simulator's options for a harder sky, on a made-up catalogue."""

import gzip

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import make_itf
from benchmarks.simulation import Noise, read_parents, simulate_survey
from benchmarks.simulation.archive import simulate_archive
from benchmarks.simulation.observing import observe
from benchmarks.simulation.populations import draw_orbits
from benchmarks.simulation.sky import angle_deg, direction_of, east_north
from benchmarks.simulation.twobody import states_of
from benchmarks.truth import read_truth

FAMILIES = ((2.4, 0.15, 3.0), (3.0, 0.07, 20.0))  # a, free e and free i
FORCED_E, FORCED_I = 0.04 * np.exp(0.3j), 1.0 * np.exp(1.7j)


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    rng, lines = np.random.default_rng(0), ["A header, as MPCORB.DAT has", "-" * 160]
    for a, e, i in FAMILIES:
        for turn in np.exp(2j * np.pi * np.arange(1500) / 1500):
            shape, tilt = FORCED_E + e * np.exp(2j * np.pi * rng.random()), FORCED_I + i * turn
            node, peri = np.angle([tilt, shape / tilt], deg=True) % 360
            lines.append(
                f"00001   15.0   0.15 K25BL  10.00000  {peri:9.5f}  {node:9.5f}  {abs(tilt):9.5f}"
                f"  {abs(shape):9.7f}  0.20000000 {a + rng.normal(0, 0.002):11.7f}"
            )
    path = tmp_path_factory.mktemp("orbits") / "orbits.dat.gz"
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    return path


def directions(simulation):
    return direction_of(simulation.observations["ra_deg"], simulation.observations["dec_deg"])


def assert_in_families(elements):
    a, e, i, node, peri, _ = elements.T
    free_e = np.abs(e * np.exp(1j * np.radians(node + peri)) - FORCED_E)
    free_i = np.abs(i * np.exp(1j * np.radians(node)) - FORCED_I)
    expected = np.array(FAMILIES)[(a > 2.7).astype(int)]
    assert (np.abs(np.column_stack([a, free_e, free_i]) - expected) < [0.02, 0.02, 0.5]).all()


def test_clones_keep_their_families_and_the_sky_is_as_it_was(catalogue):
    options = {"nights": [60570], "mix": {"mba": 9, "tno": 1}, "noise": Noise(0.0), "radius_deg": 2}
    plain, cloned = (simulate_survey(600, parents=p, **options) for p in ({}, read_parents([catalogue])))
    belt = cloned.tracklets["class"] == "mba"
    assert_in_families(cloned.tracklets["elements"][belt])
    assert np.array_equal(cloned.tracklets[~belt], plain.tracklets[~belt])
    assert angle_deg(directions(plain), directions(cloned)).max() < 0.03  # hours of different motion
    assert cloned.observations["magnitude"] == pytest.approx(plain.observations["magnitude"], abs=0.03)
    # On the ecliptic, a family's density goes as 1 / sin i.
    assert np.mean(cloned.tracklets["elements"][belt, 0] < 2.7) == pytest.approx(0.87, abs=0.05)


def test_clones_anywhere_and_beyond_the_parents_reach(catalogue):
    parents = read_parents([catalogue])
    elements = draw_orbits(np.random.default_rng(0), np.full(2000, "mba"), 60000.0, parents)
    assert_in_families(elements)
    assert np.abs(np.exp(1j * np.radians(elements[:, 5])).mean()) < 0.06
    pole = simulate_survey(20, nights=[60570], centre_deg=(270, 66), mix={"mba": 1}, parents=parents)
    assert angle_deg(directions(pole), direction_of(270, 66)).max() < 3.5


def test_light_curves_have_the_stated_range_and_no_mean():
    options = {"nights": range(60570, 60590), "exposures": 3}
    plain, varying = (simulate_survey(300, noise=Noise(light_curve_magnitude=m), **options) for m in (0, 0.4))
    change = varying.observations["magnitude"] - plain.observations["magnitude"]
    bodies = plain.tracklets["object"][plain.observations["tracklet"]]
    assert np.median([np.ptp(change[bodies == body]) for body in set(bodies)]) == pytest.approx(0.4, rel=0.15)
    assert abs(change.mean()) < 0.01 and np.array_equal(directions(plain), directions(varying))


def test_half_of_a_stations_bias_lasts_through_the_file():
    def offsets(plain, biased):
        moved = directions(biased) - directions(plain)
        east = np.sum(moved * east_north(directions(plain))[0], axis=1) * 206265
        stations = plain.tracklets["station"][plain.observations["tracklet"]]
        return dict(zip(stations, east, strict=True))

    files = (simulate_archive(0.25, 0.2, noise=Noise(0.2, station_bias=bias)) for bias in (0.0, 0.5))
    first, second, third, _ = map(offsets, *files)
    again = [(a[s], b[s]) for a, b in ((first, second), (second, third), (first, third)) for s in a if s in b]
    assert np.std(list({**first, **second, **third}.values())) == pytest.approx(0.1, rel=0.15)
    assert np.corrcoef(np.transpose(again))[0, 1] == pytest.approx(0.5, abs=0.25)


def test_a_wrong_clock_reports_where_the_body_was_at_the_true_time():
    wrong = simulate_survey(3, nights=range(60570, 60670), noise=Noise(0.0, wrong_clocks=0.3))
    errors_s = wrong.tracklets["clock_error_s"].reshape(-1, 3)
    assert (errors_s == errors_s[:, :1]).all() and 18 < np.count_nonzero(errors_s[:, 0]) < 42
    assert np.abs(errors_s).max() == 3600
    true = wrong.tracklets.copy()
    for time in ("mjd_utc", "mjd_tdb"):
        true[time] -= true["clock_error_s"] / 86400
    states = states_of(true["elements"], true["mjd_tdb"] - true["epoch_mjd_tdb"])
    right = observe(np.random.default_rng(0), true, states, Noise(0.0), planets=False)
    assert 3600 * angle_deg(directions(wrong), directions(right)).max() < 0.001


def test_the_command_and_its_refusals(catalogue, tmp_path):
    def run(*words):
        return CliRunner().invoke(make_itf.main, [f"{tmp_path}/itf", "--years=0.1", "--density=0.1", *words])

    done = run(f"--clone={catalogue}", "--light-curves=0.4", "--station-bias=0.5", "--wrong-clocks=0.2")
    assert "cloning 3,000 mba\n" in done.output
    header, *rows = gzip.decompress((tmp_path / "itf.truth.csv.gz").read_bytes()).decode().splitlines()
    assert header.endswith(",clock_error_s") and any(float(row.split(",")[5]) for row in rows)
    assert len(read_truth(tmp_path / "itf.truth.csv.gz")) == len(rows)
    few = gzip.decompress(catalogue.read_bytes()).splitlines()[:10]
    for content, cause in (
        (b"\n".join(few), "no class has the 200 orbits"),
        (b"\n".join([*few, b"a,e,i"]), "bad.dat, line 11: no elements"),
        (catalogue.read_bytes()[:500], "bad.dat: Compressed file ended"),
    ):
        (tmp_path / "bad.dat").write_bytes(content)
        assert cause in run(f"--clone={tmp_path}/bad.dat").output
