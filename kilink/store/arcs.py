"""What the searches have proposed, kept so that the next update can go on from it."""

import numpy as np

from kilink.fitting.arcs import ORBIT, ArcSet
from kilink.linking.resuming import Proposals
from kilink.store.database import Database
from kilink.store.sheets import Sheet, as_type, read_sheet, replace_days, stored_days
from kilink.store.tracklets import places_of

_ARCS, _REACH = "arcs", "reach"  # an arc lies on its first day. A day's reach is the last day of its links


def days_of_arcs_over(database: Database, first: int, last: int) -> list[int]:
    """The first and last days of the proposed links that meet a span."""
    reach = read_sheet(database, _REACH, stored_days(database, _REACH, last=last))
    if not len(reach):
        return []
    meets = reach.groups["last_day"] >= first
    return [*reach.groups["day"][meets].tolist(), *reach.groups["last_day"][meets].tolist()]


def read_arcs(database: Database, first: int, last: int, numbers: np.ndarray) -> tuple[Proposals, Sheet]:
    """Those within a span of days, and those that start in it and end later.

    Their rows are places among `numbers`, and −1 for a tracklet that is not there.
    """
    sheet = read_sheet(database, _ARCS, stored_days(database, _ARCS, first, last))
    if not len(sheet):
        return Proposals(), sheet
    groups, inside = sheet.groups, sheet.groups["last_day"] <= last
    arcs = ArcSet(
        as_type(groups["orbit"], ORBIT), groups["size"], places_of(sheet.items["tracklet"], numbers)
    )
    kinds = (arcs.select(inside & (groups["kind"] == kind)) for kind in range(len(Proposals._fields)))
    return Proposals(*kinds), sheet.select(~inside)


def write_arcs(
    database: Database, span: tuple[int, int], proposals: Proposals, others: Sheet, tracklets: Sheet
) -> None:
    """In place of all that start in the span. The proposals' rows are the groups of `tracklets`."""
    arcs, days = ArcSet.joined(proposals), tracklets.groups["day"]
    groups = {
        "day": days[arcs.ends[0]],
        "last_day": days[arcs.ends[1]],
        "size": arcs.sizes,
        "orbit": arcs.orbits,
    }
    groups["kind"] = np.repeat(np.arange(len(proposals), dtype=np.uint8), list(map(len, proposals)))
    sheet = Sheet.joined([Sheet(groups, {"tracklet": tracklets.groups["number"][arcs.rows]}), others])
    sheet = sheet.select(np.argsort(sheet.groups["day"], kind="stable"))
    replace_days(database, _ARCS, stored_days(database, _ARCS, *span), sheet)
    are_links = sheet.groups["kind"] == 0
    firsts, starts = np.unique(sheet.groups["day"][are_links], return_index=True)
    reach = {
        "day": firsts,
        "size": 0 * firsts,
        "last_day": np.maximum.reduceat(sheet.groups["last_day"][are_links], starts),
    }
    replace_days(database, _REACH, stored_days(database, _REACH, *span), Sheet(reach, {}))
