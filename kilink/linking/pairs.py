"""Streams the verdicts on listed pairs, and adds the paper's polynomials to any judged pairs."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Arrays, Runner, Unit
from kilink.integrals.pipeline import has_bound_orbit, is_degenerate, solve_pairs
from kilink.linking.pairing.verdict import fit_listed
from kilink.linking.results import PairBlock, Reason, Tally, Verdict
from kilink.linking.settings import Settings
from kilink.progress import Progress

_PAIRS_A_BLOCK = 1024
_LISTED_PAIRS_A_UNIT = 256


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
    ]
    pairs["reason"] = np.select(cases, [pairs["reason"], Reason.DEGENERATE, found], missing)
    pairs["verdict"] = np.select(
        cases, [Verdict.UNDECIDED, Verdict.UNDECIDED, Verdict.ACCEPT], Verdict.REJECT
    )


def algebra_task(settings: Settings, unit: Arrays) -> Arrays:
    """The unit's attributables are the first tracklets of its pairs, then the second ones."""
    first, second = np.split(np.arange(len(unit["attributables"])), 2)
    return {
        "algebra": solve_pairs(unit["attributables"], first, second, settings.epsilon, settings.gcd_method)
    }


def listed_task(unit: Arrays) -> Arrays:
    """The unit's attributables are laid out as for `algebra_task`."""
    first, second = np.split(np.arange(len(unit["attributables"])), 2)
    pairs, _ = fit_listed(unit["attributables"], first, second)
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
    results = (result["pairs"] for result in runner.map("listed", listed_task, units))
    for block in with_algebra(tracklets, results, settings, runner):
        tally.pairs_in_reach += len(block.pairs)
        tally.pairs_screened += len(block.pairs)
        tally.pairs_fitted += len(block.pairs)
        tally.pairs_accepted += int(np.sum(block.pairs["verdict"] == Verdict.ACCEPT))
        progress.advance(len(block.pairs))
        yield block
