"""Reads files of astrometry into one table of tracklets."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.files import read_file
from kilink.astrometry.formats.obscodes import load_stations
from kilink.astrometry.formats.sources import Source, byte_blocks, name_of, size_of
from kilink.astrometry.limits import FEW_OBSERVATIONS
from kilink.astrometry.object_names import settle_object_names, warn_of_row_names
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.ordering import sort_keys
from kilink.astrometry.report import FileLog, ReadReport
from kilink.astrometry.table import Origins, Tracklets
from kilink.astrometry.tracklets.assembly import assemble
from kilink.astrometry.tracklets.grouping import Groups, group, usable_rows
from kilink.astrometry.tracklets.weights import sites_of
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.text import counted

__all__ = ["ReadOptions", "ReadReport", "read_tracklets"]


def read_tracklets(
    paths: Source | Iterable[Source],
    options: ReadOptions = ReadOptions(),  # noqa: B008
    progress: Progress = Progress(),  # noqa: B008
) -> tuple[Tracklets, ReadReport]:
    """Read 80 columns, ADES or tables ("-" is standard input). Raises KilinkError if nothing is usable."""
    sources = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if [os.fspath(source) for source in sources].count("-") > 1:
        raise KilinkError("standard input (-) can be read only once")
    stations = load_stations(options.obscodes)
    report, detections = (
        ReadReport(files=[name_of(source) for source in sources]),
        Detections(options.keep_records),
    )
    progress.begin("reading", size_of(sources), "bytes")
    digests = [hashlib.sha256() for _ in sources]
    for source, name, digest in zip(sources, report.files, digests, strict=True):
        log = FileLog(report, name, options.strict, options.list_all_skipped)
        content = byte_blocks(source, log, progress.advance)
        if options.digest:
            content = _passed_through(digest.update, content)
        read_file(content, log, detections, options)
    if len(detections) == 0:
        raise _nothing_usable(report.files, report)

    progress.begin("grouping", None, "observations")
    if "name" not in options.named_columns:
        settle_object_names(detections, report)
    if not options.ignore_names:
        warn_of_row_names(detections, report)
    codes, site_of_label = _distinct_stations(detections.labels.stations)
    sites = sites_of(codes, stations, options)
    usable = usable_rows(detections, sites, site_of_label)
    _require_observations(np.flatnonzero(usable), detections, report, options)
    with small_job(len(detections) < FEW_OBSERVATIONS):
        groups, formed = _grouped(detections, usable, sites, site_of_label, options, progress)
        if groups is None:
            raise _nothing_usable(report.files, report)
        _require_observations(groups.members, detections, report, options)
        tracklets = assemble(detections, groups, sites, site_of_label, options.jobs, progress, formed)
    for name in options.neocp:
        tracklets.on_neocp[tracklets.names == name.encode(errors="replace")] = True
    report.observations, report.tracklets = len(tracklets.observations), len(tracklets)
    if tracklets.origins:
        _report_origins(tracklets, tracklets.origins, report)
    report.outliers = int(tracklets.fits["outliers"].sum())
    if options.digest:
        of_all = hashlib.sha256(b"".join(sorted(digest.digest() for digest in digests)))
        tracklets = replace(tracklets, source_digest=of_all.hexdigest())
    return tracklets, report


def _grouped(
    detections: Detections,
    usable: np.ndarray,
    sites: np.ndarray,
    site_of_label: np.ndarray,
    options: ReadOptions,
    progress: Progress,
) -> tuple[Groups | None, np.ndarray | None]:
    """By name or, without one, by motion. The array has a FORMED for each group, if any was formed."""
    is_nameless = ((detections.labels.names == b"") | options.ignore_names)[detections.rows["label"]]
    is_named, nameless = usable & ~is_nameless, np.flatnonzero(usable & is_nameless)
    named = (
        group(detections, is_named, sites, site_of_label, options.separate_files) if is_named.any() else None
    )
    if len(nameless) == 0:
        return named, None
    from kilink.astrometry.tracklets.forming import form, with_named  # named input should not wait for it

    formed = form(detections, nameless, sites, site_of_label, options, progress)
    return with_named(detections, named, *formed) if formed else (named, None)


def _report_origins(tracklets: Tracklets, origins: Origins, report: ReadReport) -> None:
    """A detection counts once, however many tracklets hold it."""
    held = np.bincount(origins.rows) > 0
    report.observations, report.tracklets = int(held.sum()), int((~tracklets.spare).sum())
    if tracklets.formed.any():
        sizes = np.diff(tracklets.offsets)[tracklets.formed & ~tracklets.spare]
        report.remarks.append(
            f"formed {counted(int((sizes > 1).sum()), 'tracklet')}, "
            f"leaving {counted(int((sizes == 1).sum()), 'single detection')}"
        )
    ids = origins.ids[: len(held)][held]
    if len(ids := ids[ids != b""]) and (repeats := len(ids) - len(np.unique(sort_keys([ids], 62)))):
        report.notes.append(
            f"{counted(repeats, 'id')} repeated; name the rows' own with --column id=HEADING, "
            "or have them numbered with --column id="
        )


def _passed_through(update: Callable[[bytes], None], blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        update(block)
        yield block


def _require_observations(
    rows: np.ndarray, detections: Detections, report: ReadReport, options: ReadOptions
) -> None:
    """Some rows must be left; where files are kept apart, some of each."""
    if len(rows) == 0 or options.separate_files:
        counts = np.bincount(detections.source_of(rows), minlength=len(report.files))
        if barren := [name for name, count in zip(report.files, counts, strict=True) if count == 0]:
            raise _nothing_usable(barren, report)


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
