"""`link` and `report`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from kilink.api.arguments import Call, call_with, names_of
from kilink.api.catalogues import OrbitInput, orbits_of
from kilink.api.inputs import Input, file_of, is_file, table_of
from kilink.api.messages import public
from kilink.api.results import Results, held_records, records_of
from kilink.api.stores import changes_from, store_of, stored_links
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.caps import cap_notes
from kilink.compiling.ahead import started_ahead
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.reports.schema import LinkRecord
from kilink.reports.summary import null_test_summary
from kilink.runs.known import unidentified
from kilink.runs.links import found_links, restored_links
from kilink.settings import Settings
from kilink.tally import Tally

if TYPE_CHECKING:
    from kilink.reports.link_records import FoundLink


@public
def link(
    source: Input,
    settings: Settings | None = None,
    *,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: OrbitInput | None = None,
    reading: ReadOptions | None = None,
    store: Source | None = None,
    snapshot: bool = False,
) -> Results[LinkRecord]:
    """Find the objects seen on three nights or more, as `kilink link` does.

    Parameters
    ----------
    source : path, table, a list of those, or Tracklets
        Astrometry, in any form that `read` takes or gives.
    settings : Settings, optional
    residuals : bool
        Give each observation's residuals, in arcsec.
    jobs : int, optional
        Threads. By default there is one a core.
    progress : Progress, optional
    orbits : optional
        Known objects, whose tracklets are set aside first, in any form that `read_orbits` takes or gives.
    reading : ReadOptions, optional
    store : path, optional
        Add the astrometry to the store in this directory, update its links, and give those that changed,
        each with its "change". The update is made at the call.
    snapshot : bool
        With `store`: the astrometry is the whole archive, and what it lacks has been withdrawn.

    Returns
    -------
    iterator of LinkRecord
        Dictionaries, whose keys end in their units. "chance" is the probability that a link is false.

    Examples
    --------
    >>> detections = Table.read("examples/detections.csv")
    >>> links = kilink.to_table(kilink.link(detections))
    >>> len(links), links["a_au"].unit
    (8, Unit("AU"))
    """
    call = call_with(settings, reading, jobs, progress)
    if store is not None:
        return Results("links", changes_from(source, store, snapshot, orbits, residuals, call))
    if snapshot:
        raise KilinkError("`snapshot` needs a `store`")
    tracklets = table_of(source, call)
    tracklets = unidentified(tracklets, orbits_of(orbits, call), call.settings, call.runner, call.progress)

    def records(tally: Tally) -> Iterator[LinkRecord]:
        for block in found_links(tracklets, call.settings, call.runner, call.progress, tally, residuals):
            yield from block.records()
        for note in cap_notes(tally.dropped) + null_test_summary(tally):
            call.progress.note(note)

    return Results("links", started_ahead(records(Tally()), "link", call.runner.jobs))


@public
def report(
    links: Source | Iterable[LinkRecord],
    source: Input | None = None,
    settings: Settings | None = None,
    *,
    ids: str | Iterable[str] | None = None,
    residuals: bool = False,
    progress: Progress | None = None,
    reading: ReadOptions | None = None,
) -> Results[LinkRecord]:
    """Give saved links again, with no new search, as `kilink report` does.

    Parameters
    ----------
    links : path or links
        The JSON Lines that `link` or `fit` saved, their results, or the directory of a store.
    source : path, table, a list of those, or Tracklets, optional
        The astrometry that was linked. A store holds its own.
    settings : Settings, optional
    ids : str or iterable of str, optional
        Only the links with these ids.
    residuals : bool
        Give each observation's residuals, in arcsec.
    progress : Progress, optional
    reading : ReadOptions, optional
        As for the search.

    Returns
    -------
    iterator of LinkRecord

    Examples
    --------
    >>> links = kilink.link("examples/itf.txt")
    >>> (link,) = kilink.report(links, "examples/itf.txt", ids="L000002", residuals=True)
    >>> sorted(link["residuals"][0])
    ['east_arcsec', 'mjd_utc', 'north_arcsec', 'tracklet', 'used']
    """
    call, wanted = call_with(settings, reading, None, progress), None if ids is None else names_of(ids, "ids")
    return Results("links", (found.record for found in restored(links, source, call, wanted, residuals)))


def restored(
    links: Any,
    source: Any,
    call: Call,
    ids: list[str] | None = None,
    residuals: bool = False,
    keep_records: bool = False,
) -> Iterator["FoundLink"]:
    """Each with its observations. Of links that are not from a file, none may fail."""
    with store_of(links, source) as database:
        if database:
            return iter(list(stored_links(database, links, call, ids, residuals, keep_records)))
    if source is None:
        raise KilinkError(
            "links hold no observations; give the astrometry that was linked, or their store, as `source`"
        )
    saved = (
        file_of(links, "links")
        if is_file(links)
        else held_records(records_of(links, "links", "links")[1], "links")
    )
    tracklets, strict = (
        table_of(source, call, keep_records=keep_records),
        call.reading.strict or not is_file(links),
    )
    if not len(tracklets):
        raise KilinkError("source holds no tracklet")
    return restored_links(saved, tracklets, call.settings, ids, call.progress, Tally(), residuals, strict)
