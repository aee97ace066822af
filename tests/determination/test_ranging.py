"""Short arcs, against simulated truth and a plain grid of orbits."""

import numpy as np
import pytest

import kilink
from benchmarks.simulation import Noise, simulate_pairs, simulate_survey
from kilink.compiling.kernels import kernel
from kilink.evidence.population import phase_space_density
from kilink.orbits.appearance import dimming
from kilink.orbits.attributable import sighting_of, state_at_range
from kilink.orbits.elements import perihelion_of
from tests.assist_reference import observed
from tests.cli.invoking import A, B, csv_rows, error_of, records, renamed, run
from tests.determination.objects import EPOCH, fits_of, named
from tests.linking.test_unusual_objects import state_from, with_singles

MIX = {"mba": 0.6, "neo": 0.1, "trojan": 0.1, "tno": 0.2}
SUBMITTER = ("--submitter", "A. Name", "--email", "name@example.org")


@pytest.mark.parametrize("nights", [(60570,), (60570, 60572), (60570, 60571, 60573)], ids=len)
def test_intervals_hold_the_truth(nights, tmp_path):
    simulation = simulate_survey(150, nights=nights, mix=MIX, radius_deg=20.0, seed=len(nights))
    fits, inside = fits_of(simulation, tmp_path), []
    assert len(fits) == 150
    for true in simulation.tracklets[:150]:
        fit, (a, e, i) = fits[true["object"]], true["elements"][:3]
        values = {"q_au": a * (1 - e), "e": e, "i_deg": i, "absolute_magnitude": true["absolute_magnitude"]}
        inside.append([low <= values[key] <= high for key, (low, high) in fit["orbit"]["interval95"].items()])
        assert fit["orbit"]["e"] < 1.0 and fit["orbit"]["i_deg"] < 90.0
        assert sum(fit["classes"].values()) == pytest.approx(1.0)
    assert np.mean(inside, axis=0).min() > 0.85


@kernel
def _weigh_grid(attributable, ranges, rates, weights, q_au):
    seen = sighting_of(attributable)
    for j in range(len(ranges)):
        for k in range(len(rates)):
            state = state_at_range(seen, ranges[j], rates[k])
            size = attributable.magnitude - dimming(state.r, state.r - seen.q)
            weights[j, k] = ranges[j] ** 5 * phase_space_density(state.r, state.v, size)
            q_au[j, k] = perihelion_of(state)[0]


def test_one_sharp_tracklet_agrees_with_a_grid_in_range_and_range_rate(tmp_path):
    simulation = simulate_pairs(12, "neo", exposures=2, span_days=0.1, noise=Noise(0.01)).select(
        slice(0, 24, 2)
    )
    (tmp_path / "one.obs").write_text(simulation.text())
    table, _ = kilink.read(tmp_path / "one.obs", kilink.ReadOptions(sigma=0.01))
    ranges, rates, doubtful = np.geomspace(0.003, 100.0, 700), np.linspace(-0.04, 0.04, 1200), 0
    for attributable, fit in zip(table.attributables, kilink.fit(table), strict=True):
        weights, q_au = np.empty((2, len(ranges), len(rates)))
        _weigh_grid(attributable, ranges, rates, weights, q_au)
        weights, (low, high) = weights / weights.sum(), fit["orbit"]["interval95"]["q_au"]
        assert weights[(low <= q_au) & (q_au <= high)].sum() == pytest.approx(0.95, abs=0.03)
        assert fit["classes"]["neo"] == pytest.approx(weights[q_au < 1.3].sum(), abs=0.04)
        doubtful += 0.05 < fit["classes"]["neo"] < 0.95
    assert doubtful


def test_link_and_fit_print_one_orbit(tmp_path):
    simulation = simulate_survey(40, nights=(60570, 60571, 60574), mix=MIX, radius_deg=10.0)
    simulation.write(path := tmp_path / "survey.obs")
    links, fits = (
        records("link", path),
        records("fit", "-", stdin=run("link", path, "--format", "obs80").stdout),
    )
    assert sum(bool(link["orbit"]["mixture"]) for link in links) > 5
    for link, fit in zip(links, fits, strict=True):
        for key in ("q_au", "e", "i_deg"):
            low, high = link["orbit"]["interval95"][key]
            assert fit["orbit"][key] == pytest.approx(link["orbit"][key], abs=0.05 * (high - low))


def test_pair_and_fit_print_one_orbit(tmp_path):
    simulation = simulate_pairs(30, "mba", gap_days=3.0)
    simulation.write(tmp_path / "pairs.obs")
    names = simulation.tracklets["name"].reshape(-1, 2).tolist()
    fits, apart = fits_of(simulation, tmp_path), []
    for pair, owner in zip(
        kilink.batch(tmp_path / "pairs.obs", pairs=names), simulation.tracklets["object"][::2], strict=True
    ):
        orbit = fits[owner]["orbit"]
        apart.append(
            max(
                abs(pair["orbit"][key] - orbit[key]) / np.ptp(orbit["interval95"][key])
                for key in ("q_au", "e", "i_deg")
            )
        )
    assert np.median(apart) < 0.03 and np.quantile(apart, 0.8) < 0.1


def test_the_result_does_not_depend_on_jobs_or_neighbours():
    text, _ = named(simulate_survey(700, nights=(60570,), exposures=2))
    whole = records("fit", "-", "--jobs", 2, stdin=text)
    last = "".join(line for line in text.splitlines(True) if whole[-1]["name"] in line)
    assert records("fit", "-", "--jobs", 1, stdin=last) == [whole[-1] | {"id": "L000001"}]


def singles_of(simulation):
    lines = with_singles(simulation, np.zeros(len(simulation.tracklets), bool)).splitlines()
    return "".join(f"     body   {line[12:]}\n" for line in lines)


@pytest.mark.parametrize("seed", range(8))
def test_three_detections_have_an_orbit_that_passes_through_them(seed, tmp_path):
    simulation = simulate_survey(
        1, nights=(60560, 60564, 60575), mix=MIX, centre_deg=(45.0 * seed, 10.0), seed=seed
    )
    result = run("fit", "-", "--format", "jsonl", "-o", tmp_path / "orbit", stdin=singles_of(simulation))
    assert "badly" not in result.stderr
    seen = simulation.observations[::4]
    for place, own in zip(kilink.ephem(tmp_path / "orbit", "F51", seen["mjd_utc"]), seen, strict=True):
        assert (place["ra_deg"], place["dec_deg"]) == pytest.approx((own["ra_deg"], own["dec_deg"]), abs=3e-4)


def test_single_detections_can_demand_a_hyperbola():
    simulation = observed(state_from(0.26, 1.2, -60.0), EPOCH, EPOCH + 4 * np.arange(10))
    (fit,) = records("fit", "-", "--residuals", stdin=singles_of(simulation))
    assert all(row["used"] for row in fit["residuals"]) and fit["classes"]["unbound"] > 0.99
    assert (fit["orbit"]["q_au"], fit["orbit"]["e"]) == pytest.approx((0.26, 1.2), abs=0.01)


def with_wrong_clock(nights, wrong):
    simulation = simulate_survey(1, nights=nights, mix={"mba": 1.0})
    simulation.observations["mjd_utc"][simulation.observations["tracklet"] == wrong] += 1.0 / 24.0
    return named(simulation)[0]


def test_a_night_with_a_wrong_clock_is_named_and_not_submitted(tmp_path):
    (source := tmp_path / "body.obs").write_text(with_wrong_clock((60570, 60573, 60577, 60581, 60584), 2))
    result = run("fit", source, "--format", "jsonl", "-o", saved := tmp_path / "fit.jsonl")
    assert "1 tracklet set aside" in result.stderr and "MJD 60577." in result.stderr
    (fit,) = records("report", saved, "--input", source)
    assert (fit["set_aside"], fit["nights"], len(fit["tracklets"])) == ([2], 4, 5)
    dates = {
        "obs80": "2024 09 {}",
        "ades-psv": "2024-09-{}",
        "ades-xml": "2024-09-{}",
        "identifications": "202409{}",
    }
    for name, date in dates.items():
        written = run(
            "report", saved, "--input", source, "--format", name, *SUBMITTER * (name == "identifications")
        ).stdout
        assert date.format(20) in written and date.format(24) not in written


def test_nights_are_not_dropped_until_anything_fits():
    simulation = simulate_survey(1, nights=(60570, 60573, 60577), mix={"mba": 1.0})
    simulation.observations["dec_deg"][4:8] += 0.2
    result = run("fit", "-", "--residuals", stdin=named(simulation)[0])
    assert "fitted badly" in result.stderr and "outlier" not in result.stdout


def test_the_table_says_when_an_orbit_is_poorly_known():
    assert "simA, poorly known (q " in run("fit", A).stdout
    assert "poorly" not in run("fit", "-", stdin=named(simulate_survey(1, mix={"mba": 1.0}))[0]).stdout


def test_samples_fill_the_intervals_and_fit_the_observations(tmp_path):
    (fit,) = records("fit", "-", "--samples", 1000, stdin=(text := renamed(A, "one") + renamed(B, "one")))
    for key, (low, high) in fit["orbit"]["interval95"].items():
        if key != "absolute_magnitude":
            assert 0.9 < np.mean([low <= sample[key] <= high for sample in fit["samples"]]) < 0.99
    rows = csv_rows("fit", "-", "--samples", 3, stdin=text)
    assert [(row["name"], row["sample"]) for row in rows] == [("one", "1"), ("one", "2"), ("one", "3")]
    assert run("fit", A, "--samples", 3).stdout.count("sample ") == 3
    assert "has room only in" in error_of("fit", A, "--samples", 3, "--format", "mpcorb")
    with pytest.raises(kilink.KilinkError, match="samples must be"):
        kilink.fit(A, samples=-1)
