import numpy as np
import pytest

from kilink.orbits.elements import Elements
from tests.reports.made_up import link_of, track


def missed(tracklets, **changes):
    rules = link_of(tracklets, **changes).record["mpc_rules"]
    assert rules["met"] == (not rules["missed"])
    return rules["missed"]


@pytest.mark.parametrize(
    ("days", "rules"),
    [
        ([0, 2, 4], []),
        ([0, 5], ["under_3_nights"]),
        ([0, 1, 2], ["under_3_days"]),
        ([0, 7, 14], []),
        ([0, 7, 16], ["3_nights_over_15_days"]),
        ([0, 7, 16, 40], []),
        ([0, 2, 4, 240], []),
        ([0, 2, 4, 242], ["lone_second_apparition", "thin_apparitions"]),
        ([0, 400, 402, 404], ["thin_apparitions"]),
        ([0, 2, 4, 400, 400.1], ["thin_apparitions"]),
        ([0, 2, 400, 402], ["thin_apparitions"]),
        ([0, 2, 400, 402, 404], []),
        ([0, 2, 4, 400, 800], []),
        ([0, 2, 400, 402, 800, 1200], ["thin_apparitions"]),
        ([0, 2, 400, 402, 800, 1200, 1600], []),
        ([0, 2, 400, 800, 1200, 1600], ["thin_apparitions"]),
        ([0, 2, 4, 4.00001], ["near_duplicates"]),
    ],
)
def test_rules_on_nights_and_apparitions(days, rules, tmp_path):
    assert missed(track(tmp_path, days)) == rules


def test_only_single_detections_at_both_ends_are_refused(tmp_path):
    assert missed(track(tmp_path, [0, 2, 4], exposures=[1, 3, 1])) == ["single_detection_ends"]
    assert missed(track(tmp_path, [0, 2, 4], exposures=[1, 1, 2])) == []


def covariance(a=1e-3, e=1e-3, i=1e-3):
    return np.diag(np.square([a, e, i, 1.0, 1.0, 1.0]))


@pytest.mark.parametrize(
    "poor",
    [
        {"covariance": covariance(a=0.051)},
        {"covariance": covariance(i=0.51)},
        {"covariance": covariance(e=0.021)},  # σ(q) = 2.5 × 0.021
        {"covariance": covariance(a=np.nan)},
        {"elements": Elements(2.5, 0.51, 5.0, 0.0, 0.0, 0.0)},
    ],
)
def test_a_poor_orbit_matters_only_on_a_short_noisy_arc(poor, tmp_path):
    short = track(tmp_path, [0, 5, 12])
    assert missed(short, rms_arcsec=0.26, **poor) == ["poor_short_arc"]
    assert missed(short, rms_arcsec=0.24, **poor) == []
    assert missed(short, rms_arcsec=0.26, covariance=covariance(0.02, 0.015, 0.49)) == []
    assert missed(track(tmp_path, [0, 5, 7, 12]), rms_arcsec=0.26, **poor) == []
    assert missed(track(tmp_path, [0, 5, 7, 9]), rms_arcsec=0.26, **poor) == ["poor_short_arc"]
