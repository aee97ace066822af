"""Runs `link` on from where a store has left it, on the days around those that changed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kilink.determination.results import LinkBlock
from kilink.evidence.background import BACKGROUND
from kilink.execution.runner import Runner
from kilink.fitting.arcs import ORBIT, ArcSet
from kilink.linking.confirmation import confirmed_links
from kilink.linking.links import link_run_of, proposed, verdicts_on
from kilink.linking.resuming import Proposals, worth_keeping
from kilink.linking.run import LinkRun
from kilink.progress import Progress
from kilink.search.table import SearchTable, search_table_of
from kilink.settings import Settings
from kilink.store.arcs import days_of_arcs_over, read_arcs, write_arcs
from kilink.store.database import Database, begin
from kilink.store.intake import Intake
from kilink.store.links import days_of_links_over, links_over, write_links
from kilink.store.sheets import Sheet, as_type, read_sheet, stored_days, write_columns
from kilink.store.succession import Standing, heirs_of, in_question
from kilink.store.tracklets import TRACKLETS, places_of, tracklets_in
from kilink.tally import Tally


class Search(NamedTuple):
    settings: Settings
    runner: Runner
    progress: Progress
    tally: Tally


def _span_around(database: Database, days: np.ndarray, gap_days: int) -> tuple[int, int]:
    """It holds any three nights with one of these days, and every link that they could extend."""
    near = int(days[0]) - gap_days, int(days[-1]) + gap_days
    ends = [near[0] - gap_days, near[1] + gap_days]
    ends += days_of_links_over(database, *near) + days_of_arcs_over(database, *near)
    return min(ends), max(ends)


def _table_of(
    database: Database, whole: Sheet, rows: np.ndarray, search: Search
) -> tuple[SearchTable, Sheet]:
    """Of some rows of a sheet. The background of a day is measured once, and kept."""
    sheet = whole if len(rows) == len(whole) else whole.select(rows)
    background = as_type(whole.groups.get("background", np.zeros(len(whole), BACKGROUND)), BACKGROUND)
    table = search_table_of(
        tracklets_in(sheet),
        search.runner,
        search.progress,
        singles=True,
        spares=True,
        measured=background.take(rows),
    )
    table.report_omissions(search.progress)
    days, own = whole.groups["day"], rows[table.rows]
    is_measured = np.isin(days, days[own[background["density"][own] == 0.0]])
    background[own] = table.background
    columns = {"day": days, "size": whole.groups["size"], "background": background}
    write_columns(database, TRACKLETS, Sheet(columns, {}).select(is_measured))
    return table, sheet


def _are_entangled(run: LinkRun, links: ArcSet, twins: list[tuple[int, int]]) -> np.ndarray:
    has_copy = links.only(run.table.tracklets.near_duplicated[run.table.rows[links.rows]]).sizes > 0
    return has_copy | np.isin(np.arange(len(links)), twins)


def _judged(
    run: LinkRun, proposals: Proposals, old: Standing, are_near: np.ndarray, settings: Settings
) -> tuple[Standing, list[LinkBlock]]:
    """The old links that do not stand as they were, and the links that take their place."""
    verdicts = verdicts_on(run, proposals, settings)
    links, twins = verdicts.links, verdicts.twins
    given_up, due = in_question(old, links, run.table.claims, are_near, _are_entangled(run, links, twins))
    places = np.cumsum(due) - 1
    twins = [(int(places[a]), int(places[b])) for a, b in twins if due[a] and due[b]]
    blocks = confirmed_links(verdicts._replace(links=links.select(due), twins=twins))
    return old.select(given_up), list(blocks)


def _arcs_in(blocks: list[LinkBlock], table: SearchTable) -> ArcSet:
    return ArcSet.joined(
        ArcSet(np.zeros(len(own), ORBIT), np.diff(own.starts), np.searchsorted(table.rows, own.rows))
        for own in blocks
    )


def _relink(database: Database, intake: Intake, search: Search) -> None:
    gap_days = math.ceil(min(search.settings.max_gap_days, 1e6)) + 1
    span = _span_around(database, intake.days, gap_days)
    search.progress.begin("reading the store", None, "tracklets")
    whole = read_sheet(database, TRACKLETS, stored_days(database, TRACKLETS, *span), with_text=False)
    old, are_within = links_over(database, *span)
    # A link that reaches beyond the span is far from any change. Its tracklets are left out, as if known.
    rows = np.empty(0, np.int64)
    if len(whole):
        is_taken = np.isin(whole.groups["number"], old.arcs.select(~are_within).rows)
        rows = np.flatnonzero(~is_taken & (whole.groups["known_as"] == b""))
    old = old.select(are_within)
    table, sheet = _table_of(database, whole, rows, search) if len(rows) > 1 else (None, whole)
    if table is None or len(table.rows) < 2:
        write_links(database, None, sheet, [], ([], old.ids.tolist()), intake.update)
        return
    labels = Sheet({name: sheet.groups[name] for name in ("day", "size", "number")}, {}).select(table.rows)
    numbers, days = labels.groups["number"], labels.groups["day"]
    earlier, later_arcs = read_arcs(database, *span, numbers)
    places = places_of(old.arcs.rows, numbers)
    old = old._replace(arcs=old.arcs.renumbered(places).only(places >= 0))
    run = link_run_of(table, search.settings, search.runner, search.progress, search.tally)
    fresh = numbers >= intake.first_number
    run, proposals = proposed(replace(run, fresh=None if fresh.all() else fresh), earlier, search.settings)
    write_arcs(database, span, worth_keeping(run, proposals), later_arcs, labels)
    are_near = intake.days.searchsorted(days - gap_days) < intake.days.searchsorted(days + gap_days, "right")
    old, blocks = _judged(run, proposals, old, are_near, search.settings)
    links = _arcs_in(blocks, table)
    search.progress.begin("writing the store", None, "links")
    write_links(
        database, table.tracklets, sheet, blocks, heirs_of(old, links, run.holders(links)), intake.update
    )


def update_links(database: Database, intake: Intake | None, search: Search) -> None:
    """After `take_input`. It commits the whole update, and begins again for what is to be reported."""
    if intake is None:
        database.rollback()
    else:
        _relink(database, intake, search)
        database.commit()
    begin(database)
