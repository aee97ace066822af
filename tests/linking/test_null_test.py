"""The control, on simulations whose truth says what it should find."""

import numpy as np
import pytest
from scipy.stats import poisson

import kilink
from benchmarks.simulation import Noise, lunations, simulate_survey
from kilink.linking.null_test import NullTest
from tests.surveys import groups_of, objects_of, owners_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore:dropped", "ignore:null test", "ignore:decoys")


@pytest.mark.parametrize(
    ("nights", "gap_days", "size"),
    [
        (range(60560, 60578, 3), 30.0, 3),
        ([n + year for year in (0, 470) for n in (60560, 60564, 60571)], 900.0, 3),
    ],
    ids=["nights", "years"],
)
def test_each_half_keeps_its_objects_and_none_joins_the_other(nights, gap_days, size, tmp_path):
    simulation = simulate_survey(60, nights=tuple(nights), mix={"mba": 1}, planets=True)
    tracklets, settings = table_of(simulation, tmp_path), kilink.Settings(max_gap_days=gap_days)
    assert len(set(groups_of(kilink.link(tracklets, settings))) & objects_of(simulation)) >= 58
    halves = groups_of(kilink.link(NullTest(tracklets, gap_days).tracklets, settings))
    owners = owners_of(simulation)
    assert sum(len(group) == size and len({owners[name] for name in group}) == 1 for group in halves) >= 114
    assert len(list(kilink.link(tracklets, kilink.Settings(max_gap_days=gap_days, null_test=True)))) <= 1


def test_years_start_between_seasons(tmp_path):
    nights = [night + 365 * year for year in range(4) for night in lunations(3, (0, 4))]
    tracklets = table_of(simulate_survey(2, nights=tuple(nights), mix={"tno": 1}), tmp_path)
    turned = NullTest(tracklets, 2000.0).tracklets.attributables["direction"]
    moved = np.any(turned != tracklets.attributables["direction"], axis=1)
    assert moved.tolist() == np.repeat([False, True, False, True], 12).tolist()


def test_decoys_in_a_crowded_field_are_false_and_about_as_many_as_predicted(tmp_path, monkeypatch):
    # These rates are so sharp that no orbit absorbs a small turn, and a large one adds decoys of its own.
    monkeypatch.setattr("kilink.linking.null_test.NULL_TURN_OF_NIGHTS_RAD", np.radians(0.1))
    simulation = simulate_survey(
        12_000,
        nights=(60560, 60562, 60564, 60567, 60570, 60572),
        radius_deg=3.0,
        mix={"mba": 1},
        detection=0.4,
        exposures=2,
        noise=Noise(0.25),
    )
    with pytest.warns(UserWarning) as notes:
        links = list(kilink.link(table_of(simulation, tmp_path), kilink.Settings(null_test=True)))
    (line,) = (
        text for note in notes if (text := str(note.message)).startswith("decoys with chance up to 1:")
    )
    found, predicted = (float(word.replace(",", "")) for word in line.split()[6::2])
    owners = owners_of(simulation)
    assert all(len({owners[name] for name in group}) > 1 for group in groups_of(links))
    assert len(links) == found >= 2 and predicted >= 2.0
    assert poisson.cdf(found, predicted) > 0.005 and poisson.sf(found - 1, predicted) > 0.005
