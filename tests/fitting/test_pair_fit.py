"""The verdict on one pair, against simulated truth."""

import numpy as np
import pytest

import kilink
from benchmarks.classes import CASES, measure
from benchmarks.simulation import VISITORS, Noise, simulate_pairs
from kilink.astrometry.options import ReadOptions
from kilink.orbits.elements import Elements


def judged(simulation, path, partner=lambda names: names, sigma=None):
    tracklets, _ = kilink.read(simulation.write(path), ReadOptions(sigma=sigma))
    first, second = simulation.tracklets["name"].astype(str).reshape(-1, 2).T
    return list(kilink.batch(tracklets, pairs=zip(first.tolist(), partner(second).tolist(), strict=True)))


@pytest.mark.parametrize("gap_days", [2.0, 25.0])
@pytest.mark.parametrize("case", [case for case in CASES if CASES[case]["kind"] not in VISITORS])
def test_true_pairs_are_accepted_found_and_within_their_errors(case, gap_days):
    shares = measure(150, gap_days, **CASES[case])
    assert shares.accepted >= 0.97
    assert shares.found >= 0.99
    assert shares.inside >= 0.95


@pytest.mark.parametrize(
    "kind, gap_days", [("head-on", 1.0), ("close", 2.0), ("close", 10.0), ("interstellar", 25.0)]
)
def test_visitors_are_accepted_found_and_within_their_errors(kind, gap_days):
    shares = measure(150, gap_days, kind)
    assert min(shares.accepted, shares.found) >= 0.97
    assert shares.inside >= 0.93


@pytest.mark.parametrize(
    "kind, gap_days", [("mba", 20.0), ("neo", 10.0), ("retrograde", 20.0), ("mba", 1900.0)]
)
def test_noise_free_tracklets_give_the_true_orbit(kind, gap_days, tmp_path):
    simulation = simulate_pairs(20, kind, gap_days=gap_days, noise=Noise(0.0))
    records = judged(simulation, tmp_path / "exact.psv", sigma=0.001)
    assert {record["verdict"] for record in records} == {"accept"}
    truth = simulation.tracklets[1::2]
    ranges = np.array([record["orbit"]["rho2_au"] for record in records])
    elements = np.array([[record["orbit"][key] for key in Elements._fields[:3]] for record in records])
    assert np.median(abs(ranges / truth["range_au"] - 1.0)) < 2e-3
    assert (np.median(abs(elements - truth["elements"][:, :3]), axis=0) < [0.02, 0.005, 0.05]).all()


@pytest.mark.parametrize("gap_days", [400.0, 2900.0])
def test_years_apart_true_pairs_pass_and_strangers_do_not(gap_days, tmp_path):
    simulation = simulate_pairs(60, gap_days=gap_days, planets=True)
    true = judged(simulation, tmp_path / "years.obs")
    false = judged(simulation, tmp_path / "years.obs", lambda names: np.roll(names, 1))
    assert sum(record["verdict"] == "accept" for record in true) >= 57
    assert sum(record["verdict"] == "accept" for record in false) <= 4
    for record in true + false:
        assert (record["verdict"] == "accept") == (
            record["chi2"] is not None and record["chi2"] <= record["chi2_limit"]
        )


@pytest.mark.parametrize("gap_days", [0.0, 0.001, 0.1])
def test_two_stations_on_one_night_are_judged(gap_days, tmp_path):
    simulation = simulate_pairs(40, gap_days=gap_days, stations=("F51", "G96"))
    true = judged(simulation, tmp_path / "night.obs")
    false = judged(simulation, tmp_path / "night.obs", lambda names: np.roll(names, 1))
    assert sum(record["verdict"] == "accept" for record in true) >= 39
    assert {record["verdict"] for record in false} == {"reject"}


def test_a_distant_pair_that_fits_both_ways_round_is_shown_prograde(tmp_path):
    records = judged(simulate_pairs(60, "tno", gap_days=3.0), tmp_path / "distant.obs")
    assert np.mean([record["orbit"]["i_deg"] < 90.0 for record in records]) > 0.9


def test_a_star_that_never_moves_is_rejected(tmp_path):
    lines = [
        f"     {name}    C2024 09 {day:09.6f}00 00 00.000+00 00 00.00         20.0 V      F51"
        for name, night in (("starA", 10), ("starB", 25))
        for day in (night + 0.40, night + 0.42, night + 0.44)
    ]
    (tmp_path / "star.obs").write_text("\n".join(lines))
    (record,) = kilink.batch(tmp_path / "star.obs", pairs=[("starA", "starB")])
    assert record["verdict"] == "reject"
