"""Gives a store's links to the reports."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np
import orjson

from kilink.astrometry.table import Tracklets
from kilink.determination.results import Link
from kilink.errors import KilinkError
from kilink.fitting.observation_fit import RESIDUAL
from kilink.reports.link_ids import link_number
from kilink.reports.link_records import FoundLink, Kept
from kilink.reports.schema import LinkRecord
from kilink.store.database import Database
from kilink.store.sheets import read_sheet, stored_days
from kilink.store.submissions import kept_with
from kilink.store.tracklets import TRACKLETS, places_of, tracklets_in
from kilink.text import first_names

_MARGIN_DAYS = 2  # a submission must tell a tracklet from any namesake of about the same date


def present_ids(database: Database, wanted: Iterable[str] | None = None) -> list[str]:
    """The id of a merged link leads to the link that has taken it over."""
    if wanted is None:
        return [
            own for (own,) in database.execute("SELECT id FROM links WHERE status = 'present' ORDER BY id")
        ]
    query = """SELECT heir.id FROM links AS own
        JOIN links AS heir ON heir.id = coalesce(own.merged_into, own.id)
        WHERE own.id = ? AND heir.status = 'present'"""
    found = {own: database.execute(query, (own,)).fetchone() for own in wanted}
    if missing := [own for own, row in found.items() if row is None]:
        raise KilinkError(f"the store's present links do not include {first_names(missing)}")
    return sorted({own for (own,) in found.values()})


def changed_ids(database: Database, update: int | None) -> list[str]:
    query = "SELECT link FROM changes WHERE changed_in = ? ORDER BY link"
    return [own for (own,) in database.execute(query, (update,))]


def count_present(database: Database) -> int:
    return database.execute("SELECT count(*) FROM links WHERE status = 'present'").fetchone()[0]


def count_changes(database: Database, update: int) -> Counter[str]:
    query = "SELECT change, count(*) FROM changes WHERE changed_in = ? GROUP BY change"
    return Counter(dict(database.execute(query, (update,)).fetchall()))


def records_of(database: Database, ids: Iterable[str], residuals: bool = False) -> Iterator[LinkRecord]:
    former, query = defaultdict(list), "SELECT merged_into, id FROM links WHERE merged_into IS NOT NULL"
    for heir, own in database.execute(query):
        former[heir].append(own)
    query = f"""SELECT CAST(record AS BLOB), {"CAST(residuals AS BLOB)" if residuals else "NULL"}, change
        FROM records JOIN links ON id = link WHERE link = ?"""
    for own in ids:
        record, rows, change = database.execute(query, (own,)).fetchone()
        more = {"residuals": orjson.loads(rows)} if residuals else {}
        yield orjson.loads(record) | more | {"change": change, "former_ids": sorted(former.get(own, ()))}


def _tracklets_around(database: Database, spans: np.ndarray, with_text: bool) -> tuple[Tracklets, np.ndarray]:
    """And their numbers."""
    days = stored_days(database, TRACKLETS, spans.min() - _MARGIN_DAYS, spans.max() + _MARGIN_DAYS)
    sheet = read_sheet(database, TRACKLETS, days, with_text)
    return tracklets_in(sheet), sheet.groups["number"]


def _link_of(rows: np.ndarray, record: LinkRecord) -> Link:
    residuals = [
        (own["east_arcsec"], own["north_arcsec"], own["used"], np.nan) for own in record["residuals"]
    ]
    return Link(rows, np.delete(rows, record["set_aside"]), np.array(residuals, RESIDUAL))


def _present_links(database: Database, ids: list[str], with_text: bool, again: bool) -> Iterator[FoundLink]:
    query = "SELECT first_day, last_day, mark_key FROM links WHERE id = ?"
    *spans, marks = zip(*(database.execute(query, (own,)).fetchone() for own in ids), strict=True)
    tracklets, numbers = _tracklets_around(database, np.array(spans), with_text)
    query = "SELECT tracklet FROM members WHERE link = ? ORDER BY place"
    members = [[number for (number,) in database.execute(query, (own,))] for own in ids]
    rows = np.split(places_of(np.concatenate(members), numbers), np.cumsum(list(map(len, members)))[:-1])
    is_all_new = again or not database.execute("SELECT 1 FROM submissions").fetchone()
    for record, own, mark, listed in zip(records_of(database, ids, True), rows, marks, members, strict=True):
        kept = (
            Kept(mark, listed)
            if is_all_new
            else kept_with(database, record["id"], listed, record["set_aside"], mark)
        )
        yield FoundLink(tracklets, link_number(record["id"]), _link_of(own, record), record, kept)


def found_links(
    database: Database, ids: list[str], residuals: bool = False, with_text: bool = False, again: bool = False
) -> Iterator[FoundLink]:
    """The present links, then the withdrawn ones, which are only records. `again` forgets all submissions."""
    query = "SELECT status = 'present' FROM links WHERE id = ?"
    are_present = [database.execute(query, (own,)).fetchone()[0] for own in ids]
    present, gone = (list(compress(ids, np.equal(are_present, status))) for status in (True, False))
    for found in _present_links(database, present, with_text, again) if present else ():
        if not residuals:
            del found.record["residuals"]
        yield found
    none = np.empty(0, np.int64)
    no_tracklets = Tracklets(none, none, none, none, none, none)
    for record in records_of(database, gone, residuals):
        yield FoundLink(no_tracklets, link_number(record["id"]), Link(none, none, none), record)
