"""What a worker does with one unit of a search for pairs, and the sample that gives their prior odds."""

from functools import partial

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.astrometry.tracklets.nights import partners_in_reach
from kilink.compiling.kernels import kernel
from kilink.evidence.pair_odds import log_odds_against, weigh
from kilink.evidence.redetection import measure_pairs
from kilink.evidence.score import chance_of
from kilink.evidence.verdicts import PAIR, Verdict, write_verdict
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays
from kilink.fitting.admissible import zone_bits
from kilink.fitting.minima import MINIMA
from kilink.pairing.blocks import with_algebra
from kilink.pairing.near_earth import add_planets, is_pulled
from kilink.pairing.pairs import are_the_same, fit_listed
from kilink.parameters.evidence import BAND_STARTS_DAYS, REDETECTION_SAMPLES, SAMPLE_DAYS, TRACKLETS_A_SAMPLE
from kilink.parameters.pairs import CHI2_LIMIT, LONGEST_SCREENED_DAYS
from kilink.progress import Progress
from kilink.search.partners import Search, find_partners, new_search
from kilink.search.stretches import Stretches, index_in, table_in
from kilink.settings import Settings

_PAIRS_A_BUFFER = 8192


@kernel
def _search_rows(
    search: Search, rows: np.ndarray, pairs: np.ndarray, densities: np.ndarray, pulled: np.ndarray
) -> tuple[int, int]:
    """Go on until the buffer is nominally full. Gives the rows done and the pairs written.

    `pulled` takes the minima of the pairs that need the planets.
    """
    count = pulled_count = 0
    for done, row in enumerate(rows):
        if count >= _PAIRS_A_BUFFER:
            return done, count
        for k in range(find_partners(search, row)):
            a, b = search.attributables[row], search.attributables[search.partners[k]]
            if not are_the_same(a, b):
                pairs[count].a, pairs[count].b = row, search.partners[k]
                densities[count] = write_verdict(a, b, search.minima[k], search.zones, pairs[count])
                if search.is_near and is_pulled(a, b, search.minima[k], pairs[count]):
                    pairs[count].perturbed, pulled[pulled_count] = True, search.minima[k]
                    pulled_count += 1
                count += 1
    return len(rows), count


def weighed_pairs(
    unit: Arrays, gap_days: float, unbound: bool, near: bool
) -> tuple[np.ndarray, np.ndarray, np.void]:
    """The pairs that start in the unit's core and pass the index, their evidence, and the search's counts."""
    (attributables, background), index, rows = table_in(unit), index_in(unit), unit["core"]
    everyone = np.ones(len(attributables), bool)
    search = new_search(
        attributables, index, everyone, (0.0, gap_days), CHI2_LIMIT, zone_bits(unbound, near), near
    )
    found, weights = [], []
    while len(rows):
        room = _PAIRS_A_BUFFER + len(search.partners)
        pairs, densities = np.zeros(room, PAIR), np.zeros(room)
        pulled = np.empty(room, MINIMA)
        done, count = _search_rows(search, rows, pairs, densities, pulled)
        marked = pairs["perturbed"][:count].sum()
        add_planets(attributables, pairs[:count], search.zones, densities, pulled[:marked])
        order = np.lexsort((pairs["b"][:count], pairs["a"][:count]))
        found.append(pairs.take(order))
        weights.append(densities[order])
        rows = rows[done:]
    pairs, evidence = concatenated(found), np.concatenate(weights)
    weigh(attributables, background, pairs, evidence)
    return pairs, evidence, search.scratch[0]


def _finish(
    settings: Settings, unit: Arrays, pairs: np.ndarray, evidence: np.ndarray, screened: int, fitted: int
) -> Arrays:
    attributables, counts = table_in(unit)[0], np.array([len(unit["core"]), screened, fitted])
    pairs["chance"] = chance_of(log_odds_against(attributables, pairs, evidence, unit["prior_odds"]))
    return with_algebra(attributables, pairs, settings) | {"counts": counts}


def search_task(settings: Settings, unit: Arrays) -> Arrays:
    pairs, evidence, counts = weighed_pairs(unit, settings.max_gap_days, settings.unbound, near=True)
    return _finish(settings, unit, pairs, evidence, counts["screened"], counts["fitted"])


def exhaustive_task(settings: Settings, unit: Arrays) -> Arrays:
    """Every pair that starts in the unit's core."""
    (attributables, background), core, (start, stop) = table_in(unit), unit["core"], unit["span"]
    counts = partners_in_reach(attributables["mjd_tdb"][start:stop], settings.max_gap_days)[core - start]
    first = np.repeat(core, counts)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs, densities = fit_listed(attributables, first, second, zone_bits(settings.unbound))
    if settings.decide == "fit" and not settings.keep_rejected:
        accepted = pairs["verdict"] == Verdict.ACCEPT
        pairs, densities = pairs[accepted], densities[accepted]
    weigh(attributables, background, pairs, densities)
    return _finish(settings, unit, pairs, densities, len(first), len(first))


def _sample_task(gap_days: float, unit: Arrays) -> Arrays:
    """For each tracklet and night with a pair, its band and summed evidence; and the nights tried by band."""
    pairs, evidence, counts = weighed_pairs(unit, gap_days, unbound=False, near=False)
    first, second = (table_in(unit)[0].take(pairs[end]) for end in "ab")
    _, one, group = np.unique(
        np.column_stack([pairs["a"], second["night"]]), axis=0, return_index=True, return_inverse=True
    )
    bands = np.searchsorted(BAND_STARTS_DAYS[1:], (second["mjd_tdb"] - first["mjd_tdb"])[one], "right")
    return {"bands": bands, "evidence": np.bincount(group.ravel(), evidence), "tried": counts["tried"].copy()}


def _sample(stretches: Stretches, rows: np.ndarray, gap_days: float) -> Arrays:
    mjd = stretches.table.attributables["mjd_tdb"][rows]
    rows = rows[mjd <= mjd[0] + SAMPLE_DAYS]
    core = rows[:: 1 + len(rows) // TRACKLETS_A_SAMPLE]
    return stretches.around(core, 0.0, gap_days) | {"core": core}


def redetection_odds(stretches: Stretches, gap_days: float, runner: Runner, progress: Progress) -> np.ndarray:
    """Of a report, by band of gap. A night counts as tried if the index offers any of its tracklets."""
    progress.begin("sampling", None, "tracklets")
    count = len(stretches.table.rows)
    parts = min(REDETECTION_SAMPLES, -(-count // TRACKLETS_A_SAMPLE))
    if parts == 0:
        return measure_pairs(np.empty(0, int), np.empty(0), np.zeros(len(BAND_STARTS_DAYS)))
    gap_days = min(gap_days, LONGEST_SCREENED_DAYS)
    units = (partial(_sample, stretches, rows, gap_days) for rows in np.array_split(np.arange(count), parts))
    results = list(runner.map("sample", partial(_sample_task, gap_days), units))
    bands, evidence = (np.concatenate([result[key] for result in results]) for key in ("bands", "evidence"))
    return measure_pairs(bands, evidence, np.sum([result["tried"] for result in results], axis=0))
