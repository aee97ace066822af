import csv
import gzip

import numpy as np
import pytest

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.catalogue import Catalogue, half_a_period_on, true_orbits
from kilink.evidence.match_detection import seen_shares
from kilink.evidence.match_odds import CANDIDATE
from kilink.parameters.identify import CORE_CHI2
from tests.surveys import owners_of, table_of


def identified(tracklets, folder, lines):
    (path := folder / "orbits.dat").write_text("".join(lines))
    return list(kilink.identify(tracklets, orbits=path, progress=kilink.Progress()))


@pytest.mark.parametrize("exposures", [4, 1])
def test_a_crowded_night_and_its_control(tmp_path, exposures):
    night = simulate_survey(600, nights=[60_850], radius_deg=1.5, spurious=0.2, exposures=exposures)
    catalogue, tracklets = Catalogue.of([night], 61_000.0, 5000, 0.6), table_of(night, tmp_path)
    owners, names, lines = owners_of(night), catalogue.designations(), list(catalogue.lines())
    matches = identified(tracklets, tmp_path, lines)
    right = {
        owners[match["tracklet"]["name"]]
        for match in matches
        if names.get(owners[match["tracklet"]["name"]]) == match["object"]["packed"]
    }
    good = set(catalogue.orbits["object"][catalogue.orbits["uncertainty"] <= (2 if exposures > 1 else 0)]) - {
        ""
    }
    assert len(good) > 150 and len(right & good) >= 0.98 * len(good)
    assert len(matches) - len(right) <= 2.0 + 2.0 * sum(match["chance"] for match in matches)
    assert not identified(tracklets, tmp_path, map(half_a_period_on, lines))


def test_close_passes_are_followed_from_a_distant_epoch(tmp_path):
    passes = simulate_survey(20, nights=[60_570, 60_571], mix={"close": 1.0}, radius_deg=20.0, planets=True)
    catalogue = Catalogue.of([passes], 60_700.0, 0, 1.0)
    # The errors of a history would hide those of the forces.
    catalogue.orbits[:] = true_orbits(passes.tracklets, catalogue.epoch)
    catalogue.orbits[["first_mjd", "last_mjd", "apparitions", "uncertainty"]] = (60_565.0, 60_575.0, 1, 6)
    matches = identified(table_of(passes, tmp_path), tmp_path, catalogue.lines())
    owners, names = owners_of(passes), catalogue.designations()
    assert passes.tracklets["range_au"].min() < 0.02 and len(matches) == 40
    assert all(names[owners[match["tracklet"]["name"]]] == match["object"]["packed"] for match in matches)


def field(rng, share, richness):
    """The candidates of many predictions, of which `share` come true."""
    predictions, coincidences = 200_000, 0.02
    true, false = (rng.binomial(predictions, rate) for rate in (share, coincidences))
    candidates = np.zeros(true + false, CANDIDATE)
    candidates["chi2"] = np.append(rng.chisquare(2, true), rng.uniform(0.0, CORE_CHI2, false))
    candidates["log_ratio"] = np.log(0.5 * CORE_CHI2 / coincidences) - 0.5 * candidates["chi2"]
    candidates["coincidences"], candidates["richness"] = coincidences, richness
    return candidates


@pytest.mark.parametrize("poor, rich", [(0.003, 0.003), (0.05, 0.05), (0.003, 0.012), (0.003, 0.048)])
def test_the_share_of_predictions_that_come_true_is_measured(poor, rich):
    rng = np.random.default_rng(0)
    shares = seen_shares(np.concatenate([field(rng, poor, 1.0), field(rng, rich, 16.0)]), 400_000)
    assert shares[[0, -1]] == pytest.approx([poor, rich], rel=0.25)


def test_real_near_earth_objects(shared_data):
    with gzip.open(shared_data / "mpc-2016.truth.csv.gz", "rt") as file:
        owners = {row["tracklet"]: row["object"] for row in csv.DictReader(file)}
    orbits = shared_data / "orbits" / "unusual-2017.dat.gz"
    matches = list(
        kilink.identify(shared_data / "mpc-2016.obs.gz", orbits=orbits, progress=kilink.Progress())
    )
    unnumbered = [match for match in matches if len(match["object"]["packed"]) == 7]
    assert len(matches) >= 317 and len(unnumbered) > 200
    assert all(owners[match["tracklet"]["name"]] == match["object"]["packed"] for match in unnumbered)


def test_every_night_is_found_eight_years_from_the_epoch(tmp_path):
    """Nights far apart, so that every place in a leg is met, for every kind of orbit."""
    mix = {"mba": 0.4, "neo": 0.3, "trojan": 0.1, "tno": 0.1, "retrograde": 0.1}
    nights = 60_000 + np.cumsum(np.arange(1, 40, 3))
    survey = simulate_survey(60, nights=nights.tolist(), mix=mix, radius_deg=30.0, planets=True)
    catalogue = Catalogue.of([survey], 63_000.0, 0, 1.0)
    catalogue.orbits[:] = true_orbits(survey.tracklets, catalogue.epoch)[: len(catalogue.orbits)]
    catalogue.orbits[["first_mjd", "last_mjd", "apparitions", "uncertainty"]] = (59_000.0, 63_000.0, 6, 1)
    matches = identified(table_of(survey, tmp_path), tmp_path, catalogue.lines())
    owners, names = owners_of(survey), catalogue.designations()
    assert len(matches) == sum(body in names for body in owners.values()) > 600
    assert all(names[owners[match["tracklet"]["name"]]] == match["object"]["packed"] for match in matches)
