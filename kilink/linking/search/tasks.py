"""What a worker does with one unit of a search for pairs. Rows in a unit's input are the unit's own."""

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.execution.runner import Arrays
from kilink.linking.pairing.verdict import are_the_same, fit_listed, write_verdict
from kilink.linking.results import CHI2_LIMIT, PAIR, Verdict
from kilink.linking.search.chance import weigh, write_chances
from kilink.linking.search.nights import index_nights, partners_in_reach
from kilink.linking.search.partners import Search, find_partners, new_search
from kilink.linking.settings import Settings

_PAIRS_A_BUFFER = 8192


@kernel
def _search_rows(
    search: Search, rows: np.ndarray, pairs: np.ndarray, densities: np.ndarray
) -> tuple[int, int]:
    """Go on until the buffer is nominally full. Gives the rows done and the pairs written."""
    count = 0
    for done, row in enumerate(rows):
        if count >= _PAIRS_A_BUFFER:
            return done, count
        for k in range(find_partners(search, row)):
            a, b = search.attributables[row], search.attributables[search.partners[k]]
            if not are_the_same(a, b):
                pairs[count].a, pairs[count].b = row, search.partners[k]
                densities[count] = write_verdict(a, b, search.minima[k], pairs[count])
                count += 1
    return len(rows), count


def weighed_pairs(unit: Arrays, gap_days: float) -> tuple[np.ndarray, np.ndarray, np.void]:
    """The pairs that start in the unit's core and pass the index, their evidence, and the search's counts."""
    attributables, rows = unit["attributables"], unit["core"]
    everyone = np.ones(len(attributables), bool)
    search = new_search(attributables, index_nights(attributables), everyone, (0.0, gap_days), CHI2_LIMIT)
    found, weights = [], []
    while len(rows):
        room = _PAIRS_A_BUFFER + len(attributables)
        pairs, densities = np.zeros(room, PAIR), np.zeros(room)
        done, count = _search_rows(search, rows, pairs, densities)
        order = np.lexsort((pairs["b"][:count], pairs["a"][:count]))
        found.append(pairs[order])
        weights.append(densities[order])
        rows = rows[done:]
    pairs, evidence = np.concatenate(found), np.concatenate(weights)
    weigh(attributables, unit["background"], pairs, evidence)
    return pairs, evidence, search.scratch[0]


def _finish(unit: Arrays, pairs: np.ndarray, evidence: np.ndarray, screened: int, fitted: int) -> Arrays:
    write_chances(unit["attributables"], pairs, evidence, unit["prior_odds"])
    pairs["a"], pairs["b"] = unit["members"][pairs["a"]], unit["members"][pairs["b"]]
    return {"pairs": pairs, "counts": np.array([len(unit["core"]), screened, fitted])}


def search_task(settings: Settings, unit: Arrays) -> Arrays:
    pairs, evidence, counts = weighed_pairs(unit, settings.max_gap_days)
    return _finish(unit, pairs, evidence, counts["screened"], counts["fitted"])


def exhaustive_task(settings: Settings, unit: Arrays) -> Arrays:
    """Every pair that starts in the unit's core."""
    attributables, core = unit["attributables"], unit["core"]
    counts = partners_in_reach(attributables["mjd_tdb"], settings.max_gap_days)[core]
    first = np.repeat(core, counts)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs, densities = fit_listed(attributables, first, second)
    if settings.decide == "fit" and not settings.keep_rejected:
        accepted = pairs["verdict"] == Verdict.ACCEPT
        pairs, densities = pairs[accepted], densities[accepted]
    weigh(attributables, unit["background"], pairs, densities)
    return _finish(unit, pairs, densities, len(first), len(first))
