"""Remembers which tracklets have been written to a submission, and with which link."""

from collections.abc import Iterable

from kilink.reports.link_records import FoundLink, Kept
from kilink.store.database import Database, latest_update

IDENTIFICATIONS, ADES = "identifications", "ades"


def kept_with(database: Database, link: str, numbers: list[int], set_aside: list[int], mark_key: str) -> Kept:
    """A link is identified anew once it has gained a tracklet. An observation is reported only once."""
    query = f"""SELECT kind, tracklet, link FROM submissions
        WHERE kind IN ('{IDENTIFICATIONS}', '{ADES}') AND tracklet IN ({",".join(map(str, numbers))})"""
    sent = database.execute(query).fetchall()
    identified = {number for kind, number, own in sent if (kind, own) == (IDENTIFICATIONS, link)}
    reported = {number for kind, number, _ in sent if kind == ADES}
    return Kept(
        mark_key,
        numbers,
        all(number in identified for place, number in enumerate(numbers) if place not in set_aside),
        frozenset(place for place, number in enumerate(numbers) if number in reported),
    )


def remember(database: Database, written: Iterable[tuple[FoundLink, str | None]]) -> None:
    """Commits. Each link comes with the station of an ADES header, or with None for identifications."""
    update = latest_update(database)
    database.executemany(
        "INSERT OR IGNORE INTO submissions VALUES (?, ?, ?, ?)",
        (
            (
                IDENTIFICATIONS if station is None else ADES,
                found.kept.numbers[place],
                found.record["id"],
                update,
            )
            for found, station in written
            for place, member in enumerate(found.record["tracklets"])
            if found.kept and place not in found.record["set_aside"] and station in (None, member["station"])
        ),
    )
    database.commit()
