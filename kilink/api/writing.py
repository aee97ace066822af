"""`write`."""

import io
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np

from kilink.api.arguments import Call, call_with, path_of
from kilink.api.inputs import Input, as_tracklets, file_of, is_file, table_of
from kilink.api.links import restored
from kilink.api.messages import public
from kilink.api.pairs import wanted
from kilink.api.results import Kind, json_line, whole_records
from kilink.api.stores import store_of, stored_links
from kilink.api.tables import Rows, columns_for, given_records
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.selection import rows_of_pairs
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.files import whole_file
from kilink.progress import Progress
from kilink.quantities import shown
from kilink.reports.layout import Layout, Screen
from kilink.reports.writer import Writer
from kilink.settings import Settings
from kilink.text import counted

_OF_ANY_RESULT = ("jsonl", "parquet")
_OF_LINKS = ("csv", "identifications", "mpcorb", "obs80", "ades-psv", "ades-xml", "html")
_BY_SUFFIX = {f".{name}": name for name in ("jsonl", "parquet", "csv", "html")}
_BY_SUFFIX |= {".obs": "obs80", ".psv": "ades-psv", ".xml": "ades-xml"}


@public
def write(
    results: Any,
    path: Any,
    format: str | None = None,
    *,
    source: Input | None = None,
    overwrite: bool = False,
    rows: Rows | None = None,
    submitter: str | None = None,
    email: str | None = None,
    comment: str = "",
    despite_rules: bool = False,
    ades_header: Source | None = None,
    again: bool = False,
    known: Input | None = None,
    settings: Settings | None = None,
    reading: ReadOptions | None = None,
    progress: Progress | None = None,
) -> int:
    """Write results in a format of the commands. A file appears whole or not at all.

    Parameters
    ----------
    results : results, path or Tracklets
        What any function gave, a list of some of its records, some rows of their table, the JSON Lines of
        a command, or a store. Tracklets are written as by `kilink tracklets`.
    path : path or open file
    format : str, optional
        "jsonl" or "parquet" for any results; "identifications" for links and identifications; and "csv",
        "mpcorb", "obs80", "ades-psv", "ades-xml" or "html" for links. By default the path's ending tells.
    source : path, table, a list of those, or Tracklets, optional
        The astrometry that the results came from, or their store, which remembers each submission. All
        formats but "jsonl" and "parquet" need it.
    overwrite : bool
        Replace a file that exists.
    rows : str, optional
        For Parquet, as in `to_table`.
    submitter, email, comment : str
        The header of identifications.
    despite_rules : bool
        Keep the identifications that miss one of the MPC's rules.
    ades_header : path, optional
        For ADES, the # and ! lines that head a submission.
    again : bool
        From a store: let a submission hold what an earlier one has held.
    known : optional
        As given to `identify`, if its objects are on the NEO Confirmation Page.
    settings, reading, progress : optional
        As for the search.

    Returns
    -------
    int
        How many records, or for the identifications of known objects how many objects, were written. A
        warning counts those that the format left out.

    Examples
    --------
    >>> link, text = next(kilink.link("examples/itf.txt")), io.StringIO()
    >>> kilink.write(link, text, "mpcorb", source="examples/itf.txt")
    1
    >>> text.getvalue()[:7]
    'L000001'
    """
    call, name = call_with(settings, reading, None, progress), _format_of(format, path)
    if rows is not None and name != "parquet":
        raise KilinkError("`rows` applies only to Parquet")
    if ades_header is not None and not name.startswith("ades"):
        raise KilinkError("`ades_header` applies only to the formats ades-psv and ades-xml")
    header = {"submitter": submitter, "email": email, "comment": comment}
    if name == "identifications" and not (submitter and email):
        raise KilinkError("identifications need submitter=NAME and email=ADDRESS")
    if odd := [key for key, text in header.items() if not isinstance(text, str | None)]:
        raise KilinkError(f"{odd[0]} must be text, not {shown(header[odd[0]])}")
    choices = {**header, "comment": comment or "", "all_links": despite_rules, "residuals": False}
    is_submission = name == "identifications" or ades_header is not None
    with store_of(results, source, writes=is_submission) as database:
        with _opened(path, overwrite, binary=name == "parquet") as put:
            if (tracklets := as_tracklets(results)) is not None:
                return _write_tracklets(tracklets, name, put)
            kind: Kind | None
            kind, items = ("links", results) if database and name in _OF_LINKS else given_records(results)
            if name in _OF_ANY_RESULT:
                layout = Layout(
                    json_line, parquet=columns_for(kind, items, rows) if name == "parquet" else None
                )
            elif kind == "identifications" and name == "identifications":
                layout, items = _extensions(items, source, known, choices, call)
            elif kind in ("links", None):
                items = list(
                    stored_links(database, items, call, with_text=True, again=again)
                    if database
                    else restored(items, source, call, keep_records=True)
                )
                layout, station = _link_layout(name, choices, ades_header, items)
            else:
                also = ", identifications" * (kind == "identifications")
                raise KilinkError(
                    f"the formats of {kind} are jsonl{also} and parquet, not {name}; "
                    "`to_table` leads to others"
                )
            written = _written(items, Writer(layout, put), name)
        if database and is_submission:
            from kilink.store.submissions import remember

            remember(database, [(found, station) for found in written])
    for line in layout.omissions.lines(name):
        call.progress.note(line)
    return len(written)


def _written(items: Iterable[Any], writer: Writer[Any], name: str) -> list[Any]:
    """Those that the format took."""
    written: list[Any] = []
    with whole_records():
        for item in items:
            writer.add(item)
            written += [item] * (writer.written - len(written))
        writer.finish([counted(writer.written, "link"), *writer.layout.omissions.lines(name)])
    return written


def _write_tracklets(tracklets: Tracklets, name: str, put: Any) -> int:
    from kilink.reports.tracklet_rows import tracklet_listing

    if name not in (*_OF_ANY_RESULT, "csv", "obs80"):
        raise KilinkError(f"the formats of tracklets are jsonl, parquet, csv and obs80, not {name}")
    rows = np.flatnonzero(~tracklets.spare)
    for block in tracklet_listing(name, tracklets, rows, Screen()):
        put(block)
    return len(rows)


def _format_of(name: Any, path: Any) -> str:
    if name is None and isinstance(path, str | os.PathLike):
        name = _BY_SUFFIX.get(PurePath(path).suffix.lower())
    formats = ", ".join((*_OF_ANY_RESULT, *_OF_LINKS))
    if not (isinstance(name, str) and name in (*_OF_ANY_RESULT, *_OF_LINKS)):
        raise KilinkError(
            f"format must be one of {formats}, not {shown(name)}"
            if name
            else f"the path's ending does not tell the format; give one of {formats}"
        )
    return name


@contextmanager
def _opened(path: Any, overwrite: bool, binary: bool) -> Iterator[Any]:
    """Gives what takes the bytes."""
    if isinstance(path, io.IOBase) and (path.closed or not path.writable()):
        raise KilinkError("the file is not open for writing")
    if isinstance(path, io.TextIOBase):
        if binary:
            raise KilinkError("Parquet needs a path, or a file that is open for bytes")
        yield lambda text: path.write(text.decode())
    elif isinstance(path, io.IOBase):
        yield path.write
    elif os.path.isfile(path := path_of(path, "path")) and not overwrite:
        raise KilinkError(f"{path} exists; give overwrite=True to replace it")
    else:
        with whole_file(path) as file:
            yield file.write


def _link_layout(
    name: str, choices: dict[str, Any], ades_header: Any, links: list[Any]
) -> tuple[Layout[Any], str | None]:
    """And the station of the ADES header."""
    from kilink.astrometry.formats.ades.context import read_context
    from kilink.reports.link_formats import link_format

    context = None
    if ades_header is not None:
        context = read_context((file_of if is_file(ades_header) else path_of)(ades_header, "ades_header"))
    named, stored = (any(key in found.record for found in links) for key in ("name", "change"))
    return link_format(name, choices, context, Screen(), named, stored), context.station if context else None


def _extensions(
    matches: list[Any], source: Any, known: Any, choices: dict[str, Any], call: Call
) -> tuple[Layout[Any], list[Any]]:
    from kilink.reports.submission import Submitter, extensions

    submitter, despite_rules = (
        Submitter(choices["submitter"], choices["email"], choices["comment"]),
        choices["all_links"],
    )
    return extensions(submitter, not despite_rules), list(
        _extended_objects(matches, source, known, call, despite_rules)
    )


def _extended_objects(
    matches: list[Any], source: Any, known: Any, call: Call, despite_rules: bool
) -> Iterator[Any]:
    """In the order of their first matches."""
    from kilink.reports.submission import ExtendedObject

    if any("time_offset_seconds" in match for match in matches):
        raise KilinkError("candidates include weak matches, so they are not written as identifications")
    tracklets, own = table_of(source, call), None if known is None else table_of(known, call, "known")
    ends = [wanted(match["tracklet"], f"results[{k}]") for k, match in enumerate(matches)]
    of_objects = defaultdict(list)
    for match, (row, _) in zip(matches, rows_of_pairs(tracklets, [(end, end) for end in ends]), strict=True):
        missed = match["mpc_rules"]["missed"] * (not despite_rules)
        of_objects[match["object"]["designation"], match["object"]["packed"]].append((row, missed))
    for number, ((name, packed), members) in enumerate(of_objects.items(), 1):
        candidate = None
        if own and (own.on_neocp & ~own.designated & (own.names == name.encode())).any():
            candidate = own, np.flatnonzero(own.names == name.encode())
        rows = np.array([row for row, missed in members if not missed], int)
        withheld = tuple(missed for _, missed in members if missed)
        yield ExtendedObject(tracklets, number, packed, rows, withheld, candidate)
