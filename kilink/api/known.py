"""`identify`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from kilink.api.arguments import Warnings, checked, runner_for
from kilink.api.inputs import Input, table_of
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.reports.schema import IdentificationRecord
from kilink.runs.known import catalogue_from, identified
from kilink.settings import Settings

if TYPE_CHECKING:
    from kilink.orbits.table import Orbits


def identify(
    source: Input,
    settings: Settings | None = None,
    *,
    orbits: Source | Iterable[Source] | None = None,
    known: Input | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    candidates: int = 0,
) -> Iterator[IdentificationRecord]:
    """Stream the tracklets that are known objects, as `kilink identify` does.

    With `candidates`, so many matches are ranked for each known object, or with `orbits` for each tracklet.
    """
    from kilink.reports.identification_rows import identification_records

    settings, runner, progress = checked(settings), runner_for(jobs), progress or Warnings()
    if not (isinstance(candidates, int | np.integer) and candidates >= 0):
        raise KilinkError(f"candidates must be a whole number from 0 up, not {candidates!r}")
    reading = ReadOptions(jobs=jobs)
    if known is None and orbits:
        objects: Orbits | Tracklets = catalogue_from(orbits, reading, progress)
    elif known is not None and orbits is None:
        objects = table_of(known, reading, progress)
    else:
        raise KilinkError("give either `orbits` or `known`")
    return identification_records(
        identified(table_of(source, reading, progress), objects, settings, runner, progress, candidates)
    )
