"""Reads files of astrometry into one table of tracklets."""

import os
from collections.abc import Iterable

import numpy as np

from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.obscodes import load_stations
from kilink.astrometry.formats.sniffing import read_file
from kilink.astrometry.formats.sources import Source, name_of, size_of
from kilink.astrometry.limits import FEW_OBSERVATIONS
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.report import FileLog, ReadReport
from kilink.astrometry.table import Tracklets
from kilink.astrometry.tracklets.assembly import assemble
from kilink.astrometry.tracklets.grouping import group, usable_rows
from kilink.astrometry.tracklets.weights import sites_of
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.progress import Progress

__all__ = ["ReadOptions", "ReadReport", "read_tracklets"]


def read_tracklets(
    paths: Source | Iterable[Source],
    options: ReadOptions = ReadOptions(),  # noqa: B008
    progress: Progress = Progress(),  # noqa: B008
) -> tuple[Tracklets, ReadReport]:
    """Read 80-column, ADES or CSV files ("-" is standard input). Raises KilinkError if nothing is usable."""
    sources = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if [os.fspath(source) for source in sources].count("-") > 1:
        raise KilinkError("standard input (-) can be read only once")
    stations = load_stations(options.obscodes)
    report, detections = (
        ReadReport(files=[name_of(source) for source in sources]),
        Detections(options.keep_records),
    )
    progress.begin("reading", size_of(sources), "bytes")
    for source, name in zip(sources, report.files, strict=True):
        read_file(
            source,
            FileLog(report, name, options.strict, options.list_all_skipped),
            detections,
            progress.advance,
        )
    if len(detections) == 0:
        raise _nothing_usable(report.files, report)

    progress.begin("grouping", None, "observations")
    codes, site_of_label = _distinct_stations(detections.labels.stations)
    sites = sites_of(codes, stations, options)
    usable = usable_rows(detections, sites, site_of_label)
    own_rows = np.split(usable, detections.first_rows[1:])
    barren = [name for name, own in zip(report.files, own_rows, strict=True) if not own.any()]
    if not usable.any() or (barren and options.separate_files):
        raise _nothing_usable(barren, report)
    with small_job(len(detections) < FEW_OBSERVATIONS):
        groups = group(detections, usable, sites, site_of_label, options.separate_files)
        tracklets = assemble(detections, groups, sites, site_of_label, options.jobs, progress)
    report.observations, report.tracklets = len(tracklets.observations), len(tracklets)
    report.outliers = int(tracklets.fits["outliers"].sum())
    return tracklets, report


def _distinct_stations(stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes in order, and the place of each station among them."""
    as_numbers = stations.astype("S4").view(">u4").astype("u4")
    distinct = np.unique(as_numbers)
    return distinct.astype(">u4").view("S4"), distinct.searchsorted(as_numbers).astype(np.int32)


def _nothing_usable(files: list[str], report: ReadReport) -> KilinkError:
    if not files:
        return KilinkError("no input file was given")
    heading = f"{', '.join(files)}: no usable observation"
    if report.skipped:
        return KilinkError("\n".join([heading, *report.warnings()]))
    return KilinkError(f"{heading}: the input is empty, or holds only headers and comments")
