"""Takes an input's new tracklets into a store, and withdraws those that have gone."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from itertools import repeat
from typing import NamedTuple

import numpy as np
import orjson

from kilink.astrometry.detections import narrowed
from kilink.astrometry.ordering import reordered
from kilink.astrometry.subsets import without
from kilink.astrometry.table import Tracklets
from kilink.identifying.results import Identified
from kilink.progress import Progress
from kilink.reports.columns import decoded, sky_degrees
from kilink.store.database import Database, latest_update
from kilink.store.differences import Difference, days_in_parts, difference_from
from kilink.store.sheets import Sheet, days_of, read_sheet, replace_days
from kilink.store.tracklets import TRACKLETS, are_formed, sheet_of
from kilink.text import printable

Recogniser = Callable[[Tracklets], Identified]


class Intake(NamedTuple):
    """What an input has changed among the store's tracklets."""

    update: int
    first_number: int  # of the new ones
    days: np.ndarray  # on which any came or went
    added: int
    withdrawn: int


def _known_objects(tracklets: Tracklets, added: np.ndarray, recognise: Recogniser | None) -> np.ndarray:
    """The name of each row's object. Whole days are tried, since the odds rest on their density."""
    if recognise is None or not len(added):
        return np.zeros(len(tracklets), "S1")
    days = days_of(tracklets.attributables["mjd_tdb"])
    is_tried = np.isin(days, days[added])
    rows = np.flatnonzero(is_tried)
    if is_tried.all() or len(tried := without(tracklets, np.flatnonzero(~is_tried))) < len(rows):
        tried, rows = tracklets, np.arange(len(tracklets))
    found = recognise(tried)
    names, own = found.catalogue.names[found.matches["entry"]], rows[found.matches["row"]]
    known = np.zeros(len(tracklets), names.dtype)
    known[own] = names
    if (origins := tracklets.origins) is None:
        return known
    # Any tracklet with one of their detections goes with them.
    holders, (offsets, items) = np.full(len(origins.ids), -1), reordered(tracklets.offsets, own)
    holders[origins.rows[items]] = np.repeat(own, np.diff(offsets))
    return np.append(known, b"")[np.maximum.reduceat(holders[origins.rows], tracklets.offsets[:-1])]


def _label(new: Sheet, numbers: np.ndarray) -> None:
    """A formed tracklet is named for its number, so that no two have one name."""
    new.groups["number"] = numbers
    if (is_formed := are_formed(new)).any():
        own = np.strings.add(b"d", np.strings.zfill(numbers.astype("S19"), 6))
        new.groups["names"] = narrowed(np.where(is_formed, own, new.groups["names"]))


def _list(database: Database, new: Sheet, update: int) -> None:
    groups, attributables = new.groups, new.groups["attributables"]
    columns = [groups["mjd_utc"], *sky_degrees(attributables["direction"])]
    columns += [attributables["magnitude"].astype(float).round(2), groups["size"]]
    database.executemany(
        "INSERT INTO tracklets VALUES (?, ?, ?, ?, ?, ?, ?, ?, nullif(?, ''), ?)",
        zip(
            groups["number"].tolist(),
            *(decoded(groups[name]) for name in ("names", "stations")),
            *(column.tolist() for column in columns),
            decoded(groups["known_as"]),
            repeat(update),
        ),
    )


def _next_number(database: Database) -> int:
    """Of a tracklet. None is used twice."""
    query = "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'tracklets'"
    return database.execute(query).fetchone()[0]


def _after_the_exposures_of(stored: Sheet, new: Sheet) -> None:
    """Each input numbers its own exposures. On a day that has some already, the new ones follow."""
    if "formed" in stored.groups and "formed" in new.groups:
        later = stored.groups["formed"]["stop_exposure"].max(initial=0) * are_formed(new)
        for name in ("first_exposure", "stop_exposure"):
            new.groups["formed"][name] += later


def _store(
    database: Database, tracklets: Tracklets, difference: Difference, known_as: np.ndarray, intake: Intake
) -> None:
    """`known_as` names the known object of each row of the input, or is empty."""
    added, first = difference.added, intake.first_number
    given_days = days_of(tracklets.attributables["mjd_tdb"][added])
    database.executemany("DELETE FROM tracklets WHERE number = ?", zip(difference.withdrawn.tolist()))
    for part in days_in_parts(difference.days, given_days):
        stored = read_sheet(database, TRACKLETS, part)
        stored.groups.pop("background", None)  # it is measured again
        parts = (
            [stored.select(~np.isin(stored.groups["number"], difference.withdrawn))] if len(stored) else []
        )
        if len(own := np.arange(*np.searchsorted(given_days, [part[0], part[-1] + 1]))):
            parts.append(new := sheet_of(tracklets, added[own], with_text=True))
            new.groups["known_as"] = known_as[added[own]]
            _label(new, first + own)
            _after_the_exposures_of(stored, new)
            _list(database, new, intake.update)
        whole = Sheet.joined(parts)
        if len(parts) > 1:
            whole = whole.select(np.argsort(whole.groups["attributables"]["mjd_tdb"], kind="stable"))
        replace_days(database, TRACKLETS, part, whole)


def take_input(
    database: Database,
    tracklets: Tracklets,
    files: Sequence[str],
    snapshot: bool,
    recognise: Recogniser | None,
    progress: Progress,
) -> Intake | None:
    """The first half of an update, after which the input may be let go. None if it changes nothing."""
    progress.begin("comparing with the store", None, "tracklets")
    difference = difference_from(database, tracklets, snapshot)
    if not len(difference.days):
        return None
    added = int(np.count_nonzero(~tracklets.spare[difference.added]))
    intake = Intake(
        latest_update(database) + 1, _next_number(database), difference.days, added, len(difference.withdrawn)
    )
    known_as = _known_objects(tracklets, difference.added, recognise)
    progress.begin("storing tracklets", None, "tracklets")
    _store(database, tracklets, difference, known_as, intake)
    row = intake.update, orjson.dumps(list(map(printable, files))).decode(), added, intake.withdrawn
    database.execute("INSERT INTO updates VALUES (?, ?, ?, ?, ?)", (*row, version("kilink")))
    return intake
