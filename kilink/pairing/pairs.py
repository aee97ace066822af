"""Judges listed pairs from every start."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.verdicts import PAIR, JudgedPair, Reason, Verdict, set_verdict, write_verdict
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays
from kilink.fitting.admissible import (
    APPROACHING,
    HYPERBOLIC,
    RECEDING,
    ZONE_KINDS,
    Zone,
    has_rate,
    is_head_on,
    zone_bits,
    zone_of,
)
from kilink.fitting.minima import MINIMA, Minima, fit_every_branch, fit_from_ranges, has_fit, may_go_round
from kilink.fitting.pair_model import in_zone, pair_problem
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.vectors import norm
from kilink.pairing.blocks import PairBlock, blocks_of, with_algebra
from kilink.pairing.near_earth import add_planets, is_pulled
from kilink.parameters.pairs import CHI2_LIMIT, FARTHEST_AU, LONGEST_SCREENED_DAYS
from kilink.progress import Progress
from kilink.search.screen import SCREEN, ScreenBlock, fit_from_fixed_ranges, fit_from_screen, screen_block
from kilink.settings import Settings
from kilink.tally import Tally

_LISTED_PAIRS_A_UNIT = 256


@kernel
def _fit_zone(
    attributables: np.ndarray,
    a: Attributable,
    zone: Zone,
    block: ScreenBlock,
    roots: np.ndarray,
    minima: Minima,
) -> None:
    """From every start. `roots` are those of p9, and the block's first row is the second tracklet's."""
    b = attributables[block.rows[0]]
    problem, gap_days = in_zone(pair_problem(a, b), zone.kind), b.mjd_tdb - a.mjd_tdb
    if gap_days <= LONGEST_SCREENED_DAYS:
        screen_block(block, 1, attributables, a, zone, CHI2_LIMIT, False)
        fit_from_screen(a, b, block, 0, zone, 1e4, minima)
    if is_head_on(zone.kind):
        return
    if gap_days <= LONGEST_SCREENED_DAYS:
        fit_from_fixed_ranges(problem, zone, minima)
    if may_go_round(problem):
        fit_every_branch(problem, a, b, minima)
    for root in roots:
        if math.exp(problem.log_floor) < root[0] < FARTHEST_AU and root[1] < FARTHEST_AU:
            fit_from_ranges(problem, root[0], root[1], minima)


@kernel
def _fit_zones(
    attributables: np.ndarray, pair: JudgedPair, zones: int, scratch: tuple, minima: Minima
) -> None:
    (block, p9_work, roots), a, b = scratch, attributables[pair.a], attributables[pair.b]
    block.rows[0] = pair.b
    problem, minima.found = pair_problem(a, b), 0
    count = p9_ranges(problem.first, problem.second, p9_work, roots)
    for kind in range(ZONE_KINDS):
        # The two head-on zones differ only in the index.
        if (
            zones >> kind & 1
            and kind != RECEDING
            and not (kind == APPROACHING and has_fit(minima, CHI2_LIMIT))
        ):
            _fit_zone(attributables, a, zone_of(a, kind), block, roots[:count], minima)


@inlined
def are_the_same(a: Attributable, b: Attributable) -> bool:
    first, second = sighting_of(a), sighting_of(b)
    return abs(second.t - first.t) + norm(second.e - first.e) + norm(second.q - first.q) < 1e-9


@kernel
def _fit_pairs(
    attributables: np.ndarray,
    pairs: np.ndarray,
    zones: int,
    densities: np.ndarray,
    minima: np.ndarray,
    scratch: tuple,
) -> None:
    """Sets `perturbed` where the planets' pull has yet to be counted."""
    for k in range(len(pairs)):
        a, b = attributables[pairs[k].a], attributables[pairs[k].b]
        if not (has_rate(a) and has_rate(b)):
            set_verdict(pairs[k], Verdict.UNDECIDED, Reason.NO_RATE)
        elif are_the_same(a, b):
            set_verdict(pairs[k], Verdict.UNDECIDED, Reason.SAME_TRACKLET)
        else:
            _fit_zones(attributables, pairs[k], zones, scratch, minima[k])
            densities[k] = write_verdict(a, b, minima[k], zones, pairs[k])
            pairs[k].perturbed = is_pulled(a, b, minima[k], pairs[k])


def fit_listed(
    attributables: np.ndarray, first: np.ndarray, second: np.ndarray, zones: int
) -> tuple[np.ndarray, np.ndarray]:
    """Judge pairs from every start. Gives PAIRs with no chance, and the model's density of each."""
    pairs, densities, minima = np.zeros(len(first), PAIR), np.zeros(len(first)), np.zeros(len(first), MINIMA)
    pairs["a"], pairs["b"], pairs["chance"], pairs["chi2_limit"] = first, second, np.nan, CHI2_LIMIT
    pairs["unbound_chi2"] = np.nan
    scratch = np.zeros(1, SCREEN)[0], p9_workspace(), np.empty((9, 4))
    _fit_pairs(attributables, pairs, zones, densities, minima, scratch)
    add_planets(attributables, pairs, zones, densities, minima[pairs["perturbed"]])
    return pairs, densities


def listed_task(settings: Settings, unit: Arrays) -> Arrays:
    """The unit's attributables are the first tracklets of its pairs, then the second ones."""
    first, second = np.split(np.arange(len(unit["attributables"])), 2)
    pairs, _ = fit_listed(unit["attributables"], first, second, zone_bits(settings.unbound))
    if not settings.unbound:
        rejected = np.flatnonzero(pairs["verdict"] == Verdict.REJECT)
        again, _ = fit_listed(unit["attributables"], first[rejected], second[rejected], 1 << HYPERBOLIC)
        fits = again["verdict"] == Verdict.ACCEPT
        pairs["unbound_chi2"][rejected[fits]] = again["minima"]["chi2"][fits, 0]
    every_pair = replace(settings, keep_rejected=True, max_chance=1.0)
    return with_algebra(unit["attributables"], pairs, every_pair) | {"rows": unit["rows"]}


def _ends(tracklets: Tracklets, first: np.ndarray, second: np.ndarray) -> Arrays:
    rows = np.concatenate([first, second])
    return {"rows": rows, "attributables": tracklets.attributables[rows]}


def judge_pairs(
    tracklets: Tracklets,
    rows: np.ndarray,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    tally: Tally,
) -> Iterator[PairBlock]:
    """Every pair of `rows`, whose shape is (n, 2), in the order given."""
    rows = np.sort(np.asarray(rows, np.int64).reshape(-1, 2), axis=1)
    progress.begin("judging pairs", len(rows), "pairs")
    chunks = (
        rows[start : start + _LISTED_PAIRS_A_UNIT] for start in range(0, len(rows), _LISTED_PAIRS_A_UNIT)
    )
    units = (partial(_ends, tracklets, chunk[:, 0], chunk[:, 1]) for chunk in chunks)
    results = runner.map("listed", partial(listed_task, settings), units)
    for block in (block for result in results for block in blocks_of(result, result["rows"])):
        tally.pairs_in_reach += len(block.pairs)
        tally.pairs_screened += len(block.pairs)
        tally.pairs_fitted += len(block.pairs)
        tally.pairs_accepted += int(np.sum(block.pairs["verdict"] == Verdict.ACCEPT))
        progress.advance(len(block.pairs))
        yield block
