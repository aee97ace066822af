"""Streams the pairs that a search of the whole table finds."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import partners_in_reach
from kilink.evidence.verdicts import Verdict
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays, Unit
from kilink.pairing.pair_tasks import exhaustive_task, redetection_odds, search_task
from kilink.pairing.pairs import PairBlock, with_algebra
from kilink.parameters.pairs import LONGEST_SCREENED_DAYS
from kilink.progress import Progress
from kilink.search.table import SearchTable, search_table_of
from kilink.search.tiles import divide, with_halo
from kilink.settings import Settings
from kilink.tally import Tally

# These bound what a unit holds, so that memory does not grow with the number of pairs.
_FITTED_PAIRS_A_UNIT = 30_000
_EXPECTED_PAIRS_A_UNIT = 40_000
_WORTH_A_WARNING = 2_000_000  # pairs: minutes of fitting


def _unit(table: SearchTable, prior_odds: np.ndarray, members: np.ndarray, core: np.ndarray) -> Arrays:
    return {**table.cut(members, core), "prior_odds": prior_odds}


def _indexed_units(table: SearchTable, prior_odds: np.ndarray, gap_days: float) -> Iterator[Unit]:
    def unit(core: np.ndarray) -> Arrays:
        return _unit(
            table, prior_odds, with_halo(table.attributables, core, 0.0, gap_days, head_on=True), core
        )

    mjd, screened_days = table.attributables["mjd_tdb"], min(gap_days, LONGEST_SCREENED_DAYS)
    unscreened = partners_in_reach(mjd, gap_days) - partners_in_reach(mjd, screened_days)
    work = 8.0 + table.crowding(screened_days) + unscreened
    for core in divide(table.attributables, work, _EXPECTED_PAIRS_A_UNIT, gap_days):
        yield partial(unit, core)


def _exhaustive_units(table: SearchTable, prior_odds: np.ndarray, gap_days: float) -> Iterator[Unit]:
    partners = partners_in_reach(table.attributables["mjd_tdb"], gap_days)
    starts = np.flatnonzero(np.diff(np.cumsum(partners) // _FITTED_PAIRS_A_UNIT, prepend=-1))
    for start, stop in pairwise([*starts, len(partners)]):
        yield partial(
            _unit, table, prior_odds, np.arange(start, stop + partners[stop - 1]), np.arange(start, stop)
        )


def _counted(
    table: SearchTable, results: Iterable[Arrays], settings: Settings, progress: Progress, tally: Tally
) -> Iterator[np.ndarray]:
    for result in results:
        tracklets, screened, fitted = result["counts"].tolist()
        tally.pairs_screened += screened
        tally.pairs_fitted += fitted
        pairs = result["pairs"].copy()
        pairs["a"], pairs["b"] = table.rows[pairs["a"]], table.rows[pairs["b"]]
        if settings.decide == "fit":  # spare the algebra for pairs that will not be shown
            pairs = pairs[_to_show(pairs, settings, tally)]
        yield pairs
        progress.advance(tracklets)


def _to_show(pairs: np.ndarray, settings: Settings, tally: Tally) -> np.ndarray:
    accepted = pairs["verdict"] == Verdict.ACCEPT
    hidden = accepted & (np.nan_to_num(pairs["chance"], nan=1.0) > settings.max_chance)
    tally.pairs_accepted += int(accepted.sum())
    tally.pairs_hidden += int(hidden.sum())
    return (accepted | settings.keep_rejected) & ~hidden


def search_pairs(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[PairBlock]:
    """The accepted pairs within the largest gap, in an order that depends on the tracklets alone.

    The index and the screen keep only what may pass the fit. Showing rejected pairs, or giving the paper's
    verdict, therefore means trying every pair.
    """
    table, gap_days = search_table_of(tracklets, runner, progress), settings.max_gap_days
    prior_odds = redetection_odds(table, gap_days, runner, progress)
    if settings.exhaustive or settings.keep_rejected or settings.decide != "fit":
        table = table.widened()
        stage, task, units = "every-pair", exhaustive_task, _exhaustive_units(table, prior_odds, gap_days)
        unscreened_from_days = 0.0
    else:
        table.report_omissions(progress)
        stage, task, units = "pairs", search_task, _indexed_units(table, prior_odds, gap_days)
        unscreened_from_days = min(gap_days, LONGEST_SCREENED_DAYS)
    mjd = table.attributables["mjd_tdb"]
    tally.pairs_in_reach = int(partners_in_reach(mjd, gap_days).sum())
    unscreened = tally.pairs_in_reach - int(partners_in_reach(mjd, unscreened_from_days).sum())
    if unscreened > _WORTH_A_WARNING:
        progress.note(
            f"with these options {unscreened:,} pairs get no index or screen, and each will be fitted"
        )
    progress.begin("searching for pairs", len(table.rows), "tracklets")
    results = _counted(table, runner.map(stage, partial(task, settings), units), settings, progress, tally)
    for block in with_algebra(tracklets, results, settings, runner):
        if settings.decide != "fit":
            shown = _to_show(block.pairs, settings, tally)
            block = PairBlock(block.pairs[shown], block.algebra[shown])
        if len(block.pairs):
            yield block
