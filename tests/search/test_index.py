"""The search for pairs, against trying every pair."""

from itertools import combinations

import numpy as np
import pytest

import kilink
from benchmarks.simulation import CLASSES, VISITORS, simulate_survey
from benchmarks.simulation.observer import earth_positions
from benchmarks.simulation.sky import ra_dec_deg, scattered, unit
from kilink.fitting.admissible import zone_bits
from kilink.integrals.pipeline import solve_pairs
from kilink.pairing import batch, blocks
from kilink.pairing.pairs import fit_listed
from kilink.search.box_tree import build_trees, find_overlaps
from tests.surveys import names_of, owners_of, simulated_pairs, table_of

EVERY_CLASS = {"mba": 0.4, "neo": 0.3, "trojan": 0.1, "tno": 0.1, "retrograde": 0.1}
NIGHTS = (60570, 60570, 60571, 60578, 60598)


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_finds_what_comparing_every_box_does(seed):
    rng = np.random.default_rng(seed)
    low = rng.integers(0, 20, (300, 3)).astype(float)
    high = low + rng.integers(0, 4, low.shape)
    trees, found = build_trees(low, high, np.ones(3), np.array([0, 1, 300])), np.empty(300, np.int64)
    for corner in rng.uniform(0, 20, (30, 3)):
        count = find_overlaps(trees, 1, corner, corner + 4.0, found)
        touching = np.flatnonzero(((low <= corner + 4.0) & (high >= corner)).all(axis=1))
        assert sorted(found[:count]) == [box for box in touching if box > 0]


@pytest.mark.parametrize(
    "centre_deg",
    [None, (0.0, 90.0), (0.0, -88.0), (80.0, 20.0)],
    ids=["RA 0", "north", "south", "quadrature"],
)
def test_the_index_keeps_the_true_pairs_that_exhaustive_accepts(centre_deg, tmp_path):
    simulation = simulate_survey(
        45, nights=NIGHTS, centre_deg=centre_deg, mix=EVERY_CLASS, stations=("F51", "G96", "W84")
    )
    tracklets, owners = table_of(simulation, tmp_path), owners_of(simulation)
    indexed, exhaustive = (
        {
            names
            for names in map(names_of, kilink.batch(tracklets, settings))
            if owners[names[0]] == owners[names[1]]
        }
        for settings in (kilink.Settings(), kilink.Settings(exhaustive=True))
    )
    assert len(exhaustive) > 400
    assert len(exhaustive - indexed) <= 0.005 * len(exhaustive)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [*CLASSES, *VISITORS])
def test_the_index_keeps_what_exhaustive_accepts_in_any_geometry(kind, seed, tmp_path):
    """The season, the field, the cadence, the stations and the length of a tracklet are all drawn."""
    rng = np.random.default_rng([seed, *kind.encode()])
    nights = 60000 + rng.integers(730) + np.sort(rng.choice(rng.choice([6, 15, 30]), 5))
    away_from_sun = unit(earth_positions(nights[2:3].astype(float)))
    simulation = simulate_survey(
        25,
        nights=nights.tolist(),
        centre_deg=tuple(np.ravel(ra_dec_deg(scattered(rng, away_from_sun, 100.0)))),
        radius_deg=10.0,
        mix={kind: 1.0},
        min_elongation_deg=50.0,
        stations=rng.choice(["F51", "G96", "W84", "X05"], 3).tolist(),
        span_days=rng.uniform(0.01, 0.05),
        planets=True,
        seed=seed,
    )
    tracklets, owners = table_of(simulation, tmp_path), owners_of(simulation)
    indexed, exhaustive = (
        {
            names
            for names in map(names_of, kilink.batch(tracklets, settings))
            if owners[names[0]] == owners[names[1]]
        }
        for settings in (
            kilink.Settings(exhaustive=every, unbound=kind == "interstellar") for every in (False, True)
        )
    )
    # Not searched: a body that has flown by, and now recedes on the other side of the sky.
    directions = dict(zip(tracklets.names.astype(str), tracklets.attributables["direction"], strict=True))
    exhaustive = {(a, b) for a, b in exhaustive if directions[a] @ directions[b] > -0.8}
    assert len(exhaustive) > 100
    assert len(exhaustive - indexed) <= 0.02 * len(exhaustive)


def test_a_real_approach_is_found_whole(shared_data):
    """2024 MK came straight at the Earth, as slowly on the sky as a main-belt asteroid."""
    tracklets, _ = kilink.read(shared_data / "objects" / "discovery.obs.gz")
    indexed, exhaustive = (
        {
            names_of(pair)
            for pair in kilink.batch(tracklets, kilink.Settings(exhaustive=every))
            if 60476 < pair["a"]["mjd_utc"] < 60490
        }
        for every in (False, True)
    )
    assert len(exhaustive) >= 44
    assert exhaustive <= indexed


def test_tiles_and_threads_change_no_pair(tmp_path, monkeypatch):
    nights = (60550, 60560, 60575, 60590, 60600, 60615)
    tracklets = table_of(simulate_survey(150, nights=nights, radius_deg=60.0, mix=EVERY_CLASS), tmp_path)
    whole = list(kilink.batch(tracklets, jobs=1))
    monkeypatch.setattr(batch, "_EXPECTED_PAIRS_A_UNIT", 100)
    tiled = list(kilink.batch(tracklets, jobs=1))
    assert tiled != whole  # the order shows that it was divided
    assert sorted(tiled, key=names_of) == sorted(whole, key=names_of)
    assert list(kilink.batch(tracklets, jobs=3)) == tiled


def test_chance_is_calibrated_in_a_pencil_beam(tmp_path):
    simulation = simulate_survey(1200, nights=(60570, 60582), radius_deg=0.5, detection=0.5, spurious=0.2)
    owners, records = owners_of(simulation), list(kilink.batch(table_of(simulation, tmp_path)))
    chance = np.array([record["chance"] for record in records])
    false = np.array([owners[a] != owners[b] for a, b in map(names_of, records)])
    assert false.mean() > 0.5
    assert false[chance < 0.1].mean() < 0.1
    assert false[chance > 0.9].mean() > 0.9
    assert chance.sum() == pytest.approx(false.sum(), rel=0.15)


def test_a_slow_body_that_closes_to_under_a_third_of_its_range_is_found(tmp_path):
    """It starts in the ordinary zone, and ends too slow for the list of fast movers."""
    simulation = simulate_survey(
        400,
        nights=(60570, 60584),
        radius_deg=40.0,
        mix={"head-on": 1.0},
        min_elongation_deg=50.0,
        planets=True,
    )
    tracklets, owners = table_of(simulation, tmp_path), owners_of(simulation)
    names = tracklets.names.astype(str).tolist()
    true = [(a, b) for a, b in combinations(names, 2) if owners[a] == owners[b]]
    closing = {
        names_of(pair)
        for pair in kilink.batch(tracklets, pairs=true)
        if pair["verdict"] == "accept" and 0.25 < pair["orbit"]["rho2_au"] / pair["orbit"]["rho1_au"] < 0.35
    }
    assert len(closing) > 10
    assert closing <= set(map(names_of, kilink.batch(tracklets)))


@pytest.mark.parametrize("exhaustive", [False, True])
def test_a_table_with_nothing_to_search_gives_no_pair(exhaustive, tmp_path):
    tracklets = table_of(simulate_survey(3, exposures=1), tmp_path)
    assert list(kilink.batch(tracklets, kilink.Settings(exhaustive=exhaustive))) == []


def test_the_polynomials_come_back_from_a_unit_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_PAIRS_A_BLOCK", 7)
    tracklets, rows, _ = simulated_pairs(tmp_path, 20)
    pairs, _ = fit_listed(tracklets.attributables, *rows.T, zone_bits(False))
    result = blocks.with_algebra(tracklets.attributables, pairs, kilink.Settings(keep_rejected=True))
    returned = b"".join(block.algebra.tobytes() for block in blocks.blocks_of(result, np.arange(40)))
    whole = solve_pairs(tracklets.attributables, *rows.T).tobytes()
    assert returned == whole
    assert sum(array.nbytes for array in result.values()) < 0.5 * len(whole)
