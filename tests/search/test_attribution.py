"""Predictions, against trying every tracklet."""

import numpy as np
import pytest

from benchmarks.simulation import Noise, simulate_survey
from kilink.evidence.arc_odds import fit_and_weigh
from kilink.search.attribution import Query, clear_matches, find_matches, new_cross_match
from tests.arcs import evidence_of, rows_by_object, true_arc, truth_by_row
from tests.surveys import table_of

MONTH = (60560, 60563, 60567, 60574, 60585, 60589)
NOISE = Noise(0.15, common_arcsec=0.1)


def fitted(evidence, truth, rows):
    arc = true_arc(truth, rows)
    assert fit_and_weigh(evidence, arc, True)
    return arc


def matches(evidence, cross_match, arc):
    clear_matches(cross_match)
    find_matches(evidence, cross_match, arc, Query(0.0, 1e6, 0.02, -2.0, 0.0, 0))
    found = cross_match.matches[: cross_match.scratch["matched"][0]]
    return dict(zip(found["row"].tolist(), found["gain"].tolist(), strict=True))


@pytest.mark.parametrize("singles", [False, True])
def test_boxes_keep_every_match_and_its_gain_is_that_of_a_refit(singles, tmp_path):
    mix = {"mba": 2, "neo": 2, "tno": 1}
    simulation = simulate_survey(
        60, nights=MONTH, radius_deg=0.5, mix=mix, stations=("F51", "F52"), noise=NOISE
    )
    tracklets = table_of(simulation, tmp_path)
    truth, late = truth_by_row(simulation, tracklets), tracklets.mjd_utc > MONTH[3] + 2
    if singles:
        tracklets.attributables["rate_rad_day"][late], tracklets.attributables["rate_cov_rad2_day2"][late] = (
            0,
            (np.inf, 0, np.inf),
        )
    evidence, indexed, every = (
        evidence_of(tracklets),
        *(new_cross_match(tracklets.attributables) for _ in range(2)),
    )
    every.sky.trees.low[:], every.sky.trees.high[:] = -np.inf, np.inf
    found, errors, kept = 0, [], []
    for rows in rows_by_object(truth):
        astray = fitted(evidence, truth, rows[:3])
        astray["orbit"]["state"] += 3.0 * astray["orbit"]["offsets"][5]  # the least certain direction
        likely = {row for row, gain in matches(evidence, every, astray).items() if gain > 2.3}
        kept += [row in matches(evidence, indexed, astray) for row in likely & set(rows)]
        arc = fitted(evidence, truth, rows[:4])
        gains = matches(evidence, indexed, arc)
        assert {row for row, gain in matches(evidence, every, arc).items() if gain > 2.3} <= gains.keys()
        found += len(gains.keys() & set(rows[4:]))
        if rows[4] in gains:
            errors.append(
                gains[rows[4]]
                - (fitted(evidence, truth, rows[:5])["orbit"]["support"] - arc["orbit"]["support"])
            )
    assert np.mean(kept) > 0.93  # noise takes a few from 3σ to beyond the box's 4.5σ
    assert found >= 0.97 * 2 * 60
    assert np.median(np.abs(errors)) < 1.0
