"""Links as ADES 2022, in PSV or XML: each link's observations, with its id as their trkSub.

With a header the file is a submission, and holds only what the MPC takes in one.
"""

import html
from collections import defaultdict
from collections.abc import Container

from kilink.astrometry.formats.ades.context import Context
from kilink.astrometry.formats.ades_schema import IDENTIFIERS, NOT_SUBMITTED, OPTICAL_FIELDS
from kilink.reports.ades_fields import Fields, drop_broken_groups, observation_fields
from kilink.reports.layout import Layout, Omissions, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.mpc_values import LISTED, LISTED_NOTES, listed_spelling, station_band
from kilink.reports.submission import SUBMITTED

_USUAL_COLUMNS = (
    *("trkSub", "obsSubID", "mode", "stn", "sys", "ctr", "pos1", "pos2", "pos3", "obsTime", "rmsTime"),
    *("ra", "dec", "rmsRA", "rmsDec", "rmsCorr", "astCat", "mag", "band", "uncTime", "remarks"),
)
_UNLISTED = "not on the MPC's lists, or not in its schema"


def ades_psv(context: Context | None) -> Layout[FoundLink]:
    omissions, columns = Omissions(), list[str]()

    def body(found: FoundLink) -> bytes:
        rows, lines = _rows(found, context, omissions), []
        if rows and not columns:  # only the table tells which fields there are
            columns.extend(_columns(found.tracklets.kept_records.ades, context))
            lines.append("|".join(columns))
        return lines_of(lines + ["|".join(row.get(name, "") for name in columns) for row in rows])

    head = ["# version=2022"]
    for group in context.groups if context else ():
        head += [f"# {group.name} {group.text}".rstrip(), *(f"! {key} {text}" for key, text in group.items)]
    return Layout(
        body, lines_of(head), omissions=omissions, empty=lines_of([head[0], "|".join(_USUAL_COLUMNS)])
    )


def ades_xml(context: Context | None) -> Layout[FoundLink]:
    omissions = Omissions()

    def body(found: FoundLink) -> bytes:
        rows = _rows(found, context, omissions)
        cells = ([(name, row[name]) for name in OPTICAL_FIELDS if name in row] for row in rows)
        return lines_of([f"<optical>{_elements(row)}</optical>" for row in cells])

    head, tail = ['<?xml version="1.0" encoding="UTF-8"?>', '<ades version="2022">'], ["</ades>"]
    empty = lines_of(head + tail)  # the schema allows no block without an observation
    if context:
        groups = [f"<{g.name}>{html.escape(g.text)}{_elements(g.items)}</{g.name}>" for g in context.groups]
        head += ["<obsBlock>", "<obsContext>", *groups, "</obsContext>", "<obsData>"]
        tail = ["</obsData>", "</obsBlock>", *tail]
    return Layout(body, lines_of(head), tail=lines_of(tail), omissions=omissions, empty=empty)


def _elements(items: list[tuple[str, str]]) -> str:
    return "".join(f"<{name}>{html.escape(text)}</{name}>" for name, text in items)


def _columns(given: Container[str], context: Context | None) -> list[str]:
    more = [name for name in OPTICAL_FIELDS if name in given and not (context and name in NOT_SUBMITTED)]
    return list(dict.fromkeys([*(name for name in IDENTIFIERS if name in more), *_USUAL_COLUMNS, *more]))


def _rows(found: FoundLink, context: Context | None, omissions: Omissions) -> list[Fields]:
    """A header speaks for one station, so with one only that station's observations are given."""
    tracklets, nights = found.tracklets, defaultdict[int, list[Fields]](list)
    for place, (row, member) in enumerate(zip(found.link.tracklets, found.record["tracklets"], strict=True)):
        if place in found.record["set_aside"]:
            omissions.add("tracklet", "set aside by the fit")
        elif context and member["station"] != context.station:
            omissions.add("tracklet", f"not from {context.station}, the header's station")
        elif context and found.kept and place in found.kept.reported:
            omissions.add("tracklet", SUBMITTED)
        else:
            own = observation_fields(tracklets, row, member.get("detections", []), omissions)
            nights[tracklets.attributables["night"][row] if context else 0] += own
    rows = [row for night in nights.values() for row in (_submitted(night, omissions) if context else night)]
    if context and not rows and not (found.kept and found.kept.reported):
        omissions.add(
            "link", f"no observation from {context.station}, the header's station, that the MPC takes"
        )
    return [row | {"trkSub": found.record["id"]} for row in rows]


def _submitted(night: list[Fields], omissions: Omissions) -> list[Fields]:
    """The MPC returns a whole batch for one night with a single position, or two positions at one time."""
    by_time: dict[str, Fields] = {}
    for row in night:
        if by_time.setdefault(row["obsTime"], row) is not row:
            omissions.add("observation", "a second position at one time, for which the MPC returns a batch")
    if len(by_time) == 1:
        omissions.add("observation", "the single position of a night, for which the MPC returns a batch")
        return []
    for row in by_time.values():
        _keep_accepted(row, omissions)
    return list(by_time.values())


def _keep_accepted(row: Fields, omissions: Omissions) -> None:
    for name in [name for name in row if name in NOT_SUBMITTED]:
        del row[name]
        omissions.add("value", "of fields that only the MPC may fill", [name])
    if "band" in row:
        row["band"] = station_band(row["band"], row["stn"])
    if row.get("provID", "").startswith(("A8", "A9")):  # the form before 1925
        omissions.add("value", _UNLISTED, [f"provID={row.pop('provID')}"])
    for name in [name for name in LISTED if name in row]:
        text = row.pop(name)
        if OPTICAL_FIELDS[name].allows(listed := listed_spelling(name, text)):
            row[name] = listed
        else:
            omissions.add("magnitude" if name == "band" else "value", _UNLISTED, [f"{name}={text}"])
    notes = row.pop("notes", "")
    for note in (note for note in notes if note not in LISTED_NOTES):
        omissions.add("value", _UNLISTED, [f"notes={note}"])
    if listed := "".join(note for note in notes if note in LISTED_NOTES):
        row["notes"] = listed
    row.update({name: row.get(name, "UNK") for name in ("mode", "astCat")})
    drop_broken_groups(row)
