"""The links of a store: what an update reads of them, and what it writes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
import orjson

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets
from kilink.determination.results import LinkBlock
from kilink.fitting.arcs import ORBIT, ArcSet
from kilink.reports.link_ids import link_id, link_number
from kilink.reports.link_records import FoundBlock
from kilink.reports.review.entries import mark_keys
from kilink.store.database import Database
from kilink.store.sheets import Sheet
from kilink.store.succession import Heir, Standing

_MEETING = "status = 'present' AND last_day >= ? AND first_day <= ?"
_RESIDUALS = b',"residuals":'


def days_of_links_over(database: Database, first: int, last: int) -> list[int]:
    """The first and last days of the links that meet a span."""
    query = f"SELECT min(first_day), max(last_day) FROM links INDEXED BY links_by_day WHERE {_MEETING}"
    return [day for day in database.execute(query, (first, last)).fetchone() if day is not None]


def links_over(database: Database, first: int, last: int) -> tuple[Standing, np.ndarray]:
    """Those that meet a span of days, with their tracklets' numbers for rows; and which lie within it."""
    query = f"""
        SELECT id, chance, close_rival, same_object_as != '' OR mpc_rules_missed LIKE '%near_duplicates%',
            first_day >= ? AND last_day <= ?, (SELECT group_concat(tracklet) FROM members WHERE link = id)
        FROM links INDEXED BY links_by_day WHERE {_MEETING} ORDER BY id"""
    rows = database.execute(query, (first, last) * 2).fetchall()
    ids, chances, rivals, entangled, within, members = zip(*rows, strict=True) if rows else [()] * 6
    sizes = np.array([own.count(",") + 1 for own in members], np.int64)
    numbers = np.array(orjson.loads(f"[{','.join(members)}]"), np.int64)
    arcs = ArcSet(np.zeros(len(ids), ORBIT), sizes, numbers)
    marks = np.array(rivals, bool), np.array(entangled, bool)
    return Standing(np.array(ids, "U7"), arcs, sizes, np.array(chances, float), *marks), np.array(
        within, bool
    )


def _numbers_for(database: Database, heirs: list[Heir]) -> np.ndarray:
    """No row of `links` is ever deleted, so no id is used again."""
    (newest,) = database.execute("SELECT max(id) FROM links").fetchone()
    unused = count(link_number(newest) + 1 if newest else 1)
    return np.array([link_number(heir.ids[0]) if heir.ids else next(unused) for heir in heirs], np.int64)


def _link_rows(found: FoundBlock, days: np.ndarray, changes: list[str], update: int) -> Iterator[tuple]:
    links, figures = found.links, found.links.figures
    missed = np.array(list(found.missed))
    starts, places = reordered(links.starts, np.flatnonzero(np.equal(changes, "new")))
    marks = iter(mark_keys(found.tracklets, starts, links.rows[places]))
    return zip(
        map(link_id, found.numbers.tolist()),
        changes,
        [update] * len(links),
        days[links.rows[links.starts[:-1]]].tolist(),
        days[links.rows[links.starts[1:] - 1]].tolist(),
        *(figures[name].tolist() for name in ("nights", "chance", "close_rival")),
        ("|".join(missed[own]) if own.any() else "" for own in np.transpose(list(found.missed.values()))),
        ("|".join(map(link_id, links.same_object_as.get(k, ()))) for k in range(len(links))),
        *figures["elements"][:, [0, 1, 2, 6]].T.tolist(),
        links.orbits.entries["absolute_magnitude"].tolist(),
        figures["spread"]["classes"][:, 0].tolist(),
        (next(marks) if change == "new" else "" for change in changes),
        strict=True,
    )


def _write_block(
    database: Database, found: FoundBlock, sheet: Sheet, changes: list[str], update: int
) -> None:
    """A link with the same tracklets keeps its last change, and every link keeps its mark on the page."""
    ids, numbers = (
        list(map(link_id, found.numbers.tolist())),
        sheet.groups["number"][found.links.rows].tolist(),
    )
    figures = "first_day, last_day, nights, chance, close_rival, mpc_rules_missed, same_object_as, a_au, e"
    figures += ", i_deg, q_au, absolute_magnitude, p_neo"
    database.executemany(
        f"""INSERT INTO links (status, id, change, changed_in, {figures}, mark_key)
        VALUES ('present'{", ?" * 17}) ON CONFLICT (id) DO UPDATE SET
        change = coalesce(nullif(excluded.change, ''), change),
        changed_in = CASE excluded.change WHEN '' THEN changed_in ELSE excluded.changed_in END,
        {", ".join(f"{name} = excluded.{name}" for name in figures.split(", "))}""",
        _link_rows(found, sheet.groups["day"], changes, update),
    )
    database.executemany(
        "INSERT INTO members VALUES (?, ?, ?)",
        (
            (own, number, place)
            for own, (start, stop) in zip(ids, pairwise(found.links.starts.tolist()), strict=True)
            for place, number in enumerate(numbers[start:stop])
        ),
    )
    parts = (line.rpartition(_RESIDUALS) for line in found.json_lines.splitlines())
    database.executemany(
        "INSERT OR REPLACE INTO records VALUES (?, CAST(? AS TEXT), CAST(? AS TEXT))",
        ((own, head + b"}", tail[:-1]) for own, (head, _, tail) in zip(ids, parts, strict=True)),
    )


def _retire(database: Database, heirs: list[Heir], withdrawn: list[str], update: int) -> None:
    for heir in heirs:
        for former in heir.ids[1:]:
            database.execute("UPDATE links SET merged_into = ? WHERE merged_into = ?", (heir.ids[0], former))
            database.execute(
                "UPDATE links SET status = 'merged', merged_into = ? WHERE id = ?", (heir.ids[0], former)
            )
    database.executemany(
        "UPDATE links SET status = 'withdrawn', change = 'withdrawn', changed_in = ? WHERE id = ?",
        ((update, own) for own in withdrawn),
    )
    replaced = [*withdrawn, *(own for heir in heirs for own in heir.ids)]
    database.executemany("DELETE FROM members WHERE link = ?", zip(replaced))


def write_links(
    database: Database,
    tracklets: Tracklets | None,
    sheet: Sheet,
    blocks: list[LinkBlock],
    succession: tuple[list[Heir], list[str]],
    update: int,
) -> None:
    """The blocks' rows are those of the tracklets and of their sheet."""
    heirs, withdrawn = succession
    numbers, done = _numbers_for(database, heirs), 0
    _retire(database, heirs, withdrawn, update)
    for block in blocks:
        assert tracklets is not None
        own = slice(done, done := done + len(block))
        twins = {
            k: tuple(sorted(numbers[np.array(others) - 1].tolist()))
            for k, others in block.same_object_as.items()
        }
        found = FoundBlock(tracklets, numbers[own], replace(block, same_object_as=twins), with_residuals=True)
        _write_block(database, found, sheet, [heir.change for heir in heirs[own]], update)
    database.execute(
        "INSERT INTO changes SELECT changed_in, id, change FROM links WHERE changed_in = ?", (update,)
    )
