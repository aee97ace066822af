"""Real astrometry with known answers."""

from itertools import pairwise

import pytest

import kilink
from benchmarks.pair_sets import listed_pairs
from benchmarks.truth import by_object, read_truth
from tests.surveys import groups_of


@pytest.mark.parametrize(
    "name, least_true, most_decoys",
    [("mpc-2016", 0.985, 0.01), ("ztf-2020-09", 0.99, 0.01), ("numbered-years", 0.98, 0.06)],
)
def test_listed_pairs(shared_data, name, least_true, most_decoys):
    listed = listed_pairs(shared_data, name)
    names = listed.tracklets.names.astype(str)[listed.rows].tolist()
    verdicts = [record["verdict"] == "accept" for record in kilink.batch(listed.tracklets, pairs=names)]
    assert listed.is_true[verdicts].sum() >= least_true * listed.is_true.sum()
    assert (~listed.is_true[verdicts]).sum() <= most_decoys * (~listed.is_true).sum()


@pytest.mark.parametrize(
    "name, max_gap_days, least_exact", [("mpc-2016", 30.0, 0.98), ("numbered-years", 8000.0, 0.85)]
)
def test_objects_come_out_exactly(shared_data, name, max_gap_days, least_exact):
    objects = by_object(read_truth(shared_data / f"{name}.truth.csv.gz")).values()
    wanted = {
        frozenset(known.tracklet for known in group)
        for group in objects
        if sum(b.mjd_utc - a.mjd_utc > 0.5 for a, b in pairwise(group)) >= 2
    }
    groups = groups_of(
        kilink.link(shared_data / f"{name}.obs.gz", kilink.Settings(max_gap_days=max_gap_days))
    )
    assert len(wanted & set(groups)) >= least_exact * len(wanted)
    assert len(groups) <= 1.03 * len(wanted)


def test_thirty_years_of_one_asteroid_are_one_link(shared_data):
    """(12893), from photographic plates to a spacecraft."""
    tracklets, _ = kilink.read(shared_data / "formats" / "histories" / "12893.obs")
    (link,) = kilink.link(tracklets, kilink.Settings(max_gap_days=8000.0))
    assert len(link["tracklets"]) >= 0.97 * len(tracklets)
    assert link["rms_arcsec"] < 1.0
