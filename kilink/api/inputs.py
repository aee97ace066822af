"""Astrometry, as the public functions take it."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from kilink.api.arguments import Call, call_with, items_of, path_of
from kilink.api.messages import public, warn
from kilink.api.results import Results, is_row, kind_of, unwrapped
from kilink.astrometry.formats.sources import Held, Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.report import ReadReport
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.quantities import shown

Table = Any  # of pandas, astropy or Arrow, none of which is loaded until it is met
Input = Tracklets | Source | Table | Iterable[Source | Table]

_WANTED = "a path, an open file, a table, a list of those, or a Tracklets"


@public
def read(paths: Input, options: ReadOptions | None = None) -> tuple[Tracklets, ReadReport]:
    """Read astrometry once, for several functions to use.

    Parameters
    ----------
    paths : path, open file, table, or a list of those
        A table is a DataFrame, an astropy Table, an Arrow table, a structured array, a dict of columns or a
        list of dicts. It is read by the rules for a file: by its headings, units, Times and SkyCoords.
    options : ReadOptions, optional

    Returns
    -------
    tracklets : Tracklets
    report : ReadReport
        Its `summary()` counts the lines, `warnings()` lists those that were set aside, and `remarks` says
        which columns were taken.

    Examples
    --------
    >>> tracklets, report = kilink.read("examples/a.obs")
    >>> print(report.summary())
    5 lines read, 0 skipped: 4 observations in 1 tracklet
    """
    return read_tracklets(sources_of(paths, "paths"), call_with(reading=options).reading)


def as_tracklets(source: Any) -> Tracklets | None:
    """If it has been read already. All that `read` returned will do."""
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], ReadReport):
        source = source[0]
    return source if isinstance(source, Tracklets) else None


def table_of(source: Input, call: Call, name: str = "source", keep_records: bool = False) -> Tracklets:
    if (tracklets := as_tracklets(source)) is not None:
        return tracklets
    reading = replace(call.reading, keep_records=keep_records)
    tracklets, report = read_tracklets(sources_of(source, name), reading, call.progress)
    for message in [*report.warnings(), *_asides(report)]:
        warn(message)
    return tracklets


def _asides(report: ReadReport) -> Iterable[str]:
    """What follows the columns that were taken and the station: those that were not, and why."""
    for remark in report.remarks:
        file, _, description = remark.partition(": took ")
        yield from (
            f"{file}: {part}" for part in description.split("; ")[1:] if not part.startswith("station ")
        )


def sources_of(source: Any, name: str) -> list[Source]:
    """Paths, and what passes for them."""
    if isinstance(source, Results):
        raise _no_observations(name, source.kind)
    if (
        is_single(source := unwrapped(source, name))
        or isinstance(source, bytes)
        or hasattr(source, "separation")
    ):
        return [_source_of(source, name)]
    items = items_of(source, name, _WANTED)
    if items and (kind := kind_of(items[0])):
        raise _no_observations(name, kind)
    if items and all(map(is_row, items)):
        headings = dict.fromkeys(heading for row in items for heading in row)
        columns = {key: np.fromiter((row.get(key) for row in items), object, len(items)) for key in headings}
        return [_source_of(columns, name)]
    return [_source_of(own, f"{name}[{k}]") for k, own in enumerate(items)]


def is_single(source: Any) -> bool:
    """A path, an open file or a table, and not a list of them."""
    if isinstance(source, list | tuple):
        return False
    return is_file(source) or isinstance(source, Tracklets | Orbits) or _is_table(source)


def is_file(source: Any) -> bool:
    is_open = hasattr(source, "read") and hasattr(source, "closed")
    return isinstance(source, str | os.PathLike) or is_open


def file_of(source: Any, name: str) -> Source:
    if isinstance(source, Held):
        return source
    if isinstance(source, str) and "\n" in source:
        raise KilinkError(f"{name} is text, and not a path; give io.StringIO(text)")
    if isinstance(source, str | os.PathLike):
        return path_of(source, name)
    try:
        content = source.read()
    except (OSError, ValueError) as error:
        raise KilinkError(f"{name} cannot be read: {error}") from None
    return Held(f"<{name}>", content.encode(errors="replace") if isinstance(content, str) else content)


def _is_table(source: Any) -> bool:
    from kilink.astrometry.memory import is_table  # Arrow is slow to load

    return is_table(source)


def _source_of(source: Any, name: str) -> Source:
    if is_file(source):
        return file_of(source, name)
    if kind := kind_of(source):
        raise _no_observations(name, kind)
    if isinstance(source, Tracklets):
        raise KilinkError(
            f"{name} has been read already; to join astrometry, read its files or tables in one call"
        )
    if _is_table(source):
        from kilink.astrometry.memory import held_detections

        if {"span_hours", "rate_correlation"} <= {*map(str, getattr(source, "columns", ()))}:
            raise KilinkError(
                f"{name} lists tracklets, not detections; index the Tracklets with a mask instead"
            )
        return held_detections(source, f"<{re.sub('^(paths|source)', 'table', name)}>")
    is_place = hasattr(source, "separation") or isinstance(source, np.ndarray)
    hint = '; give columns by their headings, as in {"time": ..., "coord": ..., "station": ...}' * is_place
    raise KilinkError(f"{name} must be {_WANTED}, not {shown(source)}{hint}")


def _no_observations(name: str, kind: str) -> KilinkError:
    hint = "; to fit them again, use fit(source, together=...)" * (kind in ("links", "pairs"))
    return KilinkError(f"{name} must be astrometry, and results ({kind}) hold no observations{hint}")
