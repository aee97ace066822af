"""Adds the paper's polynomials to a unit's judged pairs, and carries both back to the command.

An ALGEBRA record has room for 36 orbits and holds about five, so only those are stored and sent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.evidence.verdicts import Reason, Verdict
from kilink.execution.units import Arrays
from kilink.integrals.pipeline import has_bound_orbit, has_slow_hyperbola, is_degenerate, solve_pairs
from kilink.integrals.results import ALGEBRA, SOLUTION
from kilink.settings import Settings

_PAIRS_A_BLOCK = 1024
_METHODS = ("p9", "p18", "gcd")
_RAW_SOLUTION = np.dtype(f"V{SOLUTION.itemsize}")  # NumPy copies records field by field, far more slowly


@dataclass(frozen=True)
class PairBlock:
    """Consecutive judged pairs."""

    pairs: np.ndarray  # PAIR
    algebra: np.ndarray  # for each pair, what kilink.integrals.pipeline.solve_pairs gives


def _other_words() -> np.ndarray:
    """The 8-byte words of an ALGEBRA record that are no part of a solution."""
    record = np.zeros(1, ALGEBRA)
    for name in _METHODS:
        record[name]["solutions"].view(_RAW_SOLUTION)[:] = b"\1" * SOLUTION.itemsize
    return np.flatnonzero(record.view(np.uint64) == 0)


_OTHER_WORDS = _other_words()


def _words(algebra: np.ndarray) -> np.ndarray:
    return algebra.view(np.uint64).reshape(len(algebra), ALGEBRA.itemsize // 8)


def _slots(algebra: np.ndarray, name: str) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """A method's room for solutions, and the places in it that are filled."""
    solutions, counts = algebra[name]["solutions"], algebra[name]["solution_count"]
    return solutions.view(_RAW_SOLUTION), np.nonzero(np.arange(solutions.shape[1]) < counts[:, None])


def _apply_paper_verdicts(
    pairs: np.ndarray, algebra: np.ndarray, method: Literal["p9", "gcd"], unbound: bool
) -> None:
    """Replace the fit's verdicts where the user asked for p9's or the ε-gcd's."""
    found, missing = {
        "p9": (Reason.P9_BOUND_ORBIT, Reason.P9_NO_BOUND_ORBIT),
        "gcd": (Reason.GCD_BOUND_ORBIT, Reason.GCD_NO_BOUND_ORBIT),
    }[method]
    cases = [
        pairs["verdict"] == Verdict.UNDECIDED,
        is_degenerate(algebra),
        has_bound_orbit(algebra, method),
        has_slow_hyperbola(algebra, method) & unbound,
    ]
    pairs["reason"] = np.select(
        cases, [pairs["reason"], Reason.DEGENERATE, found, Reason.UNBOUND_ROOT], missing
    )
    pairs["verdict"] = np.select(
        cases, [Verdict.UNDECIDED, Verdict.UNDECIDED, Verdict.ACCEPT, Verdict.ACCEPT], Verdict.REJECT
    )


def _to_show(pairs: np.ndarray, settings: Settings, counts: np.ndarray) -> np.ndarray:
    """Their positions. Adds to the `counts` of pairs that are accepted, and of those that are hidden."""
    accepted = pairs["verdict"] == Verdict.ACCEPT
    hidden = accepted & (np.nan_to_num(pairs["chance"], nan=1.0) > settings.max_chance)
    counts += accepted.sum(), hidden.sum()
    return np.flatnonzero((accepted | settings.keep_rejected) & ~hidden)


def with_algebra(attributables: np.ndarray, pairs: np.ndarray, settings: Settings) -> Arrays:
    """A task's result: the PAIRs that are to be shown, their polynomials, and the counts of `_to_show`."""
    counts, method = np.zeros(2, np.int64), (settings.epsilon, settings.gcd_method, settings.unbound)
    if settings.decide == "fit":  # spare the algebra for pairs that will not be shown
        pairs = pairs.take(_to_show(pairs, settings, counts))
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("pairs", "words", *_METHODS)}
    for start in range(0, max(1, len(pairs)), _PAIRS_A_BLOCK):
        block = pairs[start : start + _PAIRS_A_BLOCK]
        algebra = solve_pairs(attributables, block["a"], block["b"], *method)
        if settings.decide != "fit":
            _apply_paper_verdicts(block, algebra, settings.decide, settings.unbound)
            shown = _to_show(block, settings, counts)
            block, algebra = block.take(shown), algebra.take(shown)
        parts["pairs"].append(block)
        parts["words"].append(_words(algebra).take(_OTHER_WORDS, axis=1))
        for name in _METHODS:
            room, filled = _slots(algebra, name)
            parts[name].append(room[filled].view(SOLUTION))
    return {name: concatenated(arrays) for name, arrays in parts.items()} | {"accepted": counts}


def blocks_of(result: Arrays, rows: np.ndarray) -> Iterator[PairBlock]:
    """From what `with_algebra` gave. `rows` are those of its attributables in the table of tracklets."""
    taken = dict.fromkeys(_METHODS, 0)
    for start in range(0, len(result["pairs"]), _PAIRS_A_BLOCK):
        words = result["words"][start : start + _PAIRS_A_BLOCK]
        pairs, algebra = result["pairs"].take(start + np.arange(len(words))), np.zeros(len(words), ALGEBRA)
        pairs["a"], pairs["b"] = rows[pairs["a"]], rows[pairs["b"]]
        _words(algebra)[:, _OTHER_WORDS] = words
        for name in _METHODS:
            room, filled = _slots(algebra, name)
            room[filled] = result[name][taken[name] :][: len(filled[0])].view(_RAW_SOLUTION)
            taken[name] += len(filled[0])
        yield PairBlock(pairs, algebra)
