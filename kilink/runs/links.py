"""The runs of `link` and `report`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from kilink.astrometry.formats.sources import Source
from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Runner
from kilink.progress import Progress
from kilink.settings import Settings
from kilink.tally import Tally

if TYPE_CHECKING:
    from kilink.determination.results import LinkBlock
    from kilink.reports.link_records import FoundBlock, FoundLink


def found_links(
    tracklets: Tracklets,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    tally: Tally,
    residuals: bool,
) -> Iterator["FoundBlock"]:
    from kilink.linking.links import find_links  # a pair should not wait for this import
    from kilink.linking.null_test import NullTest
    from kilink.reports.link_records import FoundBlock

    if control := NullTest(tracklets, settings.max_gap_days) if settings.null_test else None:
        tracklets, tally.decoys = control.tracklets, control.counts
    for numbers, block in numbered(find_links(tracklets, settings, runner, progress, tally)):
        # After numbering, so that the filters change no id.
        wanted = control.count_decoys(block) if control else True
        shown = np.flatnonzero(wanted & ~(block.figures["chance"] > settings.max_chance))
        if len(shown):
            links = block if len(shown) == len(block) else block.select(shown)
            yield FoundBlock(tracklets, numbers[shown], links, residuals)


def numbered(blocks: Iterable["LinkBlock"]) -> Iterator[tuple[np.ndarray, "LinkBlock"]]:
    first = 1
    for block in blocks:
        yield np.arange(first, first + len(block)), block
        first += len(block)


def restored_links(
    links: Source,
    tracklets: Tracklets,
    settings: Settings,
    ids: Iterable[str] | None,
    progress: Progress,
    tally: Tally,
    residuals: bool,
    strict: bool = False,
) -> Iterator["FoundLink"]:
    from kilink.reports.saved_links import links_with_ids, saved_links

    saved = saved_links(links, tracklets, progress, residuals, strict, settings.ephemeris)
    for found in saved if ids is None else links_with_ids(saved, ids):
        tally.links += 1
        if (found.record["chance"] or 0.0) <= settings.max_chance:
            yield found
