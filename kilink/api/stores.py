"""A store, as the public functions take it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from kilink.api.arguments import Call, path_of
from kilink.api.catalogues import orbits_of
from kilink.api.inputs import as_tracklets, file_of, is_file, sources_of, table_of
from kilink.api.results import records_of, saved_records
from kilink.astrometry.formats.sources import Held, name_of
from kilink.caps import cap_notes
from kilink.errors import KilinkError
from kilink.reports.schema import LinkRecord
from kilink.runs.known import recogniser
from kilink.runs.stores import within_chance
from kilink.store.database import Database, is_store, open_store
from kilink.tally import Tally

if TYPE_CHECKING:
    from kilink.reports.link_records import FoundLink


def names_a_store(value: Any) -> bool:
    return (
        is_file(value)
        and not (isinstance(value, Held) or hasattr(value, "closed"))
        and is_store(file_of(value, "store"))
    )


def changes_from(
    source: Any, store: Any, snapshot: bool, orbits: Any, residuals: bool, call: Call
) -> list[LinkRecord]:
    """Makes one whole update. A setting that has its default counts as left out."""
    from kilink.store.intake import take_input
    from kilink.store.options import agree_options
    from kilink.store.reporting import changed_ids, found_links
    from kilink.store.updating import Search, update_links

    given = [own.name for own in fields(call.settings) if getattr(call.settings, own.name) != own.default]
    sources = sources_of(source, "source") if as_tracklets(source) is None else []
    catalogue, tally = orbits_of(orbits, call), Tally()
    with open_store(path_of(store, "store"), writes=True, creates=True) as database:
        settings, reading = agree_options(database, call.settings, call.reading, given)
        if not sources and (reading.sigma is not None or reading.station_sigmas) and reading != call.reading:
            raise KilinkError(
                "this store has errors of its own, which a Tracklets may not have been read with; "
                "give its file or table, or give as `reading` the options that it was read with"
            )
        tracklets = table_of(sources or source, call._replace(reading=reading), keep_records=True)
        search = Search(settings, call.runner, call.progress, tally)
        files = list(map(name_of, sources)) or ["<Tracklets>"]
        intake = take_input(
            database, tracklets, files, snapshot, recogniser(catalogue, search), call.progress
        )
        del tracklets
        update_links(database, intake, search)
        changed = found_links(database, changed_ids(database, intake and intake.update), residuals)
        records = [found.record for found in within_chance(changed, settings.max_chance)]
    for note in cap_notes(tally.dropped):
        call.progress.note(note)
    return records


@contextmanager
def store_of(links: Any, source: Any, writes: bool = False) -> Iterator[Database | None]:
    """The store that is given for the links or for their astrometry, if one is."""
    if names_a_store(links) and source is not None:
        raise KilinkError("a store holds its own tracklets, so it takes no `source`")
    if names_a_store(path := links if source is None else source):
        with open_store(path_of(path, "store"), writes) as database:
            yield database
    else:
        yield None


def stored_links(
    database: Database,
    links: Any,
    call: Call,
    ids: list[str] | None = None,
    residuals: bool = False,
    with_text: bool = False,
    again: bool = False,
) -> Iterator["FoundLink"]:
    """As they are now in the store. Of results, only the ids count, and withdrawn links are passed over."""
    from kilink.store.reporting import found_links, present_ids

    if ids is None and not names_a_store(links):
        records = records_of(
            saved_records(file_of(links, "links")) if is_file(links) else links, "links", "links"
        )[1]
        if any("change" not in record for record in records):
            raise KilinkError(
                "these links are not from a store; give the astrometry that was linked as `source`"
            )
        ids = [record["id"] for record in records if record["change"] != "withdrawn"]
    found = found_links(database, present_ids(database, ids), residuals, with_text, again)
    return within_chance(found, call.settings.max_chance)
