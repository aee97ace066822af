"""`pair` and `batch`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from kilink.api.arguments import Warnings, checked, runner_for
from kilink.api.inputs import Input, table_of
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.selection import Wanted, rows_of_pairs
from kilink.compiling.kernels import small_job
from kilink.progress import Progress
from kilink.reports.pair_records import pair_records
from kilink.reports.schema import PairRecord, TrackletRecord
from kilink.runs.known import catalogue_from, unidentified
from kilink.runs.pairs import FEW_PAIRS, pair_blocks, rows_across_files
from kilink.settings import Settings
from kilink.tally import Tally


def pair(
    a: Source,
    b: Source,
    settings: Settings | None = None,
    *,
    all_systems: bool = False,
    reading: ReadOptions | None = None,
    jobs: int | None = None,
) -> list[PairRecord]:
    """Judge every tracklet in file `a` against every tracklet in file `b`, as `kilink pair` does."""
    settings, runner = checked(settings), runner_for(jobs)
    tracklets = table_of([a, b], replace(reading or ReadOptions(jobs=jobs), separate_files=True), Progress())
    rows = rows_across_files(tracklets)
    with small_job(len(rows) <= FEW_PAIRS):
        blocks = pair_blocks(tracklets, rows, settings, runner, Progress(), Tally())
        return [record for block in blocks for record in pair_records(tracklets, block, all_systems)]


def batch(
    source: Input,
    settings: Settings | None = None,
    *,
    pairs: Iterable[tuple[str | TrackletRecord, str | TrackletRecord]] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: Source | Iterable[Source] | None = None,
) -> Iterator[PairRecord]:
    """Stream the pairs that fit one orbit, as `kilink batch` does, or judge just those in `pairs`."""
    settings, runner, progress = checked(settings), runner_for(jobs), progress or Warnings()
    tracklets, rows = table_of(source, ReadOptions(jobs=jobs), progress), None
    if orbits:
        catalogue = catalogue_from(orbits, ReadOptions(), progress)
        tracklets = unidentified(tracklets, catalogue, settings, runner, progress)
    if pairs is not None:
        rows = rows_of_pairs(tracklets, [(_wanted(k, a), _wanted(k, b)) for k, (a, b) in enumerate(pairs)])
    blocks = pair_blocks(tracklets, rows, settings, runner, progress, Tally())
    return (record for block in blocks for record in pair_records(tracklets, block))


def _wanted(number: int, tracklet: str | TrackletRecord) -> Wanted:
    if isinstance(tracklet, str):
        return Wanted(f"pairs[{number}]", tracklet)
    return Wanted(f"pairs[{number}]", tracklet["name"], tracklet.get("station"), tracklet.get("mjd_utc"))
