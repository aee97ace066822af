"""What `fit` takes for one object, and the id and the name under which it is written."""

from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from kilink.astrometry.selection import rows_called
from kilink.astrometry.table import Tracklets
from kilink.determination.fit import fittable_objects, unfitted_arcs
from kilink.errors import KilinkError
from kilink.fitting.arcs import ArcSet
from kilink.progress import Progress
from kilink.reports.link_ids import is_link_id, link_id, link_number
from kilink.text import counted, first_names, quoted

Together = Iterable[str | Iterable[str]]  # each group as "NAME,NAME,...", or as its names


class Groups(NamedTuple):
    arcs: ArcSet
    kept_ids: dict[int, str]  # by position: the groups that are a link already
    chosen: bool  # by --together, and not by their name

    def numbers(self, fitted: np.ndarray) -> np.ndarray:
        """Those of the ids of the groups at these positions. A new one is never that of a kept id."""
        kept = {place: link_number(text) for place, text in self.kept_ids.items()}
        taken = set(kept.values())
        free = (number for number in count(1) if number not in taken)
        places = range(len(self.arcs)) if self.chosen else fitted.tolist()
        numbers = {place: kept[place] if place in kept else next(free) for place in places}
        return np.array([numbers[place] for place in fitted.tolist()], int)


def name_of_group(tracklets: Tracklets, rows: np.ndarray, number: int) -> str:
    """The one name of its tracklets, else their first designation, else its id."""
    named = rows if len(set(tracklets.names[rows].tolist())) == 1 else rows[tracklets.designated[rows]]
    return tracklets.names[named[0]].decode() if len(named) else link_id(number)


def groups_of(tracklets: Tracklets, together: Together, progress: Progress) -> Groups:
    """With nothing in `together`, the tracklets of each name. Raises KilinkError for a name that is wrong."""
    parsed = [_parsed(group) for group in ([together] if isinstance(together, str) else together)]
    if not parsed:
        arcs = fittable_objects(tracklets, progress)
        names = map(bytes.decode, tracklets.names[arcs.ends[0]].tolist())
        return Groups(arcs, {k: name for k, name in enumerate(names) if is_link_id(name)}, False)
    ids = [own for own, _ in parsed if own]
    if repeated := [own for own in dict.fromkeys(ids) if ids.count(own) > 1]:
        raise KilinkError(f"--together gives the id {repeated[0]} to two groups")
    called = rows_called(tracklets, {name for _, names in parsed for name in names})
    rows = [np.unique(np.concatenate([called[name] for name in names])) for _, names in parsed]
    arcs = unfitted_arcs(np.array([len(own) for own in rows]), np.concatenate(rows))
    if len(fittable_objects(tracklets, progress, arcs)) < len(arcs):
        raise KilinkError("--together names a group that cannot be fitted")
    _report_doubts(tracklets, arcs, called, progress)
    return Groups(arcs, {k: own for k, (own, _) in enumerate(parsed) if own}, True)


def _parsed(group: str | Iterable[str]) -> tuple[str, list[str]]:
    """The id that the group is to keep, if any, and its names."""
    if not isinstance(group, Iterable):
        raise KilinkError(f"each group to fit together is a list of names, not {group!r}")
    names = [str(name).strip() for name in (group.split(",") if isinstance(group, str) else group)]
    own, equals, first = names[0].partition("=") if names else ("", "", "")
    own, names = (own, [first.strip(), *names[1:]]) if equals and is_link_id(own) else ("", names)
    if not (names and all(names)):
        raise KilinkError(f"--together needs names between its commas, not {quoted(','.join(names))!r}")
    return own, names


def _report_doubts(
    tracklets: Tracklets, arcs: ArcSet, called: dict[str, np.ndarray], progress: Progress
) -> None:
    reused = sorted(name for name, rows in called.items() if (~tracklets.designated[rows]).sum() > 1)
    if reused:
        progress.note(
            f"several tracklets go by {first_names(reused)}, and all are fitted; "
            "write NAME@STATION or NAME@YYYY-MM-DD to choose among them"
        )
    rows, uses = np.unique(arcs.rows, return_counts=True)
    if len(shared := tracklets.names[rows[uses > 1]]):
        progress.note(
            f"warning: {counted(len(shared), 'tracklet')} in more than one group, "
            f"of which only one can be right: {first_names(map(bytes.decode, shared))}"
        )
