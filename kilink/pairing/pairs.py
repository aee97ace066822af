"""Judges listed pairs from every start, and adds the paper's polynomials to any judged pairs."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.verdicts import PAIR, Reason, Verdict, set_verdict, write_verdict
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, Unit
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
from kilink.integrals.pipeline import has_bound_orbit, has_slow_hyperbola, is_degenerate, solve_pairs
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.vectors import norm
from kilink.pairing.near_earth import add_planets, is_pulled
from kilink.parameters.pairs import CHI2_LIMIT, FARTHEST_AU, LONGEST_SCREENED_DAYS
from kilink.progress import Progress
from kilink.search.screen import (
    SCREEN,
    ScreenBlock,
    fit_from_fixed_ranges,
    fit_from_screen,
    load_pair,
    screen_block,
)
from kilink.settings import Settings
from kilink.tally import Tally

_PAIRS_A_BLOCK = 1024
_LISTED_PAIRS_A_UNIT = 256


@dataclass(frozen=True)
class PairBlock:
    """Consecutive judged pairs."""

    pairs: np.ndarray  # PAIR
    algebra: np.ndarray  # for each pair, what kilink.integrals.pipeline.solve_pairs gives


@kernel
def _fit_zone(
    a: Attributable, b: Attributable, zone: Zone, block: ScreenBlock, roots: np.ndarray, minima: Minima
) -> None:
    """From every start. `roots` are those of p9."""
    problem, gap_days = in_zone(pair_problem(a, b), zone.kind), b.mjd_tdb - a.mjd_tdb
    if gap_days <= LONGEST_SCREENED_DAYS:
        load_pair(block, 0, problem)
        screen_block(block, 1, problem.first, zone)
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
def _fit_zones(a: Attributable, b: Attributable, zones: int, scratch: tuple, minima: Minima) -> None:
    block, p9_work, roots = scratch
    problem, minima.found = pair_problem(a, b), 0
    count = p9_ranges(problem.first, problem.second, p9_work, roots)
    for kind in range(ZONE_KINDS):
        # The two head-on zones differ only in the index.
        if (
            zones >> kind & 1
            and kind != RECEDING
            and not (kind == APPROACHING and has_fit(minima, CHI2_LIMIT))
        ):
            _fit_zone(a, b, zone_of(a, kind), block, roots[:count], minima)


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
            _fit_zones(a, b, zones, scratch, minima[k])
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


def _apply_paper_verdicts(pairs: np.ndarray, algebra: np.ndarray, settings: Settings) -> None:
    """Replace the fit's verdicts where the user asked for p9's or the ε-gcd's."""
    if settings.decide == "fit":
        return
    found, missing = {
        "p9": (Reason.P9_BOUND_ORBIT, Reason.P9_NO_BOUND_ORBIT),
        "gcd": (Reason.GCD_BOUND_ORBIT, Reason.GCD_NO_BOUND_ORBIT),
    }[settings.decide]
    cases = [
        pairs["verdict"] == Verdict.UNDECIDED,
        is_degenerate(algebra),
        has_bound_orbit(algebra, settings.decide),
        has_slow_hyperbola(algebra, settings.decide) & settings.unbound,
    ]
    pairs["reason"] = np.select(
        cases, [pairs["reason"], Reason.DEGENERATE, found, Reason.UNBOUND_ROOT], missing
    )
    pairs["verdict"] = np.select(
        cases, [Verdict.UNDECIDED, Verdict.UNDECIDED, Verdict.ACCEPT, Verdict.ACCEPT], Verdict.REJECT
    )


def algebra_task(settings: Settings, unit: Arrays) -> Arrays:
    """The unit's attributables are the first tracklets of its pairs, then the second ones."""
    first, second = np.split(np.arange(len(unit["attributables"])), 2)
    return {
        "algebra": solve_pairs(
            unit["attributables"], first, second, settings.epsilon, settings.gcd_method, settings.unbound
        )
    }


def listed_task(settings: Settings, unit: Arrays) -> Arrays:
    """The unit's attributables are laid out as for `algebra_task`."""
    first, second = np.split(np.arange(len(unit["attributables"])), 2)
    pairs, _ = fit_listed(unit["attributables"], first, second, zone_bits(settings.unbound))
    if not settings.unbound:
        rejected = np.flatnonzero(pairs["verdict"] == Verdict.REJECT)
        again, _ = fit_listed(unit["attributables"], first[rejected], second[rejected], 1 << HYPERBOLIC)
        fits = again["verdict"] == Verdict.ACCEPT
        pairs["unbound_chi2"][rejected[fits]] = again["minima"]["chi2"][fits, 0]
    pairs["a"], pairs["b"] = np.split(unit["rows"], 2)
    return {"pairs": pairs}


def _ends(tracklets: Tracklets, first: np.ndarray, second: np.ndarray) -> Arrays:
    rows = np.concatenate([first, second])
    return {"rows": rows, "attributables": tracklets.attributables[rows]}


def with_algebra(
    tracklets: Tracklets, results: Iterable[np.ndarray], settings: Settings, runner: Runner
) -> Iterator[PairBlock]:
    waiting: deque[np.ndarray] = deque()

    def units() -> Iterator[Unit]:
        for pairs in results:
            for start in range(0, len(pairs), _PAIRS_A_BLOCK):
                block = pairs[start : start + _PAIRS_A_BLOCK].copy()
                waiting.append(block)
                yield partial(_ends, tracklets, block["a"], block["b"])

    for result in runner.map(None, partial(algebra_task, settings), units()):
        block = PairBlock(waiting.popleft(), result["algebra"])
        _apply_paper_verdicts(block.pairs, block.algebra, settings)
        yield block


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
    results = (result["pairs"] for result in runner.map("listed", partial(listed_task, settings), units))
    for block in with_algebra(tracklets, results, settings, runner):
        tally.pairs_in_reach += len(block.pairs)
        tally.pairs_screened += len(block.pairs)
        tally.pairs_fitted += len(block.pairs)
        tally.pairs_accepted += int(np.sum(block.pairs["verdict"] == Verdict.ACCEPT))
        progress.advance(len(block.pairs))
        yield block
