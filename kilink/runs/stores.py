"""The runs of `link --store`, and a store in the place of saved links."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import orjson

from kilink.astrometry.formats.sources import Held, Source, name_of
from kilink.store.database import is_store, open_store
from kilink.text import counted

if TYPE_CHECKING:
    from kilink.reports.link_records import FoundLink
    from kilink.store.database import Database
    from kilink.store.intake import Intake

_CHANGES = ("new", "grown", "shrunk", "merged", "withdrawn")


def as_orbit_source(source: Source) -> Source:
    """A store gives the JSON Lines of its present links. Any other source stays as it is."""
    if not is_store(source):
        return source
    from kilink.store.reporting import present_ids, records_of

    with open_store(source) as database:
        lines = map(orjson.dumps, records_of(database, present_ids(database)))
        return Held(name_of(source), b"\n".join([*lines, b""]))


def within_chance(links: Iterable["FoundLink"], max_chance: float) -> Iterator["FoundLink"]:
    """A link that is withdrawn is always told."""
    for found in links:
        if found.record["change"] == "withdrawn" or (found.record["chance"] or 0.0) <= max_chance:
            yield found


def update_summary(database: "Database", intake: "Intake | None") -> list[str]:
    from kilink.store.reporting import count_changes, count_present

    links = count_present(database)
    if intake is None:
        return [f"the store had all of this already, and holds {counted(links, 'link')}"]
    counts = count_changes(database, intake.update)
    changes = ", ".join(f"{counts[change]:,} {change}" for change in _CHANGES)
    return [
        f"update {intake.update}: {counted(intake.added, 'tracklet')} added, {intake.withdrawn:,} withdrawn",
        f"links: {changes}; the store holds {links:,}",
    ]
