import numpy as np
import pytest

from kilink.compiling.kernels import small_job
from kilink.orbits.attributable import ATTRIBUTABLE
from kilink.orbits.vectors import Vector, lengths
from kilink.search.sky_map import map_nights, may_hold


def directions(rng, count):
    vectors = rng.standard_normal((count, 3))
    return vectors / lengths(vectors)[:, None]


@pytest.fixture(scope="module")
def sky():
    """Two nights, each with a tracklet at both ends of every axis, where the grids wrap."""
    rng, attributables = np.random.default_rng(0), np.zeros((2, 106), ATTRIBUTABLE)
    for mjd, night in enumerate(attributables, 60_000):
        night["mjd_tdb"], night["direction"] = mjd, np.vstack([np.eye(3), -np.eye(3), directions(rng, 100)])
    return attributables["direction"], map_nights(attributables.ravel())


def answers(marks, places, reach_rad):
    with small_job():
        return [may_hold(marks, Vector(*place), reach_rad) for place in places.tolist()]


@pytest.mark.parametrize("reach_rad", [1e-6, 0.003, 0.01, 0.04, 0.18, 0.5])
def test_no_tracklet_within_reach_is_denied(sky, reach_rad):
    for seen, marks in zip(*sky, strict=True):
        places = seen + 0.999 * reach_rad * directions(np.random.default_rng(1), len(seen))
        assert all(answers(marks, places, reach_rad))


def test_the_places_of_another_night_are_mostly_denied(sky):
    seen, marks = sky
    assert sum(answers(marks[0], seen[1, 6:], 0.003)) <= 2
