"""Matches to one orbit bear on each other, and none is weighed by an orbit that holds it."""

import gzip
import json

import numpy as np
import pytest

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.catalogue import Catalogue, true_orbits
from kilink.evidence.match_chance import lone_claims, rival_log_odds
from kilink.evidence.match_detection import seen_shares
from kilink.evidence.match_odds import CANDIDATE, brightness_ratio
from kilink.evidence.score import chance_of
from kilink.identifying.finer_mixtures import finer
from kilink.orbits.attributable import ATTRIBUTABLE
from kilink.orbits.table import Orbits
from tests.cli.invoking import ITF, csv_rows, error_of, records, run

NIGHTS = (60_570, 60_573, 60_577, 60_582)


@pytest.fixture(scope="module")
def survey():
    return simulate_survey(30, nights=NIGHTS, mix={"mba": 1.0}, planets=True)


def own_rows(survey, number=0):
    return np.flatnonzero(survey.tracklets["object"] == survey.tracklets["object"][number])


def catalogue_of(survey, path, uncertainty, apparitions, brighter=0.0):
    """The first object's true orbit, said to have been last observed ten years before."""
    orbits = true_orbits(survey.tracklets[own_rows(survey)], 60_600.0)
    orbits[["first_mjd", "last_mjd", "apparitions", "uncertainty"]] = 53_000, 57_000, apparitions, uncertainty
    orbits["absolute_magnitude"] += brighter
    path.write_text("".join(Catalogue(orbits, 60_600.0).lines()))
    return path


def lines_of(survey, rows, name=None, later_days=0.0):
    lines = survey.select(rows).lines().tobytes().decode().splitlines(keepends=True)
    return "".join(
        f"{name or line[:12]:>12}{line[12:23]}{float(line[23:32]) + later_days:09.6f}{line[32:]}"
        for line in lines
    )


def chances(text, *options):
    return {m["tracklet"]["name"]: m["chance"] for m in records("identify", "-", *options, stdin=text)}


def test_two_places_on_one_night_exclude_each_other_until_another_night_decides(survey, tmp_path):
    options = ("--orbits", catalogue_of(survey, tmp_path / "orbit", 4, 2), "--candidates", 1)
    first, second = own_rows(survey)[:2]
    true, twin = lines_of(survey, [first], "true", -0.004), lines_of(survey, [first], "twin", 0.004)
    assert chances(true, *options)["true"] < 1e-3 and chances(twin, *options)["twin"] < 1e-3
    both = chances(true + twin, *options)
    assert both["true"] + both["twin"] == pytest.approx(1.0, abs=0.01) and min(both.values()) > 0.02
    decided = chances(true + twin + lines_of(survey, [second], "next", -0.004), *options)
    assert decided["true"] < 0.1 * both["true"] and decided["twin"] > 0.99


def test_later_nights_support_a_match(survey, tmp_path):
    options, rows = ("--orbits", catalogue_of(survey, tmp_path / "orbit", 5, 2)), own_rows(survey)
    alone = min(min(chances(lines_of(survey, [row]), *options).values()) for row in rows)
    together = chances(lines_of(survey, rows), *options)
    assert len(together) == 4 and max(together.values()) < 0.1 * alone


def test_a_far_miss_is_less_believed_of_a_better_orbit(survey, tmp_path):
    text, odds = lines_of(survey, own_rows(survey)[:1], "late", 0.03), []
    for apparitions in (2, 8):
        orbit = catalogue_of(survey, tmp_path / "orbit", 1, apparitions)
        (chance,) = chances(text, "--orbits", orbit, "--candidates", 1).values()
        odds.append((1.0 - chance) / chance)
    assert odds[1] < 0.05 * odds[0]


def test_magnitudes_count_against_a_match():
    assert brightness_ratio(0.5, 0.4) > 0.5 and brightness_ratio(-2.6, 0.4) < 0.005
    assert brightness_ratio(np.nan, 0.4) == 1.0
    assert np.mean([brightness_ratio(x, 0.05) for x in np.linspace(-10, 10, 401)]) == pytest.approx(
        1, abs=0.01
    )


def test_a_probability_that_nothing_measures_is_no_evidence():
    lone = np.zeros(1, CANDIDATE)
    lone["chi2"], lone["log_ratio"], lone["richness"] = 400.0, np.log(3000.0), 1.0
    assert 3000.0 * seen_shares(lone, 1000.0)[0] < 20.0
    assert 3000.0 * seen_shares(lone, 1.0)[0] > 100.0


def test_twins_are_judged_as_an_assignment():
    candidates, tracklets = np.zeros(4, CANDIDATE), np.zeros(2, ATTRIBUTABLE)
    candidates["entry"], candidates["row"] = (0, 0, 1, 1), (0, 1, 0, 1)
    claims = lone_claims(candidates, np.log([1e8, 1e7, 1e7, 1e8]))
    claims["contest"] = candidates["entry"]
    right, swapped = chance_of(rival_log_odds(claims, tracklets))[:2]
    assert right < 0.02 and swapped > 0.98  # exactly, 1 in 101


def test_no_simulated_body_is_a_real_one(shared_data, tmp_path):
    with gzip.open(shared_data / "orbits" / "unusual-2017.dat.gz", "rt") as lines:
        (distant := tmp_path / "distant").write_text(
            "".join(line for line in lines if line[92:103] > "  30.")
        )
    result = run("identify", ITF, "--orbits", distant)
    assert result.stdout == "" and "0 of 2,264 known" in result.stderr


@pytest.mark.parametrize("hours", [1.0, -24.0])
def test_a_wrong_clock_is_a_near_miss(survey, tmp_path, hours):
    options = ("--orbits", catalogue_of(survey, tmp_path / "orbit", 0, 12))
    text = lines_of(survey, own_rows(survey)[:1], "late", hours / 24.0)
    assert not chances(text, *options)
    (miss,) = records("identify", "-", *options, "--candidates", 3, stdin=text)
    assert miss["time_offset_seconds"] == pytest.approx(-3600.0 * hours, rel=0.05)
    assert miss["cross_track_arcsec"] < 0.05 * miss["separation_arcsec"]
    (row,) = csv_rows("identify", "-", *options, "--candidates", 3, stdin=text)
    assert float(row["time_offset_seconds"]) == miss["time_offset_seconds"]
    assert "offset_s" in run("identify", "-", *options, "--candidates", 3, stdin=text).stdout


def test_candidates_are_never_submitted():
    assert "weak matches" in error_of("identify", ITF, "--orbits", ITF, "--candidates", 2, "--format", "html")
    with pytest.raises(kilink.KilinkError, match="candidates must"):
        kilink.identify(ITF, orbits=ITF, candidates=-1)


def test_one_tracklet_ranks_its_own_nights_first_and_never_itself(survey, tmp_path):
    rows, whole = own_rows(survey), survey.write(tmp_path / "all.obs")
    (known := tmp_path / "known.obs").write_text(lines_of(survey, rows[:1], "K24S01A"))
    result = run("identify", whole, "--known", known, "--candidates", 5, "--format", "jsonl")
    ranked = list(map(json.loads, result.stdout.splitlines()))
    assert "1 tracklet not matched" in result.stderr
    assert {m["tracklet"]["name"] for m in ranked[:3]} == set(survey.tracklets["name"][rows[1:]])
    assert all(m["chance"] < 0.01 for m in ranked[:3]) and all(m["chance"] > 0.9 for m in ranked[3:])
    assert ranked[:2] == list(kilink.identify(whole, known=known, progress=kilink.Progress(), candidates=2))


def test_an_added_tracklet_is_weighed_by_the_orbit_without_it(survey, tmp_path):
    rows, options = own_rows(survey), ("--candidates", 1)
    (known := tmp_path / "known.obs").write_text(lines_of(survey, rows[:3], "K24S01A"))
    run("fit", known, "--format", "jsonl", "-o", tmp_path / "orbit")
    text = lines_of(survey, rows[3:], "last", 0.0002)
    (joint,) = records("identify", "-", "--known", known, *options, stdin=text)
    (unseen,) = records("identify", "-", "--orbits", tmp_path / "orbit", *options, stdin=text)
    assert joint["separation_arcsec"] < 0.5 * unseen["separation_arcsec"]
    assert joint["chi2"] == pytest.approx(unseen["chi2"], rel=0.25)
    assert np.log(joint["chance"] / unseen["chance"]) == pytest.approx(0.0, abs=1.0)


def test_a_finer_mixture_has_the_same_moments():
    state, sigmas = (
        np.array([[2.5, 0.0, 0.0, 0.0, 0.011, 0.001]]),
        np.array([2e-2, 1e-3, 1e-3, 2e-4, 1e-5, 1e-6]),
    )
    mixture = finer(
        Orbits.of(60_000.0, state, np.diag(sigmas**2)[None]), np.array([55_000.0, 60_000.0])
    ).mixture(0)
    misses, weights = (mixture["state"] - state) / sigmas, mixture["weight"]
    within = np.einsum("n,nij->ij", weights, mixture["state_covariance"]) / np.outer(sigmas, sigmas)
    assert len(mixture) > 100 and within[0, 0] < 0.1
    assert within + (misses.T * weights) @ misses == pytest.approx(np.eye(6), abs=0.04)
