"""`link` and `report`."""

from collections.abc import Iterable, Iterator

from kilink.api.arguments import Warnings, checked, runner_for
from kilink.api.inputs import Input, table_of
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.caps import cap_notes
from kilink.progress import Progress
from kilink.reports.schema import LinkRecord
from kilink.reports.summary import null_test_summary
from kilink.runs.known import catalogue_from, unidentified
from kilink.runs.links import found_links, restored_links
from kilink.settings import Settings
from kilink.tally import Tally


def link(
    source: Input,
    settings: Settings | None = None,
    *,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: Source | Iterable[Source] | None = None,
) -> Iterator[LinkRecord]:
    """Stream the objects seen on three nights or more, as `kilink link` does."""
    settings, runner, progress = checked(settings), runner_for(jobs), progress or Warnings()
    tracklets = table_of(source, ReadOptions(jobs=jobs), progress)
    if orbits:
        catalogue = catalogue_from(orbits, ReadOptions(), progress)
        tracklets = unidentified(tracklets, catalogue, settings, runner, progress)

    def records(tally: Tally) -> Iterator[LinkRecord]:
        for block in found_links(tracklets, settings, runner, progress, tally, residuals):
            yield from block.records()
        for note in cap_notes(tally.dropped) + null_test_summary(tally):
            progress.note(note)

    return records(Tally())


def report(
    links: Source,
    source: Input,
    settings: Settings | None = None,
    *,
    ids: Iterable[str] | None = None,
    residuals: bool = False,
    progress: Progress | None = None,
) -> Iterator[LinkRecord]:
    """Stream the links saved in a file from a search of `source`, as `kilink report` does."""
    settings, progress = checked(settings), progress or Warnings()
    tracklets = table_of(source, ReadOptions(), progress)
    return (
        found.record
        for found in restored_links(links, tracklets, settings, ids, progress, Tally(), residuals)
    )
