import numpy as np
import pytest

from kilink.identifying.results import IDENTIFICATION, Identified
from kilink.orbits.elements import Elements
from kilink.orbits.table import Orbits
from kilink.reports.mpc_rules import missed_identification_rules
from tests.reports.made_up import ORDINARY, SHARP, link_of, orbit_of, track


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


def test_the_pipeline_takes_no_unbound_orbit(tmp_path):
    hyperbola = Elements(-2.5, 1.4, 5.0, 80.0, 70.0, 10.0)
    assert missed(track(tmp_path, [0, 2, 4]), elements=hyperbola) == ["unbound_orbit"]


DISTANT = Elements(44.0, 0.1, 5.0, 80.0, 70.0, 350.0)


@pytest.mark.parametrize(
    ("name", "named", "elements", "rules"),
    [
        ("     K10A01A", 3, DISTANT, ["distant_extension"]),
        ("     K10A01A", 4, DISTANT, []),  # it has two apparitions already
        ("     K10A01A", 0, DISTANT, []),
        ("99999       ", 3, DISTANT, []),
        ("     K10A01A", 3, ORDINARY, []),
    ],
)
def test_nor_does_it_extend_a_distant_object_of_one_apparition(name, named, elements, rules, tmp_path):
    tracklets = track(tmp_path, [0, 2, 4, 400, 402], name=lambda k: name if k < named else f"     trk{k:<4}")
    assert missed(tracklets, elements=elements) == rules


def test_a_tracklet_within_the_arc_extends_nothing(tmp_path):
    tracklets = track(tmp_path, [0, 2, 4], name=lambda k: "     trk1   " if k == 1 else "     K10A01A")
    assert missed(tracklets, elements=DISTANT) == []


def test_the_same_two_rules_for_matches(tmp_path):
    shapes = [DISTANT, DISTANT, DISTANT, Elements(-2.5, 1.4, 5.0, 80.0, 70.0, 10.0), ORDINARY]
    catalogue = Orbits.joined([orbit_of(elements, SHARP) for elements in shapes])
    catalogue.entries["apparitions"], catalogue.entries["first_mjd"] = [1, 2, 1, 1, 1], 55_190.0
    matches = np.zeros(5, IDENTIFICATION)
    matches["row"], matches["entry"], matches["second"] = [1, 2, 0, 3, 4], range(5), -1
    found = Identified(track(tmp_path, [0, 12, 14, 16, 18]), catalogue, matches)
    assert list(missed_identification_rules(found)) == [["distant_extension"], [], [], ["unbound_orbit"], []]
