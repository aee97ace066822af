"""Links as others take them: the MPC's identification JSON, and 80-column records under one designation."""

import re
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import orjson

from kilink.astrometry.designations import designation
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.identifying.results import Identified
from kilink.reports.columns import dates, decoded
from kilink.reports.layout import Item, Layout, Omissions, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.mpc_rules import RENAMED, missed_identification_rules, neocp_candidates
from kilink.reports.schema import LinkOrbit

ADVISED_LINKS_A_FILE = 100
SUBMITTED = "in an earlier submission (see --again)"
_LONGEST_TRKSUB = 8
_NAMESAKE_DAYS = 2.0  # mean times any farther apart share no date
_MJD_ZERO_JD = 2_400_000.5
_SHORT, _DESIGNATED = "short of the MPC's rules (see --all)", "designated already"
_UNNAMED = f"with a tracklet that has no trkSub of up to {_LONGEST_TRKSUB} characters"
_RENAMED = (
    "under a link's id, which the MPC does not know, in place of the tracklets' own names "
    "(use `fit --together NAME,NAME,...` on the original file)"
)


@dataclass(frozen=True)
class Submitter:
    """The header of an identification file."""

    name: str
    email: str
    comment: str = ""

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise KilinkError("the MPC requires the submitter's name")
        for field, text in asdict(self).items():
            if refused := re.search(r"[^ -~]|[{}\[\]]", text):
                raise KilinkError(
                    f"the submitter's {field} holds {refused[0]!r}; "
                    "the MPC takes plain ASCII with no accents, braces or brackets"
                )
        if not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", self.email):
            raise KilinkError(f"{self.email!r} is not an email address")


def identifications(submitter: Submitter, only_acceptable: bool) -> Layout[FoundLink]:
    """One line a link, keyed link_N where N is the number in the link's id."""
    omissions = Omissions()

    def body(found: FoundLink) -> bytes:
        tracklets, rows, missed = found.tracklets, found.link.standing, found.record["mpc_rules"]["missed"]
        members = _members(tracklets, rows)
        if found.kept and found.kept.is_identified:
            omissions.add("link", SUBMITTED)
        elif "trksubs" not in members and len(members["designations"]) == 1:
            omissions.add("link", _DESIGNATED)
        elif not _can_be_named(tracklets, rows):
            omissions.add("link", _UNNAMED)
        elif RENAMED in missed:
            omissions.add("link", _RENAMED)
        elif only_acceptable and missed:
            omissions.add("link", _SHORT, missed)
        else:
            return _entry(found.number, {**members, "orbit": _cometary_elements(found.record["orbit"])})
        return b""

    return _document(submitter, body, omissions)


def _entry(number: int, link: dict[str, Any]) -> bytes:
    return b'\n  "link_%d": %s' % (number, orjson.dumps(link))


def _document(submitter: Submitter, body: Callable[[Item], bytes], omissions: Omissions) -> Layout[Item]:
    header = orjson.dumps({field: text for field, text in asdict(submitter).items() if text})
    return Layout(
        body,
        head=b'{"header": %s,\n "links": {' % header,
        separator=b",",
        tail=b"\n }}\n",
        omissions=omissions,
    )


class ExtendedObject(NamedTuple):
    """A known object, and the tracklets to submit as its."""

    tracklets: Tracklets
    number: int  # from 1, in the order of the catalogue
    packed: str
    rows: np.ndarray
    withheld: tuple[list[str], ...] = ()  # the rules missed by each match that is not in `rows`
    candidate: tuple[Tracklets, np.ndarray] | None = None  # its own, if it is on the NEO Confirmation Page


def extended_objects(found: Identified, only_acceptable: bool) -> Iterator[ExtendedObject]:
    """Every object with a match, even if none of its tracklets is left."""
    missed = [rules * only_acceptable for rules in missed_identification_rules(found)]
    kept, candidates = np.array([not rules for rules in missed], bool), neocp_candidates(found)
    order = np.argsort(found.matches["entry"], kind="stable")
    entries, starts = np.unique(found.matches["entry"][order], return_index=True)
    for number, (entry, own) in enumerate(zip(entries, np.split(order, starts[1:]), strict=False), 1):
        yield ExtendedObject(
            found.tracklets,
            number,
            found.catalogue.packed[entry].decode(),
            found.matches["row"][own[kept[own]]],
            tuple(missed[k] for k in own[~kept[own]]),
            (found.known, candidates[entry]) if found.known and entry in candidates else None,
        )


def extensions(submitter: Submitter, only_acceptable: bool) -> Layout[ExtendedObject]:
    """One line an object. It gives no orbit, since the MPC has its own."""
    omissions = Omissions()

    def body(found: ExtendedObject) -> bytes:
        if not (found.candidate or designation(found.packed)):
            omissions.add("object", "with no designation")
            return b""
        if not len(found.rows):
            omissions.add("object", _SHORT, dict.fromkeys(chain(*found.withheld)).keys())
            return b""
        members = _members(found.tracklets, found.rows)
        others = [name for name in members.pop("designations", ()) if name != found.packed]
        link = _members(*found.candidate) if found.candidate else {"designations": [found.packed]}
        added = [trksub for trksub in members.pop("trksubs", ()) if trksub not in link.get("trksubs", ())]
        if not (others or added):
            omissions.add("object", "with only tracklets that are its own already")
            return b""
        parts = filter(None, [(found.tracklets, found.rows), found.candidate])
        if not all(_can_be_named(*part) for part in parts):
            omissions.add("object", _UNNAMED)
            return b""
        for rules in found.withheld:
            omissions.add("tracklet", _SHORT, rules)
        lists = {"designations": others, "trksubs": added}
        lists = {key: [*link.pop(key, ()), *more] for key, more in lists.items()}
        return _entry(found.number, {key: some for key, some in lists.items() if some} | link | members)

    return _document(submitter, body, omissions)


def renamed_records() -> Layout[FoundLink]:
    """The records as read, with the link's id in place of each tracklet's own name."""
    omissions = Omissions()

    def body(found: FoundLink) -> bytes:
        tracklets, rows = found.tracklets, found.link.standing
        if np.strings.str_len(tracklets.stations[rows]).max() > 3:
            omissions.add("link", "80 columns have no room for a station code of four characters")
            return b""
        lines = [line for row in rows for line in tracklets.records_of(row)]
        return lines_of([f"{found.record['id']:>12}{line[12:]}" for line in lines])

    return Layout(body, omissions=omissions)


def _can_be_named(tracklets: Tracklets, rows: np.ndarray) -> bool:
    """The MPC knows a tracklet by its designation or its trkSub, not by a trkID or a name of the user's."""
    names = decoded(tracklets.submitted_names[rows[~tracklets.designated[rows]]])
    return all(0 < len(name) <= _LONGEST_TRKSUB and name.isascii() for name in names)


def _shares_a_date(tracklets: Tracklets, row: int) -> bool:
    """Whether the trkSub, station and first date of a tracklet also fit another in the input."""
    mjd_utc, offsets = tracklets.observations["mjd_utc"], tracklets.offsets
    day = np.floor(mjd_utc[offsets[row]])
    start, stop = (bisect(tracklets.mjd_utc, day + 0.5 + side * _NAMESAKE_DAYS) for side in (-1, 1))
    others = start + np.flatnonzero(tracklets.submitted_names[start:stop] == tracklets.submitted_names[row])
    others = others[(others != row) & (tracklets.stations[others] == tracklets.stations[row])]
    return bool(np.any((mjd_utc[offsets[others]] < day + 1.0) & (mjd_utc[offsets[others + 1] - 1] >= day)))


def _members(tracklets: Tracklets, rows: np.ndarray) -> dict[str, Any]:
    named, unnamed = rows[tracklets.designated[rows]], rows[~tracklets.designated[rows]]
    names, stations = decoded(tracklets.submitted_names[unnamed]), decoded(tracklets.stations[unnamed])
    first_mjd = tracklets.observations["mjd_utc"][tracklets.offsets[unnamed]]
    days = [day.replace("-", "") for day in dates(first_mjd)]
    trksubs = list(zip(names, days, stations, strict=True))
    if any(_shares_a_date(tracklets, row) for row in unnamed[tracklets.has_namesake[unnamed]]):
        seconds = [f"{time}Z" for time in dates(first_mjd + 0.5 / 86_400.0, "s")]
        trksubs = list(zip(names, seconds, stations, strict=True))
    members = {"designations": sorted(set(decoded(tracklets.submitted_names[named]))), "trksubs": trksubs}
    kind = {"identification_type": "neocp"} if tracklets.on_neocp[unnamed].any() else {}
    return {key: values for key, values in members.items() if values} | kind


def _cometary_elements(orbit: LinkOrbit) -> dict[str, float]:
    elements = {
        "arg_pericenter": orbit["peri_deg"],
        "eccentricity": orbit["e"],
        "epoch": orbit["epoch_mjd_tdb"] + _MJD_ZERO_JD,
        "inclination": orbit["i_deg"],
        "lon_asc_node": orbit["node_deg"],
        "pericenter_distance": orbit["q_au"],
        "pericenter_time": orbit["perihelion_mjd_tdb"] + _MJD_ZERO_JD,
    }
    return {name: round(float(value), 9) for name, value in elements.items()}
