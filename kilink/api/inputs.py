"""Astrometry, as the public functions take it."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.report import ReadReport
from kilink.astrometry.table import Tracklets
from kilink.progress import Progress

Input = Tracklets | Source | Iterable[Source]


def read(
    paths: Source | Iterable[Source], options: ReadOptions | None = None
) -> tuple[Tracklets, ReadReport]:
    """Read astrometry into a table of tracklets. The report lists the lines that were set aside."""
    return read_tracklets(paths, options or ReadOptions())


def table_of(source: Input, reading: ReadOptions, progress: Progress) -> Tracklets:
    if isinstance(source, Tracklets):
        return source
    tracklets, report = read_tracklets(source, replace(reading, keep_records=False), progress)
    for message in report.warnings():
        warnings.warn(message, stacklevel=3)
    return tracklets
