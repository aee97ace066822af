"""The two ways to find an arc in another apparition, against simulated truth with the planets."""

import numpy as np
import pytest

from benchmarks.simulation import Noise, simulate_survey
from kilink.fitting.arcs import ARC, load_arc
from kilink.search.attribution import new_cross_match
from kilink.search.element_index import ElementIndex, entries_of, find_joins, trees_of
from kilink.search.equinoctial import LOG_LATUS, equinoctial_of
from kilink.search.leads import find_leads, sweep_arcs
from kilink.search.pieces import cut_pieces
from kilink.search.sweep import sight_lines_of, sweep
from tests.arcs import evidence_of, fitted_arcs, rows_by_object, truth_by_row
from tests.surveys import table_of

MONTH, OBJECTS = (60560, 60563, 60567, 60574, 60585, 60589), 60


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    """Each object has six nights in one month, and six in another 950 days later."""
    nights, noise = (*MONTH, *(night + 950 for night in MONTH)), Noise(0.15, common_arcsec=0.1)
    simulation = simulate_survey(OBJECTS, nights=nights, mix={"mba": 1}, planets=True, noise=noise)
    tracklets = table_of(simulation, tmp_path_factory.mktemp("years"))
    truth = truth_by_row(simulation, tracklets)
    return evidence_of(tracklets), truth, np.array(rows_by_object(truth))


def joins_among(evidence, arcs):
    keys, entries = entries_of(evidence.fitter.attributables, evidence.background, arcs, 2000.0)
    joins, dropped = find_joins(ElementIndex(keys, entries, trees_of(entries)), np.arange(len(keys)), 2000.0)
    return {frozenset(join[["first", "second"]].tolist()) for join in joins}, dropped


@pytest.mark.parametrize(("nights", "least"), [([0, 2, 5], 0.97), ([0, 3], 0.85)], ids=["3+3", "2+2"])
def test_the_index_of_elements_pairs_each_arc_with_its_own_object(sky, nights, least):
    evidence, truth, rows = sky
    arcs = fitted_arcs(evidence, truth, [*rows[:, nights], *rows[:, 6:][:, nights]])
    joins, dropped = joins_among(evidence, arcs)
    true = {frozenset((k, k + OBJECTS)) for k in range(OBJECTS)}
    assert len(joins & true) >= least * OBJECTS and len(joins - true) <= 0.3 * OBJECTS and not dropped


def test_partners_beyond_the_cap_are_counted(sky):
    evidence, truth, rows = sky
    _, dropped = joins_among(evidence, fitted_arcs(evidence, truth, [rows[0, :6]] * 6 + [rows[0, 6:]] * 6))
    assert dropped == 6 * (6 - 3)


def test_pieces_share_out_an_orbit_and_one_holds_the_truth(sky):
    evidence, truth, rows = sky
    pairs, whole = (fitted_arcs(evidence, truth, groups).orbits for groups in (rows[:, :2], rows))
    pieces, held = cut_pieces(pairs, 4000.0, 0), 0
    assert np.median(np.diff(pieces.starts)) > 10
    assert np.add.reduceat(np.exp(pieces.log_shares), pieces.starts[:-1]) == pytest.approx(1.0)
    shapes, true_shapes = (equinoctial_of(o)["values"][:, 2 : LOG_LATUS + 1] for o in (pieces.orbits, whole))
    for own, true in zip(np.split(shapes, pieces.starts[1:-1]), true_shapes, strict=True):
        held += np.nanmin(np.linalg.norm(own - true, axis=1)) < 0.1
    assert held >= 0.95 * OBJECTS


@pytest.mark.parametrize(("nights", "least"), [([0, 2, 5], 0.95), ([0, 3], 0.85)], ids=["3", "2"])
def test_the_best_lead_of_an_arc_is_its_own_object(sky, nights, least):
    evidence, truth, rows = sky
    arcs, attributables = fitted_arcs(evidence, truth, rows[:, nights]), evidence.fitter.attributables
    swept = sweep_arcs(evidence.fitter, sight_lines_of(attributables), arcs, 2000.0)
    cross_match, arc, right = new_cross_match(attributables), np.zeros(1, ARC)[0], 0
    cross_match.available[rows[:, :6]] = False
    for number in range(OBJECTS):
        load_arc(arcs.columns, number, arc)
        find_leads(evidence, cross_match, swept, number, arc)
        right += cross_match.scratch["matched"][0] > 0 and cross_match.matches["row"][0] in rows[number]
    assert right >= least * OBJECTS


def test_an_arc_that_meets_too_much_is_cut_short_and_counted(sky, monkeypatch):
    evidence, truth, rows = sky
    lines = sight_lines_of(evidence.fitter.attributables)
    swept = sweep_arcs(evidence.fitter, lines, fitted_arcs(evidence, truth, rows[:5, [0, 3]]), 2000.0)
    monkeypatch.setattr("kilink.search.sweep.MOST_SWEEP_HITS", 1)
    hits, crowded_out = sweep(lines, swept.ellipses)
    assert crowded_out == 5 and len(np.unique(hits["ellipse"])) == 5 < len(np.unique(swept.hits["ellipse"]))


def test_cones_lose_hardly_a_tracklet_of_an_arcs_own_object(sky):
    evidence, truth, rows = sky
    lines = sight_lines_of(evidence.fitter.attributables)
    swept = sweep_arcs(evidence.fitter, lines, fitted_arcs(evidence, truth, rows[:, [0, 3]]), 2000.0)
    lines.cones["spread_au"] = 100.0

    def own(hits):
        arcs = np.searchsorted(swept.pieces.starts, hits["ellipse"] // 4, "right") - 1
        return len(np.unique(hits["row"][(rows[arcs, 6:] == hits["row"][:, None]).any(axis=1)]))

    assert own(swept.hits) >= 0.98 * own(sweep(lines, swept.ellipses)[0]) > 0.9 * 6 * OBJECTS
