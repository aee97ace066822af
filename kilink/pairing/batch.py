"""Streams the pairs that a search of the whole table finds."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.nights import partners_in_reach
from kilink.execution.runner import Runner
from kilink.execution.units import Arrays
from kilink.pairing.blocks import PairBlock, blocks_of
from kilink.pairing.pair_tasks import exhaustive_task, redetection_odds, search_task
from kilink.parameters.pairs import LONGEST_SCREENED_DAYS
from kilink.progress import Progress
from kilink.search.stretches import Stretches
from kilink.search.table import SearchTable, search_table_of
from kilink.search.tiles import divide
from kilink.settings import Settings
from kilink.tally import Tally

# These bound what a unit holds, so that memory does not grow with the number of pairs.
_FITTED_PAIRS_A_UNIT = 30_000
_EXPECTED_PAIRS_A_UNIT = 40_000
_WORTH_A_WARNING = 2_000_000  # pairs: minutes of fitting


def _indexed_cores(table: SearchTable, gap_days: float) -> list[np.ndarray]:
    mjd, screened_days = table.attributables["mjd_tdb"], min(gap_days, LONGEST_SCREENED_DAYS)
    unscreened = partners_in_reach(mjd, gap_days) - partners_in_reach(mjd, screened_days)
    work = 8.0 + table.crowding(screened_days) + unscreened
    return divide(table.attributables, work, _EXPECTED_PAIRS_A_UNIT, gap_days)


def _exhaustive_cores(table: SearchTable, gap_days: float) -> list[np.ndarray]:
    partners = partners_in_reach(table.attributables["mjd_tdb"], gap_days)
    starts = np.flatnonzero(np.diff(np.cumsum(partners) // _FITTED_PAIRS_A_UNIT, prepend=-1))
    return [np.arange(start, stop) for start, stop in pairwise([*starts, len(partners)])]


def search_pairs(
    tracklets: Tracklets, settings: Settings, runner: Runner, progress: Progress, tally: Tally
) -> Iterator[PairBlock]:
    """The accepted pairs within the largest gap, in an order that depends on the tracklets alone.

    The index and the screen keep only what may pass the fit. Showing rejected pairs, or giving the paper's
    verdict, therefore means trying every pair.
    """
    table, gap_days = search_table_of(tracklets, runner, progress), settings.max_gap_days
    stretches = Stretches(table)
    prior_odds = redetection_odds(stretches, gap_days, runner, progress)
    if settings.exhaustive or settings.keep_rejected or settings.decide != "fit":
        table = table.widened()
        stage, task, cores = "every-pair", exhaustive_task, _exhaustive_cores(table, gap_days)
        stretches, unscreened_from_days = Stretches(table), 0.0
    else:
        table.report_omissions(progress)
        stage, task, cores = "pairs", search_task, _indexed_cores(table, gap_days)
        unscreened_from_days = min(gap_days, LONGEST_SCREENED_DAYS)
    mjd = table.attributables["mjd_tdb"]
    tally.pairs_in_reach = int(partners_in_reach(mjd, gap_days).sum())
    unscreened = tally.pairs_in_reach - int(partners_in_reach(mjd, unscreened_from_days).sum())
    if unscreened > _WORTH_A_WARNING:
        progress.note(
            f"with these options {unscreened:,} pairs get no index or screen, and each will be fitted"
        )
    progress.begin("searching for pairs", len(table.rows), "tracklets")

    def unit(core: np.ndarray) -> Arrays:
        return stretches.around(core, 0.0, gap_days) | {"core": core, "prior_odds": prior_odds}

    for result in runner.map(stage, partial(task, settings), (partial(unit, core) for core in cores)):
        (done, screened, fitted), (accepted, hidden) = result["counts"].tolist(), result["accepted"].tolist()
        tally.pairs_screened += screened
        tally.pairs_fitted += fitted
        tally.pairs_accepted += accepted
        tally.pairs_hidden += hidden
        yield from blocks_of(result, table.rows)
        progress.advance(done)
