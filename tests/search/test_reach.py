"""The index's boxes and the screen, against bodies that the simulator flew."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from kilink.compiling.kernels import kernel
from kilink.constants import GM_SUN_AU3_DAY2
from kilink.fitting.admissible import APPROACHING, HYPERBOLIC, ORDINARY, RECEDING, zone_of
from kilink.orbits.attributable import sighting_of
from kilink.orbits.vectors import lengths
from kilink.parameters.pairs import CHI2_LIMIT
from kilink.search.box_tree import build_trees, leaf_places
from kilink.search.night_index import index_nights
from kilink.search.reach import reachable_rows
from kilink.search.screen import SCREEN, screen_block
from kilink.search.virtual_asteroids import REACH, lay_rows
from tests.surveys import simulated_pairs, table_of

ZONES = {"head-on": (ORDINARY, APPROACHING, RECEDING), "interstellar": (ORDINARY, HYPERBOLIC)}
CLASSES = ["mba", "neo", "tno", "retrograde", "close", *ZONES]


def _pairs(folder, kind, gap_days):
    """But for head-on bodies that have flown by, which are not searched."""
    tracklets, rows, _ = simulated_pairs(folder, 200, kind, gap_days=gap_days)
    cosines = np.vecdot(*tracklets.attributables["direction"][rows.T])
    return tracklets, rows[(cosines > -0.85) | (kind != "head-on")]


@kernel
def _reachable(a, kind, reach, index, found):
    lay_rows(reach, sighting_of(a), zone_of(a, kind))
    return reachable_rows(
        reach, sighting_of(a), 4.0 * np.sqrt(a.rate_cov_rad2_day2[0]), index, len(index.nights) - 1, found
    )


@kernel
def _passes_screen(attributables, first, second, kind, block):
    a, block.rows[0] = attributables[first], second
    return screen_block(block, 1, attributables, a, zone_of(a, kind), CHI2_LIMIT, False)


@pytest.mark.parametrize("gap_days", [2.0, 20.0])
@pytest.mark.parametrize("kind", CLASSES)
def test_the_boxes_hold_the_body_and_few_others(kind, gap_days, tmp_path):
    tracklets, rows = _pairs(tmp_path, kind, gap_days)
    index, reach, found = (
        index_nights(tracklets.attributables),
        np.zeros(1, REACH)[0],
        np.empty(800, np.int64),
    )
    index.nights["fast_stop"] *= kind in ("head-on", "close")  # the rest must do without the fast list
    index.nights["fast_start"] *= kind in ("head-on", "close")
    offered = [
        {
            row
            for zone in ZONES.get(kind, [ORDINARY])
            for row in found[: _reachable(a, zone, reach, index, found)]
        }
        for a in tracklets.attributables[rows[:, 0]]
    ]
    assert np.mean([row in some for row, some in zip(rows[:, 1], offered, strict=True)]) >= 0.99
    if kind in ("mba", "tno"):
        assert np.mean([len(some) for some in offered]) < 5


def test_a_slow_tracklet_is_not_offered_the_fast_movers_of_the_whole_sky(tmp_path):
    field = simulate_survey(300, nights=(60570, 60573), radius_deg=60.0, mix={"mba": 1})
    attributables = table_of(field, tmp_path).attributables
    rates = attributables["rate_rad_day"][300:]
    rates *= np.radians(3.0) / lengths(rates)[:, None]
    index, reach, found = index_nights(attributables), np.zeros(1, REACH)[0], np.empty(800, np.int64)
    assert len(index.fast) == 300
    assert 0 < np.mean([_reachable(a, ORDINARY, reach, index, found) for a in attributables[:300]]) < 10


@pytest.mark.parametrize("gap_days", [2.0, 20.0])
@pytest.mark.parametrize("kind", CLASSES)
def test_the_screen_passes_true_pairs_and_stops_strangers(kind, gap_days, tmp_path):
    tracklets, rows = _pairs(tmp_path, kind, gap_days)
    block, (firsts, seconds) = np.zeros(1, SCREEN)[0], rows.T

    def share_passed(partners):
        return np.mean(
            [
                any(
                    _passes_screen(tracklets.attributables, a, b, zone, block)
                    for zone in ZONES.get(kind, [ORDINARY])
                )
                for a, b in zip(firsts, partners, strict=True)
            ]
        )

    assert share_passed(seconds) >= 0.98
    assert share_passed(np.roll(seconds, 1)) < (0.5 if kind in ("head-on", "close") else 0.1)


@pytest.mark.parametrize("stations", [("F51",), ("F51", "W84", "G96")], ids=["one station", "three"])
def test_a_nights_ellipsoid_holds_every_observer_and_is_flat(stations, tmp_path):
    field = simulate_survey(200, nights=(60570,), radius_deg=50.0, stations=stations)
    attributables = table_of(field, tmp_path).attributables
    for night in index_nights(attributables).nights:
        own = attributables[night["start"] : night["stop"]]
        pulls = GM_SUN_AU3_DAY2 * own["observer_au"] / lengths(own["observer_au"])[:, None] ** 3
        velocities = own["observer_au_day"] - (night["mjd_tdb"] - own["mjd_tdb"])[:, None] * pulls
        offsets = velocities - night["observer_au_day"]
        squares = np.vecdot(offsets @ np.linalg.inv(night["velocity_ellipsoid"]), offsets)
        assert squares.max() == pytest.approx(1.0, abs=1e-3)
        assert np.sqrt(night["velocity_ellipsoid"][2, 2]) < 0.1 * night["spread_au_day"]


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_the_leaves_of_a_branch_are_where_the_walk_looks(count):
    corners = np.random.default_rng(count).normal(size=(count, 3))
    trees = build_trees(corners, corners, np.ones(3), np.array([0, count]))
    assert leaf_places(count) == np.flatnonzero(trees.item >= 0).tolist()
