"""The run of `pair` and `batch`."""

from collections.abc import Iterator

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.pairing.blocks import PairBlock
from kilink.pairing.pairs import judge_pairs
from kilink.progress import Progress
from kilink.settings import Settings
from kilink.tally import Tally

FEW_PAIRS = 6  # sooner interpreted than compiled
_MOST_PAIRS_ACROSS_FILES = 50_000_000


def rows_across_files(tracklets: Tracklets) -> np.ndarray:
    """Each tracklet of the first file with each of the second."""
    first, second = np.flatnonzero(tracklets.files == 0), np.flatnonzero(tracklets.files == 1)
    if len(first) * len(second) > _MOST_PAIRS_ACROSS_FILES:
        raise KilinkError(
            f"{len(first):,} tracklets against {len(second):,} are too many pairs to judge one by one; "
            "`kilink batch` searches files of this size"
        )
    return np.column_stack([np.repeat(first, len(second)), np.tile(second, len(first))])


def pair_blocks(
    tracklets: Tracklets,
    rows: np.ndarray | None,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    tally: Tally,
) -> Iterator[PairBlock]:
    """The pairs in `rows` or, for None, those that a search finds."""
    if rows is None:
        from kilink.pairing.batch import search_pairs  # a pair should not wait for this import

        return search_pairs(tracklets, settings, runner, progress, tally)
    return judge_pairs(tracklets, rows, settings, runner, progress, tally)
