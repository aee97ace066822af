"""Orbits, as the public functions take them."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from kilink.api.arguments import Call, call_with, items_of
from kilink.api.inputs import Table, file_of, is_file, is_single
from kilink.api.messages import public
from kilink.api.results import held_records, is_row, kind_of, unwrapped
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.quantities import shown
from kilink.reports.schema import LinkRecord
from kilink.runs.known import catalogue_from

OrbitInput = Orbits | Source | Table | LinkRecord | Iterable[Source | Table | LinkRecord]

_WANTED = "a path, a table, links, a list of those, or an Orbits"
_NO_ORBIT = {
    "pairs": "a pair's orbit has no covariance; make one that has with fit(source, together=pairs)",
    "identifications": "identifications hold no orbit; choose theirs from the catalogue with kilink.select",
    "ephemeris": "an ephemeris holds no orbit",
}


@public
def read_orbits(source: OrbitInput, options: ReadOptions | None = None) -> Orbits:
    """Read orbits once, for several functions to use.

    Parameters
    ----------
    source : path, open file, table, links, or a list of those
        A file of any format that `kilink ephem` reads; the results of `link` or `fit`; or a table of
        elements headed as by Sorcha or JPL. Columns with no unit are in au, degrees and days.
    options : ReadOptions, optional
        Only `strict` bears on orbits.

    Examples
    --------
    >>> elements = {"a": [2.77] * u.au, "e": [0.08], "inc": [10.6], "node": [80.3], "argPeri": [73.3]}
    >>> kilink.read_orbits({**elements, "ma": [146.0], "epoch": Time(["2024-10-17"]), "name": "mine"})
    <Orbits: 1 orbit: mine>
    """
    return required_orbits(source, call_with(reading=options), "source")


def required_orbits(source: Any, call: Call, name: str = "orbits") -> Orbits:
    if (orbits := orbits_of(source, call, name)) is None:
        raise KilinkError(f"{name} holds no orbit")
    return orbits


def orbits_of(source: Any, call: Call, name: str = "orbits") -> Orbits | None:
    """None for none."""
    if isinstance(source, Orbits):
        return source if len(source) else None
    if source is None or (isinstance(source, str) and not source):
        return None
    source = unwrapped(source, name)
    items = [source] if is_single(source) else items_of(source, name, _WANTED)
    parts: list[Orbits] = []
    for are_read, run in groupby(items, lambda item: isinstance(item, Orbits)):
        own = list(run)
        parts += own if are_read else [catalogue_from(_sources(own, name), call.reading, call.progress)]
    return (parts[0] if len(parts) == 1 else Orbits.joined(parts)) if any(parts) else None


def _sources(items: Iterable[Any], name: str) -> list[Source]:
    sources: list[Source] = []
    for are_records, run in groupby(items, lambda item: bool(kind_of(item)) or is_row(item)):
        own = list(run)
        if cause := next(filter(None, (_NO_ORBIT.get(kind_of(item) or "") for item in own)), None):
            raise KilinkError(f"{name}: {cause}")
        sources += [held_records(own, name)] if are_records else [_source_of(item, name) for item in own]
    return sources


def _source_of(item: Any, name: str) -> Source:
    if is_file(item):
        return file_of(item, name)
    if isinstance(item, Tracklets):
        raise KilinkError(f"{name} must be orbits, and not observations; `kilink.fit` makes orbits of those")
    from kilink.astrometry.memory import held_orbits, is_table  # Arrow is slow to load

    if not is_table(item):
        raise KilinkError(f"{name} must be {_WANTED}, not {shown(item)}")
    return held_orbits(item, f"<{name}>")
